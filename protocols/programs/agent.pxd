cimport cython

from protocols.links.outbox cimport Outbox
from protocols.participant cimport Participant

cdef double inf
cdef long long TURN, START, SLEEP, RECEIVE, TIMED, EXCHANGE


cdef class ProgramAgent(Participant):
    cdef readonly object _net, _program, _mailbox
    cdef object _horizon, _codec, _senders, _ledger
    cdef list _repeats
    cdef long long _epoch, _values, _timed, _kind
    cdef double _margin, _free_at, _waits_since, _longest_wait, _until
    cdef bint _is_lossy, _is_offered, _is_unshown, _is_stuck, _keeps_letters

    cpdef take(self, double now, str sender, bytes frame)
    @cython.locals(links=double)
    cpdef double deadline(self) except? -1
    cpdef Py_ssize_t awaited(self) except -1
    cpdef double slack(self) except? -1
    cpdef bint has_ended(self) except -1
    cpdef bint has_work(self, double now) except -1
    @cython.locals(kind=cython.longlong)
    cdef double _ready_at(self) except? -1
    cdef double _stuck_at(self) except? -1
    @cython.locals(routine=Py_ssize_t)
    cpdef poll(self, double now, Outbox out)
    @cython.locals(kind=cython.longlong)
    cdef Py_ssize_t _work(self, double now, Outbox out) except -1
    cdef _resume(self, value, double now, Outbox out)
    cdef _show(self, double now, Outbox out)
    cdef Py_ssize_t _offer(self, double now, Outbox out) except -1
    cdef _finish_exchange(self, double now, Outbox out)
