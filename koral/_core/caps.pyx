"""The polar cap of a 3D grid: the edge field on its axis, its ring average and its ghosts.

All need whole rings. So the cap's cells are gathered into a buffer (shell, ring, variable, cell),
to which other ranks add theirs, are treated there, and go back.
"""

from cython.parallel cimport prange, threadid

from koral._core.cells.access cimport load_gas
from koral._core.explicit.axis cimport unresolved_loop
from koral._core.explicit.update cimport Update, covers, field_address, update_from
from koral._core.lanes.simd cimport real, store
from koral._core.lanes.vectors cimport FourVector, Vector, load_vector
from koral._core.local.ring_field cimport Cap, smooth_field
from koral._core.local.ring_fluid cimport RING_SCRATCH, average_ring, ring_sum
from koral._core.model cimport (
    CENTRE_FRAME, DENSITY, FIELD, LANE, ROW, Mesh, Model, Setup, offset_of,
)
from koral._core.physics.gas cimport Gas, Motion, motion_of
from koral._core.physics.metric cimport Frame, frame_at, to_coordinates
from koral._core.physics.speeds cimport fastest, gas_signals

cdef enum:  # the buffer's variables after the fluid's
    CARRIED_FIELD  # in the first two rings, the flux of B^theta along phi,
    TOROIDAL_FIELD  # sqrt(-g) B^phi,
    POLAR_SPEED  # and the speed of signals along theta
    MASS_FLOW  # what the average has moved through a cell's lower face
    EXTRAS

EXTRA_VARIABLES, SCRATCH_ROWS = <int>EXTRAS, <int>RING_SCRATCH


cdef struct Job:
    double* conserved
    const double* primitives  # NULL to leave the axis alone
    double weight  # of its rate of change in `conserved`
    Update update  # which gets that rate too, if it is another field
    double* mass_flows


cdef class PolarCap:
    """lanes: those of the rings on this rank, from `first_ring` on; its rows start at `first_cell`.

    frames: (shell, ring, slot, vector), with each slot's value all along the vector.
    """

    cdef Model model
    cdef Cap cap
    cdef double[:, :, :, ::1] buffer
    cdef const double[:, :, :, ::1] frames
    cdef double[:, :, ::1] scratch
    cdef const long[::1] lanes
    cdef int first_ring, first_cell
    cdef object arrays

    def __init__(
        self, Model model, *, buffer, frames, scratch, lanes, const long[::1] chunks,
        const long[::1] orders, const double[::1] slants, const double[:, :, ::1] harmonics,
        int cells, int first_ring, int first_cell, double outward, bint full_circle,
    ):
        self.model, self.buffer, self.frames, self.scratch = model, buffer, frames, scratch
        self.lanes, self.first_ring, self.first_cell = lanes, first_ring, first_cell
        self.arrays = chunks, orders, slants, harmonics
        cdef const Mesh* mesh = &model.setup.mesh
        self.cap = Cap(
            len(chunks), cells, self.buffer.shape[3],
            self.buffer.shape[2] * self.buffer.shape[3], outward,
            mesh.spacing[<int>ROW] / mesh.spacing[<int>LANE], full_circle, &chunks[0], &orders[0],
            &slants[0], &harmonics[0, 0, 0],
        )

    def run(
        self, (int, int) shells, conserved, *, primitives, double weight, update, mass_flows,
        bint gather, bint treat,
    ):
        """Gather this rank's cells; or treat the rings and put them back; or do both."""
        cdef Job job
        job.conserved, job.primitives = field_address(conserved), field_address(primitives)
        job.weight, job.mass_flows = weight, field_address(mass_flows)
        job.update.weight = 0
        if update is not None and update.conserved is not conserved:
            job.update = update_from(update)
        cdef int shell, first = shells[0], stop = shells[1]
        for shell in prange(
            first, stop, nogil=True, schedule="static", num_threads=self.model.threads,
            use_threads_if=stop - first > 1,
        ):
            if gather:
                copy_cells(self, job.conserved, shell, self.lanes.shape[0], False)
                gather_axis(self, &job, shell)
            if treat:
                treat_axis(self, &job, shell)
                treat_rings(self, &job, shell, &self.scratch[threadid(), 0, 0])
                copy_cells(self, job.conserved, shell, self.lanes.shape[0], True)

    def cross(
        self, (int, int) shells, double[:, :, :, ::1] primitives, const double[::1] signs,
        int shift, *, bint gather, bint fill,
    ):
        """Likewise, to fill the ghosts beyond the pole from the cells `shift` further round."""
        cdef double* field = &primitives[0, 0, 0, 0]
        cdef int shell, first = shells[0], stop = shells[1]
        for shell in prange(
            first, stop, nogil=True, schedule="static", num_threads=self.model.threads,
            use_threads_if=stop - first > 1,
        ):
            if gather:
                copy_cells(self, field, shell, self.model.setup.mesh.ghosts, False)
            if fill:
                fill_ghosts(self, field, shell, &signs[0], shift)


cdef void fill_ghosts(
    PolarCap polar, double* primitives, int shell, const double* signs, int shift
) noexcept nogil:
    cdef const Mesh* mesh = &polar.model.setup.mesh
    cdef long step = <long>polar.cap.outward
    cdef int row, variable, ring, cell, cells = polar.cap.cells
    cdef double* ghosts
    for row in range(mesh.rows):
        cell = (polar.first_cell + row - mesh.ghosts + shift + 3 * cells) % cells
        ghosts = primitives + offset_of(mesh, shell, row, polar.lanes[0] - step)
        for variable in range(mesh.variables):
            for ring in range(mesh.ghosts):
                ghosts[variable * mesh.width - ring * step] = (
                    signs[variable] * polar.buffer[shell, ring, variable, cell]
                )


cdef void copy_cells(
    PolarCap polar, double* field, int shell, int rings, bint back
) noexcept nogil:
    cdef const Mesh* mesh = &polar.model.setup.mesh
    cdef int row, ring, _
    cdef long lane = polar.lanes[0], step = <long>polar.cap.outward, stride = polar.cap.ring_stride
    cdef double* cells
    cdef double* held
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
        cells = field + offset_of(mesh, shell, row, lane)
        held = &polar.buffer[
            shell, polar.first_ring, 0, polar.first_cell + row - mesh.first[<int>ROW]
        ]
        for _ in range(mesh.variables):
            for ring in range(rings):
                if back:
                    cells[ring * step] = held[ring * stride]
                else:
                    held[ring * stride] = cells[ring * step]
            cells, held = cells + mesh.width, held + polar.cap.width


cdef void gather_axis(PolarCap polar, const Job* job, int shell) noexcept nogil:
    """What the axis needs of the first two rings."""
    if job.primitives == NULL or polar.first_ring:
        return
    cdef const Setup* setup = &polar.model.setup
    cdef const Mesh* mesh = &setup.mesh
    cdef int row, ring, extra, lane = min(polar.lanes[0], polar.lanes[1])
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef real sqrtg = frame.lapse * frame.volume
    cdef double values[3][8]
    cdef const double* cell
    cdef Gas gas
    cdef Motion motion
    cdef FourVector u
    cdef Vector field
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
        cell = job.primitives + offset_of(mesh, shell, row, lane)
        gas = load_gas(&frame, cell, mesh.width)
        motion, field = motion_of(gas), load_vector(cell + FIELD * mesh.width, mesh.width)
        u = to_coordinates(&frame, FourVector(motion.lorentz, gas.velocity))
        store(values[<int>CARRIED_FIELD], sqrtg * frame.lapse * motion.per_lorentz * (
            field.y * u.space.z - field.z * u.space.y
        ))
        store(values[<int>TOROIDAL_FIELD], sqrtg * field.z)
        store(
            values[<int>POLAR_SPEED],
            fastest(gas_signals(&frame, 1, gas, setup.physics.gamma)),
        )
        for ring in range(2):
            for extra in range(3):
                polar.buffer[
                    shell, ring, mesh.variables + extra,
                    polar.first_cell + row - mesh.first[<int>ROW],
                ] = values[extra][polar.lanes[ring] - lane]


cdef void treat_axis(PolarCap polar, const Job* job, int shell) noexcept nogil:
    """As `explicit/axis.pxd` describes."""
    if job.primitives == NULL:
        return
    cdef const Mesh* mesh = &polar.model.setup.mesh
    cdef const Cap* cap = &polar.cap
    cdef const double* extras = &polar.buffer[shell, 0, mesh.variables, 0]
    cdef const double* toroidal = extras + TOROIDAL_FIELD * cap.width
    cdef double speed = 0
    cdef int cell, row
    for cell in range(cap.cells):
        speed = max(speed, extras[POLAR_SPEED * cap.width + cell])
    cdef double loop = unresolved_loop(
        ring_sum(cap, toroidal), ring_sum(cap, toroidal + cap.ring_stride)
    )
    cdef double carried = cap.outward * ring_sum(cap, extras + CARRIED_FIELD * cap.width)
    cdef double rate = -(carried + speed * loop) / (cap.cells * mesh.spacing[<int>LANE])
    for cell in range(cap.cells):
        polar.buffer[shell, 0, FIELD + 2, cell] += job.weight * rate
    if polar.first_ring or not covers(&job.update, shell):
        return
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
        job.update.conserved[
            offset_of(mesh, shell, row, polar.lanes[0]) + (FIELD + 2) * mesh.width
        ] += job.update.weight * rate


cdef void treat_rings(PolarCap polar, const Job* job, int shell, double* scratch) noexcept nogil:
    cdef const Cap* cap = &polar.cap
    cdef Setup setup = polar.model.setup
    cdef Frame frame
    cdef double* cells
    cdef double* masses
    cdef int ring, cell
    smooth_field(cap, &polar.buffer[shell, 0, 0, 0], scratch)
    for ring in range(polar.first_ring, polar.first_ring + polar.lanes.shape[0]):
        if cap.chunks[ring] == 1:
            return
        cells = &polar.buffer[shell, ring, 0, 0]
        masses = cells + (setup.mesh.variables + MASS_FLOW) * cap.width
        for cell in range(cap.cells if job.mass_flows != NULL else 0):
            masses[cell] = cells[DENSITY * cap.width + cell]
        setup.geometry, setup.mesh.width = &polar.frames[shell, ring, 0, 0], polar.frames.shape[3]
        frame = frame_at(&setup, CENTRE_FRAME, 0, 0)
        setup.mesh.width = cap.width
        average_ring(&setup, cap, &frame, ring, cells, scratch)
        if job.mass_flows != NULL:
            record_flows(polar, job, shell, ring, masses)


cdef void record_flows(
    PolarCap polar, const Job* job, int shell, int ring, double* masses
) noexcept nogil:
    """For the tracers. `masses` are from before the average, and become the flows."""
    cdef const Mesh* mesh = &polar.model.setup.mesh
    cdef double flow = 0, lost
    cdef int cell, row
    for cell in range(polar.cap.cells):
        lost = masses[cell] - polar.buffer[shell, ring, <int>DENSITY, cell]
        masses[cell] = flow if cell % polar.cap.chunks[ring] else 0
        flow = masses[cell] + lost
    cdef long lane = polar.lanes[ring - polar.first_ring]
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW] + 1):
        job.mass_flows[((shell * mesh.rows + row) * 3 + ROW) * mesh.width + lane] += masses[
            (polar.first_cell + row - mesh.first[<int>ROW]) % polar.cap.cells
        ]
