"""Only compiled loops need this module. `arrays.pxd` and `arrays.pyx` check their arrays, and give the pointers."""
