cimport cython


@cython.final
cdef class Mesh:
    cdef public object context, gate
    cdef public bint unread
    cdef object _keys, _resolver, _inbox
    cdef dict _contacts, _names, _redial_at
    cdef readonly dict _outlets
    cdef list _wanted

    cpdef send(self, str name, bytes message)
    @cython.locals(messages=list)
    cpdef list receive(self)
