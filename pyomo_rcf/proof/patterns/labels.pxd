cimport cython

cdef double INF
cdef Py_ssize_t _MOST_COMPARED


@cython.final
cdef class Labels:
    cdef const int[::1] firsts, values, rows, takes, least, most, starts, heads, choices, down
    cdef const double[::1] prices, below
    cdef int[:, ::1] rooms
    cdef int[::1] arcs, parents, earlier, heap, latest
    cdef double[::1] detours
    cdef public double work
    cdef readonly Py_ssize_t found
    cdef Py_ssize_t width, count, waiting
    cdef bint dives
    @cython.locals(detour=double)
    cpdef double search(self, Py_ssize_t root, const int[::1] sides, Py_ssize_t wanted, int[::1] ends, int[::1] path)
    @cython.locals(label=Py_ssize_t, node=Py_ssize_t, most=Py_ssize_t, least=double, stuck_label=Py_ssize_t, stuck_node=Py_ssize_t)
    cdef double _search(self, Py_ssize_t root, const int[::1] sides, Py_ssize_t last, int[::1] ends, int[::1] path) noexcept nogil
    @cython.locals(other=Py_ssize_t, compared=Py_ssize_t)
    cdef bint _is_dominated(self, Py_ssize_t label, Py_ssize_t node) noexcept nogil
    @cython.locals(at=Py_ssize_t, total=double, room=int)
    cdef void _extend(self, Py_ssize_t label, Py_ssize_t node, Py_ssize_t arc) noexcept nogil
    cdef inline bint _precedes(self, Py_ssize_t label, Py_ssize_t other) noexcept nogil
    @cython.locals(at=Py_ssize_t, child=Py_ssize_t)
    cdef Py_ssize_t _pop(self) noexcept nogil
    @cython.locals(size=Py_ssize_t, start=Py_ssize_t, at=Py_ssize_t)
    cdef void _write(self, Py_ssize_t label, Py_ssize_t node, int[::1] ends, int[::1] path) noexcept nogil
