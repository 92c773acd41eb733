cimport cython

from protocols.algorithms.admm.matrices.member cimport MatrixMember
from protocols.algorithms.admm.matrices.parcels cimport pack_parcels


cdef class Sliced(MatrixMember):
    cdef readonly list _outlines, _offers

    cpdef send(self)
    cpdef offer(self, Py_ssize_t row)
    @cython.locals(row=Py_ssize_t, slot=Py_ssize_t, offers=list, offered=list, missing=list)
    cpdef bint receive(self, payloads, list heard) except -1
    cpdef bint is_current(self, Py_ssize_t row, Py_ssize_t slot, note) except -1
    cpdef move_clique(self, Py_ssize_t row, list points)
