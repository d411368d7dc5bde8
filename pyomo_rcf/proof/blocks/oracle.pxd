cdef double INF, EPS


cdef class Items:
    cdef public double[::1] costs, weights, widths, taken, rises_up, rises_down
    cdef public unsigned char[::1] is_whole
    cdef public double price, work


cdef class Oracle:
    cdef Oracle later
    cdef double best(self, Items items, Py_ssize_t first, Py_ssize_t last, double room) noexcept nogil
    cdef void force(self, Items items, Py_ssize_t first, Py_ssize_t last, double room, double enough, bint is_exact) noexcept nogil
    cdef double best_of(self, Py_ssize_t kind, Items items, Py_ssize_t first, Py_ssize_t last, double room) noexcept nogil
    cdef void force_of(self, Py_ssize_t kind, Items items, Py_ssize_t first, Py_ssize_t last, double room, double enough, bint is_exact) noexcept nogil
