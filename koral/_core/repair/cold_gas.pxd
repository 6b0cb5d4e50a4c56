# Where the entropy knows the temperature better than the energy does: in gas whose heat is lost in
# the truncation error of its motion or of its field. A shock is never such a place.

from koral._core.cells.loading cimport load_gas
from koral._core.lanes.simd cimport (
    any_lane, clamp, less, load, magnitude, mask, maximum, minimum, no_lanes, positive, real,
    reciprocal, select, splat,
)
from koral._core.lanes.vectors cimport Vector, dot
from koral._core.model cimport ENTROPY, VELOCITY, Mesh, Setup
from koral._core.physics.gas cimport Current, Gas, has_state, motion_of
from koral._core.physics.metric cimport Frame
from koral._core.physics.speeds cimport squared_length
from koral._core.repair.thresholds cimport COLD_SHARE, ENERGY_SLACK, FRINGE_CONTRAST, SHOCK_APPROACH


cdef inline real squared_escape_speed(const Frame* frame) noexcept nogil:
    return magnitude(1.0 - frame.lapse * frame.lapse)


cdef inline real bulk_of(const Frame* frame, Gas gas) noexcept nogil:
    """The squared speed that sets the truncation error of the energy."""
    return dot(gas.velocity, gas.velocity) + squared_escape_speed(frame)


cdef inline mask is_cold(const Frame* frame, Gas gas) noexcept nogil:
    return less(gas.energy, COLD_SHARE * minimum(bulk_of(frame, gas), splat(1.0)) * gas.density)


cdef inline mask is_smooth(
    const Mesh* mesh, const Frame* frame, const double* cell, Gas gas, real tolerated
) noexcept nogil:
    """No cell of the stencil leaves at the bulk speed, nor comes at a fraction of it.

    One that is thinner may come faster, as long as its ram pressure is no greater. A squared
    jump that is `tolerated` comes on top.
    """
    cdef real bulk = bulk_of(frame, gas)
    cdef mask smooth = ~no_lanes()
    cdef const double* other
    cdef real parting, allowed
    cdef long slot
    cdef int axis, direction, step
    for axis in range(3):
        direction = mesh.direction[axis]
        if direction < 0:
            continue
        slot = (VELOCITY + direction) * mesh.width
        for step in range(-2, 3):
            other = cell + step * mesh.stride[axis]
            parting = (1.0 if step > 0 else -1.0) * (load(other + slot) - load(cell + slot))
            allowed = tolerated + bulk * select(
                positive(parting), splat(1.0),
                SHOCK_APPROACH * maximum(gas.density * reciprocal(load(other)), splat(1.0)),
            )
            smooth = smooth & less(squared_length(frame, direction) * parting * parting, allowed)
    return smooth


cdef inline mask is_fringe(
    const Mesh* mesh, const Frame* frame, const double* cell, Gas gas
) noexcept nogil:
    """Beside far denser cold gas, whose truncation error is more than all that the cell holds."""
    cdef mask fringe = no_lanes()
    cdef const double* other
    cdef int axis, side
    for axis in range(3):
        if mesh.direction[axis] < 0:
            continue
        for side in range(-1, 2, 2):
            other = cell + side * mesh.stride[axis]
            fringe = fringe | (
                less(FRINGE_CONTRAST * gas.density, load(other))
                & is_cold(frame, load_gas(frame, other, mesh.width))
            )
    return fringe


cdef inline real bounded_entropy(const Mesh* mesh, const double* cell, real entropy) noexcept nogil:
    """Per unit mass, within the range that `cell` and its neighbours had before the update.

    A stage's flux has the entropy that the energy gave. Where that was far too low, what stays
    behind is far too high, and would heat the cell a thousandfold.
    """
    cdef const double* own = cell + ENTROPY * mesh.width
    cdef real other, lowest = load(own), highest = load(own)
    cdef int axis, side
    for axis in range(3):
        if mesh.direction[axis] < 0:
            continue
        for side in range(-1, 2, 2):
            other = load(own + side * mesh.stride[axis])
            lowest, highest = minimum(lowest, other), maximum(highest, other)
    return clamp(entropy, lowest, highest)


cdef inline mask lacks_less(Current given, Vector field, real energy) noexcept nogil:
    """Whether so much more energy would give a state."""
    given.momentum.t = given.momentum.t + energy
    return has_state(given, field)


cdef inline mask suits_entropy(
    const Setup* setup, const Frame* frame, const double* cell, Gas gas, Current given,
    Vector field, mask lanes,
) noexcept nogil:
    """Of the lanes in which `given` has no state. `cell` and `gas` are from before the update."""
    cdef real slack = ENERGY_SLACK * given.momentum.t
    cdef mask magnetised = lanes & less(
        gas.density + setup.physics.gamma * gas.energy, motion_of(gas).b_squared
    )
    if any_lane(magnetised):
        magnetised = magnetised & lacks_less(given, field, slack)
    if setup.method.weno:  # it does not damp the noise of switching between the inversions
        return magnetised
    cdef mask cold = lanes & ~magnetised
    if any_lane(cold):
        cold = cold & lacks_less(given, field, slack + given.mass * squared_escape_speed(frame))
    if not any_lane(cold):
        return magnetised
    # An atmosphere falls on a disc's fringe at up to the escape speed.
    cdef mask fringe = is_fringe(&setup.mesh, frame, cell, gas)
    return magnetised | (cold & (fringe | is_cold(frame, gas)) & is_smooth(
        &setup.mesh, frame, cell, gas, select(fringe, squared_escape_speed(frame), splat(0.0))
    ))
