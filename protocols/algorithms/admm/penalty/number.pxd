from protocols.algorithms.admm.residuals cimport Residuals
from protocols.kernels cimport coupling_step, squared_norms


cdef class Penalty:
    cdef public object name, kind, share, smooth, state, y, u, terms
    cdef public double least_load, smoothness, curvature
    cdef public bint has_prox
    cdef object _way, _prox, _v, _misfit, _spectrum
    cdef double _alpha
    cdef bint _is_examined

    cpdef step_x(self, x, gammas, double alpha)
    cpdef tuple norms(self, Residuals residuals)
