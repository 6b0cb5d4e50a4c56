"""The mean-field dynamo of Sadowski et al. (2015), for grids in r and theta.

`koral.options.dynamo` tabulates all that does not depend on the field.
"""

from koral._core.cells.boxes cimport leading_lane, shell_box
from koral._core.cells.loading cimport load_gas, load_light
from koral._core.lanes.simd cimport (
    LANES, SMALLEST, clamp, load, maximum, narrowed, positive, real, reciprocal, select, splat,
    store, stored, vectors_over,
)
from koral._core.lanes.vectors cimport FourVector, Vector
from koral._core.model cimport (
    CENTRE_FRAME, FIELD, LANE, SHELL, Box, Centres, Model, Setup, Term, offset_of,
)
from koral._core.physics.closure cimport light_moments, seen_by_gas
from koral._core.physics.gas cimport Gas, Motion, motion_of
from koral._core.physics.metric cimport Frame, frame_at, to_coordinates


cdef class Kernel(Term):
    """Each array is (shell, lane).

    growth: dA_phi / dt over B^phi.
    tilt_factor: the tilt over the one aimed at is -this b^1 b^phi / b^2,
    twist: with b^phi less this times b^1, as in Boyer-Lindquist coordinates.
    pressure_ratio: of magnetic to other pressure, above which B^phi decays at the rate `damping`.
    """

    cdef const double[:, ::1] growth, damping, tilt_factor, twist
    cdef double pressure_ratio

    def __init__(self, Model model, *, growth, damping, tilt_factor, twist, pressure_ratio):
        self.model, self.sourced = model, (FIELD + 2,)
        self.growth, self.damping, self.pressure_ratio = growth, damping, pressure_ratio
        self.tilt_factor, self.twist = tilt_factor, twist

    cdef void at_centres(self, Centres centres) noexcept nogil:
        cdef Box box = shell_box(&self.model.setup.mesh, -1, True)
        cdef int vector, start = leading_lane(box)
        for vector in range(vectors_over(box.stop[<int>LANE] - start)):
            rates_of_change(self, centres, start + vector * LANES)

    cdef void at_faces(
        self, const stored* primitives, int axis, int shell, const stored* below,
        const stored* above, stored* fluxes,
    ) noexcept nogil:
        """Flux-CT halves the radial flux of B^theta: a corner gets the mean of four cells."""
        if axis != SHELL:
            return
        cdef long width = self.model.setup.mesh.width
        cdef stored* flux = fluxes + (FIELD + 1) * width
        cdef int vector, at
        for vector in range(width // LANES):
            at = vector * LANES
            store(flux + at, load(flux + at) + (load(below + at) + load(above + at)))


cdef inline void rates_of_change(Kernel dynamo, Centres centres, int lane) noexcept nogil:
    """Store that of A_phi, and add that of sqrt(-g) B^phi to its source."""
    cdef const Setup* setup = &dynamo.model.setup
    cdef int shell = centres.shell
    cdef long width = setup.mesh.width
    cdef const stored* cell = centres.primitives + offset_of(&setup.mesh, shell, 0, lane)
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef Gas gas = load_gas(&frame, cell, width)
    cdef Motion motion = motion_of(gas)
    cdef real toroidal = load(cell + (FIELD + 2) * width)

    cdef Vector b = to_coordinates(&frame, motion.b).space
    cdef real tilt = (
        narrowed(&dynamo.tilt_factor[shell, lane], 1) * reciprocal(motion.b_squared)
        * b.x * (narrowed(&dynamo.twist[shell, lane], 1) * b.x - b.z)
    )  # over the one aimed at
    store(centres.own + lane, select(
        positive(motion.b_squared - 1e10 * SMALLEST),
        narrowed(&dynamo.growth[shell, lane], 1) * toroidal * maximum(splat(0.0), 1.0 - tilt),
        splat(0.0),
    ))

    cdef real pressure = (setup.physics.gamma - 1.0) * gas.energy
    if setup.physics.radiative:
        pressure = pressure + (1.0 / 3) * seen_by_gas(
            light_moments(load_light(&frame, cell, width)), FourVector(motion.lorentz, gas.velocity)
        ).energy
    cdef real excess = 0.5 * motion.b_squared * reciprocal(dynamo.pressure_ratio * pressure) - 1.0
    cdef real damping = clamp(
        narrowed(&dynamo.damping[shell, lane], 1) * excess, splat(0.0), splat(0.5 / centres.dt)
    )  # never so fast that B^phi would reverse
    cdef stored* source = centres.sources + (FIELD + 2) * width + lane
    store(source, load(source) - damping * frame.lapse * frame.volume * toroidal)
