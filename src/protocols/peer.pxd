cimport cython

from protocols.wire cimport seal


@cython.final
cdef class Peer:
    cdef public str name, state
    cdef public bytes layout, usual
    cdef public object session, their_session, card, card_sent
    cdef public tuple current, ahead
    cdef public double heard_at, asked_at, round_trip, spread
    cdef public long long tries, loss, loss_in, loss_out, top, slot, card_version, card_acked, got, told, acked
    cdef object _settings
    cdef double _offset, _lost, _gaps
    cdef long long _serial, _base
    cdef list _holes

    cpdef forget(self)
    cpdef clear_values(self)
    cpdef bytes frame(self, flags, epoch, bytes body, double now)
    cpdef meet(self, session, double stamp, double now)
    cpdef rise(self, long long serial, double echo, double now)
    @cython.locals(serial=cython.longlong, stamp=double, echo=double, error=double)
    cpdef measure(self, bytes frame, double now)
    cdef _count_loss(self, long long serial)
    cpdef double timeout(self) except? -1
