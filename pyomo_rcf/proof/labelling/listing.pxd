cimport cython

cdef double INF


@cython.final
cdef class Listing:
    cdef const int[::1] starts, heads, back_starts
    cdef const double[:, ::1] steps, earliest, latest
    cdef const double[::1] prices, back_orders, back_costs, arc_costs
    cdef const long long[::1] toggles, opens, closes, back_pending
    cdef long long[::1] pending
    cdef readonly int[::1] nodes
    cdef int[::1] arcs, parents, alike, table
    cdef double[::1] sums, costs
    cdef double[:, ::1] orders
    cdef unsigned int[:, ::1] visits
    cdef readonly double work
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t size
    cdef double gap
    cdef bint drops_dearer
    @cython.locals(order=double, rest=double, at=Py_ssize_t)
    cpdef void through_arcs(self, const int[::1] starts, const long long[::1] pending, const double[::1] orders, const double[::1] costs, double[::1] least)
    @cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t)
    cdef inline double _home(self, Py_ssize_t node, long long pending, double order) noexcept nogil
    @cython.locals(label=Py_ssize_t, node=Py_ssize_t, limit=Py_ssize_t)
    cpdef bint within(self, double gap, const double[::1] costs, bint drops_dearer, int most)
    @cython.locals(key=cython.ulonglong, at=Py_ssize_t, other=Py_ssize_t, total=double, order=double, head=Py_ssize_t, bit=cython.uint)
    cdef inline void _extend(self, Py_ssize_t label, Py_ssize_t arc) noexcept nogil
    cdef inline bint _dominates(self, Py_ssize_t label, Py_ssize_t other) noexcept nogil
    @cython.locals(size=Py_ssize_t, label=Py_ssize_t)
    cpdef bint trace(self, const int[::1] labels, int[::1] ends, int[::1] path)
