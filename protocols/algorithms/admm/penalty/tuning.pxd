cimport cython

from protocols.kernels cimport exp, log
from protocols.wire.frames cimport Frame

cdef double _RISE, _DROP, _BELOW, _ABOVE, _CEILING, _DESCENT, _FLOOR, _RANGE
cdef long long _UNITLESS, _MEASURED, _STATED
cdef double _CAUTION, _SAG, _HEADROOM, _PULL, _NOISE, _TINY, inf


@cython.final
cdef class Tuner:
    cdef public double gamma, stride
    cdef public tuple note
    cdef public bint active, tied
    cdef tuple _plan
    cdef double _memory, _floor, _primal, _change, _start, _level, _scale, _unrest, _former_unrest
    cdef bint _held
    cdef Py_ssize_t _rounds, _cycles, _source

    @cython.locals(gain=double, lean=double, level=double, mean=double, push=double, aim=double, natural=double)
    @cython.locals(is_flat=bint, is_alike=bint)
    cpdef update(self, double primal, double change, double size, double dual, list notes)
    @cython.locals(quarter=Py_ssize_t)
    cdef _watch(self, double unrest)
    @cython.locals(imbalance=double)
    cdef double _imbalance(self, double primal, double change, double magnitude, double lean) except? -1
    @cython.locals(note=Frame, total=double, count=Py_ssize_t)
    cdef double _listen(self, list notes) except? -1
    @cython.locals(ceiling=double)
    cdef _move(self, double step, double natural)
