/* The checked build puts this before every module. The normal build never reads it. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

/* A `noexcept` function would print its IndexError and return as if all were well. */
#define PyErr_WriteUnraisable(where) Py_FatalError("a kernel raised an error that it cannot pass on")
