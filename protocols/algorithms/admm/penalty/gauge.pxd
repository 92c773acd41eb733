cimport cython

from protocols.algorithms.admm.penalty.matrix_kernels cimport (
    clique_squares, follow_x, force_of_moves, force_of_x, lengths_in_units, reach_of_prices, sizes_of_x,
)
from protocols.algorithms.admm.penalty.weight cimport roots_of
from protocols.algorithms.admm.residuals cimport Residuals
from protocols.kernels cimport sqrt
from protocols.termination cimport Drift

cdef double _PAST, _LAGGING, _THAW, SLACK, inf
cdef Py_ssize_t _FIRST_ROUNDS


@cython.final
cdef class Gauge:
    cdef readonly object curvatures, squares
    cdef bint _has_scale
    cdef readonly bint shows_gap, hides_gap
    cdef readonly double bulk, own_size
    cdef object _state, _y, _private, _past, _x, _counted, _pulls, _units
    cdef list _entries, _weights, _first_strains
    cdef double _floor, _visible, _thaw_to, _gross

    cpdef take_step(self, x, counted, pulls)
    @cython.locals(size=double, dual=double, extent=double, held=double, primal=double, change=double, strain=double)
    cpdef tuple measure(self)
    cdef (double, double, double, double, double) _sizes(self)
    cpdef bint is_frozen(self) except -1
    @cython.locals(length=double, duals=double, gap=double, reach=double, size=double, priced=double, extent=double, hidden=double)
    cpdef double error_left(self, x, Residuals residuals, Drift drift) except? -1
    @cython.locals(seen=double)
    cdef double _hidden_force(self, units) except? -1
