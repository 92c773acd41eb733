cimport cython

from protocols.links.attachments cimport Attachments
from protocols.links.neighbourhood cimport Neighbourhood
from protocols.links.outbox cimport Outbox
from protocols.links.peer cimport Peer
from protocols.links.schedules cimport Schedule
from protocols.links.timers cimport Timers
from protocols.states cimport Lifecycle
from protocols.termination cimport TerminationDetector
from protocols.wire.frames cimport Frame, write_summary

cdef double inf
cdef long long GOING, DIVERGED


@cython.final
cdef class TwoWay:
    cdef public object around
    cdef readonly list events
    cdef Neighbourhood _links
    cdef Lifecycle _lifecycle
    cdef Schedule _schedule
    cdef Timers _timers
    cdef Attachments _attachments
    cdef TerminationDetector _detector
    cdef object _settings, _began_in
    cdef list _heard
    cdef double _free_at

    cpdef take(self, double now, str sender, bytes data)
    cpdef prepare(self, double now, Outbox out)
    @cython.locals(links=Neighbourhood, acks=Py_ssize_t)
    cpdef Py_ssize_t check(self, double now, Outbox out) except -1
    @cython.locals(number=cython.longlong, before=Py_ssize_t)
    cpdef Py_ssize_t offer(self, bodies, double now, Outbox out) except -1
    @cython.locals(detector=TerminationDetector)
    cdef _broadcast(self, bodies, long long ending, bytes attachment, double now, Outbox out)
    @cython.locals(peer=Peer, frame=Frame, ending=cython.longlong, is_attached=bint)
    cpdef answers(self, double now)
