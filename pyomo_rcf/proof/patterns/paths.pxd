cimport cython

cdef double INF


@cython.final
cdef class Paths:
    cdef const int[::1] tails, heads, roots, columns, values
    cdef const double[::1] costs, lower, upper
    cdef readonly double[::1] below, least, most, excess
    cdef double[::1] above, sums
    cdef readonly int[::1] down, best_arcs
    cdef int[::1] up, firsts, stack
    cdef readonly unsigned char[::1] is_live
    @cython.locals(arc=Py_ssize_t, total=double)
    cpdef void price(self, const double[::1] costs, const double[::1] lower, const double[::1] upper)
    @cython.locals(is_allowed=bint)
    cdef inline double _cost(self, Py_ssize_t arc) noexcept nogil
    @cython.locals(total=double)
    cpdef void spread(self, const double[::1] gaps)
    @cython.locals(size=Py_ssize_t, arc=Py_ssize_t, node=Py_ssize_t, at=Py_ssize_t)
    cpdef void trace(self, const int[::1] arcs, int[::1] starts, int[::1] path)
    cpdef Py_ssize_t within(self, double gap, int[::1] starts, int[::1] path)
    @cython.locals(count=Py_ssize_t, size=Py_ssize_t, depth=Py_ssize_t, node=Py_ssize_t, arc=Py_ssize_t, at=Py_ssize_t, total=double)
    cdef Py_ssize_t _within(self, double gap, int[::1] starts, int[::1] path) noexcept nogil
