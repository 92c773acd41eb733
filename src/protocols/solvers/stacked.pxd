cimport cython

from protocols.arrays cimport add_up, fill, gather, put, set_product, shrink_and_divide


@cython.final
cdef class Stacked:
    cdef object _inputs, _new_y, _l1, _places, _sent, _w, _weight, _push
    cdef tuple _rows
    cdef list _sizes
