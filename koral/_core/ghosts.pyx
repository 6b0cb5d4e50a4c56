"""Ghost cells that are copies of other cells."""

from cython.parallel cimport prange

from koral._core.model cimport (
    FIELD, LANE, RADIATION_VELOCITY, ROW, SHELL, VELOCITY, Box, Layout, Model, offset_of,
)


cdef void copy_shell(
    const Layout* layout, const Box* box, int shell, int axis, int origin, int slope, bint mirror,
    double* primitives,
) noexcept nogil:
    cdef int row, variable, lane, index, direction = layout.direction[axis]
    cdef int first = box.first[<int>LANE], stop = box.stop[<int>LANE]
    cdef double sign
    cdef double* target
    cdef const double* source
    for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
        for variable in range(layout.variables):
            sign = 1
            if mirror and variable - direction in (VELOCITY, FIELD, RADIATION_VELOCITY):
                sign = -1
            target = primitives + offset_of(layout, shell, row, 0) + variable * layout.width
            if axis == LANE:
                for lane in range(first, stop):
                    target[lane] = sign * target[origin + slope * lane]
            else:
                index = shell if axis == SHELL else row
                source = target + (origin + (slope - 1) * index) * layout.stride[axis]
                for lane in range(first, stop):
                    target[lane] = sign * source[lane]


def copy_cells(
    Model model, Box box, int axis, int origin, int slope, double[:, :, :, ::1] primitives
):
    """Fill `box` from the cells at index `origin` + `slope` times its own, along `axis`.

    A slope of -1 is a mirror, and reverses the vectors' components along the axis.
    """
    cdef const Layout* layout = &model.setup.layout
    cdef int shell, first = box.first[<int>SHELL], stop = box.stop[<int>SHELL]
    for shell in prange(
        first, stop, nogil=True, schedule="static", num_threads=model.threads,
        use_threads_if=stop - first > 2,
    ):
        copy_shell(layout, &box, shell, axis, origin, slope, slope < 0, &primitives[0, 0, 0, 0])
