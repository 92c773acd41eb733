cimport cython


@cython.final
cdef class Codec:
    cdef public object filter
    cdef readonly long long payload, rejected
    cdef public long long place
    cdef long long _bits
    cdef dict _links, _owed
    cdef object _rounding
