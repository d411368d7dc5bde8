cimport cython

cdef double INF, _BASE, _RISE
cdef Py_ssize_t _TABU_STEPS


cdef class CoverWalk:
    cdef const double[::1] costs
    cdef const int[::1] column_starts, rows, row_starts, columns
    cdef double[::1] weights, scores
    cdef long long[::1] counts, sums, moved_at, open_rows, open_places, held, held_places
    cdef readonly unsigned char[::1] cover
    cdef readonly Py_ssize_t steps
    cdef readonly double work
    cdef Py_ssize_t open_count, held_count
    cdef double rise, total, best
    @cython.locals(has_found=bint, newest=Py_ssize_t, pick=Py_ssize_t)
    cpdef bint finds_cheaper_cover(self, const double[::1] draws, double most_work)
    cdef Py_ssize_t _most_wanted(self, Py_ssize_t row) noexcept nogil
    cdef Py_ssize_t _least_needed(self, Py_ssize_t spared) noexcept nogil
    cdef void _add(self, Py_ssize_t column) noexcept nogil
    cdef void _drop(self, Py_ssize_t column) noexcept nogil
    cdef void _spread(self, Py_ssize_t row, double weight) noexcept nogil
