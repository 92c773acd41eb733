cimport cython

from protocols.delivery cimport Schedule
from protocols.peer cimport Peer
from protocols.timers cimport Timers
from protocols.wire cimport is_whole, read_values


@cython.final
cdef class Neighbourhood:
    cdef public dict peers, owed
    cdef public object discovery, epoch
    cdef public Schedule delivery
    cdef public Timers timers
    cdef public list events
    cdef public long long resent, rejected
    cdef public bint idle, news, disturbed
    cdef object _settings, _life, _started
    cdef double _patience_ends

    @cython.locals(peer=Peer, now=double, serial=cython.longlong, ack=cython.longlong)
    cpdef receive(self, list arrivals)
    @cython.locals(flags=long, card_ack=cython.longlong, ack=cython.longlong)
    cdef bint _read_head(self, Peer peer, bytes frame, double now) except -1
    cdef bint _greet(self, Peer peer, session, heard, double stamp, double now) except -1
    cdef _rise(self, Peer peer, long flags, long long serial, double echo, double now)
    cdef _take_card(self, Peer peer, bytes frame)
    cdef _changed(self, Peer peer, str event)
    @cython.locals(peer=Peer)
    cpdef discover(self, double now, list out)
    @cython.locals(peer=Peer)
    cpdef open_epoch(self, epoch)
    @cython.locals(peer=Peer, now=double, lead=bytes)
    cpdef broadcast(self, tuple sent, bint last, bint resting, list out)
    @cython.locals(peer=Peer)
    cpdef answer(self, double now, list out)
    @cython.locals(peer=Peer)
    cpdef check(self, double now, list out)
    cpdef _chase(self, Peer peer, double wait, double now, list out)
    cdef _send_card(self, Peer peer, flags, double now, list out)
