cimport cython
from pyomo_rcf.proof.blocks.knapsack cimport Knapsack

cdef double INF
cdef Py_ssize_t _MOST_CELLS


cdef class Table(Knapsack):
    cdef double[::1] cells
    cdef long long[::1] starts, pieces
    @cython.locals(layer=Py_ssize_t, best_layer=Py_ssize_t, best_cell=Py_ssize_t, weight=Py_ssize_t, size=Py_ssize_t, most=Py_ssize_t, cell=Py_ssize_t)
    cdef double _search(self, double load, double profit, Py_ssize_t skipped, double floor, bint is_exact) noexcept nogil
    cdef void _add_layer(self, Py_ssize_t layer, Py_ssize_t weight, double profit) noexcept nogil
    @cython.locals(is_in=bint, weight=Py_ssize_t)
    cdef void _trace(self, Py_ssize_t layer, Py_ssize_t cell) noexcept nogil
