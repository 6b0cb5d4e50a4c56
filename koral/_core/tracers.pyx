"""Carries fractions X along the mass that has crossed each face in a step of the gas.

Over the step a cell's mass m changes evenly from its first to its last value, and

    m dX/dt = sum over faces of (mass flowing in) (X_face - X)

with X_face from upwind. That is the conservation law less X times that of mass. So it conserves
m X, a uniform X stays so exactly, and mass that floors add or remove has the cell's own X. A feed
is one more face.
"""

from cython.parallel cimport prange

from koral._core.explicit.reconstruction cimport Sides, reconstruct
from koral._core.lanes.simd cimport (
    LANES, clamp, fused, lane_maximum, lanes_between, load, magnitude, maximum, minimum, positive,
    real, reciprocal, select, splat, store_where, vectors_over,
)
from koral._core.model cimport LANE, ROW, SHELL, Mesh, Model

cdef double STEEPEST = 2  # the limiter's theta


cdef struct Field:
    double* values
    long stride[3]  # by storage axis


cdef Field field_of(double[:, :, :, ::1] array):
    cdef Field field
    cdef long row = array.shape[2] * array.shape[3]
    field.values, field.stride = &array[0, 0, 0, 0], [array.shape[1] * row, row, 1]
    return field


cdef inline double* cell_in(const Field* field, int shell, int row, int lane) noexcept nogil:
    return field.values + shell * field.stride[<int>SHELL] + row * field.stride[<int>ROW] + lane


cdef struct Passage:  # of a vector of cells
    real lower[3]  # the mass that has crossed its faces, towards higher indices
    real upper[3]
    real first_mass
    real gain
    real fed


cdef struct Stage:
    double time
    double span
    Field old
    Field source
    Field result
    int count


cdef inline real upwind(real flow, const double* cell, long stride) noexcept nogil:
    cdef Sides sides = reconstruct(cell, stride, STEEPEST)
    return select(positive(flow), sides.left, sides.right)


cdef class Mixer:
    """`flows` has a variable for each storage axis; `masses` the first and the last.

    fed: the mass that feeds have added, and then the X of that for each tracer; or None.

    Times are fractions of the gas's step.
    """

    cdef Model model
    cdef Field flows, masses, fed
    cdef object arrays

    def __init__(self, Model model, flows, masses, fed):
        self.model, self.arrays = model, (flows, masses, fed)
        self.flows, self.masses = field_of(flows), field_of(masses)
        if fed is not None:
            self.fed = field_of(fed)

    def rates(self, double time, double[::1] rates):
        """For each shell, one over the longest substep in which no X can leave its range."""
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef int shell, first = mesh.first[<int>SHELL], stop = mesh.stop[<int>SHELL]
        for shell in prange(
            first, stop, nogil=True, schedule="static", num_threads=self.model.threads,
            use_threads_if=stop - first > 1,
        ):
            rates[shell] = shell_rate(self, mesh, shell, time)

    def stage(self, double time, double span, old, source, result):
        """One of Heun's two stages from `old`: the first if `source` is `old` too."""
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef int shell, first = mesh.first[<int>SHELL], stop = mesh.stop[<int>SHELL]
        cdef Stage stage = Stage(
            time, span, field_of(old), field_of(source), field_of(result), old.shape[2]
        )
        for shell in prange(
            first, stop, nogil=True, schedule="static", num_threads=self.model.threads,
            use_threads_if=stop - first > 1,
        ):
            mix_shell(self, mesh, &stage, shell)


cdef inline Passage passage_of(
    Mixer mixer, const Mesh* mesh, int shell, int row, int lane
) noexcept nogil:
    cdef const double* flows = cell_in(&mixer.flows, shell, row, lane)
    cdef const double* masses = cell_in(&mixer.masses, shell, row, lane)
    cdef Passage passage
    cdef int axis
    for axis in range(3):
        passage.lower[axis] = passage.upper[axis] = splat(0.0)
        if mesh.direction[axis] >= 0:
            passage.lower[axis] = load(flows + axis * mesh.width)
            passage.upper[axis] = load(flows + axis * mesh.width + mixer.flows.stride[axis])
    passage.first_mass = load(masses)
    passage.gain = load(masses + mesh.width) - passage.first_mass
    passage.fed = fed_at(mixer, 0, shell, row, lane)
    return passage


cdef inline real fed_at(Mixer mixer, long slot, int shell, int row, int lane) noexcept nogil:
    if mixer.fed.values == NULL:
        return splat(0.0)
    return load(cell_in(&mixer.fed, shell, row, lane) + slot)


cdef inline real mass_at(const Passage* passage, double time) noexcept nogil:
    return fused(splat(time), passage.gain, passage.first_mass)


cdef double shell_rate(Mixer mixer, const Mesh* mesh, int shell, double time) noexcept nogil:
    """Each face can pull X towards a neighbour's with all of its flow. The weight that is left for
    the cell's own X must stay positive in both stages.
    """
    cdef int row, vector, lane, axis, first = mesh.first[<int>LANE], stop = mesh.stop[<int>LANE]
    cdef Passage passage
    cdef real pull, largest = splat(0.0)
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
        for vector in range(vectors_over(stop - first)):
            lane = first + vector * LANES
            passage = passage_of(mixer, mesh, shell, row, lane)
            pull = passage.fed - minimum(passage.gain, 2.0 * passage.gain)
            for axis in range(3):
                pull = pull + magnitude(passage.lower[axis]) + magnitude(passage.upper[axis])
            pull = maximum(pull * reciprocal(mass_at(&passage, time)), largest)
            largest = select(lanes_between(lane, first, stop), pull, largest)
    return lane_maximum(largest)


cdef inline real mixed_value(
    const Mesh* mesh, const Stage* stage, const Passage* passage, const double* cell, real old,
    real fed, real per_mass,
) noexcept nogil:
    cdef real own = load(cell)
    fed = select(positive(passage.fed), fed, own)
    cdef real low = minimum(minimum(own, old), fed), high = maximum(maximum(own, old), fed)
    cdef real change = passage.fed * (fed - own)
    cdef long step
    cdef int axis
    for axis in range(3):
        if mesh.direction[axis] < 0:
            continue
        step = stage.source.stride[axis]
        change = change + (
            passage.lower[axis] * (upwind(passage.lower[axis], cell, step) - own)
            - passage.upper[axis] * (upwind(passage.upper[axis], cell + step, step) - own)
        )
        low = minimum(low, minimum(load(cell - step), load(cell + step)))
        high = maximum(high, maximum(load(cell - step), load(cell + step)))
    change = stage.span * change
    if stage.source.values != stage.old.values:
        change = 0.5 * fused(mass_at(passage, stage.time), old - own, change)
    return clamp(fused(change, per_mass, own), low, high)  # which takes off what rounding adds


cdef void mix_shell(Mixer mixer, const Mesh* mesh, const Stage* stage, int shell) noexcept nogil:
    cdef int row, vector, lane, tracer, first = mesh.first[<int>LANE], stop = mesh.stop[<int>LANE]
    cdef Passage passage
    cdef real per_mass
    cdef long slot
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
        for vector in range(vectors_over(stop - first)):
            lane = first + vector * LANES
            passage = passage_of(mixer, mesh, shell, row, lane)
            per_mass = reciprocal(mass_at(&passage, stage.time + stage.span))
            for tracer in range(stage.count):
                slot = tracer * mesh.width
                store_where(
                    lanes_between(lane, first, stop),
                    cell_in(&stage.result, shell, row, lane) + slot,
                    mixed_value(
                        mesh, stage, &passage, cell_in(&stage.source, shell, row, lane) + slot,
                        load(cell_in(&stage.old, shell, row, lane) + slot),
                        fed_at(mixer, slot + mesh.width, shell, row, lane), per_mass,
                    ),
                )
