cimport cython

from protocols.algorithms.admm.residuals cimport Residuals
from protocols.algorithms.admm.step_sizes cimport largest_alpha, largest_beta
from protocols.algorithms.admm.tuning cimport Tuner
from protocols.algorithms.solver cimport Solver
from protocols.kernels cimport coupling_step, fill, squared_norms


cdef class CliqueMember(Solver):
    cdef public object name, settings, matrix, y, u, gap, move, gammas
    cdef public tuple cliques
    cdef public list terms
    cdef public double gamma, phi, alpha, beta, relaxation
    cdef public bint cliques_weigh
    cdef public long long proxes
    cdef object _share, _rule, _own, _way, _smooth, _prox, _asked_alpha, _pins, _v, _state, _flat, _profiles
    cdef Residuals _residuals
    cdef Tuner _tuner
    cdef bint _tunes, _x_is_due, _has_prox, _linearises
    cdef long long _gradients, _own_proxes
    cdef double _smoothness, _curvature, _coupling_smoothness, _done_below, _count, _load, _step, _stride, _tuned_for

    cpdef step_x(self)
    @cython.locals(size=double, dual=double, primal=double, change=double, residuals=Residuals, tuner=Tuner)
    cpdef bint end_round(self, list heard, waiting, double at_least) except -1
    cdef _follow(self, Tuner tuner)
    @cython.locals(load=double, alpha=double, beta=double, gamma=double, stiffness=double, count=double)
    cpdef choose_steps(self)
