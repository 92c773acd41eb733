cimport cython

from protocols.algorithms.admm.penalty.number cimport Penalty
from protocols.algorithms.admm.residuals cimport Residuals
from protocols.algorithms.admm.step_sizes cimport largest_alpha, largest_beta
from protocols.algorithms.admm.penalty.tuning cimport Tuner
from protocols.algorithms.solver cimport Solver
from protocols.kernels cimport distance, fill


cdef class CliqueMember(Solver):
    cdef public object name, settings, view, y, u, gap, move, gammas
    cdef public tuple cliques
    cdef public list terms
    cdef public double gamma, phi, alpha, beta, relaxation
    cdef public bint cliques_weigh, in_order
    cdef public Penalty penalty
    cdef public long long proxes
    cdef public double stride
    cdef object _share, _rule, _asked_alpha, _pins
    cdef Residuals _residuals
    cdef Tuner _tuner
    cdef bint _tunes, _x_is_due, _linearises
    cdef long long _gradients, _own_proxes
    cdef double _coupling_smoothness, _done_below, _count, _load, _tuned_for

    cpdef step_x(self)
    @cython.locals(size=double, dual=double, primal=double, change=double, residuals=Residuals, tuner=Tuner)
    cpdef bint end_round(self, list heard, waiting, double at_least) except -1
    cdef _follow(self, Tuner tuner)
    @cython.locals(load=double, alpha=double, beta=double, gamma=double, stiffness=double, count=double)
    cpdef choose_steps(self)
