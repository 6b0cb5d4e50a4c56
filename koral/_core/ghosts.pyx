"""Ghost cells that are copies of other cells, in a field of any variables."""

from cython.parallel cimport prange

from koral._core.model cimport LANE, ROW, SHELL, Box, Model


cdef struct Copy:
    Box box
    int axis
    int origin
    int slope
    const double* signs


cdef void copy_shell(const Copy* copy, int shell, double* field, Py_ssize_t* shape) noexcept nogil:
    cdef int row, variable, lane, index
    cdef int first = copy.box.first[<int>LANE], stop = copy.box.stop[<int>LANE]
    cdef long width = shape[3], row_step = shape[2] * width, shell_step = shape[1] * row_step
    cdef long step = shell_step if copy.axis == SHELL else row_step
    cdef double sign
    cdef double* target
    cdef const double* source
    for row in range(copy.box.first[<int>ROW], copy.box.stop[<int>ROW]):
        for variable in range(shape[2]):
            sign = 1 if copy.signs == NULL else copy.signs[variable]
            target = field + shell * shell_step + row * row_step + variable * width
            if copy.axis == LANE:
                for lane in range(first, stop):
                    target[lane] = sign * target[copy.origin + copy.slope * lane]
            else:
                index = shell if copy.axis == SHELL else row
                source = target + (copy.origin + (copy.slope - 1) * index) * step
                for lane in range(first, stop):
                    target[lane] = sign * source[lane]


def copy_cells(
    Model model, Box box, int axis, int origin, int slope, const double[::1] signs,
    double[:, :, :, ::1] field,
):
    """Fill `box` from the cells at index `origin` + `slope` times its own, along `axis`.

    A mirror has a slope of -1, and a sign for each variable; otherwise `signs` is None.
    """
    cdef Copy copy
    copy.box, copy.axis, copy.origin, copy.slope = box, axis, origin, slope
    copy.signs = NULL if signs is None else &signs[0]
    cdef int shell, first = box.first[<int>SHELL], stop = box.stop[<int>SHELL]
    for shell in prange(
        first, stop, nogil=True, schedule="static", num_threads=model.threads,
        use_threads_if=stop - first > 2,
    ):
        copy_shell(&copy, shell, &field[0, 0, 0, 0], &field.shape[0])
