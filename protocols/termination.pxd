cimport cython

from protocols.kernels cimport distance, mean_move, sqrt
from protocols.wire.frames cimport Frame

cdef unsigned long long _LOW
cdef double _FLOOR, _FADING, _LONGEST


cpdef double relative(double move, double size, double peak) except? -1


cdef class Progress:
    cdef public double residual, movement, size, peak, scale
    cdef public bint diverged


@cython.final
cdef class Drift:
    cdef object _x, _velocity, _former
    cdef long long _at, _window, _apart

    cpdef clear(self)
    @cython.locals(window=cython.longlong)
    cpdef bint watch(self, x, long long number) except -1
    cpdef double speed(self) except? -1
    @cython.locals(speed=double, slowing=double)
    cpdef double left(self, units) except -1


@cython.final
cdef class TerminationDetector:
    cdef readonly unsigned long long tree, reach
    cdef readonly long long hops, age
    cdef readonly double scale, span
    cdef readonly Drift drift
    cdef object _name, _little_left
    cdef double _tolerance, _own_span, _span_around
    cdef long long _unsettled, _disturbed_at

    cpdef restart(self)
    cpdef disturb(self)
    cpdef grow_older(self)
    @cython.locals(tolerance=double)
    cpdef bint has_converged(self, Progress progress, x, algorithm) except -1
    @cython.locals(size=double, allowed=double, unrest=double)
    cdef bint _is_near_wherever_zero_is(self, Progress progress, x, algorithm) except -1
    @cython.locals(frame=Frame, around=double, span=double, height=cython.longlong, least=cython.longlong, nearest=cython.ulonglong)
    cpdef bint update(self, bint converged, double size, list heard, bint missing_neighbour) except -1
    @cython.locals(height=cython.longlong)
    cpdef bint is_far_from_stopping(self) except -1
