cimport cython

from protocols.algorithms.admm.penalty.matrix_kernels cimport bounded, turned
from protocols.algorithms.admm.penalty.root cimport Root
from protocols.kernels cimport exp, log

cdef double _SPAN, _MEMORY, _MOST_IMBALANCE, _PINNED, _CLOSING
cdef long long _SLOWING, _LONGEST_PAUSE


cdef class Weight:
    cdef public Root root
    cdef public long long version
    cdef readonly Root first
    cdef readonly object form
    cdef readonly long long _rounds
    cdef object _least, _most, _flattest
    cdef long long _pause, _moves_at
    cdef double _primal, _change, _gap
    cdef bint _has_shape

    cdef _plan_move(self)
    cpdef bint asks(self) except -1
    @cython.locals(memory=double, gain=double, level=double, is_closing=bint)
    cpdef learn(self, double primal, double change, gives, double most=*)
    cpdef double _memory(self) except? -1
    @cython.locals(imbalance=double)
    cpdef double _rise(self) except? -1


@cython.locals(weight=Weight)
cpdef list roots_of(list weights)
