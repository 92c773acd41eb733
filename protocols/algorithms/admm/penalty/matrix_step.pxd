cimport cython

from protocols.algorithms.admm.penalty.gauge cimport Gauge
from protocols.algorithms.admm.penalty.matrix_kernels cimport added, stretches
from protocols.algorithms.admm.penalty.number cimport Penalty
from protocols.algorithms.admm.penalty.root cimport are_same
from protocols.algorithms.admm.penalty.steering cimport Steering
from protocols.algorithms.admm.penalty.weight cimport Weight, roots_of
from protocols.algorithms.admm.residuals cimport Residuals
from protocols.functions.dense cimport joined
from protocols.functions.springs.base cimport Springs, Sprung


cdef class MatrixStep(Penalty):
    cdef readonly Gauge gauge
    cdef public list entries, weights, _roots, _bound, _blocks
    cdef public object _owner, _rough, _form, _counted, _bound_root
    cdef public Steering _steering
    cdef public bint _is_first, _is_ready, _is_priced
    cdef Sprung _sprung
    cdef Springs _springs
    cdef tuple _last
    cdef bint _is_attached

    cpdef Sprung _prepared(self)
    cpdef step_x(self, x, gammas, double alpha)
    @cython.locals(sprung=Sprung, roots=list, row=Py_ssize_t)
    cdef _move(self, x)
    @cython.locals(sprung=Sprung)
    cdef _gives(self, turn)
    cpdef tuple norms(self, Residuals residuals)
    @cython.locals(weight=Weight, row=Py_ssize_t)
    cdef learn(self, dict gives, turn, double most)
