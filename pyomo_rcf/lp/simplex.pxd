cimport cython

cdef double INF, _FEASIBLE, _DUAL_FEASIBLE, _LEAST_PIVOT, _NOISE, _STALE_NORM
cdef Py_ssize_t _PIVOTS_AN_INVERSION
cdef int _OPTIMAL, _CUT_OFF, _INFEASIBLE, _UNFINISHED, _FLIP, _LEAVE_OUT, _KEEP


cdef class DualSimplex:
    cdef const double[::1] entries
    cdef const int[::1] starts, rows
    cdef public double[::1] costs
    cdef readonly double[::1] lower, upper, values, duals, pivot_row, weights
    cdef readonly double[:, ::1] inverse
    cdef readonly int[::1] basic
    cdef double[::1] reduced, basics, column, products, alphas, flips, norms
    cdef int[::1] places, active, candidates, lines
    cdef Py_ssize_t height, active_count
    cdef public Py_ssize_t pivots
    cdef readonly Py_ssize_t iterations
    cdef readonly double objective, work
    cpdef void invert(self, const int[::1] wanted)
    cpdef int solve(self, double stop_above, Py_ssize_t most)
    cdef void _invert(self, const int[::1] wanted) noexcept nogil
    cpdef int solve_in_two_phases(self, Py_ssize_t most)
    cdef int _solve(self, double stop_above, Py_ssize_t most, int way) noexcept nogil
    @cython.locals(at=Py_ssize_t, row=Py_ssize_t, steepest=double, gain=double, sign=double, norm=double, own=double)
    cdef int _primal(self, Py_ssize_t most) noexcept nogil
    @cython.locals(row=Py_ssize_t, largest=double, rate=double, room=double)
    cdef Py_ssize_t _blocking(self, double sign, double reach) noexcept nogil
    @cython.locals(alpha=double)
    cdef void _price_row(self, Py_ssize_t row) noexcept nogil
    cdef void _exchange(self, Py_ssize_t row, Py_ssize_t at, double end) noexcept nogil
    @cython.locals(dual=double, reduced=double, is_up=bint, pays_up=bint)
    cdef void _refresh(self, int way) noexcept nogil
    @cython.locals(row=Py_ssize_t)
    cdef Py_ssize_t _leaving(self) noexcept nogil
    @cython.locals(count=Py_ssize_t, entering=Py_ssize_t, kept=Py_ssize_t, alpha=double, slope=double, passed=double, reach=double, largest=double)
    cdef Py_ssize_t _entering(self, double sign, double slope) noexcept nogil
    cdef void _flip(self, Py_ssize_t k) noexcept nogil
    cdef void _subtract(self, double[::1] terms) noexcept nogil
    cdef void _solve_column(self, Py_ssize_t j) noexcept nogil
    @cython.locals(count=Py_ssize_t, length=double)
    cdef void _pivot(self, Py_ssize_t row, Py_ssize_t j) noexcept nogil
