cpdef dual(root, w, y)
