cimport cython

from protocols.arrays cimport Places


@cython.final
cdef class Pieces:
    cdef readonly tuple sizes
    cdef Places _places, _sizes
    cdef Py_ssize_t _count
    cdef object __weakref__

    cpdef list gather(self, numbers)
    cpdef bint add_up(self, out, start, pieces) except -1


cpdef coupling_step(x, y, u, gammas, double alpha)
cpdef weighted_slices(out, x, y, u, double gamma, double beta)
cpdef consensus_prox(out, sums, l1)
cpdef dual_step(u, x, y, new_y, double step, double relaxation, waiting)
cpdef replace_y(y, gap, move, x, new_y, waiting)
cpdef fill(out, double value)
cpdef tuple squared_norms(state)
cpdef mean_move(new, old, double rounds)
cpdef double distance(point, origin, units) except? -1
cpdef ridge_step(v, rows, target, squares, double shift)
cpdef spectral_step(v, vectors, values, linear, double step)
cpdef tuple clique_points(table, tuple shape, bint weighted)
cpdef double log(double x) noexcept
cpdef double sqrt(double x) noexcept
cpdef double exp(double x) noexcept
