cimport cython
cimport numpy as cnp
from libc.math cimport fabs


@cython.final
cdef class Matrix:
    cdef object array
    cdef double *at
    cdef Py_ssize_t height, width


@cython.final
cdef class Places:
    cdef object array
    cdef Py_ssize_t *at
    cdef Py_ssize_t size


cdef Matrix as_matrix(array, Py_ssize_t height, Py_ssize_t width)
cdef Matrix in_place(array)
cdef Places as_places(array, Py_ssize_t size, Py_ssize_t limit)
cdef Matrix new_matrix(Py_ssize_t height, Py_ssize_t width)
cdef Matrix new_vector(Py_ssize_t size)
cdef Matrix spare(Py_ssize_t height, Py_ssize_t width)
cdef array_of(Matrix matrix)
cdef int refuse(array, Py_ssize_t size) except -1


cdef inline Matrix as_vector(array, Py_ssize_t size):
    return as_matrix(array, 1, size)


# Pointers with no object around them. They hold for as long as the caller holds the array.

cdef inline bint is_plain(array, int kind) noexcept:
    return (
        cnp.PyArray_Check(array)
        and cnp.PyArray_TYPE(<cnp.ndarray> array) == kind
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray> array)
    )


cdef inline object plain(array):
    """As C-ordered float64, for an argument that is only read, and may have come from a user's code."""
    if is_plain(array, cnp.NPY_FLOAT64):
        return array
    return cnp.PyArray_FROM_OTF(array, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)


cdef inline Py_ssize_t size_of(array) except -1:
    if not is_plain(array, cnp.NPY_FLOAT64):
        refuse(array, -1)
    cdef cnp.npy_intp *lengths = cnp.PyArray_DIMS(<cnp.ndarray> array)
    cdef Py_ssize_t size = 1
    cdef int axis = cnp.PyArray_NDIM(<cnp.ndarray> array)
    if axis == 1:
        return lengths[0]
    while axis:
        axis -= 1
        size *= lengths[axis]
    return size


cdef inline Py_ssize_t length_of(matrix, int axis) except -1:
    if not cnp.PyArray_Check(matrix) or cnp.PyArray_NDIM(<cnp.ndarray> matrix) != 2:
        raise ValueError("a matrix is needed")
    return cnp.PyArray_DIM(<cnp.ndarray> matrix, axis)


cdef inline double *read(array, Py_ssize_t size) except NULL:
    if size_of(array) != size:
        refuse(array, size)
    return <double *> cnp.PyArray_DATA(<cnp.ndarray> array)


cdef inline double *write(array, Py_ssize_t size) except NULL:
    if size_of(array) != size or not cnp.PyArray_ISWRITEABLE(<cnp.ndarray> array):
        refuse(array, size)
    return <double *> cnp.PyArray_DATA(<cnp.ndarray> array)


cdef inline object empty(cnp.npy_intp size):
    return cnp.PyArray_SimpleNew(1, &size, cnp.NPY_FLOAT64)


# Loops

cdef inline double dot(double *a, double *b, Py_ssize_t size) noexcept:
    cdef double total = 0.0
    cdef Py_ssize_t k
    for k in range(size):
        total += a[k] * b[k]
    return total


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


cdef inline double size_of_terms(double *a, double *b, Py_ssize_t size) noexcept:
    cdef double total = 0.0
    cdef Py_ssize_t k
    for k in range(size):
        total += fabs(a[k] * b[k])
    return total


cdef inline void add_sizes(double *out, double factor, double *v, Py_ssize_t size) noexcept:
    cdef Py_ssize_t k
    for k in range(size):
        out[k] += fabs(factor * v[k])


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
