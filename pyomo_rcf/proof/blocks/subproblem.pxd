cimport cython
from pyomo_rcf.proof.blocks.oracle cimport Items, Oracle

cdef double INF, EPS, _LEAST_MARGIN, _WAIVED_SHARE


cdef class Subproblem:
    cdef readonly double[::1] if_up, if_down
    cdef readonly Items items
    cdef Items switches
    cdef Oracle oracles
    cdef const double[::1] costs, entries, rests, weights, capacities, switch_weights, row_lower, row_upper, soft
    cdef const int[::1] column_starts, rows, block_starts, block_kinds, block_switches
    cdef const signed char[::1] held_at
    cdef const unsigned char[::1] is_integer
    cdef double offset, least_count, most_count, constant, switch_room, largest_cost
    cdef Py_ssize_t first_switch, switch_count, switch_kind, case_count, free_count
    cdef double[::1] item_costs, item_entries, activity, rooms, prices
    cdef readonly double[::1] values
    cdef readonly double[:, ::1] totals, forced
    cdef int[::1] item_columns, item_starts, item_rows, case_starts, case_blocks, case_sides, chosen, free
    cdef unsigned char[:, ::1] is_allowed
    cpdef double prove(self, const double[::1] multipliers, const double[::1] lower, const double[::1] upper, double limit, bint is_exact)
    cpdef void narrow(self, double[::1] lower, double[::1] upper, double limit)
    @cython.locals(side=Py_ssize_t, room=double)
    cdef void load(self, const double[::1] lower, const double[::1] upper) noexcept nogil
    cdef bint _is_held(self, Py_ssize_t column, Py_ssize_t side, double room) noexcept nogil
    cdef void _add_item(self, Py_ssize_t k, Py_ssize_t column, double width) noexcept nogil
    cdef double price(self, const double[::1] multipliers) noexcept nogil
    cdef void solve_case(self, Py_ssize_t case) noexcept nogil
    @cython.locals(total=double, settled=double, wanted=double)
    cdef double choose(self) noexcept nogil
    cdef bint is_chosen(self, Py_ssize_t case) noexcept nogil
    @cython.locals(is_void=bint)
    cdef double _prove(self, const double[::1] multipliers, const double[::1] lower, const double[::1] upper, double limit, bint is_exact) noexcept nogil
    @cython.locals(in_costs=double, in_sums=double, size=double)
    cdef double _margin(self, const double[::1] multipliers, const double[::1] lower) noexcept nogil
    @cython.locals(charge=double)
    cdef double _charge(self, const double[::1] multipliers, double bound) noexcept nogil
    @cython.locals(is_priced=bint)
    cdef void _force_case(self, Py_ssize_t case, double bound, double limit, bint is_exact) noexcept nogil


cdef double _enough(double bound, double limit, bint is_exact) noexcept nogil
cdef double _above(double bound, double rise) noexcept nogil
