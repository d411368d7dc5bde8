cimport cython

cdef double INF, _REWEIGHING
cdef int _FEW_EJECTED, _MOST_EJECTED


cdef class ShiftSearch:
    cdef const double[::1] costs, guides, entries, row_lower, row_upper, for_sale, prices, steps
    cdef const int[::1] job_starts, jobs, starts, rows, homes, home_starts, by_home
    cdef double[::1] activity, penalties, first_penalties
    cdef int[::1] chosen
    cdef readonly int[::1] best
    cdef readonly double best_cost, work
    cdef double noise
    cdef unsigned long long seed
    cpdef void run(self, double work)
    @cython.locals(has_moved=bint, option=Py_ssize_t, idle=Py_ssize_t)
    cdef void _run(self, double work) noexcept nogil
    @cython.locals(change=double, entering=double, is_cheap=bint)
    cdef bint _improve(self, Py_ssize_t option) noexcept nogil
    @cython.locals(is_feasible=bint, cost=double)
    cdef void _reweigh(self) noexcept nogil
    cdef double _excess(self, Py_ssize_t row, double activity) noexcept nogil
    cdef double _fine(self, Py_ssize_t row, double activity) noexcept nogil
    @cython.locals(change=double)
    cdef double _change(self, Py_ssize_t option, double sign, bint is_made) noexcept nogil
    cdef double _random(self) noexcept nogil
