# cython: cdivision=True
"""`frames.py` with C structs, for little-endian machines. That file says what each function does."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport UINT64_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

import zlib

from protocols import wire

cdef Py_ssize_t MAX_FRAME = wire.MAX_FRAME
cdef int VERSION = wire.VERSION, VALUES = wire.VALUES

cdef enum:
    WORD = 4  # bytes of a layout, of an attachment's length, and of a checksum
    NOTE = 8  # bytes
    BLOCK = 16  # bytes that one carry-less step takes
    SHORT = 1024  # bytes, up to which a call to zlib costs more than the checksum itself


cdef packed struct Head:
    uint8_t version, flags, loss
    uint64_t session, heard
    uint32_t card_ack
    int64_t epoch
    uint32_t packet_number, ack
    double stamp, echo


cdef packed struct Summary:
    uint32_t number
    uint8_t lap, ending
    uint32_t hops
    uint64_t tree, reach
    double scale
    float span
    uint8_t kind
    float first, second  # on the wire only if there is a kind


cdef Py_ssize_t HEAD = sizeof(Head), AFTER_HEAD = sizeof(Summary) - NOTE + 2 * WORD
cdef uint32_t EFFECTS[8][256]  # what a byte does to the CRC-32, when so many bytes follow it
for zeros in range(8):
    for byte in range(256):
        EFFECTS[zeros][byte] = zlib.crc32(bytes([byte]) + bytes(zeros)) ^ zlib.crc32(bytes(zeros + 1))


# The CRC-32 of two blocks or more. Carry-less products turn all blocks into one that leaves the same remainder, and
# then that into 64 bits, of which Barrett's division takes the remainder. The constants are powers of x modulo the
# polynomial, the polynomial itself, and its reciprocal.
cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__)
    #include <immintrin.h>
    #define can_fold() (__builtin_cpu_supports("pclmul") && __builtin_cpu_supports("ssse3"))
    #define AT(place) _mm_loadu_si128((const __m128i *) (place))
    #define TIMES _mm_clmulepi64_si128
    __attribute__((target("pclmul,ssse3"))) static uint32_t fold(const uint8_t *start, Py_ssize_t size) {
        static const int8_t slide[48] = {
            [0 ... 15] = -1, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, [32 ... 47] = -1};
        const __m128i shifts = _mm_set_epi64x(0x0CCAA009E, 0x1751997D0), half = _mm_set_epi64x(0, 0x163CD6124);
        const __m128i divisor = _mm_set_epi64x(0x1F7011641, 0x1DB710641), word = _mm_cvtsi32_si128(-1);
        const Py_ssize_t odd = size % 16;  /* zeros in front of these bytes leave the remainder as it is */
        __m128i sum = _mm_shuffle_epi8(AT(start) ^ word, AT(slide + odd));
        __m128i spilt = _mm_shuffle_epi8(word, AT(slide + 16 + odd));
        for (Py_ssize_t place = odd; place < size; place += 16, spilt = _mm_setzero_si128())
            sum = TIMES(sum, shifts, 0x00) ^ TIMES(sum, shifts, 0x11) ^ AT(start + place) ^ spilt;
        sum = _mm_srli_si128(sum, 8) ^ TIMES(sum, shifts, 0x10);
        sum = _mm_srli_si128(sum, 4) ^ TIMES(sum & word, half, 0x00);
        sum ^= TIMES(TIMES(sum & word, divisor, 0x10) & word, divisor, 0x00);
        return ~_mm_cvtsi128_si32(_mm_srli_si128(sum, 4));
    }
    #else
    #define can_fold() 0
    #define fold(start, size) 0
    #endif
    """
    bint can_fold()
    uint32_t fold(const uint8_t *start, Py_ssize_t size)


cdef bint FOLDS = can_fold()


cdef inline uint32_t _checksum(bytes data, Py_ssize_t size) except? 0:
    """The CRC-32 of the first so many bytes."""
    if size > SHORT:
        return zlib.crc32(memoryview(data)[:size])
    cdef uint8_t *start = <uint8_t *> PyBytes_AS_STRING(data)
    return fold(start, size) if FOLDS and size >= 2 * BLOCK else _by_tables(start, size)


cdef uint32_t _by_tables(uint8_t *start, Py_ssize_t size) noexcept:
    cdef uint32_t total = 0xFFFFFFFFU
    cdef uint64_t eight
    cdef Py_ssize_t place
    for place in range(size // 8):
        memcpy(&eight, start + 8 * place, 8)
        eight ^= total
        total = (
            EFFECTS[7][eight & 255] ^ EFFECTS[6][eight >> 8 & 255] ^ EFFECTS[5][eight >> 16 & 255]
            ^ EFFECTS[4][eight >> 24 & 255] ^ EFFECTS[3][eight >> 32 & 255] ^ EFFECTS[2][eight >> 40 & 255]
            ^ EFFECTS[1][eight >> 48 & 255] ^ EFFECTS[0][eight >> 56]
        )
    for place in range(size - size % 8, size):
        total = EFFECTS[0][(total ^ start[place]) & 255] ^ total >> 8
    return ~total


@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class Frame:
    def __cinit__(self):
        self.tree, self.layout = UINT64_MAX, -1

    def __init__(self, *, int64_t kind=0, double first=0, double second=0):
        self.kind, self.first, self.second = kind, first, second


cpdef bytes write_summary(
    int64_t number, int64_t lap, int64_t ending, int64_t hops, uint64_t tree, uint64_t reach,
    double scale, double span, tuple note,
):
    cdef Summary summary = Summary(number, lap, ending, hops, tree, reach, scale, span, 0, 0, 0)
    if note is not None:
        summary.kind, summary.first, summary.second = note
    return PyBytes_FromStringAndSize(<char *> &summary, sizeof(Summary) - NOTE * (note is None))


cpdef bytes write_frame(
    int64_t flags, int64_t loss, uint64_t session, uint64_t heard, int64_t card_ack, int64_t epoch, int64_t packet_number,
    int64_t ack, double stamp, double echo, bytes summary, int64_t layout, bytes body, bytes attachment,
):
    cdef Head head = Head(VERSION, flags, loss, session, heard, card_ack, epoch, packet_number, ack, stamp, echo)
    cdef Py_ssize_t body_at = HEAD + len(summary) + 2 * WORD if flags & VALUES else HEAD
    cdef uint32_t attached = len(attachment) if flags & VALUES else 0
    cdef Py_ssize_t size = body_at + len(body) + attached
    cdef bytes data = PyBytes_FromStringAndSize(NULL, size + WORD)
    cdef char *start = PyBytes_AS_STRING(data)
    cdef uint32_t word = layout
    memcpy(start, &head, HEAD)
    if flags & VALUES:
        memcpy(start + HEAD, PyBytes_AS_STRING(summary), len(summary))
        memcpy(start + body_at - 2 * WORD, &word, WORD)
        memcpy(start + body_at - WORD, &attached, WORD)
        memcpy(start + size - attached, PyBytes_AS_STRING(attachment), attached)
    memcpy(start + body_at, PyBytes_AS_STRING(body), len(body))
    word = _checksum(data, size)
    memcpy(start + size, &word, WORD)
    return data


cpdef Frame read_frame(bytes data):
    cdef Py_ssize_t body_at, size = len(data) - WORD
    if not HEAD <= size <= MAX_FRAME - WORD:
        return None
    cdef char *start = PyBytes_AS_STRING(data)
    cdef uint32_t word, attached
    cdef Head head
    cdef Summary summary
    memcpy(&word, start + size, WORD)
    memcpy(&head, start, HEAD)
    if word != _checksum(data, size) or head.version != VERSION:
        return None
    cdef Frame frame = Frame.__new__(Frame)
    frame.flags, frame.loss, frame.session, frame.heard = head.flags, head.loss, head.session, head.heard
    frame.card_ack, frame.epoch, frame.packet_number, frame.ack = head.card_ack, head.epoch, head.packet_number, head.ack
    frame.stamp, frame.echo = head.stamp, head.echo
    if head.flags & VALUES and size >= HEAD + AFTER_HEAD:
        memcpy(&summary, start + HEAD, sizeof(Summary))
        body_at = HEAD + AFTER_HEAD + NOTE * (summary.kind != 0)
        if body_at > size:
            return frame
        memcpy(&attached, start + body_at - WORD, WORD)
        if attached > size - body_at:
            return frame
        if attached:
            frame.attachment = PyBytes_FromStringAndSize(start + size - attached, attached)
        memcpy(&word, start + body_at - 2 * WORD, WORD)
        frame.number, frame.ending, frame.hops, frame.layout = summary.number, summary.ending, summary.hops, word
        frame.tree, frame.reach, frame.scale, frame.span = summary.tree, summary.reach, summary.scale, summary.span
        frame.lap, frame.kind = summary.lap, summary.kind
        if summary.kind:
            frame.first, frame.second = summary.first, summary.second
        frame.payload = PyBytes_FromStringAndSize(start + body_at, size - body_at - attached)
    return frame
