cimport cython

from protocols.algorithms.admm.matrices.clique cimport CliqueProx
from protocols.algorithms.admm.matrices.parcels cimport read_parcels
from protocols.algorithms.admm.member cimport CliqueMember
from protocols.algorithms.admm.penalty.matrix_kernels cimport pack, point, take_own_slice, take_slices
from protocols.algorithms.admm.penalty.matrix_step cimport MatrixStep
from protocols.algorithms.admm.penalty.root cimport read_root
from protocols.algorithms.admm.penalty.weight cimport Weight


cdef class MatrixMember(CliqueMember):
    cdef readonly MatrixStep matrices
    cdef readonly list proxes_of, slots, entries, shared, counts
    cdef object _scale, _windup, _shared_rows
    cdef dict _unused, _gives, _agreed
    cdef list _heard
    cdef set _still
    cdef double _precision
    cdef bint _is_disturbed, _follows_ticks, _all_are_read

    @cython.locals(weight=Weight)
    cpdef point(self, Py_ssize_t row)
    @cython.locals(weight=Weight, prox=CliqueProx, heard=list)
    cpdef note_for(self, Py_ssize_t row, Py_ssize_t slot)
    @cython.locals(weight=Weight)
    cdef bint _asks(self, Py_ssize_t row) except -1
    @cython.locals(neighbour=Py_ssize_t, found=list)
    cpdef list opened(self, payloads, list outline)
    @cython.locals(prox=CliqueProx)
    cpdef bint knows_matrix(self, Py_ssize_t row, Py_ssize_t slot, note) except -1
    @cython.locals(weight=Weight, prox=CliqueProx)
    cpdef step_y(self, Py_ssize_t row, list points)
    @cython.locals(weight=Weight, prox=CliqueProx)
    cpdef take_own(self, Py_ssize_t row, w, y)
    cpdef take(self, Py_ssize_t row, y, u, give)
    cdef _count_move(self, Py_ssize_t row, give)
    @cython.locals(gives=dict, most=double)
    cpdef bint finish(self, list heard) except -1
