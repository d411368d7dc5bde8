cimport cython

cdef double INF


@cython.final
cdef class Paths:
    cdef const int[::1] starts, tails, heads, choices, roots, values
    cdef const double[::1] prices
    cdef readonly double[::1] below, excess
    cdef double[::1] above, sums
    cdef readonly int[::1] down, best_arcs
    cdef int[::1] up, stack
    cdef readonly unsigned char[::1] is_live
    @cython.locals(node=Py_ssize_t, arc=int, best=int, total=double, least=double)
    cpdef void price(self, const double[::1] prices)
    @cython.locals(total=double, excess=double)
    cpdef void spread(self, const double[::1] bests, double gap)
    @cython.locals(size=Py_ssize_t, arc=Py_ssize_t, node=Py_ssize_t, at=Py_ssize_t, first=Py_ssize_t, last=Py_ssize_t)
    cpdef void trace(self, const int[::1] arcs, int[::1] starts, int[::1] path)
    cdef inline Py_ssize_t _append(self, Py_ssize_t arc, int[::1] path, Py_ssize_t size) noexcept nogil
    @cython.locals(count=Py_ssize_t)
    cpdef Py_ssize_t within(self, const double[::1] bests, double gap, int[::1] starts, int[::1] path)
    @cython.locals(count=Py_ssize_t, size=Py_ssize_t, depth=Py_ssize_t, node=Py_ssize_t, arc=Py_ssize_t, at=Py_ssize_t, total=double)
    cdef Py_ssize_t _within(self, const double[::1] bests, double gap, int[::1] starts, int[::1] path) noexcept nogil
