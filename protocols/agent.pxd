cimport cython

from protocols.algorithms.solver cimport Solver
from protocols.envelope cimport Envelope
from protocols.links.attachments cimport Attachments
from protocols.links.neighbourhood cimport Neighbourhood
from protocols.links.outbox cimport Outbox
from protocols.links.peer cimport Peer
from protocols.links.schedules cimport Schedule
from protocols.links.timers cimport Timers
from protocols.participant cimport Participant
from protocols.states cimport Lifecycle
from protocols.termination cimport Progress, TerminationDetector
from protocols.wire.frames cimport Frame, write_summary

cdef Frame _UNHEARD
cdef long long GOING, SETTLED, SPENT, DIVERGED


cdef class Agent(Participant):
    cdef Solver _solver
    cdef object _view, _share, _new_share, _announced, _rule, _algorithm, _past_work, _x, _ready
    cdef object _horizon
    cdef Envelope _envelope
    cdef Attachments _attachments
    cdef long long _past_rejected, _epoch, _taken, _last_round, _look_at
    cdef Lifecycle _lifecycle
    cdef Neighbourhood _links
    cdef Schedule _schedule
    cdef Timers _timers
    cdef double _free_at, _patience
    cdef bint _is_updated, _is_rewritten

    cpdef take(self, double now, str sender, bytes frame)
    cpdef double deadline(self) except? -1
    cpdef Py_ssize_t awaited(self) except -1
    cpdef double slack(self) except? -1
    cpdef bint has_ended(self) except -1
    cpdef bint has_work(self, double now) except -1
    @cython.locals(routine=Py_ssize_t)
    cpdef poll(self, double now, Outbox out)
    cdef _discover(self, double now, Outbox out)
    @cython.locals(before=Py_ssize_t, number=cython.longlong, solver=Solver, links=Neighbourhood, schedule=Schedule, detector=TerminationDetector)
    cdef Py_ssize_t _step(self, double now, Outbox out) except -1
    cdef bint _compute(self, double now) except -1
    cdef bint _prepare(self, double now) except -1
    cdef _payloads(self)
    @cython.locals(peer=Peer, frame=Frame, missing_neighbour=bint, is_attached=bint, ending=cython.longlong)
    cdef _finish_exchange(self, double now)
    @cython.locals(solver=Solver, progress=Progress, moved=bint, converged=bint, done=bint, is_current=bint)
    cdef _take_round(self, double now, list payloads, list heard, bint missing_neighbour)
