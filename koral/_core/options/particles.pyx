"""Moves tracer particles with the gas, by the trapezoid rule with one look at the gas in a step.

Positions are code coordinates, in the order of the spacetime's. Every rank holds all particles,
and samples the gas for those in its own cells.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport M_PI, atan2, cos, floor, hypot, sin
from libc.string cimport memchr, memset

from koral._core.lanes.simd cimport LANES, real, rsqrt, splat
from koral._core.lanes.vectors cimport Vector, load_vector, mixed, squared_lorentz, store_vector
from koral._core.model cimport CENTRE_FRAME, ROW, SHELL, VELOCITY, Model, Setup, offset_of
from koral._core.physics.metric cimport Frame, frame_at, vector_to_frame

cdef double CAP = 0.4  # within this of a pole in 3D, particles move in a plane across the axis

cdef enum:
    NO_LEVEL = 255
    MANY = 2000  # particles, for which it pays to wake other threads


cpdef enum Column:  # of a particle
    POSITION = 0
    SPEED = 3  # dx / dt
    TIME = 6
    FATE = 7
    COLUMNS = 8


cpdef enum Fate:
    UNBORN
    MOVING
    ACCRETED
    ESCAPED


cpdef enum End:  # of an axis
    OPEN
    MIRROR
    POLE
    PERIODIC


cdef struct Axis:
    int storage  # negative for a coordinate that is no axis of the grid
    double start
    double spacing
    int cells
    int own[2]  # this rank's first cell, and the one after its last
    int ends[2]


cdef struct Stencil:  # the cells around a point, by coordinate
    int shell
    long index[3]  # of the lower one, by storage axis
    int corners[3]  # two, or one without that axis
    double upper[3]  # the weight of the upper one


cdef inline bint locate(Mover mover, const double* x, Stencil* at) noexcept nogil:
    """Whether the point is this rank's. Ghost cells reach half a cell beyond the grid."""
    cdef const Axis* axis
    cdef double place
    cdef int direction, cell, lower
    cdef bint is_own = True
    at.index[0] = at.index[1] = at.index[2] = 0
    for direction in range(3):
        axis = &mover.axes[direction]
        at.corners[direction], at.upper[direction] = 1 + (axis.storage >= 0), 0
        if axis.storage < 0:
            continue
        place = (x[direction] - axis.start) * mover.per_spacing[direction]
        if axis.ends[0] == PERIODIC:
            place -= axis.cells * floor(place / axis.cells)
        place = min(place, axis.cells + 0.5) if place > -0.5 else -0.5
        cell, lower = min(<int>place, axis.cells - 1), min(<int>(place + 0.5), axis.cells) - 1
        is_own &= axis.own[0] <= cell < axis.own[1]
        at.upper[direction] = place - 0.5 - lower
        at.index[axis.storage] = lower - axis.own[0] + mover.model.setup.mesh.first[axis.storage]
    at.shell = at.index[<int>SHELL]
    return is_own


cdef inline int outward_from_pole(Mover mover, const double* x) noexcept nogil:
    """1 in the northern cap, -1 in the southern, and else 0."""
    cdef const Axis* polar = &mover.axes[1]
    if mover.axes[2].storage < 0:
        return 0
    return (polar.ends[0] == POLE and x[1] < CAP) - (polar.ends[1] == POLE and x[1] > M_PI - CAP)


cdef inline double from_pole(int outward, double theta) noexcept nogil:
    return theta if outward > 0 else M_PI - theta


cdef inline void interpolate(
    Mover mover, const Stencil* at, const double* field, int variables, double* found
) noexcept nogil:
    cdef long width = mover.model.setup.mesh.width
    cdef long strides[3]
    cdef long steps[3]
    strides[:] = [mover.model.setup.mesh.rows * variables * width, variables * width, 1]
    cdef int direction, i, j, k, variable
    for direction in range(3):
        steps[direction] = strides[max(mover.axes[direction].storage, 0)]
    field += at.index[0] * strides[0] + at.index[1] * strides[1] + at.index[2]
    cdef const double* cell
    cdef double weight
    for k in range(at.corners[2]):
        for i in range(at.corners[0]):
            for j in range(at.corners[1]):
                cell = field + i * steps[0] + j * steps[1] + k * steps[2]
                weight = share(at, 0, i) * share(at, 1, j) * share(at, 2, k)
                for variable in range(variables):
                    found[variable] += weight * cell[variable * width]


cdef inline double share(const Stencil* at, int direction, int corner) noexcept nogil:
    return at.upper[direction] if corner else 1 - at.upper[direction]


cdef void interpolate_in_cap(
    Mover mover, const Stencil* at, const double* x, int outward, double azimuth, double* found
) noexcept nogil:
    """d phi / dt is singular at a pole, so these speeds are along `azimuth` and across it."""
    cdef Stencil corner
    cdef double speeds[3]
    cdef double weight, angle, along, around
    cdef int j, k
    for k in range(2):
        angle = x[2] + (k - at.upper[2]) * mover.axes[2].spacing - azimuth
        for j in range(2):
            corner = at[0]
            corner.upper[1], corner.upper[2] = j, k
            speeds[:] = [0, 0, 0]
            interpolate(mover, &corner, &mover.speeds[0, 0, 0, 0], 3, speeds)
            weight, along = share(at, 1, j) * share(at, 2, k), outward * speeds[1]
            around = speeds[2] * from_pole(
                outward, x[1] + (j - at.upper[1]) * mover.axes[1].spacing
            )
            found[0] += weight * speeds[0]
            found[1] += weight * (along * cos(angle) - around * sin(angle))
            found[2] += weight * (along * sin(angle) + around * cos(angle))


cdef inline void move(
    Mover mover, const double* particle, const double* later, double dt, double* x
) noexcept nogil:
    """At the mean of its last speeds and the `later` ones, or without those at the former."""
    cdef int direction, outward = outward_from_pole(mover, particle)
    cdef double start[3]
    cdef double speeds[3]
    for direction in range(3):
        start[direction], speeds[direction] = particle[direction], particle[<int>SPEED + direction]
    if outward:
        start[1], start[2] = from_pole(outward, particle[1]), 0
        speeds[1], speeds[2] = outward * speeds[1], start[1] * speeds[2]
    for direction in range(3):
        if later != NULL:
            speeds[direction] = 0.5 * (speeds[direction] + later[direction])
        x[direction] = start[direction] + dt * speeds[direction]
    if outward:
        x[1], x[2] = from_pole(outward, hypot(x[1], x[2])), particle[2] + atan2(x[2], x[1])


cdef inline void settle(
    Mover mover, double* particle, const double* x, const double* speeds, double time
) noexcept nogil:
    """Put it at `x`, or where it has ended on its way there."""
    cdef int direction, outward = outward_from_pole(mover, particle)
    cdef double turn = x[2] - particle[2], way = way_to_end(mover, particle, x)
    for direction in range(3):
        particle[direction] = x[direction] - (1 - way) * (x[direction] - particle[direction])
        particle[<int>SPEED + direction] = speeds[direction]
    particle[<int>TIME] = time - (1 - way) * (time - particle[<int>TIME])
    if outward:
        particle[<int>SPEED + 1] = outward * (speeds[1] * cos(turn) + speeds[2] * sin(turn))
        particle[<int>SPEED + 2] = (
            (speeds[2] * cos(turn) - speeds[1] * sin(turn)) / max(from_pole(outward, x[1]), 1e-100)
        )
    reflect(mover, particle)


cdef inline double edge_of(const Axis* axis, int side) noexcept nogil:
    return axis.start + side * axis.cells * axis.spacing


cdef inline double way_to_end(Mover mover, double* particle, const double* x) noexcept nogil:
    """The share of its step that it lives through. If that is not all, this sets its fate."""
    cdef const Axis* axis
    cdef double edge, way = 1
    cdef int direction, side
    for direction in range(3):
        axis = &mover.axes[direction]
        for side in range(2 * (axis.storage >= 0)):
            edge = edge_of(axis, side)
            if axis.ends[side] == OPEN and (x[direction] > edge if side else x[direction] < edge):
                way = min(way, (edge - particle[direction]) / (x[direction] - particle[direction]))
                particle[<int>FATE] = <int>ESCAPED
    if x[0] < mover.horizon:
        way = min(way, (mover.horizon - particle[0]) / (x[0] - particle[0]))
        particle[<int>FATE] = <int>ACCRETED
    return way


cdef inline void reflect(Mover mover, double* particle) noexcept nogil:
    cdef const Axis* axis
    cdef double beyond
    cdef int direction, side
    for direction in range(3):
        axis = &mover.axes[direction]
        for side in range(2 * (axis.storage >= 0)):
            beyond = particle[direction] - edge_of(axis, side)
            if (beyond > 0 if side else beyond < 0) and MIRROR <= axis.ends[side] <= POLE:
                particle[direction] -= 2 * beyond
                particle[<int>SPEED + direction] *= -1
                particle[2] += M_PI * (axis.ends[side] == POLE)


cdef void fill_speeds(
    const Setup* setup, const double* primitives, int shell, double* speeds
) noexcept nogil:
    """dx^i / dt = lapse utilde^i / lorentz - shift^i, in all rows and lanes."""
    cdef long width = setup.mesh.width
    cdef int row, vector, lane
    cdef Frame frame
    cdef Vector velocity
    cdef real per_lorentz
    for row in range(setup.mesh.rows):
        for vector in range(width // LANES):
            lane = vector * LANES
            frame = frame_at(setup, CENTRE_FRAME, shell, lane)
            velocity = load_vector(
                primitives + offset_of(&setup.mesh, shell, row, lane) + VELOCITY * width, width
            )
            per_lorentz = rsqrt(squared_lorentz(vector_to_frame(&frame, velocity)))
            store_vector(
                speeds + (<long>shell * setup.mesh.rows + row) * 3 * width + lane, width,
                mixed(frame.lapse * per_lorentz, velocity, splat(-1.0), frame.shift),
            )


cdef class Mover:
    """A step is `look_ahead`, a sum of what that finds over the ranks, and `arrive`.

    particles: (particle, `Column`).
    axes: an `Axis` for each coordinate.
    speeds: room for a field of three variables.
    horizon: its code coordinate.
    """

    cdef Model model
    cdef Axis axes[3]
    cdef double per_spacing[3]
    cdef double horizon
    cdef double[:, ::1] particles, ahead
    cdef double[:, :, :, ::1] speeds
    cdef long[::1] chosen
    cdef unsigned char[::1] levels, by_shell, needed
    cdef object found

    def __init__(self, Model model, *, particles, axes, speeds, horizon):
        self.model, self.particles, self.speeds, self.horizon = model, particles, speeds, horizon
        for direction, axis in enumerate(axes):
            self.axes[direction], self.per_spacing[direction] = axis, 1 / axis["spacing"]
        count = len(particles)
        self.ahead, self.found = np.zeros((2, count, 3))
        self.chosen, self.levels = np.zeros(count, "l"), np.zeros(count, np.uint8)
        self.needed = np.zeros(len(speeds), np.uint8)

    cdef inline void classify(self, long index) noexcept nogil:
        cdef const Axis* radial = &self.axes[0]
        cdef int shell = 0
        if self.by_shell.shape[0] > 1:
            shell = <int>((self.particles[index, 0] - radial.start) * self.per_spacing[0])
        self.levels[index] = NO_LEVEL
        if self.particles[index, <int>FATE] == <int>MOVING:
            self.levels[index] = self.by_shell[min(max(shell, 0), self.by_shell.shape[0] - 1)]

    def follow(self, unsigned char[::1] by_shell):
        """Give each shell the time level with which its particles move."""
        cdef long index
        self.by_shell = by_shell
        for index in range(self.levels.shape[0]):
            self.classify(index)

    def look_ahead(self, int level, double time, const double[:, :, :, ::1] primitives):
        """The gas's speeds where a level's particles would be at `time`; zero on other ranks."""
        cdef long place, count = self.choose(level)
        if not count:
            return self.found[:0]
        cdef double[:, ::1] found = self.found
        cdef const Setup* setup = &self.model.setup
        cdef int shell
        memset(&self.needed[0], 0, self.needed.shape[0])
        for place in range(count):
            self.predict(place, time)
        for shell in prange(
            self.needed.shape[0], nogil=True, schedule="dynamic", num_threads=self.model.threads,
            use_threads_if=setup.mesh.direction[<int>ROW] >= 0,
        ):
            if self.needed[shell]:
                fill_speeds(setup, &primitives[0, 0, 0, 0], shell, &self.speeds[0, 0, 0, 0])
        for place in prange(
            count, nogil=True, num_threads=self.model.threads, use_threads_if=count > MANY
        ):
            self.look(place, &found[place, 0])
        return self.found[:count]

    cdef long choose(self, int level) noexcept nogil:
        cdef unsigned char* first = &self.levels[0]
        cdef unsigned char* match
        cdef long count = 0, index = 0, total = self.levels.shape[0]
        while index < total:
            if first[index] != level:
                match = <unsigned char*>memchr(first + index, level, total - index)
                if match == NULL:
                    break
                index = match - first
            self.chosen[count] = index
            count, index = count + 1, index + 1
        return count

    cdef inline void predict(self, long place, double time) noexcept nogil:
        cdef const double* particle = &self.particles[self.chosen[place], 0]
        cdef Stencil at
        move(self, particle, NULL, time - particle[<int>TIME], &self.ahead[place, 0])
        locate(self, &self.ahead[place, 0], &at)
        self.needed[at.shell] = self.needed[min(at.shell + 1, self.needed.shape[0] - 1)] = True

    cdef inline void look(self, long place, double* found) noexcept nogil:
        cdef const double* particle = &self.particles[self.chosen[place], 0]
        cdef const double* x = &self.ahead[place, 0]
        cdef int outward = outward_from_pole(self, particle)
        cdef Stencil at
        found[0] = found[1] = found[2] = 0
        if not locate(self, x, &at):
            return
        if outward:
            interpolate_in_cap(self, &at, x, outward, particle[2], found)
        else:
            interpolate(self, &at, &self.speeds[0, 0, 0, 0], 3, found)

    def arrive(self, double time, const double[:, ::1] found):
        """Take the step that `look_ahead` has prepared."""
        cdef long place, count = found.shape[0]
        for place in prange(
            count, nogil=True, num_threads=self.model.threads, use_threads_if=count > MANY
        ):
            self.correct(self.chosen[place], time, &found[place, 0])

    cdef inline void correct(self, long index, double time, const double* found) noexcept nogil:
        cdef double* particle = &self.particles[index, 0]
        cdef double x[3]
        move(self, particle, found, time - particle[<int>TIME], x)
        settle(self, particle, x, found, time)
        self.classify(index)

    def sample(self, const double[:, :, :, ::1] field):
        """Its variables at each particle, as (particle, variable); zero on other ranks."""
        values = np.zeros((self.particles.shape[0], field.shape[2]))
        cdef double[:, ::1] found = values
        cdef Stencil at
        cdef long index
        for index in range(found.shape[0]):
            if locate(self, &self.particles[index, 0], &at):
                interpolate(self, &at, &field[0, 0, 0, 0], field.shape[2], &found[index, 0])
        return values
