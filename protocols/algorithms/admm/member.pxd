cimport cython

from protocols.algorithms.admm.residuals cimport Residuals
from protocols.algorithms.admm.step_sizes cimport largest_alpha, largest_beta
from protocols.algorithms.admm.tuning cimport Tuner
from protocols.kernels cimport coupling_step, fill, squared_norms
from protocols.termination cimport Progress


cdef class CliqueMember:
    cdef public object name, settings, matrix, x, y, u, gap, move, gammas, news, attachment, metric
    cdef public Progress progress
    cdef public tuple note, cliques
    cdef public list terms
    cdef public double gamma, phi, alpha, beta, relaxation
    cdef public bint cliques_weigh
    cdef public long long proxes, rejected
    cdef object _share, _rule, _own, _smooth, _prox, _asked_alpha, _pins, _v, _state, _flat
    cdef Residuals _residuals
    cdef Tuner _tuner
    cdef bint _tunes, _x_is_due, _has_prox
    cdef long long _gradients, _own_proxes
    cdef double _smoothness, _curvature, _coupling_smoothness, _done_below, _count, _load, _step, _stride, _start

    cpdef send(self)
    cpdef bint receive(self, payloads, list heard) except -1
    cpdef step_x(self)
    @cython.locals(size=double, dual=double, primal=double, change=double, residuals=Residuals, tuner=Tuner)
    cpdef bint end_round(self, list heard, waiting, double at_least) except -1
    cdef _follow(self, Tuner tuner)
    @cython.locals(load=double, alpha=double, beta=double, gamma=double, stiffness=double, count=double)
    cpdef choose_steps(self)
