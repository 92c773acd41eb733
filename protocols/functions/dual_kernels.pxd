cpdef bint is_swamped(x, v, forces, bends, steps, lower, upper, double most) except -1
