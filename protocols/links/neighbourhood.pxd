cimport cython

from protocols.links.attachments cimport Attachments
from protocols.links.discovery cimport Discovery
from protocols.links.outbox cimport Outbox
from protocols.links.peer cimport Peer
from protocols.links.schedules cimport Schedule
from protocols.links.timers cimport Chaser, Timers
from protocols.states cimport Lifecycle
from protocols.wire.frames cimport Frame, read_frame

cdef long long CARD, EPOCH, MAX_EPOCH, ONCE, STARTED, URGENT, VALUES, _USUAL, _LAST
cdef str DOWN, EXPECTED, UP


cdef class Neighbourhood(Chaser):
    cdef readonly dict peers, owed
    cdef readonly Discovery discovery
    cdef readonly Attachments attachments
    cdef readonly Schedule schedule
    cdef readonly Timers timers
    cdef readonly list events
    cdef readonly long long epoch, resent, rejected, values, payload
    cdef public object deliver
    cdef public bint is_resting
    cdef readonly bint discovery_due, was_woken
    cdef bint _disturbed
    cdef list _all
    cdef readonly Lifecycle lifecycle
    cdef object _settings, _life, _foreign
    cdef long long _started
    cdef double _patience_ends

    cpdef bint is_due(self) except -1
    @cython.locals(peer=Peer, frame=Frame)
    cpdef take(self, double now, str sender, bytes data)
    @cython.locals(flags=cython.longlong, epoch=cython.longlong)
    cdef bint _read_head(self, Peer peer, Frame frame, bytes data, double now) except -1
    cdef bint _greet(self, Peer peer, Frame frame, double now) except -1
    cdef _rise(self, Peer peer, Frame frame, double now)
    cdef _take_card(self, Peer peer, bytes data)
    cdef _changed(self, Peer peer, str event)
    @cython.locals(peer=Peer)
    cpdef discover(self, former, double now, Outbox out)
    @cython.locals(peer=Peer)
    cdef _enter(self, long long epoch, double now)
    @cython.locals(peer=Peer, now=double, last=bint, size=Py_ssize_t)
    cpdef broadcast(self, tuple sent, long long ending, bint resting, news, Outbox out)
    cdef _send_values(self, Peer peer, long long flags, tuple sent, double now, Outbox out)
    cdef bint _exchanges_with(self, Peer peer) except -1
    @cython.locals(peer=Peer)
    cpdef answer(self, double now, Outbox out)
    @cython.locals(peer=Peer, acks=Py_ssize_t)
    cpdef Py_ssize_t check(self, double now, Outbox out) except -1
    @cython.locals(peer=Peer)
    cdef _repeat(self, double now, Outbox out)
    @cython.locals(flags=cython.longlong)
    cdef _ping(self, Peer peer, double now, Outbox out)
    @cython.locals(count=Py_ssize_t, since=double)
    cpdef chase(self, Peer peer, double wait, double now, Outbox out)
    @cython.locals(is_lone=bint)
    cpdef double lone_pause(self) except? -1
    cdef _send_card(self, Peer peer, long long flags, double now, Outbox out)
