cimport cython


@cython.final
cdef class Lifecycle:
    cdef readonly object state
    cdef readonly long long ending
    cdef readonly bint in_handshake, sent_last, may_step
    cdef bint _steps_in_handshake
