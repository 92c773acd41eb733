from testbed.runtimes.transport.mesh cimport Mesh


cdef class SinglePost:
    cdef public Mesh mesh
    cdef public long long rejected
    cdef str _name


cdef class GroupPost:
    cdef public Mesh mesh
    cdef public long long rejected
    cdef str _node
    cdef object _homes
    cdef dict _parcels
    cdef long long _size
