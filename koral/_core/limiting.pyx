"""Keeps cells physical, and conserves: a troubled cell's faces trade their flux for first order.

The update is linear in the fluxes, so it is mended by applying their change alone, on small tiles
around the marked cells. Cells that are troubled after that get the next round's mark, a lower bit.

Between cells of like density the first mark trades all of the flux. At a steep edge, such as a
disc's surface, that would flood the thinner cell. There it trades a share in proportion to that
cell's density, and each further mark a larger one.
"""

from cython.parallel cimport prange, threadid
from libc.string cimport memset

from koral._core.cells.boxes cimport aligned, shell_box
from koral._core.explicit.constrained_transport cimport constrain_shell_face
from koral._core.explicit.ends cimport close_ends
from koral._core.explicit.first_order cimport Faces, Swap, add_swap
from koral._core.explicit.planes cimport Memory
from koral._core.explicit.update cimport (
    PLANES_OF_A_SHELL, Draft, Planes, Update, apply_fluxes, draft_from, field_address, planes_from,
    update_from,
)
from koral._core.lanes.simd cimport (
    LANES, any_lane, at_most, lanes_between, load, mask, nearest_integer, positive, real, splat,
    store, vectors_over,
)
from koral._core.local.first_guess cimport Times
from koral._core.local.triage cimport MOST_MARKS, Triage, bits_in, mark_of, mark_troubles
from koral._core.model cimport (
    DENSITY, LANE, RADIATION, ROW, SHELL, Box, Mesh, Model, Setup, ShellTask, offset_of,
)

cdef enum:
    MOST_SWAPS = 2
    TILE_SHELLS = 6


cdef struct Round:
    const Triage* triage
    Update update
    Draft draft
    Swap swaps[<int>MOST_SWAPS]
    int swap_count
    double mark


cdef struct Tile:
    Box box
    int fluids  # a bit for each that has the round's mark there


cdef int mark_box(
    const Setup* setup, const Triage* job, Box box, bint in_caps, double mark
) noexcept nogil:
    """Either in the polar caps, whose cells say nothing until they are averaged, or outside."""
    cdef int shell, row, vector, lane, found = 0, first = box.first[<int>LANE]
    cdef mask wanted
    for shell in range(box.first[<int>SHELL], box.stop[<int>SHELL]):
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for vector in range(vectors_over(box.stop[<int>LANE] - first)):
                lane = first + vector * LANES
                wanted = lanes_between(lane, setup.mesh.uncapped[0], setup.mesh.uncapped[1])
                if in_caps:
                    wanted = ~wanted
                if any_lane(wanted):
                    found += mark_troubles(setup, job, shell, row, lane, wanted, mark)
    return found


cdef inline mask has_mark(const double* marks, double mark) noexcept nogil:
    """Whatever other threads do to the next lower bit meanwhile."""
    cdef real shifted = (0.5 / mark) * load(marks)
    return at_most(splat(0.5), shifted - nearest_integer(shifted - 0.375))


cdef inline double traded(
    const double* marks, long back, double mark, double evenness
) noexcept nogil:
    """The share of a face's flux that is first order after the round of this mark."""
    cdef int level = max(
        bits_in(<unsigned>(marks[0] / mark)), bits_in(<unsigned>(marks[-back] / mark))
    )
    if level == 0 or level == MOST_MARKS:
        return level != 0
    return min(evenness * (1 << (4 * level - 2)), 1.0)


cdef inline real shares_due(
    const Mesh* mesh, const Round* job, Faces at, int first, int stop
) noexcept nogil:
    """By how much that share rises in this round, on those faces from `first` to `stop`."""
    cdef long back = 1 if at.axis == LANE else 2 * mesh.stride[at.axis] // mesh.variables
    cdef const double* marks = mark_of(mesh, job.triage.marks, at.light, at.shell, at.row, at.lane)
    if not any_lane(has_mark(marks, job.mark) | has_mark(marks - back, job.mark)):
        return splat(0.0)
    cdef const double* density = (
        job.triage.guess + offset_of(mesh, at.shell, at.row, at.lane)
        + (RADIATION if at.light else DENSITY) * mesh.width
    )
    cdef double shares[8]
    cdef double evenness
    cdef int index
    for index in range(LANES):
        shares[index] = 0
        if first <= at.lane + index < stop:
            evenness = (
                min(density[index], density[index - mesh.stride[at.axis]])
                / max(density[index], density[index - mesh.stride[at.axis]])
            )
            shares[index] = (
                traded(marks + index, back, job.mark, evenness)
                - traded(marks + index, back, 2 * job.mark, evenness)
            )
    return load(shares)


cdef void add_to_tile(
    const Mesh* mesh, const Round* job, int first, int stop, int lane, Tile* tile
) noexcept nogil:
    """Widen it to those cells of a column of vectors that have the round's mark next to them."""
    cdef int deep = mesh.direction[<int>SHELL] >= 0, wide = mesh.direction[<int>ROW] >= 0
    cdef mask lanes = lanes_between(lane, 0, mesh.stop[<int>LANE])
    cdef const double* marks
    cdef int shell, row, fluid
    for shell in range(first - deep, stop + deep):
        for row in range(mesh.first[<int>ROW] - wide, mesh.stop[<int>ROW] + wide):
            for fluid in range(1 + (mesh.variables > RADIATION)):
                marks = mark_of(mesh, job.triage.marks, fluid, shell, row, lane)
                if any_lane(lanes & (
                    has_mark(marks - 1, job.mark) | has_mark(marks, job.mark)
                    | has_mark(marks + 1, job.mark)
                )):
                    tile.fluids |= 1 << fluid
                    widen(&tile.box, SHELL, max(shell - 1, first), min(shell + 2, stop))
                    widen(
                        &tile.box, ROW, max(row - 1, mesh.first[<int>ROW]),
                        min(row + 2, mesh.stop[<int>ROW]),
                    )
                    widen(&tile.box, LANE, lane, min(lane + LANES, mesh.stop[<int>LANE]))


cdef inline void widen(Box* box, int axis, int first, int stop) noexcept nogil:
    box.first[axis] = min(box.first[axis], first) if box.stop[axis] else first
    box.stop[axis] = max(box.stop[axis], stop)


cdef void fill_changes(
    const Setup* setup, const Round* job, int fluids, int axis, int shell, Planes* this
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef Box box = shell_box(mesh, axis, False)
    cdef int first = box.first[<int>LANE], stop = box.stop[<int>LANE]
    cdef int row, vector, lane, variable, fluid, swap
    cdef long at
    cdef Faces faces
    cdef real share
    for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
        for vector in range(vectors_over(stop - aligned(first))):
            lane = aligned(first) + vector * LANES
            at = offset_of(mesh, 0, row, lane)
            for variable in range(mesh.variables):
                store(this.fluxes[axis] + at + variable * mesh.width, splat(0.0))
            for fluid in range(not fluids & 1, 1 + (fluids >> 1)):
                faces = Faces(fluid, axis, shell, row, lane)
                share = shares_due(mesh, job, faces, first, stop)
                for swap in range(job.swap_count if any_lane(positive(share)) else 0):
                    add_swap(
                        setup, &job.swaps[swap], faces, share, this.speeds + at,
                        this.fluxes[axis] + at,
                    )


cdef int mend_tile(const Setup* whole, const Round* job, Tile tile, double* scratch) noexcept nogil:
    """As `walk` in transport.pyx, with the tile as a rank's piece. Returns the new marks."""
    cdef Setup setup = whole[0]
    cdef Mesh* mesh = &setup.mesh
    cdef int axis, side, shell
    for axis in range(<int>ROW, 3):
        for side in range(2):
            if (tile.box.stop[axis] < mesh.stop[axis] if side
                    else tile.box.first[axis] > mesh.first[axis]):
                mesh.closed[axis][side] = mesh.one_way[axis][side] = False
                mesh.cut[axis][side] = True
        mesh.first[axis], mesh.stop[axis] = tile.box.first[axis], tile.box.stop[axis]

    cdef long size = mesh.stride[<int>SHELL], each = <int>PLANES_OF_A_SHELL * size
    cdef double* edges = scratch + 2 * each
    cdef Planes pair[2]
    pair[0], pair[1] = planes_from(scratch, size), planes_from(scratch + each, size)
    cdef Planes* this
    cdef Planes* below
    cdef int first = tile.box.first[<int>SHELL], margin = mesh.direction[<int>SHELL] >= 0
    cdef bint gas = tile.fluids & 1, light = tile.fluids & 2
    for shell in range(first - margin, tile.box.stop[<int>SHELL] + margin):
        this, below = &pair[shell % 2], &pair[1 - shell % 2]
        for axis in range(<int>LANE, -1, -1):
            if mesh.direction[axis] < 0 or (axis == SHELL and shell < first):
                continue
            fill_changes(&setup, job, tile.fluids, axis, shell, this)
            if axis == SHELL and gas:
                constrain_shell_face(&setup, this.fluxes[axis], below.fluxes, this.fluxes, edges)
            close_ends(mesh, axis, shell, this.fluxes[axis])
        if shell - margin >= first:
            apply_fluxes(
                &setup, &job.update, job.draft, shell - margin, 0 if gas else RADIATION,
                mesh.variables if light else RADIATION, 0, below if margin else this, this, edges,
            )
    return mark_box(whole, job.triage, tile.box, False, 0.5 * job.mark) if job.mark > 1 else 0


cdef int mend_shells(
    const Setup* setup, const Round* job, int first, int stop, double* scratch
) noexcept nogil:
    """A tile ends at a column of vectors that needs nothing."""
    cdef const Mesh* mesh = &setup.mesh
    cdef int vector, lane, found = 0
    cdef Tile tile
    memset(&tile, 0, sizeof(tile))
    for vector in range(vectors_over(mesh.stop[<int>LANE] - mesh.first[<int>LANE]) + 1):
        lane = mesh.first[<int>LANE] + vector * LANES
        if lane < mesh.stop[<int>LANE]:
            add_to_tile(mesh, job, first, stop, lane, &tile)
        if tile.fluids and tile.box.stop[<int>LANE] <= lane:
            found += mend_tile(setup, job, tile, scratch)
            memset(&tile, 0, sizeof(tile))
    return found


cdef class Limiter(ShellTask):
    """Running it gives the troubled cells of `conserved` the first `mark`, and counts them.

    `marks` has a variable for the gas and one for the light. The rest is as for `Recovery`.
    """

    cdef Triage triage
    cdef double mark
    cdef bint in_caps

    def __init__(
        self, Model model, *, conserved, guess, exchange, marks, double mark, double dt,
        double carry, double fallback_dt,
    ):
        self.model, self.mark = model, mark
        self.triage = Triage(
            field_address(conserved), field_address(guess), field_address(exchange),
            Times(dt, carry, fallback_dt, 0), field_address(marks),
        )

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef Box box
        box.first, box.stop = mesh.first, mesh.stop
        box.first[<int>SHELL], box.stop[<int>SHELL] = shell, shell + 1
        return mark_box(&self.model.setup, &self.triage, box, self.in_caps, self.mark)

    def mark_caps(self, (int, int) shells):
        """Run it on the polar caps, which it otherwise leaves out."""
        self.in_caps = True
        return self.run(shells) if self.mark >= 1 else 0

    def mend(self, (int, int) shells, *, update, draft, swaps, double[:, :, :, :, ::1] scratch):
        """One round, once the marks' ghosts are filled. Returns how many cells it has troubled."""
        cdef Round job
        job.triage, job.mark = &self.triage, self.mark
        job.update, job.draft, job.swap_count = update_from(update), draft_from(draft), 0
        for swap in swaps[:MOST_SWAPS]:
            job.swaps[job.swap_count] = Swap(
                field_address(swap.primitives), [-swap.usual, swap.first_order],
                Memory(field_address(swap.recalled), swap.recalled is not None),
            )
            job.swap_count += 1
        cdef int start, found = 0, first = shells[0], stop = shells[1]
        for start in prange(
            first, stop, TILE_SHELLS, nogil=True, schedule="dynamic",
            num_threads=self.model.threads, use_threads_if=stop - first > TILE_SHELLS,
        ):
            found += mend_shells(
                &self.model.setup, &job, start, min(start + <int>TILE_SHELLS, stop),
                &scratch[threadid(), 0, 0, 0, 0],
            )
        self.mark *= 0.5
        return found
