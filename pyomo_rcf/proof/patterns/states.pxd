cimport cython


cdef class States:
    cdef const int[::1] least, most
    cdef readonly int[:, ::1] found
    cdef int[::1] table
    cdef readonly Py_ssize_t count
    cpdef bint follow(self, const int[:, ::1] old, const int[::1] opening, const int[::1] entries, const int[::1] places, int[:, ::1] children)
    @cython.locals(is_open=bint, room=int)
    cdef bint _follow(self, const int[:, ::1] old, const int[::1] opening, const int[::1] entries, const int[::1] places, int[:, ::1] children) noexcept nogil
    @cython.locals(key=cython.longlong, at=Py_ssize_t, slot=Py_ssize_t, size=Py_ssize_t)
    cdef Py_ssize_t _number_of_last(self) noexcept nogil
