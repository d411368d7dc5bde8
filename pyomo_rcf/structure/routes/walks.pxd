cimport cython

cdef double INF, _VIOLATED, _NO_FLOW, _HOPEFUL, _SLICE
cdef Py_ssize_t _FLIPS, _TABU, _PATH_STEPS, _PATH_STEPS_A_NODE, _LONGEST_PATH


@cython.final
cdef class Walks:
    cdef Py_ssize_t size, hash, steps_left, near_count, reached, first_start
    cdef readonly Py_ssize_t count
    cdef public double work
    cdef double cut, load, stop
    cdef readonly unsigned char[:, ::1] sets
    cdef readonly Py_ssize_t[:, ::1] paths
    cdef readonly Py_ssize_t[::1] marks
    cdef readonly double[::1] violations
    cdef Py_ssize_t[::1] hashes, keys, firsts, queue, reached_by, stamps, ends, nexts, near
    cdef unsigned char[::1] is_in, is_source, is_near
    cdef double[::1] totals, links, room
    cdef const double[::1] values, steps, earliest, latest
    cpdef void hold(self, const Py_ssize_t[::1] tails, const Py_ssize_t[::1] heads, const double[::1] values)
    @cython.locals(flow=double, k=Py_ssize_t, _=Py_ssize_t)
    cpdef Py_ssize_t find_cuts(self, const Py_ssize_t[::1] sinks, const double[::1] needs, Py_ssize_t nested)
    @cython.locals(e=Py_ssize_t)
    cdef void _open_cut(self) noexcept nogil
    @cython.locals(k=Py_ssize_t)
    cpdef Py_ssize_t find_detours(self, const Py_ssize_t[::1] ways, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] ends, const unsigned char[:, ::1] is_usable)
    @cython.locals(flow=double, step=double, done=Py_ssize_t, count=Py_ssize_t, source=Py_ssize_t, node=Py_ssize_t, e=Py_ssize_t)
    cdef double _filled(self, Py_ssize_t sink, double wanted) noexcept nogil
    @cython.locals(node=Py_ssize_t, k=Py_ssize_t)
    cpdef Py_ssize_t grow(self, const Py_ssize_t[::1] seeds, const double[::1] loads, double leaning)
    @cython.locals(node=Py_ssize_t, k=Py_ssize_t)
    cpdef Py_ssize_t grow_odd(self, const Py_ssize_t[::1] seeds, const double[::1] parities)
    cdef void _clear(self) noexcept nogil
    cdef void _touch(self, Py_ssize_t node) noexcept nogil
    @cython.locals(whole=Py_ssize_t)
    cdef double _needed(self) noexcept nogil
    @cython.locals(sign=Py_ssize_t, e=Py_ssize_t)
    cdef void _flip(self, Py_ssize_t node, const double[::1] loads) noexcept nogil
    @cython.locals(best=Py_ssize_t, most=double, k=Py_ssize_t)
    cdef Py_ssize_t _best_neighbour(self, const double[::1] loads, double leaning) noexcept nogil
    @cython.locals(best=Py_ssize_t, count=Py_ssize_t, least=double, sign=double, is_near=bint, is_better=bint)
    cdef void _polish(self, const double[::1] loads, double full, Py_ssize_t seed) noexcept nogil
    cdef void _note(self, double violation, Py_ssize_t mark) noexcept nogil
    @cython.locals(at=Py_ssize_t)
    cdef Py_ssize_t _place(self, double violation) noexcept nogil
    @cython.locals(most=Py_ssize_t, node=Py_ssize_t, k=Py_ssize_t)
    cpdef void find_late_paths(self, const double[::1] steps, const double[::1] earliest, const double[::1] latest)
    @cython.locals(e=Py_ssize_t, back=Py_ssize_t, lacking=double, arc=Py_ssize_t, k=Py_ssize_t)
    cdef void _extend(self, Py_ssize_t last, Py_ssize_t length, double lack, double time) noexcept nogil
