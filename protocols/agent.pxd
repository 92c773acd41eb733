cimport cython

from protocols.algorithms.solver cimport Solver
from protocols.links.neighbourhood cimport Neighbourhood
from protocols.links.outbox cimport Outbox
from protocols.links.peer cimport Peer
from protocols.links.schedules cimport Schedule
from protocols.links.timers cimport Timers
from protocols.states cimport Lifecycle
from protocols.termination cimport Progress, TerminationDetector
from protocols.wire.frames cimport Frame, write_summary

cdef Frame _UNHEARD
cdef long long GOING, SETTLED, SPENT, DIVERGED


@cython.final
cdef class Agent:
    cdef public str name
    cdef public list events
    cdef public object x, hook
    cdef public long long rounds
    cdef public bint routine
    cdef public double step_time
    cdef Solver _solver
    cdef object _settings, _view, _share, _new_share, _rule, _algorithm, _past_work
    cdef long long _past_rejected, _generation
    cdef Lifecycle _lifecycle
    cdef Neighbourhood _links
    cdef Schedule _schedule
    cdef Timers _timers
    cdef TerminationDetector _detector
    cdef tuple _layouts
    cdef double _free_at, _first_size, _honest_size, _tolerance
    cdef long long _max_rounds
    cdef bint _lockstep

    cpdef take(self, double now, str sender, bytes frame)
    cpdef double deadline(self) except? -1
    cpdef Py_ssize_t awaited(self) except -1
    cpdef double slack(self) except? -1
    cpdef bint has_ended(self) except -1
    cpdef bint has_work(self, double now) except -1
    @cython.locals(routine=Py_ssize_t)
    cpdef poll(self, double now, Outbox out)
    cdef _discover(self, double now, Outbox out)
    @cython.locals(before=Py_ssize_t, solver=Solver, progress=Progress, number=cython.longlong, level=double, curvature=double)
    cdef Py_ssize_t _step(self, double now, Outbox out) except -1
    cdef _payloads(self, long long number)
    @cython.locals(peer=Peer, frame=Frame, missing_neighbour=bint, ending=cython.longlong)
    cdef _finish_exchange(self, double now)
    @cython.locals(solver=Solver, progress=Progress, new_lap=bint, moved=bint, converged=bint, done=bint)
    cdef _take_round(self, double now, list payloads, list heard, bint missing_neighbour)
