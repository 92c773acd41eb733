cimport cython

from protocols.functions.dense cimport clipped, largest
from protocols.functions.springs.base cimport Springs, Sprung
from protocols.functions.springs.face cimport Face, drift, ways_of

cdef double DRIFT


cdef class Faces(Sprung):
    cdef readonly object z, _P
    cdef readonly Face _face
    cdef object _program, _prox, _shape, _equal, _M, _c, _t, _q, _lower, _upper
    cdef object _root, _pivots, _unbend, _bends, _rows, _pulls, _held, _rays
    cdef Py_ssize_t _size, _turns
    cdef bint _is_inside, _is_bare

    cdef _go_on_from(self, Faces former)
    cpdef attach(self, Springs springs)
    cpdef move(self, x, stretch)
    cpdef give(self, x, stretch, moved, turn)
    cpdef gives(self, x, stretch, moved, turn)
    cdef Face _factored(self)
    cdef _hold(self, rows)
    @cython.locals(face=Face)
    cdef Face _aimed(self, z, x, stretch)
    @cython.locals(face=Face, row=Py_ssize_t, place=Py_ssize_t, share=double)
    cdef bint _walk(self, x, stretch) except -1
