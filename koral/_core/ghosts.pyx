"""Ghost cells that are copies of other cells, here or on other ranks, in any field."""

from array import array

from libc.string cimport memcpy

from koral._core.model cimport LANE, ROW, SHELL, Box, Mesh, Model, ShellTask

cdef enum:
    SIDES = 6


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


cdef class Copies(ShellTask):
    """Each fills its `box` from the cells at `origin` + `slope` times their index along `axis`.

    A mirror has a slope of -1, and `signs` for the variables; otherwise those are None.
    """

    cdef Copy copies[<int>SIDES]
    cdef int length
    cdef double* field
    cdef Py_ssize_t shape[4]
    cdef object arrays
    cdef readonly (int, int) shells

    def __init__(self, Model model, copies, double[:, :, :, ::1] field):
        self.model, self.arrays, self.length = model, (copies, field), len(copies)
        self.field, self.alone = &field[0, 0, 0, 0], 8 // field.shape[1]
        memcpy(self.shape, field.shape, sizeof(self.shape))
        cdef const double[::1] signs
        cdef int index
        for index, (box, axis, origin, slope, signs) in enumerate(copies):
            self.copies[index] = Copy(box, axis, origin, slope, NULL)
            if signs is not None:
                self.copies[index].signs = &signs[0]
        self.shells = (
            min([copy.box["first"][SHELL] for copy in copies], default=0),
            max([copy.box["stop"][SHELL] for copy in copies], default=0),
        )

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef const Copy* copy
        cdef int index
        for index in range(self.length):
            copy = &self.copies[index]
            if copy.box.first[<int>SHELL] <= shell < copy.box.stop[<int>SHELL]:
                copy_shell(copy, shell, self.field, self.shape)
        return 0


cdef inline void copy_lines(
    double* target, long target_step, const double* source, long source_step, long lines,
    long length,
) noexcept nogil:
    """In pairs of numbers, since most lines are too short for a call of memcpy."""
    cdef long pair, _
    for _ in range(lines):
        for pair in range(length // 2):
            memcpy(target + 2 * pair, source + 2 * pair, 2 * sizeof(double))
        if length % 2:
            target[length - 1] = source[length - 1]
        target, source = target + target_step, source + source_step


cdef class Packer(ShellTask):
    """Copies regions of a field into `buffers`, each (shell, number), or with `back` out of them.

    regions: a row for each, with its buffer, its place there, and its first and stop row and lane.
    """

    cdef const long[:, ::1] regions
    cdef size_t[::1] addresses
    cdef long[::1] widths
    cdef long variables
    cdef bint back
    cdef double* field
    cdef object arrays

    def __init__(self, Model model, buffers, regions, double[:, :, :, ::1] field, bint back):
        self.model, self.arrays, self.regions = model, (buffers, field), regions
        self.field, self.variables, self.back = &field[0, 0, 0, 0], field.shape[2], back
        self.addresses = array("L", [buffer.ctypes.data for buffer in buffers])
        self.widths = array("l", [buffer.shape[1] for buffer in buffers])

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef const long* region
        cdef long index, lines, lanes, variables = self.variables
        cdef double* packed
        cdef double* cells
        for index in range(self.regions.shape[0]):
            region = &self.regions[index, 0]
            packed = <double*>self.addresses[region[0]] + shell * self.widths[region[0]] + region[1]
            lines, lanes = (region[3] - region[2]) * variables, region[5] - region[4]
            cells = self.field + (shell * mesh.rows + region[2]) * variables * mesh.width
            if self.back:
                copy_lines(cells + region[4], mesh.width, packed, lanes, lines, lanes)
            else:
                copy_lines(packed, lanes, cells + region[4], mesh.width, lines, lanes)
        return 0
