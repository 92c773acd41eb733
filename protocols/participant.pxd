from protocols.links.outbox cimport Outbox
from protocols.termination cimport TerminationDetector


cdef class Participant:
    cdef public str name
    cdef public list events
    cdef public object x
    cdef public long long rounds
    cdef public bint routine
    cdef public double step_time
    cdef object _settings, _stated, _watchdog
    cdef TerminationDetector _detector
    cdef long long _ending, _stale_until, _allowed
    cdef double _tolerance, _allowed_until
    cdef bint _doubts

    cpdef take(self, double now, str sender, bytes frame)
    cpdef double deadline(self) except? -1
    cpdef Py_ssize_t awaited(self) except -1
    cpdef double slack(self) except? -1
    cpdef bint has_ended(self) except -1
    cpdef bint has_work(self, double now) except -1
    cpdef poll(self, double now, Outbox out)
