cimport cython
from libc.stdint cimport int64_t, uint64_t


@cython.final
@cython.no_gc
cdef class Frame:
    cdef readonly int64_t flags, loss, card_ack, epoch, packet_number, ack, number, lap, ending, hops, kind, layout
    cdef readonly uint64_t session, heard, tree, reach
    cdef readonly double stamp, echo, scale, span, first, second
    cdef readonly bytes payload
    cdef public bytes attachment


cpdef bytes write_summary(
    int64_t number, int64_t lap, int64_t ending, int64_t hops, uint64_t tree, uint64_t reach,
    double scale, double span, tuple note,
)
cpdef bytes write_frame(
    int64_t flags, int64_t loss, uint64_t session, uint64_t heard, int64_t card_ack, int64_t epoch, int64_t packet_number,
    int64_t ack, double stamp, double echo, bytes summary, int64_t layout, bytes body, bytes attachment,
)
cpdef Frame read_frame(bytes data)
