cimport cython

from protocols.termination cimport Progress, relative

cdef double AMBIENT, BOUNDLESS


@cython.final
cdef class Residuals(Progress):
    cdef readonly double primal, change, dual, felt_size
    cdef double _primal, _change, _count, _gamma, _stiffness, _curvature
    cdef object _unmoved

    cpdef restart(self)
    cpdef set_steps(self, double count, double gamma, double stiffness, double curvature)
    cpdef bint measure(self, double size, double dual, double primal, double change, waiting, double at_least) except -1
    @cython.locals(size=double, dual=double, gamma=double, dual_residual=double)
    cdef double _relative(self, double primal, double change, double at_least) except? -1
