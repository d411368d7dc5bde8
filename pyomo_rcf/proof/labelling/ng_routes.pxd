cimport cython

cdef double INF, _MOST_WORK


@cython.final
cdef class NgRoutes:
    cdef const int[::1] starts, heads
    cdef const int[:, ::1] near, bits
    cdef const double[:, ::1] steps, earliest, latest, dues
    cdef const long long[::1] toggles, opens, closes
    cdef readonly long long[::1] pending
    cdef const double[::1] prices
    cdef unsigned char[::1] is_used
    cdef readonly int[::1] nodes, kept
    cdef readonly double[::1] costs, totals
    cdef readonly double[:, ::1] orders
    cdef int[::1] arcs, parents, memories, heap, earlier, home_arcs, latest_kept, open_starts, open_arcs
    cdef double[:, ::1] least
    cdef public double work
    cdef readonly Py_ssize_t kept_count
    cdef Py_ssize_t size, count, waiting
    cdef int everything
    cdef bint is_quick, has_others, has_pairs
    @cython.locals(has_room=bint)
    cpdef bint run(self, const double[::1] prices, bint is_quick)
    @cython.locals(count=Py_ssize_t, most=Py_ssize_t, label=Py_ssize_t, node=Py_ssize_t)
    cdef bint _run(self) noexcept nogil
    @cython.locals(at=Py_ssize_t, place=Py_ssize_t, memory=int, old=int, cost=double, own=double)
    cdef inline void _extend(self, Py_ssize_t label, Py_ssize_t arc) noexcept nogil
    @cython.locals(pending=cython.longlong, bit=Py_ssize_t)
    cdef inline bint _keeps_pairs(self, Py_ssize_t label, Py_ssize_t node) noexcept nogil
    cdef inline Py_ssize_t _bucket(self, Py_ssize_t label) noexcept nogil
    @cython.locals(other=Py_ssize_t, memory=int)
    cdef inline bint _is_dominated(self, Py_ssize_t label) noexcept nogil
    @cython.locals(own=int, memory=int)
    cdef void _keep(self, Py_ssize_t label) noexcept nogil
    cdef inline bint _precedes(self, Py_ssize_t label, Py_ssize_t other) noexcept nogil
    @cython.locals(at=Py_ssize_t, child=Py_ssize_t)
    cdef Py_ssize_t _pop(self) noexcept nogil
    @cython.locals(size=Py_ssize_t, label=Py_ssize_t, own=double, at=Py_ssize_t)
    cpdef Py_ssize_t trace(self, const int[::1] chosen, int[::1] ends, int[::1] path)
