"""How fast signals cross cells, which sets the time step, and the range of a step's numbers."""

from cython.parallel cimport prange

from koral._core.cells.loading cimport load_gas, load_light, prefetch_row
from koral._core.lanes.simd cimport (
    LANES, finite, lane_maximum, lanes_between, load, mask, maximum, minimum, prefetch, real,
    reciprocal, select, splat, vectors_over,
)
from koral._core.model cimport (
    CENTRE_FRAME, FRAME_SLOTS, LANE, RADIATION, ROW, SHELL, Box, Model, Setup, geometry_at,
    offset_of,
)
from koral._core.physics.closure cimport Light
from koral._core.physics.gas cimport Gas
from koral._core.physics.metric cimport Frame, frame_at
from koral._core.physics.speeds cimport fastest, gas_signals, light_signals, spacing_at

from libc.math cimport INFINITY


cdef inline real crossing_rate(
    const Setup* setup, const Frame* frame, int lane, const double* cell
) noexcept nogil:
    cdef Gas gas = load_gas(frame, cell, setup.mesh.width)
    cdef Light light = Light(gas.energy, gas.velocity)
    if setup.physics.radiative:
        light = load_light(frame, cell, setup.mesh.width)
    cdef real rate = splat(0.0)
    cdef real speed
    cdef int axis, direction
    for axis in range(3):
        direction = setup.mesh.direction[axis]
        if direction < 0:
            continue
        speed = fastest(gas_signals(frame, direction, gas, setup.physics.gamma))
        if setup.physics.radiative:
            speed = maximum(fastest(light_signals(frame, direction, light, splat(3.0))), speed)
        if axis == ROW and setup.mesh.transmitting:
            rate = rate + speed * reciprocal(spacing_at(setup, axis, lane))
        else:
            rate = rate + speed * (1.0 / setup.mesh.spacing[axis])
    return select(finite(rate) & finite(light.energy + light.velocity.x), rate, splat(INFINITY))


cdef double shell_rate(
    const Setup* setup, const double* primitives, const Box* box, int shell
) noexcept nogil:
    cdef int first = box.first[<int>LANE], stop = box.stop[<int>LANE]
    cdef const double* next_row = primitives + offset_of(&setup.mesh, shell, 1, 0)
    cdef real largest = splat(0.0)
    cdef real rate
    cdef Frame frame
    cdef int row, vector, lane
    for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
        for vector in range(vectors_over(stop - first)):
            lane = first + vector * LANES
            prefetch_row(&setup.mesh, next_row, row, lane)
            prefetch(geometry_at(setup, CENTRE_FRAME, shell + 1, 0), FRAME_SLOTS, lane)
            frame = frame_at(setup, CENTRE_FRAME, shell, lane)
            rate = crossing_rate(
                setup, &frame, lane, primitives + offset_of(&setup.mesh, shell, row, lane)
            )
            largest = select(lanes_between(lane, first, stop), maximum(rate, largest), largest)
    return lane_maximum(largest)


def crossing_rates(Model model, Box box, const double[:, :, :, ::1] primitives, double[::1] rates):
    """Set `rates`, for each shell of `box`, to its largest sum over directions of speed / dx.

    The radiative speed is the one without the thick limiter. NaN gives infinity.
    """
    cdef const Setup* setup = &model.setup
    cdef int shell, first = box.first[<int>SHELL], stop = box.stop[<int>SHELL]
    for shell in prange(
        first, stop, nogil=True, schedule="static", num_threads=model.threads,
        use_threads_if=stop - first > 1,
    ):
        rates[shell] = shell_rate(setup, &primitives[0, 0, 0, 0], &box, shell)


def extremes(Model model, Box box, const double[:, :, :, ::1] primitives):
    """The least and the largest of rho, u and the radiation's energy density in `box`."""
    cdef const Setup* setup = &model.setup
    cdef real least = splat(INFINITY), largest = splat(0.0)
    cdef real values
    cdef const double* cell
    cdef mask lanes
    cdef int shell, row, vector, lane, slot
    for shell in range(box.first[<int>SHELL], box.stop[<int>SHELL]):
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for vector in range(vectors_over(box.stop[<int>LANE] - box.first[<int>LANE])):
                lane = box.first[<int>LANE] + vector * LANES
                lanes = lanes_between(lane, 0, box.stop[<int>LANE])
                cell = &primitives[shell, row, 0, lane]
                for slot in range(2 + setup.physics.radiative):
                    values = load(cell + (slot if slot < 2 else <int>RADIATION) * setup.mesh.width)
                    least = select(lanes, minimum(values, least), least)
                    largest = select(lanes, maximum(values, largest), largest)
    return -lane_maximum(-least), lane_maximum(largest)
