"""The streams of `seeding.py`, without numpy's `SeedSequence`, which is nine tenths of the time that one takes to start.

That class stirs four words of entropy into a generator's state, in a way that numpy promises to keep (NEP 19).
"""

cimport numpy as cnp
from libc.stdint cimport uint32_t, uint64_t

from numpy.random import PCG64, Generator
from numpy.random.bit_generator import ISeedSequence

from protocols.seeds import entropy_of

cnp.import_array()


cdef inline uint32_t folded(uint32_t word) noexcept:
    return word ^ (word >> 16)


cdef inline uint32_t hashed(uint32_t word, uint32_t *key, uint32_t factor) noexcept:
    """The key moves on with each word."""
    word ^= key[0]
    key[0] *= factor
    return folded(word * key[0])


cdef class Stirred:
    """As much of a `SeedSequence` as PCG64 needs to start."""

    cdef uint32_t pool[4]

    def __init__(self, bytes entropy):
        cdef const unsigned char *b = entropy
        cdef uint32_t key = 0x43B0D7E5U, word
        cdef int i, j
        for i in range(4):
            word = 0
            for j in range(4):
                word |= <uint32_t>b[4 * i + j] << 8 * j
            self.pool[i] = hashed(word, &key, 0x931E8875U)
        for i in range(4):
            for j in range(4):
                if i != j:
                    word = hashed(self.pool[i], &key, 0x931E8875U)
                    self.pool[j] = folded(0xCA01F9DDU * self.pool[j] - 0x4973F715U * word)

    def generate_state(self, cnp.npy_intp count, dtype):
        """Always in words of 64 bits."""
        cdef cnp.ndarray state = cnp.PyArray_EMPTY(1, &count, cnp.NPY_UINT64, 0)
        cdef uint64_t *words = <uint64_t *>cnp.PyArray_DATA(state)
        cdef uint32_t key = 0x8B51F9DDU
        cdef cnp.npy_intp i
        for i in range(count):
            words[i] = hashed(self.pool[2 * i & 3], &key, 0x58F38DEDU)
            words[i] |= <uint64_t>hashed(self.pool[2 * i + 1 & 3], &key, 0x58F38DEDU) << 32
        return state


class Seed(Stirred, ISeedSequence):
    """A subclass is recognised sooner than a class that is only registered."""


cpdef link_stream(seed, source, target):
    return Generator(PCG64(Seed(entropy_of(seed, source, target))))
