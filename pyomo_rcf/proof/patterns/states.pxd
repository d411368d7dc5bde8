cimport cython


@cython.final
cdef class Refinement:
    cdef const int[::1] layers, entries, nexts, least, most
    cdef const int[::1] opening_layers, opening_slots, opening_sides
    cdef const int[::1] old_starts, old_heads, old_choices, steps
    cdef readonly int[::1] starts, heads, choices
    cdef int[::1] same, table, old, new, open, moves, places, next_open, seen, place_of
    cdef readonly Py_ssize_t node_count, arc_count, cells
    cdef Py_ssize_t most_cells, count, size, opened, mask
    @cython.locals(has_room=bint, layer=Py_ssize_t)
    cpdef bint expand(self, const int[::1] starts, const int[::1] heads, const int[::1] choices, const int[::1] steps, const int[::1] counts)
    @cython.locals(is_full=bint, room=int, step=int, found=Py_ssize_t, number=Py_ssize_t, slot_count=Py_ssize_t, at=Py_ssize_t, to=Py_ssize_t, place=Py_ssize_t)
    cdef bint _follow(self, Py_ssize_t layer, Py_ssize_t choice_count, bint is_last) noexcept nogil
    @cython.locals(count=Py_ssize_t, slot=Py_ssize_t)
    cdef Py_ssize_t _open_slots(self, Py_ssize_t layer) noexcept nogil
    cdef void _clear(self, Py_ssize_t entries) noexcept nogil
    @cython.locals(key=cython.longlong, at=Py_ssize_t, width=Py_ssize_t)
    cdef Py_ssize_t _number_of(self, Py_ssize_t state) noexcept nogil
    @cython.locals(key=cython.longlong, at=Py_ssize_t, end=Py_ssize_t, head=int)
    cdef void _merge(self) noexcept nogil
    @cython.locals(arc=Py_ssize_t, theirs=Py_ssize_t, head=int)
    cdef bint _are_alike(self, Py_ssize_t node, Py_ssize_t other) noexcept nogil
