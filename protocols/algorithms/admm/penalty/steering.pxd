cimport cython

from protocols.algorithms.admm.penalty.gauge cimport Gauge
from protocols.algorithms.admm.penalty.root cimport Root

cdef double _NOISE, _LIMP, _LASTING


@cython.final
cdef class Steering:
    cdef Gauge _gauge
    cdef object _state
    cdef double[:, ::1] _squares
    cdef list _entries, _trends

    @cython.locals(gauge=Gauge, size=double, dual=double, primal=double, change=double, gap=double, move=double)
    cpdef tuple residuals(self, Py_ssize_t row, Root root)
