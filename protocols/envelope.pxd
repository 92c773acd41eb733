cimport cython

from protocols.algorithms.solver cimport Solver


@cython.final
cdef class Envelope:
    cdef object _horizon, _hook
    cdef long long _too_short
    cdef bint _in_order

    @cython.locals(stamp=bytes)
    cpdef wrap(self, view, payloads, Solver solver)
    cpdef bint unwrap(self, view, list payloads, Solver solver, double now) except -1
    @cython.locals(slot=Py_ssize_t, start=Py_ssize_t, end=Py_ssize_t, moves=bint, holds=bint, payload=bytes)
    @cython.locals(data=cython.p_char)
    cdef list _strip(self, horizon, view, list payloads, double now)
