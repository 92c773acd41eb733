from protocols.algorithms.admm.clique_rounds cimport CliqueRounds
from protocols.algorithms.admm.weighing cimport Weighing
from protocols.algorithms.admm.y_step cimport YStep
from protocols.kernels cimport dual_step, replace_y


cdef class Sliced(Weighing):
    cdef YStep _cliques
    cdef object _new_y, _rows
    cdef CliqueRounds _rounds

    cpdef write(self)
    cpdef bint read(self, payloads, list heard) except -1
