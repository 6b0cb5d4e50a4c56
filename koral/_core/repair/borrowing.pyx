"""Keeps the slow shell at a seam physical, once it has taken the faster side's fluxes.

Those can no longer be limited. So a troubled cell takes a share of the fluid in the shells
around it, as little as will do. That conserves, and leaves them their velocity and temperature.
"""

from koral._core.cells.access cimport add_to, store_adiabats
from koral._core.cells.arrays cimport field_address
from koral._core.cells.loading cimport load_gas
from koral._core.cells.totals cimport load_totals
from koral._core.explicit.face_sums cimport summed_quantities, summed_variable
from koral._core.inversion.first_guess cimport Times
from koral._core.lanes.simd cimport (
    LANES, any_lane, count, lanes_between, load, mask, maximum, minimum, rarely, real, reciprocal,
    select, splat, store_where, vectors_over,
)
from koral._core.lanes.vectors cimport FourVector, squared_lorentz, uniform
from koral._core.model cimport (
    CENTRE_FRAME, DENSITY, ENERGY, ENTROPY, FIELD, GAS_FLUID, LANE, LIGHT_FLUID, LIGHT_VARIABLES,
    RADIATION, ROW, SEAM_LOANS, SHELL, Mesh, Model, Setup, counters_of, face_sum_at, offset_of,
)
from koral._core.physics.closure cimport realisable
from koral._core.physics.gas cimport Current, Gas, entropy_of, gas_conserved, motion_of
from koral._core.physics.metric cimport Frame, frame_at, momentum_from_frame
from koral._core.repair.floors cimport needed_density
from koral._core.repair.thresholds cimport (
    BEAM_OVERSHOOT, FIRST_LOAN, KEPT_IN_LARGE_LOAN, LARGE_LOANS, LARGEST_SMALL_LOAN, LOAN_GROWTH,
    SMALL_LOANS,
)
from koral._core.repair.triage cimport Triage, Troubled, troubles_at

cdef enum:
    LENDERS = 4  # two on either side, which is half of the narrowest band
    MOMENTS = 5  # of a fluid: its mass, if it has any, its energy and its momentum


cdef struct Fields:
    Triage triage
    double* conserved
    double* primitives
    double* mass_flows  # NULL without tracers
    bint slow_above


cdef struct Place:
    int shell
    int row
    int lane
    int fluid
    int first  # the slots of its moments
    int stop


cdef struct Loan:
    int shell
    real held[<int>MOMENTS]  # the fluid's moments there, without the field's share
    real spare  # the share of them that it can lose and stay below the ceiling on b^2 / rho
    real share


cdef inline void offer(
    Loan* loan, const Setup* setup, const Fields* fields, Place at
) noexcept nogil:
    cdef long width = setup.mesh.width, offset = offset_of(&setup.mesh, loan.shell, at.row, at.lane)
    cdef int variable
    loan.spare = splat(1.0)
    if at.fluid == LIGHT_FLUID:
        for variable in range(at.first, at.stop):
            loan.held[variable - at.first] = load(fields.conserved + offset + variable * width)
        return
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, loan.shell, at.lane)
    cdef Gas gas = load_gas(&frame, fields.primitives + offset, width)
    loan.spare = maximum(splat(0.0), 1.0 - needed_density(gas, &setup.physics.limits) * reciprocal(
        gas.density * squared_lorentz(gas.velocity)
    ))
    gas.field = uniform(0, 0, 0)
    cdef Current local = gas_conserved(gas, motion_of(gas), setup.physics.gamma)
    cdef FourVector total = momentum_from_frame(&frame, frame.volume, local.momentum, local.mass)
    loan.held[0], loan.held[1] = frame.volume * local.mass, total.t
    loan.held[2], loan.held[3], loan.held[4] = total.space.x, total.space.y, total.space.z


cdef inline void sum_faces(
    const Loan* loan, const Setup* setup, Place at, mask lanes
) noexcept nogil:
    """The loan crosses those between the lender and the borrower."""
    cdef real share = loan.share if loan.shell < at.shell else -loan.share
    cdef int quantity, variable, face
    for quantity in range(summed_quantities(setup)):
        variable = summed_variable(quantity)
        if at.first <= variable < at.stop:
            for face in range(min(at.shell, loan.shell) + 1, max(at.shell, loan.shell) + 1):
                add_to(
                    lanes, face_sum_at(setup, quantity, face, at.lane),
                    share * loan.held[variable - at.first],
                )


cdef inline void charge(
    const Loan* loan, const Setup* setup, const Fields* fields, Place at, mask lanes
) noexcept nogil:
    """Take the loan from the lender, and move all that the fluid carries with it."""
    cdef const Mesh* mesh = &setup.mesh
    cdef long width = mesh.width, offset = offset_of(mesh, loan.shell, at.row, at.lane)
    cdef double* conserved = fields.conserved + offset
    cdef double* cell = fields.primitives + offset
    cdef double* borrower = conserved + (at.shell - loan.shell) * mesh.stride[<int>SHELL]
    cdef real lent
    cdef int variable
    for variable in range(at.first, at.stop):
        add_to(lanes, conserved + variable * width, -loan.share * loan.held[variable - at.first])
    for variable in range(mesh.fluid[at.fluid].carried.first, mesh.fluid[at.fluid].carried.stop):
        lent = loan.share * load(conserved + variable * width)
        add_to(lanes, borrower + variable * width, lent)
        add_to(lanes, conserved + variable * width, -lent)
    add_to(lanes, cell + at.first * width, -loan.share * load(cell + at.first * width))
    if at.fluid == LIGHT_FLUID:
        return

    cdef real mass = loan.share * loan.held[0]
    add_to(lanes, borrower + ENTROPY * width, mass * load(cell + ENTROPY * width))
    add_to(lanes, cell + ENERGY * width, -loan.share * load(cell + ENERGY * width))
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, loan.shell, at.lane)
    cdef real entropy = entropy_of(load_gas(&frame, cell, width), setup.physics.gamma)
    store_where(lanes, cell + ENTROPY * width, entropy)
    store_where(lanes, conserved + ENTROPY * width, entropy * load(conserved + DENSITY * width))
    if setup.electrons.on:
        store_adiabats(
            setup, lanes, load_gas(&frame, cell, width),
            load(cell + setup.electrons.slot * width), conserved,
        )
    if fields.mass_flows == NULL:
        return
    cdef int face
    for face in range(min(at.shell, loan.shell) + 1, max(at.shell, loan.shell) + 1):
        offset = (face * mesh.rows + at.row) * 3 * width + at.lane
        add_to(lanes, fields.mass_flows + offset, (1.0 if loan.shell < at.shell else -1.0) * mass)


cdef void borrow_for(const Setup* setup, const Fields* fields, Place at, mask lanes) noexcept nogil:
    """Cells that no loan would mend are left as they were."""
    cdef const Mesh* mesh = &setup.mesh
    cdef long width = mesh.width, offset = offset_of(mesh, at.shell, at.row, at.lane)
    offset += at.first * width
    cdef double* cell = fields.conserved + offset
    cdef real given[<int>MOMENTS]
    cdef Loan loans[<int>LENDERS]
    cdef int lender, lenders = 0, shell, index, attempt, variables = at.stop - at.first
    for shell in range(at.shell - LENDERS // 2, at.shell + LENDERS // 2 + 1):
        # The books do not cross the horizon.
        if shell != at.shell and (shell < mesh.horizon_face) == (at.shell < mesh.horizon_face):
            loans[lenders].shell, loans[lenders].share = shell, splat(0.0)
            offer(&loans[lenders], setup, fields, at)
            lenders += 1
    for index in range(variables):
        given[index] = load(cell + index * width)

    cdef real share, total, wanted = FIRST_LOAN * load(fields.triage.guess + offset)
    cdef mask pending = lanes
    cdef Troubled troubled
    cdef double left = 1
    for attempt in range(SMALL_LOANS + LARGE_LOANS):
        if attempt >= SMALL_LOANS:
            left *= KEPT_IN_LARGE_LOAN
        for lender in range(lenders):
            shell = loans[lender].shell - at.shell
            total = load(fields.primitives + offset + shell * mesh.stride[<int>SHELL])
            share = minimum(splat(LARGEST_SMALL_LOAN), wanted * reciprocal(total))
            if left < 1 and (shell < 0) == fields.slow_above:  # which holds what was overdrawn
                share = splat(1 - left)
            share = minimum(share, loans[lender].spare)
            loans[lender].share = select(pending, share, loans[lender].share)
        for index in range(variables):
            total = given[index]
            for lender in range(lenders):
                total = total + loans[lender].share * loans[lender].held[index]
            store_where(pending, cell + index * width, total)
        troubled = troubles_at(setup, &fields.triage, at.shell, at.row, at.lane, True)
        if at.fluid == LIGHT_FLUID:
            pending = pending & troubled.light
        else:
            pending = pending & troubled.gas
        if not any_lane(pending):
            break
        wanted = LOAN_GROWTH * wanted

    for index in range(variables):
        store_where(pending, cell + index * width, given[index])
    for lender in range(lenders):
        charge(&loans[lender], setup, fields, at, lanes & ~pending)
        sum_faces(&loans[lender], setup, at, lanes & ~pending)
    counters_of(setup, at.shell)[<int>SEAM_LOANS] += count(lanes & ~pending)


cdef inline mask barely_overshot(
    const Setup* setup, const double* conserved, int shell, int row, int lane
) noexcept nogil:
    """A beam's |F| passes E by truncation alone. Its neighbours are beams too, so only a loan of
    nearly all their light would mend that, whereas cutting the flux keeps the energy.
    """
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef FourVector light = load_totals(
        setup, &frame, conserved + offset_of(&setup.mesh, shell, row, lane),
        reciprocal(frame.volume), reciprocal(frame.lapse),
    ).light
    light.t = (1.0 if setup.physics.limits.keep_radiative_flux else BEAM_OVERSHOOT) * light.t
    return realisable(light)


def borrow(
    Model model, int shell, bint slow_above, *, conserved, guess, exchange, primitives, mass_flows,
    double dt, double carry, double fallback_dt,
):
    """Before the shell's last recovery, whose arguments these are. Its neighbours are complete."""
    cdef const Setup* setup = &model.setup
    cdef const Mesh* mesh = &setup.mesh
    cdef Fields fields = Fields(
        Triage(
            field_address(conserved), field_address(guess), field_address(exchange),
            Times(dt, carry, fallback_dt, 0), NULL, NULL,
        ),
        field_address(conserved), field_address(primitives), field_address(mass_flows), slow_above,
    )
    cdef int row, vector, lane, first = mesh.first[<int>LANE], stop = mesh.stop[<int>LANE]
    cdef Troubled troubled
    cdef Place place
    cdef mask lanes
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
        for vector in range(vectors_over(stop - first)):
            lane = first + vector * LANES
            troubled = troubles_at(setup, &fields.triage, shell, row, lane, True)
            # The ghosts at a pole are done, so the cells that they mirror must stay.
            lanes = lanes_between(
                lane, first + mesh.ghosts * mesh.poles[0], stop - mesh.ghosts * mesh.poles[1]
            )
            if rarely(lanes & troubled.gas):
                place = Place(shell, row, lane, GAS_FLUID, DENSITY, FIELD)
                borrow_for(setup, &fields, place, lanes & troubled.gas)
            if rarely(troubled.light):
                lanes = lanes & ~barely_overshot(setup, fields.conserved, shell, row, lane)
            if rarely(lanes & troubled.light):
                place = Place(shell, row, lane, LIGHT_FLUID, RADIATION, RADIATION + LIGHT_VARIABLES)
                borrow_for(setup, &fields, place, lanes & troubled.light)
