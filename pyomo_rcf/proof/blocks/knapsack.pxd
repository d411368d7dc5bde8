cimport cython
from pyomo_rcf.proof.blocks.oracle cimport Items, Oracle

cdef double INF, EPS, _MOST_FORCING
cdef Py_ssize_t _MOST_STATES


cdef class Knapsack(Oracle):
    cdef double[::1] weights, ratios, units, moves, fill_weights, fill_profits
    cdef double[:, ::1] loads, profits
    cdef int[::1] owners, order, fills, parents, flipped
    cdef int[:, ::1] trails
    cdef unsigned char[::1] is_in
    cdef Py_ssize_t count, whole_count, fill_count, ranked, trail
    cdef double price, room, load, profit, fill_gain, found, ceiling, work
    cdef double best(self, Items items, Py_ssize_t first, Py_ssize_t last, double room) noexcept nogil
    @cython.locals(is_infeasible=bint, goes_up=bint, is_piece=bint, is_up=bint)
    cdef void force(self, Items items, Py_ssize_t first, Py_ssize_t last, double room, double enough, bint is_exact) noexcept nogil
    cdef double _cut_into_pieces(self, Items items, Py_ssize_t first, Py_ssize_t last, double room) noexcept nogil
    @cython.locals(is_less=bint)
    cdef Py_ssize_t _relax(self, double excess) noexcept nogil
    cdef void _prepare_search(self, Items items) noexcept nogil
    cdef Py_ssize_t _next_piece(self, Py_ssize_t rank) noexcept nogil
    @cython.locals(low=Py_ssize_t, high=Py_ssize_t)
    cdef double _filled(self, double room) noexcept nogil
    @cython.locals(is_new=bint, count=Py_ssize_t, kept=Py_ssize_t, old=Py_ssize_t, new=Py_ssize_t)
    cdef double _search(self, double load, double profit, Py_ssize_t skipped, double floor, bint is_exact) noexcept nogil
    cdef void _take(self, Items items, bint has_searched) noexcept nogil
