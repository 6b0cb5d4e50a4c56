"""The kernels of the transport along discrete directions. It is compiled for each precision."""

from koral._core.cells.arrays cimport field_address
from koral._core.directions.fitting cimport Fit, fit_cells
from koral._core.directions.sphere cimport Azimuth, Cells, Ring, Sphere, vectors_between
from koral._core.directions.streaming cimport Stream, stream_cells
from koral._core.lanes.floats cimport PARTS, number
from koral._core.lanes.simd cimport LANES
from koral._core.model cimport LANE, ROW, Box, Mesh, Model, ShellTask


cdef number* address_of(array) except NULL:
    """The caller keeps the array alive."""
    if array.itemsize != sizeof(number) or array.strides[array.ndim - 1] != array.itemsize:
        raise TypeError("This kernel takes another precision.")
    return <number*><size_t>array.ctypes.data


cdef class Kernels:
    """`rings` and `azimuths` have a row for each, as in `directions/sphere.pxd`.

    like: an array of intensities, whose lanes start with the ghosts.
    """

    cdef Model model
    cdef Sphere sphere
    cdef object arrays

    def __init__(
        self, Model model, *, rings, azimuths, table, like, double faintest, double brightest
    ):
        cdef const Mesh* mesh = &model.setup.mesh
        cdef Sphere* sphere = &self.sphere
        self.model, self.arrays = model, (rings, azimuths, table)
        sphere.rings, sphere.ring_count = <Ring*>address_of(rings), len(rings)
        sphere.azimuths, sphere.azimuth_count = <Azimuth*>address_of(azimuths), len(azimuths)
        sphere.table, sphere.faintest, sphere.brightest = field_address(table), faintest, brightest
        shell, row, direction, _ = [stride // like.itemsize for stride in like.strides]
        sphere.stride[0], sphere.stride[1], sphere.stride[2] = shell, row, 1
        sphere.width, sphere.origin = direction, mesh.ghosts - mesh.first[<int>LANE]

    def set_unit(self, double unit):
        self.sphere.unit = unit

    def streaming(self, source, result, double dt, double keep, int last_shell):
        """result = keep result + (1 - keep) (source + dt L), and the fluxes of the moments."""
        cdef Streaming task = Streaming(self)
        task.job = Stream(address_of(source), address_of(result), dt, keep, last_shell)
        return task

    def fitting(self, intensities, solve, double dt):
        """After a recovery, as in `stepping/plans.py`. The gas acts on them for `dt`."""
        cdef Fitting task = Fitting(self)
        task.job.intensities, task.job.dt = address_of(intensities), dt
        task.job.primitives = field_address(solve.primitives)
        task.job.guess = field_address(solve.guess)
        task.job.conserved = field_address(solve.conserved)
        task.job.final_shells[0], task.job.final_shells[1] = solve.final_shells
        return task

    def starting(self, intensities, primitives, Box box, bint from_m1, bint are_ghosts):
        """Fits those that are there to the moments, or else M1's shape."""
        cdef Fitting task = Fitting(self)
        task.job.intensities = address_of(intensities)
        task.job.primitives = field_address(primitives)
        task.box, task.job.from_m1, task.job.are_ghosts = box, from_m1, are_ghosts
        return task


cdef class ByVectors(ShellTask):
    """Goes through the rows and lanes of `box`, which at first are all but the ghosts."""

    cdef Kernels kernels
    cdef Box box

    def __init__(self, Kernels kernels):
        self.model, self.kernels = kernels.model, kernels
        self.box.first, self.box.stop = self.model.setup.mesh.first, self.model.setup.mesh.stop

    cdef void run_cells(self, Cells at) noexcept nogil:
        pass

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef int row, vector, first = self.box.first[<int>LANE], stop = self.box.stop[<int>LANE]
        for row in range(self.box.first[<int>ROW], self.box.stop[<int>ROW]):
            for vector in range(vectors_between(first, stop)):
                self.run_cells(Cells(shell, row, first + vector * PARTS * LANES, stop))
        return 0


cdef class Streaming(ByVectors):
    cdef Stream job

    cdef void run_cells(self, Cells at) noexcept nogil:
        stream_cells(&self.model.setup, &self.kernels.sphere, &self.job, at)


cdef class Fitting(ByVectors):
    cdef Fit job

    cdef void run_cells(self, Cells at) noexcept nogil:
        fit_cells(&self.model.setup, &self.kernels.sphere, &self.job, at)
