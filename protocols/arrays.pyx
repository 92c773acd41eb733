"""Arrays whose type, order and sizes have been checked. Every pointer of a compiled loop comes from here."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memcpy, memset

cnp.import_array()


@cython.final
@cython.freelist(32)
@cython.no_gc
cdef class Matrix:
    """A vector is one row. A `spare` one has no array, and owns its numbers."""

    def __dealloc__(self):
        if self.array is None:
            PyMem_Free(self.at)


@cython.final
@cython.freelist(8)
@cython.no_gc
cdef class Places:
    pass


cdef int refuse(array, Py_ssize_t size) except -1:
    if not is_plain(array, cnp.NPY_FLOAT64):
        raise ValueError("a C-ordered array of float64 is needed")
    if 0 <= size != array.size:
        raise ValueError(f"an array of {size} numbers is needed, not one of shape {array.shape}")
    raise ValueError("the array is read-only")


cdef Matrix as_matrix(array, Py_ssize_t height, Py_ssize_t width):
    """To be read. All axes but the last count as rows, and a size of −1 allows any."""
    cdef Matrix matrix = Matrix.__new__(Matrix)
    matrix.array = array = plain(array)
    cdef cnp.npy_intp *lengths = cnp.PyArray_DIMS(<cnp.ndarray> array)
    cdef Py_ssize_t rows = 1, columns = 1
    cdef int axis
    for axis in range(cnp.PyArray_NDIM(<cnp.ndarray> array)):
        rows, columns = rows * columns, lengths[axis]
    if 0 <= height != rows or 0 <= width != columns:
        raise ValueError(f"an array of shape {array.shape} does not fit the others")
    matrix.at, matrix.height, matrix.width = <double *> cnp.PyArray_DATA(<cnp.ndarray> array), rows, columns
    return matrix


cdef Matrix in_place(array):
    """To be written."""
    write(array, size_of(array))
    return as_matrix(array, -1, -1)


cdef Places as_places(array, Py_ssize_t size, Py_ssize_t limit):
    cdef Places places = Places.__new__(Places)
    if not is_plain(array, cnp.NPY_INTP):
        array = cnp.PyArray_FROM_OTF(array, cnp.NPY_INTP, cnp.NPY_ARRAY_IN_ARRAY)
    cdef cnp.ndarray given = <cnp.ndarray> array
    if cnp.PyArray_NDIM(given) != 1 or 0 <= size != cnp.PyArray_DIM(given, 0):
        raise ValueError(f"places of shape {array.shape} do not fit the numbers")
    places.array, places.at, places.size = array, <Py_ssize_t *> cnp.PyArray_DATA(given), cnp.PyArray_DIM(given, 0)
    cdef Py_ssize_t signs = 0, k  # unlike a maximum, this is taken of several places at once
    for k in range(places.size):
        signs |= places.at[k] | (limit - 1 - places.at[k])
    if signs < 0:
        raise IndexError("a place is out of range")
    return places


cdef inline Matrix _zeros(int axes, Py_ssize_t height, Py_ssize_t width):
    cdef cnp.npy_intp shape[2]
    shape[0], shape[1] = height, width
    cdef Matrix matrix = Matrix.__new__(Matrix)
    matrix.array = cnp.PyArray_SimpleNew(axes, shape + 2 - axes, cnp.NPY_FLOAT64)
    matrix.at, matrix.height, matrix.width = <double *> cnp.PyArray_DATA(<cnp.ndarray> matrix.array), height, width
    memset(matrix.at, 0, height * width * sizeof(double))
    return matrix


cdef Matrix new_matrix(Py_ssize_t height, Py_ssize_t width):
    return _zeros(2, height, width)


cdef Matrix new_vector(Py_ssize_t size):
    return _zeros(1, 1, size)


cdef Matrix spare(Py_ssize_t height, Py_ssize_t width):
    """Zeros that Python will not see, and which cost far less than an array."""
    cdef Matrix matrix = Matrix.__new__(Matrix)
    matrix.at, matrix.height, matrix.width = <double *> PyMem_Malloc(height * width * sizeof(double) + 1), height, width
    if matrix.at == NULL:
        raise MemoryError
    memset(matrix.at, 0, height * width * sizeof(double))
    return matrix


cdef array_of(Matrix matrix):
    if matrix.array is not None:
        return matrix.array
    cdef Matrix out = new_matrix(matrix.height, matrix.width)
    memcpy(out.at, matrix.at, matrix.height * matrix.width * sizeof(double))
    return out.array
