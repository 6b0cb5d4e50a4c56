"""The first-order flux correction (FOFC): a troubled cell's faces trade their flux for first order.

The update is linear in the fluxes, so it is mended by applying their change alone, on small tiles
around the marked cells. Cells that are troubled after that get the next round's mark, a lower bit.

Between cells of like density the first mark trades all of the flux. At a steep edge, such as a
disc's surface, that would flood the thinner cell. There it trades a share in proportion to that
cell's density, and each further mark a larger one.
"""

cimport cython
from cython.parallel cimport prange, threadid
from libc.string cimport memset

from koral._core.cells.arrays cimport field_address
from koral._core.cells.boxes cimport leading_lane, own_box, row_cells, shell_box
from koral._core.crew cimport Hand, meet, take_share
from koral._core.explicit.first_order cimport Faces, Swap, add_swap
from koral._core.explicit.planes cimport Memory
from koral._core.explicit.sweep cimport Sweep, walk
from koral._core.explicit.update cimport apply_fluxes, draft_from, update_from
from koral._core.explicit.walking cimport Draft, Planes, Update, Walk
from koral._core.inversion.first_guess cimport Times
from koral._core.lanes.simd cimport (
    LANES, any_lane, at_most, lanes_between, load, mask, nearest_integer, no_lanes, positive,
    rarely, real, splat, store, vectors_over,
)
from koral._core.model cimport (
    FLUIDS, GAS_FLUID, LANE, LIGHT_FLUID, ROW, SHELL, Box, Fluid, Mesh, Model, Move, Setup,
    ShellTask, density_slot, is_empty, offset_of,
)
from koral._core.repair.thresholds cimport (
    CAP_PASSES, FIRST_TRADE, MOST_MARKS, MOST_ROUNDS, TRADE_GROWTH,
)
from koral._core.repair.triage cimport (
    Triage, Troubled, bits_in, mark_of, mark_troubles, rounds_of, troubles_at,
)
from koral._core.work_stealing cimport next_run

cdef enum:
    MOST_SWAPS = 2
    TILE_SHELLS = 4
    TILE_ROWS = 4

ROUNDS, PASSES = MOST_ROUNDS, CAP_PASSES
cdef double FIRST_MARK = 2.0 ** (MOST_ROUNDS - 1)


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
    const Round* round


cdef int next_doubtful(
    const Setup* setup, const Triage* job, int shell, int row, int lane, int stop
) noexcept nogil:
    """The first vector from `lane` on that needs a close look. Without that, the loop is short."""
    cdef Troubled troubled
    while lane < stop:
        troubled = troubles_at(setup, job, shell, row, lane, False)
        if rarely(troubled.gas | troubled.light):
            break
        lane += LANES
    return lane


cdef int mark_box(
    const Setup* setup, const Triage* job, Box box, bint outside_caps, bint in_caps, double mark
) noexcept nogil:
    """The cells of the polar caps say nothing until they are averaged."""
    cdef const Mesh* mesh = &setup.mesh
    cdef int shell, row, lane, own, found = 0, stop = box.stop[<int>LANE]
    cdef mask wanted = ~no_lanes()
    for shell in range(box.first[<int>SHELL], box.stop[<int>SHELL]):
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            lane, own = box.first[<int>LANE], 0
            while True:
                if outside_caps:
                    lane = next_doubtful(setup, job, shell, row, lane, stop)
                if lane >= stop:
                    break
                if not (outside_caps and in_caps):
                    wanted = lanes_between(lane, mesh.uncapped[0], mesh.uncapped[1])
                    if in_caps:
                        wanted = ~wanted
                if any_lane(wanted):
                    own += mark_troubles(setup, job, shell, row, lane, wanted, mark)
                lane += LANES
            if own:
                rounds_of(mesh, job, shell)[row] |= <unsigned>mark
                rounds_of(mesh, job, shell)[mesh.rows] |= <unsigned>mark
            found += own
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
    cdef double share = FIRST_TRADE * evenness
    cdef int _
    for _ in range(level - 1):
        share *= TRADE_GROWTH
    return min(share, 1.0)


cdef inline real shares_due(
    const Mesh* mesh, const Round* job, Faces at, int first, int stop
) noexcept nogil:
    """By how much that share rises in this round, on those faces from `first` to `stop`."""
    cdef long back = 1
    if at.axis != LANE:
        back = <int>FLUIDS * mesh.stride[at.axis] // mesh.variables
    cdef const double* marks = mark_of(mesh, job.triage.marks, at.fluid, at.shell, at.row, at.lane)
    if not any_lane(has_mark(marks, job.mark) | has_mark(marks - back, job.mark)):
        return splat(0.0)
    cdef const double* density = (
        job.triage.guess + offset_of(mesh, at.shell, at.row, at.lane)
        + density_slot(at.fluid) * mesh.width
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


cdef inline bint is_marked(const Mesh* mesh, const Round* job, int shell, int row) noexcept nogil:
    """The row after the last stands for the whole shell."""
    return rounds_of(mesh, job.triage, shell)[row] & <unsigned>job.mark != 0


cdef inline Box surroundings(const Mesh* mesh, Box block) noexcept nogil:
    cdef int axis
    for axis in range(<int>LANE):
        block.first[axis] -= mesh.direction[axis] >= 0
        block.stop[axis] += mesh.direction[axis] >= 0
    return block


cdef inline unsigned long long column_bit(const Mesh* mesh, int lane) noexcept nogil:
    return <unsigned long long>1 << (64 * lane // (mesh.width + LANES))


cdef unsigned long long marked_columns(
    const Mesh* mesh, const Round* job, Box block
) noexcept nogil:
    """The `column_bit`s of all vectors that may have the round's mark next to them."""
    cdef Box box = surroundings(mesh, block)
    cdef unsigned long long columns = 0
    cdef const double* marks
    cdef int shell, row, fluid, vector, lane
    for shell in range(box.first[<int>SHELL], box.stop[<int>SHELL]):
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for fluid in range(mesh.fluids * is_marked(mesh, job, shell, row)):
                marks = mark_of(mesh, job.triage.marks, fluid, shell, row, 0)
                for vector in range(mesh.width // LANES):
                    lane = vector * LANES
                    if rarely(has_mark(marks + lane, job.mark)):
                        columns |= column_bit(mesh, max(lane - LANES, 0)) | column_bit(mesh, lane)
                        columns |= column_bit(mesh, lane + LANES)
    return columns


cdef void add_to_tile(
    const Mesh* mesh, const Round* job, Box block, int lane, Tile* tile
) noexcept nogil:
    """Widen it to those cells of a column of vectors that have the round's mark next to them."""
    cdef Box box = surroundings(mesh, block)
    cdef mask lanes = lanes_between(lane, 0, mesh.stop[<int>LANE])
    cdef const double* marks
    cdef int shell, row, fluid
    for shell in range(box.first[<int>SHELL], box.stop[<int>SHELL]):
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for fluid in range(mesh.fluids * is_marked(mesh, job, shell, row)):
                marks = mark_of(mesh, job.triage.marks, fluid, shell, row, lane)
                if any_lane(lanes & (
                    has_mark(marks - 1, job.mark) | has_mark(marks, job.mark)
                    | has_mark(marks + 1, job.mark)
                )):
                    tile.fluids |= 1 << fluid
                    widen(&tile.box, block, SHELL, shell - 1, shell + 2)
                    widen(&tile.box, block, ROW, row - 1, row + 2)
                    widen(&tile.box, block, LANE, lane, lane + LANES)


cdef inline void widen(Box* box, Box within, int axis, int first, int stop) noexcept nogil:
    first, stop = max(first, within.first[axis]), min(stop, within.stop[axis])
    box.first[axis] = min(box.first[axis], first) if box.stop[axis] else first
    box.stop[axis] = max(box.stop[axis], stop)


cdef bint enter_shell(const Walk* at, int first) noexcept nogil:
    return at.shell < (<Tile*>at.job).box.stop[<int>SHELL]


cdef void fill_changes(const Walk* at, int axis) noexcept nogil:
    """Of the fluxes through the lower faces of the tile's cells in one shell."""
    cdef const Mesh* mesh = &at.setup.mesh
    cdef const Tile* tile = <Tile*>at.job
    cdef Box box = shell_box(mesh, axis, False)
    cdef int first = box.first[<int>LANE], stop = box.stop[<int>LANE]
    cdef int row, vector, lane, variable, fluid, swap
    cdef long place
    cdef Faces faces
    cdef real share
    cdef bint has_marks
    for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
        has_marks = is_marked(mesh, tile.round, at.shell, row) or is_marked(
            mesh, tile.round, at.shell - (axis == SHELL), row - (axis == ROW)
        )
        for vector in range(vectors_over(stop - leading_lane(box))):
            lane = leading_lane(box) + vector * LANES
            place = offset_of(mesh, 0, row, lane)
            for variable in range(mesh.variables):
                store(at.this.fluxes[axis] + place + variable * mesh.width, splat(0.0))
            for fluid in range(mesh.fluids * has_marks):
                if not tile.fluids >> fluid & 1:
                    continue
                faces = Faces(fluid, axis, at.shell, row, lane)
                share = shares_due(mesh, tile.round, faces, first, stop)
                if not any_lane(positive(share)):
                    continue
                for swap in range(tile.round.swap_count):
                    add_swap(
                        at.setup, &tile.round.swaps[swap], faces, share, at.this.speeds + place,
                        at.this.fluxes[axis] + place,
                    )


cdef int apply_changes(const Walk* at, int shell, Planes* own) noexcept nogil:
    """To the span of variables that holds the marked fluids."""
    cdef const Tile* tile = <Tile*>at.job
    cdef const Mesh* mesh = &at.setup.mesh
    cdef const Fluid* gas = &mesh.fluid[<int>GAS_FLUID]
    cdef int first = 0 if tile.fluids >> GAS_FLUID & 1 else gas.own.stop
    cdef bint beyond_gas = tile.fluids >> LIGHT_FLUID & 1 or not is_empty(gas.carried)
    apply_fluxes(
        at.setup, &tile.round.update, tile.round.draft, shell, first,
        mesh.variables if beyond_gas else gas.own.stop, NULL, own, at.this, at.edges,
    )
    return 0


cdef int mend_tile(const Setup* whole, const Round* job, Tile tile, double* scratch) noexcept nogil:
    """Walk through it as if it were a rank's piece. Returns the new marks."""
    cdef Setup setup = whole[0]
    cdef Mesh* mesh = &setup.mesh
    cdef int axis, side
    for axis in range(<int>ROW, 3):
        for side in range(2):
            if (tile.box.stop[axis] < mesh.stop[axis] if side
                    else tile.box.first[axis] > mesh.first[axis]):
                mesh.closed[axis][side] = mesh.one_way[axis][side] = False
                mesh.surface[axis][side], mesh.cut[axis][side] = False, True
                mesh.open_poles[side] &= axis != LANE
        mesh.first[axis], mesh.stop[axis] = tile.box.first[axis], tile.box.stop[axis]

    tile.round = job
    cdef bint moves_field = tile.fluids >> GAS_FLUID & 1
    cdef Sweep sweep = Sweep(enter_shell, fill_changes, NULL, apply_changes, 0, moves_field)
    walk(&setup, sweep, &tile, tile.box.first[<int>SHELL], scratch)
    if job.mark == 1:
        return 0
    return mark_box(whole, job.triage, tile.box, True, False, 0.5 * job.mark)


cdef int mend_block(
    const Setup* setup, const Round* job, Box block, double* scratch
) noexcept nogil:
    """A tile ends at a column of vectors that needs nothing."""
    cdef const Mesh* mesh = &setup.mesh
    cdef unsigned long long columns = marked_columns(mesh, job, block)
    if not columns:
        return 0
    cdef int vector, lane, found = 0
    cdef Tile tile
    memset(&tile, 0, sizeof(tile))
    for vector in range(vectors_over(row_cells(mesh, 0)) + 1):
        lane = mesh.first[<int>LANE] + vector * LANES
        if lane < mesh.stop[<int>LANE] and columns & column_bit(mesh, lane):
            add_to_tile(mesh, job, block, lane, &tile)
        if tile.fluids and tile.box.stop[<int>LANE] <= lane:
            found += mend_tile(setup, job, tile, scratch)
            memset(&tile, 0, sizeof(tile))
    return found


cdef inline Box box_of_shells(const Mesh* mesh, int first, int stop) noexcept nogil:
    cdef Box box = own_box(mesh)
    box.first[<int>SHELL], box.stop[<int>SHELL] = first, stop
    return box


cdef int mend_shells(
    const Setup* setup, const Round* job, int first, int stop, double* scratch
) noexcept nogil:
    cdef Box block = box_of_shells(&setup.mesh, first, stop)
    cdef int found = 0, rows = block.stop[<int>ROW]
    while block.first[<int>ROW] < rows:
        block.stop[<int>ROW] = min(block.first[<int>ROW] + <int>TILE_ROWS, rows)
        found += mend_block(setup, job, block, scratch)
        block.first[<int>ROW] = block.stop[<int>ROW]
    return found


@cython.final
cdef class Limiter(ShellTask):
    """Of one stage of these `shells`. Running it marks the troubled cells, and counts them.

    solve: the recovery that will follow, as in `stepping/plans.py`.
    update, draft, swaps: what the rounds are to change.
    dt: the Courant step.
    marks: a field with a variable for the gas and one for the light.
    rounds: (shell, row), as in `Triage`.
    ghosts: a task that fills the ghosts of `marks`.
    """

    cdef Triage triage
    cdef Round job
    cdef ShellTask ghosts
    cdef double[:, :, :, :, ::1] scratch
    cdef int first, stop, reach
    cdef bint with_caps

    def __init__(
        self, Model model, (int, int) shells, solve, update, draft, swaps, *, bint with_caps,
        double dt, exchange, marks, unsigned[:, ::1] rounds, ghosts, scratch,
    ):
        self.model, self.ghosts, self.scratch = model, ghosts, scratch
        self.first, self.stop = shells
        self.reach, self.with_caps = model.setup.mesh.first[<int>SHELL], with_caps
        self.triage = Triage(
            field_address(solve.conserved), field_address(solve.guess), field_address(exchange),
            Times(solve.dt, solve.carry, solve.fallback_dt, 0), field_address(marks), &rounds[0, 0],
        )
        cdef Round* job = &self.job
        job.triage, job.mark = &self.triage, FIRST_MARK
        job.update, job.draft = update_from(update), draft_from(draft)
        for swap in swaps[:MOST_SWAPS]:
            job.swaps[job.swap_count] = Swap(
                field_address(swap.primitives), [-swap.usual, swap.first_order],
                Memory(field_address(swap.recalled), swap.recalled is not None), dt,
            )
            job.swap_count += 1

    cdef int mark(self, int shell, bint outside_caps, bint in_caps) noexcept nogil:
        cdef const Setup* setup = &self.model.setup
        cdef Box box = box_of_shells(&setup.mesh, shell, shell + 1)
        if self.job.mark < 1:
            return 0
        return mark_box(setup, &self.triage, box, outside_caps, in_caps, self.job.mark)

    cdef int run_shell(self, int shell) noexcept nogil:
        return self.mark(shell, True, self.with_caps)

    cpdef void fill_ghosts(self) noexcept nogil:
        """Those of the marks, before a round."""
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef int shell, row
        cdef bint is_ghost
        for shell in range(self.first - self.reach, self.stop + self.reach):
            is_ghost = not mesh.first[<int>SHELL] <= shell < mesh.stop[<int>SHELL]
            if not (is_ghost or is_marked(mesh, &self.job, shell, mesh.rows)):
                continue
            self.ghosts.run_shell(shell)
            for row in range(mesh.rows + 1):
                if is_ghost or not mesh.first[<int>ROW] <= row < mesh.stop[<int>ROW]:
                    rounds_of(mesh, &self.triage, shell)[row] |= <unsigned>self.job.mark

    cdef int mend_from(self, int start, int thread) noexcept nogil:
        return mend_shells(
            &self.model.setup, &self.job, start, min(start + <int>TILE_SHELLS, self.stop),
            &self.scratch[thread, 0, 0, 0, 0],
        )

    def mend(self, int marked):
        """One round, for so many new marks. Returns how many cells it has troubled."""
        cdef int start, found = 0, first = self.first, stop = self.stop
        if self.job.mark < 1:
            return 0
        for start in prange(
            first, stop, TILE_SHELLS, nogil=True, schedule="dynamic",
            num_threads=self.model.threads, use_threads_if=marked > 1,
        ):
            found += self.mend_from(start, threadid())
        self.job.mark *= 0.5
        return found

    cpdef void clear(self) noexcept nogil:
        """After the last round."""
        self.job.mark = FIRST_MARK
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef unsigned* rounds
        cdef int shell, row
        for shell in range(self.first - self.reach, self.stop + self.reach):
            rounds = rounds_of(mesh, &self.triage, shell)
            for row in range(mesh.rows * (rounds[mesh.rows] != 0)):
                if rounds[row]:
                    rounds[row] = 0
                    memset(
                        mark_of(mesh, self.triage.marks, 0, shell, row, 0), 0,
                        <int>FLUIDS * mesh.width * sizeof(double),
                    )
            rounds[mesh.rows] = 0

    def beside_caps(self, (int, int) shells, int north, int south):
        """Whether each of these shells has marks before the lane `north`, or from `south` on."""
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef const double* marks
        cdef int shell, row, fluid, lane
        cdef unsigned char[::1] found = bytearray(shells[1] - shells[0])
        for shell in range(shells[0], shells[1]):
            for row in range(mesh.rows):
                for fluid in range(mesh.fluids * (rounds_of(mesh, &self.triage, shell)[row] != 0)):
                    marks = mark_of(mesh, self.triage.marks, fluid, shell, row, 0)
                    for lane in range(mesh.first[<int>LANE], mesh.stop[<int>LANE]):
                        found[shell - shells[0]] |= marks[lane] != 0 and not north <= lane < south
        return found.base


cdef class InCaps(ShellTask):
    """Runs a limiter on the polar caps alone."""

    cdef Limiter limiter

    def __init__(self, Limiter limiter not None):
        self.model, self.limiter = limiter.model, limiter

    cdef int run_shell(self, int shell) noexcept nogil:
        return self.limiter.mark(shell, False, True)


cdef class Mending(Move):
    """All rounds of a limiter that has neither other ranks nor polar caps to wait for."""

    cdef Limiter limiter

    def __init__(self, Limiter limiter not None):
        self.limiter = limiter

    cdef void make(self, Hand* hand) noexcept nogil:
        cdef int first = self.limiter.first, block, found, rounds = 0
        cdef int blocks = (self.limiter.stop - first + TILE_SHELLS - 1) // TILE_SHELLS
        while hand.troubled and rounds < MOST_ROUNDS:
            if hand.thread == 0:
                self.limiter.job.mark = FIRST_MARK / (1 << rounds)
                self.limiter.fill_ghosts()
            take_share(hand, 0, blocks)
            meet(hand, 0)
            found, block = 0, next_run(hand.crew.runs, hand.size, hand.thread, 0)
            while block >= 0:
                found += self.limiter.mend_from(first + block * TILE_SHELLS, hand.thread)
                block = next_run(hand.crew.runs, hand.size, hand.thread, 0)
            hand.troubled, rounds = meet(hand, found), rounds + 1
        hand.troubled = 0
        if rounds and hand.thread == 0:  # the recovery that follows does not read the marks
            self.limiter.clear()
