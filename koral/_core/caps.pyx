"""The polar cap of a 3D grid: the EMF on its axis, its ring average and its ghosts.

All need whole rings, of which a rank may hold a part. So cells are gathered into arrays (shell,
ring, variable, cell), one for each rank's part, which ranks can trade. Rings count from the pole.
"""

from array import array

from cython.parallel cimport threadid
from libc.string cimport memcpy

from koral._core.cells.arrays cimport field_address
from koral._core.cells.loading cimport load_gas
from koral._core.explicit.axis cimport unresolved_loop
from koral._core.explicit.update cimport update_from
from koral._core.explicit.walking cimport Update, covers
from koral._core.lanes.simd cimport real, store
from koral._core.lanes.vectors cimport FourVector, Vector, load_vector
from koral._core.local.ring_field cimport Cap, smooth_field
from koral._core.local.ring_fluid cimport average_ring, ring_sum, scratch_rows
from koral._core.model cimport (
    CENTRE_FRAME, DENSITY, FIELD, LANE, ROW, Mesh, Model, Setup, ShellTask,
)
from koral._core.physics.gas cimport Gas, Motion, motion_of
from koral._core.physics.metric cimport Frame, frame_at, to_coordinates
from koral._core.physics.speeds cimport fastest, gas_signals

cdef enum:  # a part's variables after the fluid's
    CARRIED_FIELD  # in the first two rings, the flux of B^theta along phi,
    TOROIDAL_FIELD  # sqrt(-g) B^phi,
    POLAR_SPEED  # and the speed of signals along theta
    EXTRAS

cdef enum:  # and what takes their places in the average
    AXIS_RATE = CARRIED_FIELD  # of sqrt(-g) B^phi, in the first ring
    LOWER_FLOW = TOROIDAL_FIELD  # the mass that has moved through a cell's faces in phi
    UPPER_FLOW = POLAR_SPEED

EXTRA_VARIABLES = <int>EXTRAS


def rows_of_scratch(int variables):
    """For each thread of an `Average`."""
    return scratch_rows(variables)


cdef class OwnRings(ShellTask):
    """Copies between a `field` and this rank's `part`.

    The part's first ring is at `lane`.
    """

    cdef double[:, :, :, ::1] part
    cdef int variables, lane, outward
    cdef bint on_axis
    cdef double* field
    cdef object array

    def __init__(self, Model model, part, int lane, int outward, bint on_axis, field):
        self.model, self.part, self.lane, self.outward = model, part, lane, outward
        self.on_axis, self.array = on_axis, field
        self.field, self.variables = field_address(field), field.shape[2]

    cdef void copy(self, int shell, bint back) noexcept nogil:
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef long row, ring, _, rings = self.part.shape[1], rows = self.part.shape[3]
        cdef long ring_stride = self.part.shape[2] * rows, width = mesh.width
        cdef long outward = self.outward
        cdef double* cells
        cdef double* held
        for row in range(rows):
            cells, held = self.field + self.offset(shell, row), &self.part[shell, 0, 0, row]
            for _ in range(self.variables):  # a variable's rings share a cache line
                if back:
                    for ring in range(rings):
                        cells[ring * outward] = held[ring * ring_stride]
                else:
                    for ring in range(rings):
                        held[ring * ring_stride] = cells[ring * outward]
                cells, held = cells + width, held + rows

    cdef inline long offset(self, int shell, int cell) noexcept nogil:
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef long row = shell * mesh.rows + mesh.first[<int>ROW] + cell
        return row * self.variables * mesh.width + self.lane


cdef class Gather(OwnRings):
    cdef const double* primitives

    def __init__(self, *rings, primitives=None):
        """With `primitives`, it adds what the axis needs of them."""
        super().__init__(*rings)
        self.primitives = field_address(primitives)

    cdef int run_shell(self, int shell) noexcept nogil:
        self.copy(shell, False)
        if self.primitives != NULL and self.on_axis:
            gather_axis(self, shell)
        return 0


cdef void gather_axis(Gather task, int shell) noexcept nogil:
    cdef const Setup* setup = &task.model.setup
    cdef const Mesh* mesh = &setup.mesh
    cdef int row, ring, extra, back = task.outward < 0
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, task.lane - back)
    cdef real sqrtg = frame.lapse * frame.volume
    cdef double values[<int>EXTRAS][8]
    cdef const double* cell
    cdef Gas gas
    cdef Motion motion
    cdef FourVector u
    cdef Vector field
    for row in range(task.part.shape[3]):
        cell = task.primitives + task.offset(shell, row) - back
        gas = load_gas(&frame, cell, mesh.width)
        motion, field = motion_of(gas), load_vector(cell + FIELD * mesh.width, mesh.width)
        u = to_coordinates(&frame, FourVector(motion.lorentz, gas.velocity))
        store(values[<int>CARRIED_FIELD], sqrtg * frame.lapse * motion.per_lorentz * (
            field.y * u.space.z - field.z * u.space.y
        ))
        store(values[<int>TOROIDAL_FIELD], sqrtg * field.z)
        store(values[<int>POLAR_SPEED], fastest(gas_signals(&frame, 1, gas, setup.physics.gamma)))
        for ring in range(2):
            for extra in range(<int>EXTRAS):
                task.part[shell, ring, mesh.variables + extra, row] = values[extra][ring ^ back]


cdef class Scatter(OwnRings):
    cdef Update update
    cdef double* mass_flows

    def __init__(self, *rings, update, mass_flows):
        """The field of an `update` gets the axis's rate too. The last two may be None."""
        super().__init__(*rings)
        self.mass_flows = field_address(mass_flows)
        if update is not None and update.conserved is not self.array and self.on_axis:
            self.update = update_from(update)

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef int row, ring, cells = self.part.shape[3]
        self.copy(shell, True)
        if covers(&self.update, shell):
            for row in range(cells):
                self.update.conserved[self.offset(shell, row) + (FIELD + 2) * mesh.width] += (
                    self.update.weight * self.part[shell, 0, mesh.variables + <int>AXIS_RATE, row]
                )
        if self.mass_flows == NULL:
            return 0
        cdef long at
        cdef int flow
        for row in range(cells + 1):
            flow = mesh.variables + (<int>LOWER_FLOW if row < cells else <int>UPPER_FLOW)
            at = ((shell * mesh.rows + mesh.first[<int>ROW] + row) * 3 + ROW) * mesh.width
            for ring in range(self.part.shape[1]):
                self.mass_flows[at + self.lane + ring * self.outward] += self.part[
                    shell, ring, flow, min(row, cells - 1)
                ]
        return 0


cdef class Average(ShellTask):
    """Treats whole rings, which `parts` make up. `places` has a row for each of those, with its
    first ring, its rings, its first cell and its cells.

    weight: that of the axis's rate of change; None leaves the axis alone.
    frames: (shell, ring, slot, vector), with each slot's value all along the vector.
    whole, scratch: room for each thread.
    is_fluid: the field is that of gas and radiation. Any other takes the mean of each chunk.
    """

    cdef Cap cap
    cdef size_t[::1] addresses
    cdef const long[:, ::1] places
    cdef const double[:, :, :, ::1] frames
    cdef double[:, :, :, ::1] whole
    cdef double[:, :, ::1] scratch
    cdef double weight
    cdef bint is_fluid, with_axis, with_flows
    cdef object arrays

    def __init__(
        self, Model model, weight, bint with_flows, *, parts, places, frames, whole, scratch,
        const long[::1] chunks, const long[::1] orders, const double[::1] slants,
        const double[:, :, ::1] harmonics, int cells, double outward, bint full_circle,
        bint is_fluid,
    ):
        self.with_axis, self.weight, self.with_flows = weight is not None, weight or 0, with_flows
        self.model, self.places, self.frames = model, places, frames
        self.whole, self.scratch, self.is_fluid = whole, scratch, is_fluid
        self.addresses = array("L", [<size_t>field_address(part) for part in parts])
        self.arrays = parts, chunks, orders, slants, harmonics
        cdef const Mesh* mesh = &model.setup.mesh
        self.cap = Cap(
            len(chunks), cells, self.whole.shape[3], self.whole.shape[2] * self.whole.shape[3],
            outward, mesh.spacing[<int>ROW] / mesh.spacing[<int>LANE], full_circle, &chunks[0],
            &orders[0], &slants[0], &harmonics[0, 0, 0],
        )

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef double* whole = &self.whole[threadid(), 0, 0, 0]
        copy_parts(self, shell, whole, False)
        if self.with_axis:
            treat_axis(&self.model.setup.mesh, &self.cap, whole, self.weight)
        if self.is_fluid:
            treat_rings(self, shell, whole, &self.scratch[threadid(), 0, 0])
        else:
            level_chunks(&self.cap, whole, self.whole.shape[2])
        copy_parts(self, shell, whole, True)
        return 0


cdef void copy_parts(Average task, int shell, double* whole, bint back) noexcept nogil:
    cdef long part, line, lines, cells, variables = task.whole.shape[2]
    cdef double* held
    cdef double* joined
    for part in range(task.places.shape[0]):
        lines, cells = task.places[part, 1] * variables, task.places[part, 3]
        held = <double*>task.addresses[part] + shell * lines * cells
        joined = whole + task.places[part, 0] * task.cap.ring_stride + task.places[part, 2]
        for line in range(lines):
            if back:
                memcpy(held + line * cells, joined + line * task.cap.width, cells * sizeof(double))
            else:
                memcpy(joined + line * task.cap.width, held + line * cells, cells * sizeof(double))


cdef void treat_axis(const Mesh* mesh, const Cap* cap, double* whole, double weight) noexcept nogil:
    """As `explicit/axis.pxd` describes."""
    cdef double* extras = whole + mesh.variables * cap.width
    cdef const double* toroidal = extras + TOROIDAL_FIELD * cap.width
    cdef double speed = 0
    cdef int cell
    for cell in range(cap.cells):
        speed = max(speed, extras[POLAR_SPEED * cap.width + cell])
    cdef double loop = unresolved_loop(
        ring_sum(cap, toroidal), ring_sum(cap, toroidal + cap.ring_stride)
    )
    cdef double carried = cap.outward * ring_sum(cap, extras + CARRIED_FIELD * cap.width)
    cdef double rate = -(carried + speed * loop) / (cap.cells * mesh.spacing[<int>LANE])
    for cell in range(cap.cells):
        whole[(FIELD + 2) * cap.width + cell] += weight * rate
        extras[AXIS_RATE * cap.width + cell] = rate


cdef void treat_rings(Average task, int shell, double* whole, double* scratch) noexcept nogil:
    cdef const Cap* cap = &task.cap
    cdef Setup setup = task.model.setup
    cdef Frame frame
    cdef double* cells
    cdef double* flows
    cdef int ring
    smooth_field(cap, whole, scratch)
    for ring in range(cap.rings):
        cells = whole + ring * cap.ring_stride
        flows = cells + (setup.mesh.variables + LOWER_FLOW) * cap.width
        if task.with_flows:
            memcpy(flows, cells + DENSITY * cap.width, cap.cells * sizeof(double))
        if cap.chunks[ring] > 1:
            setup.geometry[0] = &task.frames[shell, ring, 0, 0]
            setup.mesh.width = task.frames.shape[3]
            frame = frame_at(&setup, CENTRE_FRAME, 0, 0)
            setup.mesh.width = cap.width
            average_ring(&setup, cap, &frame, ring, cells, scratch)
        if task.with_flows:
            find_flows(cap, cap.chunks[ring], cells + DENSITY * cap.width, flows)


cdef void level_chunks(const Cap* cap, double* whole, int variables) noexcept nogil:
    cdef int ring, variable, chunk, cell, size
    cdef double* cells
    cdef double total
    for ring in range(cap.rings):
        size = cap.chunks[ring]
        for variable in range(variables):
            for chunk in range(cap.cells // size):
                cells = whole + ring * cap.ring_stride + variable * cap.width + chunk * size
                total = 0
                for cell in range(size):
                    total += cells[cell]
                for cell in range(size):
                    cells[cell] = total / size


cdef void find_flows(const Cap* cap, int chunk, const double* masses, double* flows) noexcept nogil:
    """For the tracers. `flows` starts with the masses before the average."""
    cdef double flow = 0, lost
    cdef int cell
    for cell in range(cap.cells):
        lost = flows[cell] - masses[cell]
        flows[cell] = flow if cell % chunk else 0
        flow = flows[cell] + lost
    for cell in range(cap.cells):
        flows[(UPPER_FLOW - LOWER_FLOW) * cap.width + cell] = flows[(cell + 1) % cap.cells]


cdef class FarSide(ShellTask):
    """Fills the ghosts beyond the pole, which start at `lane`.

    sources: for each row, which of the `parts` has its far side, and in which cell.
    """

    cdef size_t[::1] addresses
    cdef long[::1] widths
    cdef const double[::1] signs
    cdef int lane, outward
    cdef double* field
    cdef object arrays

    def __init__(self, Model model, parts, sources, signs, int lane, int outward, field):
        self.model, self.arrays, self.signs = model, (parts, field), signs
        self.lane, self.outward, self.field = lane, outward, field_address(field)
        self.addresses = array(
            "L", [<size_t>(field_address(parts[part]) + <long>cell) for part, cell in sources]
        )
        self.widths = array("l", [parts[part].shape[3] for part, _ in sources])

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef long row, variable, _, width, variables = self.signs.shape[0], step = mesh.width
        cdef const double* signs = &self.signs[0]
        cdef const double* far
        cdef double* ghosts
        for row in range(mesh.rows):
            width = self.widths[row]
            far = <double*>self.addresses[row] + shell * mesh.ghosts * variables * width
            ghosts = self.field + (shell * mesh.rows + row) * variables * mesh.width + self.lane
            for _ in range(mesh.ghosts):
                for variable in range(variables):
                    ghosts[variable * step] = signs[variable] * far[variable * width]
                ghosts, far = ghosts - self.outward, far + variables * width
        return 0
