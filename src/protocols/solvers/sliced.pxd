from protocols.arrays cimport fill_rows, put, set_product
from protocols.solvers.member cimport CliqueMember


cdef class Sliced(CliqueMember):
    cdef public object x_rows, new_y, inputs
    cdef object _move
    cdef readonly object _cliques

    cpdef choose_steps(self)
