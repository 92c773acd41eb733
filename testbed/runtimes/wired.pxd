cimport cython

from testbed.runtimes.engine.scheduler cimport Engine
from testbed.runtimes.transport.mesh cimport Mesh


cdef class WiredEngine(Engine):
    cdef Mesh _mesh
    cdef list _watched
    cdef object _post, _bell, _inbox, _gate

    cpdef bint block(self, double seconds) except -1
    @cython.locals(mesh=Mesh, ready=list)
    cpdef listen(self, double seconds)


cpdef list readable(list descriptors, double seconds)
