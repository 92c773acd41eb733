cpdef coupling_step(x, y, u, gammas, double alpha)
cpdef weighted_slices(out, x, y, u, double gamma, double beta)
cpdef consensus_prox(out, sums, l1)
cpdef dual_step(u, x, y, new_y, double step, double relaxation, waiting)
cpdef replace_y(y, gap, move, x, new_y, waiting)
cpdef fill(out, double value)
cpdef list squared_norms(rows)
cpdef ridge_step(v, rows, target, squares, double shift)
cpdef list gather(numbers, places, list sizes)
cpdef add_up(start, places, list sizes, pieces)
cpdef spectral_step(v, vectors, values, linear, double step)
cpdef tuple clique_points(table, tuple shape, bint weighted)
cpdef double log(double x) noexcept
cpdef double sqrt(double x) noexcept
cpdef double exp(double x) noexcept


cdef inline double dot(double *a, double *b, Py_ssize_t size) noexcept:
    cdef double total = 0.0
    cdef Py_ssize_t k
    for k in range(size):
        total += a[k] * b[k]
    return total
