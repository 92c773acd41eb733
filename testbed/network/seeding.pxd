cpdef link_stream(seed, source, target)
