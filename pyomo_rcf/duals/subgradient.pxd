cimport cython
from pyomo_rcf.proof.blocks.subproblem cimport Subproblem

cdef double INF, _DEFLECTION, _SHORTENING, _WIDENING


cdef class Subgradient:
    cdef Subproblem subproblem
    cdef readonly double[::1] mean
    cdef readonly bint is_exact
    cdef public double radius, longest
    cdef const double[::1] scales, least, most, reaches
    cdef double[::1] trial, centre, slope, direction, screened
    cdef unsigned char[::1] is_solved
    cpdef double run(self, double[::1] best, const double[::1] lower, const double[::1] upper, double limit, double aim, Py_ssize_t steps)
    @cython.locals(shares=double, distance=double)
    cdef double _run(self, Subproblem sub, double[::1] best, const double[::1] lower, const double[::1] upper, double limit, double aim, Py_ssize_t steps) noexcept nogil
    @cython.locals(distance=double)
    cdef double _step(self, double norm, double rise) noexcept nogil
    cdef void _screen(self, Subproblem sub, const double[::1] lower, const double[::1] upper) noexcept nogil
    @cython.locals(is_settled=bint)
    cdef double _evaluate(self, Subproblem sub) noexcept nogil
    @cython.locals(is_blocked=bint)
    cdef double _add_choice(self, Subproblem sub, double share) noexcept nogil
