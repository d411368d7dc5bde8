cimport cython

cdef double INF, _BLINKS, _NEW_ROUTES
cdef Py_ssize_t _MOST_STRINGS, _ABSENT, _MOST_ABSENT


@cython.final
cdef class Ruin:
    cdef const double[:, ::1] steps, ranks, earliest, latest
    cdef const double[::1] costs, absences, entries, row_lower, row_upper
    cdef const int[:, ::1] before, after, near, precedences
    cdef const int[::1] arcs, firsts, heads, starts, rows, partners, turns
    cdef readonly Py_ssize_t[:, ::1] nexts, lasts
    cdef double[:, ::1] activities
    cdef double[:, :, ::1] arrivals, deadlines
    cdef Py_ssize_t[::1] removed, is_removed, is_spared
    cdef double[::1] keys
    cdef Py_ssize_t depot, count, left, right, broken, ranking
    cdef bint is_building
    cdef long long seed
    cdef double penalty, total, least, behind, ahead_of
    cdef readonly double best, work
    cpdef void restart(self)
    @cython.locals(done=Py_ssize_t)
    cpdef Py_ssize_t anneal(self, Py_ssize_t rounds, double temperature, double most_work)
    @cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t)
    cdef inline Py_ssize_t _at(self, Py_ssize_t tail, Py_ssize_t head) noexcept nogil
    cdef double _draw(self) noexcept nogil
    cdef Py_ssize_t _below(self, Py_ssize_t count) noexcept nogil
    @cython.locals(node=Py_ssize_t, strings=Py_ssize_t, length=Py_ssize_t, first=Py_ssize_t, k=Py_ssize_t, is_wanted=bint)
    cdef void _ruin(self) noexcept nogil
    cdef void _spare_route(self, Py_ssize_t node) noexcept nogil
    @cython.locals(at=Py_ssize_t)
    cdef void _list(self, Py_ssize_t node) noexcept nogil
    cdef void _remove(self, Py_ssize_t node, Py_ssize_t length) noexcept nogil
    @cython.locals(bonus=double, node=Py_ssize_t)
    cdef void _recreate(self) noexcept nogil
    cdef void _try_near(self, Py_ssize_t node) noexcept nogil
    @cython.locals(partner=Py_ssize_t, other=Py_ssize_t)
    cdef bint _insert(self, Py_ssize_t node) noexcept nogil
    @cython.locals(is_full=bint, at=Py_ssize_t)
    cdef void _try_all(self, Py_ssize_t node) noexcept nogil
    cdef void _place_among_others(self, Py_ssize_t node) noexcept nogil
    cdef void _try(self, Py_ssize_t last, Py_ssize_t node, Py_ssize_t following) noexcept nogil
    cdef void _join(self, Py_ssize_t last, Py_ssize_t following) noexcept nogil
    cdef void _use(self, Py_ssize_t last, Py_ssize_t following, double sign) noexcept nogil
    @cython.locals(change=double)
    cdef double _add(self, Py_ssize_t arc, double sign) noexcept nogil
    cdef double _miss(self, Py_ssize_t row) noexcept nogil
    @cython.locals(node=Py_ssize_t, other=Py_ssize_t)
    cdef void _retime(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    @cython.locals(total=double)
    cdef double _total(self) noexcept nogil
    cdef void _copy(self, Py_ssize_t source, Py_ssize_t target) noexcept nogil
