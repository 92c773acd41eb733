from protocols.algorithms.admm.clique_rounds cimport CliqueRounds
from protocols.algorithms.admm.weighing cimport Weighing
from protocols.kernels cimport dual_step, replace_y


cdef class Sliced(Weighing):
    cdef object _cliques, _new_y, _rows
    cdef CliqueRounds _rounds

    cpdef write(self)
    cpdef bint read(self, payloads, list heard) except -1
