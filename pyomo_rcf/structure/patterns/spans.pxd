cimport cython


@cython.final
cdef class Spans:
    cdef const int[::1] row_starts, columns, column_starts, rows
    cdef int[::1] places
    cdef int[::1] firsts, lasts, crossings, slopes
    @cython.locals(saved=Py_ssize_t)
    cpdef shortened(self, places, Py_ssize_t sweeps)
    @cython.locals(first=int, last=int, column=int)
    cdef void _find_ends(self, Py_ssize_t row, Py_ssize_t without) noexcept nogil
    @cython.locals(best=Py_ssize_t, total=Py_ssize_t, slope=Py_ssize_t, least=Py_ssize_t, at_old=Py_ssize_t)
    cdef Py_ssize_t _move(self, Py_ssize_t column) noexcept nogil
