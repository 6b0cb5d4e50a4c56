# Where NumPy's arrays meet the kernels.

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer,
)


cdef inline double* field_address(array) except? NULL:
    """Of a field, or of one shell of it; NULL for None. The caller keeps the array alive."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef double* address = <double*>view.buf
    cdef bint is_field = view.ndim >= 3 and view.format[0] == b"d"
    PyBuffer_Release(&view)
    if not is_field:
        raise TypeError("A kernel takes only fields of doubles, with rows, variables and lanes.")
    return address
