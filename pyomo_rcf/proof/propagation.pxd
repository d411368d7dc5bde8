cdef Py_ssize_t _MOST_PASSES


cdef class Propagator:
    cdef const double[::1] entries, row_lower, row_upper
    cdef const int[::1] starts, rows
    cdef const unsigned char[::1] is_integer
    cdef double[::1] room_up, room_down
    cdef readonly unsigned char[::1] passes
    cdef unsigned char bit
    cdef readonly double work
    cpdef bint narrow(self, double[::1] lower, double[::1] upper)
    cdef bint _measure(self, const double[::1] lower, const double[::1] upper) noexcept nogil
    cdef Py_ssize_t _tighten(self, double[::1] lower, double[::1] upper) noexcept nogil
