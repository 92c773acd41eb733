cimport cython

from protocols.functions.dense cimport clipped, largest
from protocols.functions.springs.base cimport Springs, Sprung


cdef class Faces(Sprung):
    cdef readonly object z, _P, _face
    cdef object _program, _prox, _shape, _equal, _M, _c, _t, _q, _lower, _upper
    cdef object _root, _pivots, _unbend, _bends, _rows, _pulls, _held, _rays
    cdef Py_ssize_t _size, _turns
    cdef bint _is_inside

    cdef _go_on_from(self, Faces former)
    cpdef attach(self, Springs springs)
    cpdef move(self, x, stretch)
    cpdef give(self, x, stretch, moved, turn)
    cpdef gives(self, x, stretch, moved, turn)
    cdef _factored(self)
    cdef _aimed(self, z, x, stretch)
    @cython.locals(row=Py_ssize_t, place=Py_ssize_t)
    cdef bint _walk(self, x, stretch) except -1
