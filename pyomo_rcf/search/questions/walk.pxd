cimport cython

cdef double INF, _FOR_ANY_MISS, _RISE, _ROUND_OFF
cdef Py_ssize_t _TABU_STEPS, _MOST_CANDIDATES


@cython.final
cdef class Walk:
    cdef const int[::1] column_starts, rows, row_starts, columns
    cdef const double[::1] column_entries, row_entries, lower, upper, least, most, first_weights
    cdef const unsigned char[::1] integer
    cdef readonly double[::1] units
    cdef double[::1] point, activity, weights
    cdef long long[::1] broken, places, rises_from, falls_from
    cdef long long steps, seed
    cdef Py_ssize_t count
    cdef double work
    @cython.locals(row=Py_ssize_t)
    cpdef aim(self, point, lower, upper, least, most, activity, weights)
    cpdef search(self, double most_work)
    cdef Py_ssize_t _drawn(self, Py_ssize_t count) noexcept nogil
    @cython.locals(best=Py_ssize_t, tried=Py_ssize_t, start=Py_ssize_t, e=Py_ssize_t, k=Py_ssize_t)
    @cython.locals(step=double, whole=double, most=double)
    cdef void _mend(self, Py_ssize_t row) noexcept nogil
    cdef double _miss(self, Py_ssize_t row, double value) noexcept nogil
    cdef double _gain(self, Py_ssize_t column, double step) noexcept nogil
    @cython.locals(free_from=cython.longlong)
    cdef void _move(self, Py_ssize_t column, double step) noexcept nogil
    @cython.locals(is_broken=bint)
    cdef void _file(self, Py_ssize_t row) noexcept nogil
