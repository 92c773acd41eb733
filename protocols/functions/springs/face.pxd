cpdef tuple ways_of(scaled, held)
