cimport cython

from protocols.links.schedules cimport Schedule
from protocols.links.outbox cimport Outbox
from protocols.links.peer cimport Peer

cdef double inf, SCAN_TIME
cdef long long HEAVY_LOSS, MANY_LINKS
cdef str UP


cdef class Chaser:
    cpdef chase(self, Peer peer, double wait, double now, Outbox out)


@cython.final
cdef class Timers:
    cdef public double due_at
    cdef list _peers
    cdef double _grain, _heartbeat, _remind_at
    cdef Schedule _schedule
    cdef readonly double scan_at, ack_at, slack
    cdef double _handshake_at, _shortest_wait
    cdef list _reminders

    cpdef scan_soon(self, double at)
    cpdef card_sent(self, Peer peer)
    @cython.locals(at=double, delay=double)
    cpdef ack_soon(self, Peer peer, double now)
    cpdef bint acks_due(self, double now) except -1
    @cython.locals(overdue=double, schedule=Schedule)
    cpdef stepped(self, double now, bint last)
    @cython.locals(peer=Peer, reminders=list, peers=list)
    cpdef list reminders(self, double now)
    @cython.locals(peer=Peer, soonest=double, handshake=double, shortest=double, wait=double, slack=double)
    @cython.locals(timeout=double, due=double, riding=double, count=Py_ssize_t)
    cpdef scan(self, double now, bint idle, Chaser chaser, Outbox out)
    cdef double _ack_delay(self, Peer peer) except? -1
    @cython.locals(quiet=double, due=double, rested=double, heartbeat=double, again=double)
    cdef double _due(self, Peer peer, double timeout, double wait, bint idle) except? -1
    cpdef remind(self, Peer peer, double at)
    cpdef renew(self)
