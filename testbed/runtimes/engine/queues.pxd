cimport cython
from cpython.ref cimport PyObject


cdef struct Entry:
    double at
    long long order
    Py_ssize_t number


cdef struct Letter:
    double at
    PyObject *sender
    PyObject *frame


@cython.final
cdef class Heap:
    cdef readonly double first
    cdef Entry *_entries
    cdef Py_ssize_t _count, _room
    cdef long long _added

    cpdef push(self, double at, Py_ssize_t number)
    cpdef Py_ssize_t pop(self) except? -1


@cython.final
cdef class Inbox:
    cdef Letter *_letters
    cdef Py_ssize_t _count, _room

    cpdef add(self, double at, str sender, bytes frame)
    cpdef double time_of(self, Py_ssize_t count) noexcept
    cpdef str sender_of(self, Py_ssize_t count)
    cpdef bytes frame_of(self, Py_ssize_t count)
    cpdef Py_ssize_t arrived(self, double now) noexcept
    cpdef void drop(self, Py_ssize_t count) noexcept
    cdef Letter *_letter(self, Py_ssize_t count) except NULL
