cpdef stretches(roots, entries, x, state)
cpdef follow_x(y, private, x, counted, past, double share)
cpdef point(root, entries, x, state, Py_ssize_t row, double relaxation)
cpdef dual(root, w, y)
cpdef take_slices(state, Py_ssize_t row, entries, x, y, u)
cpdef take_own_slice(state, Py_ssize_t row, entries, x, root, w, y, slice block)
cpdef (double, double, double, double) clique_squares(out, roots, entries, state)
cpdef (double, double, double, double, double) sizes_of_x(x, state, counted, past, pulls, double slack, curvatures)
cpdef double reach_of_prices(roots, entries, state, units) except? -1
cpdef double force_of_moves(roots, entries, state, units) except? -1
cpdef (double, double, double) lengths_in_units(x, state, units)
cpdef double force_of_x(x, past, pulls, double slack, curvatures) except? -1
cpdef added(first, second)
cpdef turned(root, double level, double gain, gives)
cpdef bounded(root, least, most, flattest)
cpdef numbers_at(bytes data, Py_ssize_t start, Py_ssize_t size)
cpdef bytes bytes_of(list vectors, bytes tail)
cpdef bytes pack(values)
cpdef unpack(bytes data, Py_ssize_t size, double least=*)
