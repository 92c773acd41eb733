cimport cython


@cython.final
cdef class Matrix:
    cdef object array, memory
    cdef double *at
    cdef Py_ssize_t height, width


@cython.final
cdef class Places:
    cdef object array
    cdef Py_ssize_t *at
    cdef Py_ssize_t size


cdef Matrix as_matrix(array, Py_ssize_t height, Py_ssize_t width)
cdef Matrix as_vector(array, Py_ssize_t size)
cdef Matrix in_place(array)
cdef Places as_places(array, Py_ssize_t size, Py_ssize_t limit)
cdef Matrix new_matrix(Py_ssize_t height, Py_ssize_t width)
cdef Matrix new_vector(Py_ssize_t size)
cdef Matrix spare(Py_ssize_t height, Py_ssize_t width)
cdef array_of(Matrix matrix)
cdef Matrix rows_in(Matrix matrix, slice block)
cdef Matrix stacked(Matrix top, Matrix bottom)
cdef Matrix product(Matrix left, Matrix right)
cdef Matrix to_triangle(Matrix rows)
cdef Matrix inverted(Matrix triangle)
cdef square_of(Matrix half)
cpdef tuple block_rows(blocks, Py_ssize_t size)
cpdef clipped(v, lower, higher)
cpdef double largest(numbers) except? -1
cpdef joined(vectors)


cdef inline double inner(double *a, double *b, Py_ssize_t size) noexcept:
    """Four sums side by side, which need not wait for each other."""
    cdef double first = 0.0, second = 0.0, third = 0.0, fourth = 0.0
    cdef Py_ssize_t k = 0
    while k + 4 <= size:
        first += a[k] * b[k]
        second += a[k + 1] * b[k + 1]
        third += a[k + 2] * b[k + 2]
        fourth += a[k + 3] * b[k + 3]
        k += 4
    while k < size:
        first += a[k] * b[k]
        k += 1
    return (first + third) + (second + fourth)


cdef inline void add_times(double *out, double factor, double *v, Py_ssize_t size) noexcept:
    cdef Py_ssize_t k
    if factor != 0.0:
        for k in range(size):
            out[k] += factor * v[k]


cdef inline double *row_of(Matrix matrix, Py_ssize_t row) noexcept:
    return matrix.at + row * matrix.width


cdef inline void multiply(double *out, Matrix matrix, double *v) noexcept:
    """out ← matrix v"""
    cdef Py_ssize_t row
    for row in range(matrix.height):
        out[row] = inner(row_of(matrix, row), v, matrix.width)


cdef inline void add_rows(double *out, double sign, double *weights, Matrix matrix) noexcept:
    """out ← out + sign · matrixᵀ weights"""
    cdef Py_ssize_t row
    for row in range(matrix.height):
        add_times(out, sign * weights[row], row_of(matrix, row), matrix.width)
