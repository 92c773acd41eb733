cpdef bytes seal(bytes content)
cpdef bint is_whole(bytes frame) except -1
cpdef tuple read_values(bytes frame)
