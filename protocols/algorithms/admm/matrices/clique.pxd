cimport cython

from protocols.algorithms.admm.penalty.root cimport Root
from protocols.functions.dense cimport joined
from protocols.functions.springs.base cimport Springs, Sprung


@cython.final
cdef class CliqueProx:
    cdef public object y
    cdef readonly object terms, form, whole
    cdef readonly list entries, blocks, roots, versions
    cdef readonly bint follows
    cdef readonly Sprung _sprung
    cdef object _examined, _eliminated, _at_rest, _give
    cdef list _places, _attached
    cdef tuple _last

    cpdef step(self, list points)
    @cython.locals(slot=Py_ssize_t, root=Root, blocks=list)
    cdef _move(self, w)
    cpdef give(self, Py_ssize_t slot, turn)
