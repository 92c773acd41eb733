cdef class Attachments:
    cdef readonly dict revised
    cdef readonly long long rejected
    cdef object _name, _discovery, _schedule, _algorithm
    cdef bint _is_new

    cpdef bytes outgoing(self, long long number, bytes algorithm)
