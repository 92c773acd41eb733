from protocols.arrays cimport Matrix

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
