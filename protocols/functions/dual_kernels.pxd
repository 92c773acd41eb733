cpdef bint is_swamped(x, v, forces, bends, steps, lower, upper) except -1
