# What every kernel is told about a run, and the names of the slots in its arrays.
#
# A field is an array (shell, row, variable, lane) with ghost cells. Vectors run along the lanes.

from koral._core.crew cimport Hand
from koral._core.lanes.simd cimport SINGLE, stored
from koral._core.work_stealing cimport Run


cpdef enum StorageAxis:
    SHELL
    ROW
    LANE


cpdef enum Variable:  # the primitive (Eq. 33) | the conserved variable (Eq. 32), times sqrt(-g)
    DENSITY = 0  # rho | rho u^t
    ENERGY = 1  # u | -(T^t_t + rho u^t)
    VELOCITY = 2  # utilde^i | T^t_i
    FIELD = 5  # B^i | B^i
    ENTROPY = 8  # s, per unit mass | rho s u^t
    RADIATION = 9  # the energy density that the normal observer sees | -R^t_t
    RADIATION_VELOCITY = 10  # utilde_R^i | R^t_i
    PHOTONS = 13  # their number over that energy | n u_R^t
    # Two follow from `electrons.slot` on: u_e / u and zero | rho u^t times the two `Adiabats`
    # Four follow from `mesh.own_stress` on: nothing | as ENERGY and VELOCITY, without the field


cpdef enum Closure:  # with discrete directions the fluid ends with these, from `directions.slot` on
    Q_XX  # as in `physics/anisotropy.pxd`
    Q_YY
    Q_XY
    Q_XZ
    Q_YZ
    HEATING  # of the gas by the radiation, in the last implicit step


cdef enum:  # the sizes of the fluids' own groups; `settings/variables.py` has each run's table
    GAS_VARIABLES = 9
    LIGHT_VARIABLES = 4


cdef enum:  # the two fluids
    GAS_FLUID
    LIGHT_FLUID
    FLUIDS


cpdef enum Inversion:  # also a cell's status: the one that has given it a state
    NOT_INVERTED
    BY_ENERGY  # Newton's method for the energy equation
    BY_BRACKETING  # the same equation, within a bracket
    # Those from here on give up the energy, and what they add goes into the ledger.
    BY_ENTROPY
    AT_TEMPERATURE_FLOOR


cpdef enum Rung:  # the ways to solve the implicit step, each first on the likelier primitives
    NEWTON
    NEWTON_ON_OTHER_SET
    # The paper's approximate energy equations
    FLUID_FRAME_ENERGY
    FLUID_FRAME_ENERGY_ON_OTHER_SET
    ENTROPY_FOR_ENERGY
    ENTROPY_FOR_ENERGY_ON_OTHER_SET
    COLD_GAS  # the heat follows an adiabat, as `implicit/gas_frame_heat.pxd` describes
    RELAXATION  # brackets the temperature


cpdef enum Exchange:  # the rates at which the gas last gained energy, momentum and entropy
    EXCHANGED_ENTROPY = 4  # with `gas_frame_heat`, the heat instead
    EXCHANGED = 5  # the rates of the carried variables that have one follow, the photons' first


cpdef enum Table:  # where the parts of the geometry (shell, slot, lane) start
    CENTRE_FRAME = 0
    SHELL_FACE_FRAME = 11
    LANE_FACE_FRAME = 22
    CONNECTION = 33
    TABLE_SLOTS = 47


cdef enum:
    FRAME_SLOTS = 11
    CONNECTION_SLOTS = 7  # for each of the two directions that have a source


cpdef enum Lane:  # what depends on the lane alone (slot, lane); faces and edges are the lower ones
    SINE  # of theta, and negative beyond a pole
    PER_FACE_SINE  # zero on the axis
    EDGE_OVER_LOWER  # the edge's sine over that of the cell on either side
    EDGE_OVER_UPPER
    ROW_SPACING  # in a ring that is averaged, that of its chunks
    LANE_SLOTS


cpdef enum DirectionTable:  # what intensities need of the geometry (shell, slot, lane)
    A1  # the Ricci rotation coefficients of `grid/rotation.py`
    A2
    K11
    K13
    K21
    K22
    K23
    K33
    P2
    P3
    Q1
    Q3
    TWIST
    ROTATIONS
    RADIUS = ROTATIONS  # these two as in `directions/fitting.pxd`
    LEAST_TRUST
    DIRECTION_SLOTS


cpdef enum SphereSize:
    MOST_AZIMUTHS = 128


cpdef enum Floor:  # the absolute floors, as functions of place (shell, slot, lane)
    DENSITY_FLOOR
    RADIATION_FLOOR
    FLOORS


cpdef enum Counter:  # options have more, after these
    CELL_UPDATES
    IMEX_FALLBACKS
    ENTROPY_INVERSIONS
    NEIGHBOUR_AVERAGES
    CELLS_WITHOUT_NEIGHBOURS
    OUTSIDE_OPACITY_TABLE
    # Each rung of the implicit solver is followed by its iterations.
    IMPLICIT_GAS
    IMPLICIT_GAS_ITERATIONS
    IMPLICIT_RADIATION
    IMPLICIT_RADIATION_ITERATIONS
    IMPLICIT_OTHER_SET
    IMPLICIT_OTHER_SET_ITERATIONS
    IMPLICIT_FLUID_FRAME
    IMPLICIT_FLUID_FRAME_ITERATIONS
    IMPLICIT_ENTROPY
    IMPLICIT_ENTROPY_ITERATIONS
    IMPLICIT_COLD_GAS
    IMPLICIT_COLD_GAS_ITERATIONS
    IMPLICIT_BRACKETED
    IMPLICIT_BRACKETED_ITERATIONS
    IMPLICIT_UNSETTLED
    IMPLICIT_WITHOUT_ROOT
    IMPLICIT_FAILURES
    DENSITY_FLOORS
    RADIATION_FLOORS
    TEMPERATURE_FLOORS
    FACE_TEMPERATURE_FLOORS
    TEMPERATURE_CEILINGS
    FACE_TEMPERATURE_CEILINGS
    MAGNETISATION_CEILINGS
    FACE_MAGNETISATION_CEILINGS
    LORENTZ_CEILINGS
    FACE_LORENTZ_CEILINGS
    RADIATION_LORENTZ_CEILINGS
    FACE_RADIATION_LORENTZ_CEILINGS
    PHOTON_LIMITS
    WENO_FALLBACKS
    FLUX_CORRECTIONS
    GAS_FLUX_LIMITS
    LIGHT_FLUX_LIMITS
    SEAM_LOANS
    MASS_REFILLS
    BRACKETED_INVERSIONS
    BRACKETED_REPAIRS
    ELECTRON_LIMITS
    ELECTRON_RESETS
    HEAT_FROM_RADIATION
    FIT_MISSES
    FORCE_FREE_INVERSIONS
    COUNTERS


cpdef enum Ledger:  # sums of conserved variables that were added; each mass precedes its energy
    FLOOR_MASS
    FLOOR_ENERGY
    FALLBACK_MASS
    FALLBACK_ENERGY
    AXIS_MASS
    AXIS_ENERGY
    RADIATING_FIX_ENERGY  # the part of the floors' and fall-backs' that can end as radiation
    FLOOR_ANGULAR_MOMENTUM  # the causes follow in the same order
    FALLBACK_ANGULAR_MOMENTUM
    AXIS_ANGULAR_MOMENTUM
    SOURCE_MASS  # what the user has asked for
    SOURCE_ENERGY
    SOURCE_ANGULAR_MOMENTUM
    FORCE_FREE_MASS
    FORCE_FREE_ENERGY
    FORCE_FREE_ANGULAR_MOMENTUM
    LEDGER_ENTRIES


cpdef enum FaceSum:  # what has crossed the faces below a shell: (shell, quantity, lane)
    FACE_MASS
    FACE_GAS_ENERGY  # with the field's, and without rest mass
    FACE_GAS_ANGULAR_MOMENTUM
    FACE_RADIATION_ENERGY
    FACE_RADIATION_ANGULAR_MOMENTUM
    FACE_SUMS


cpdef enum TroubleMap:  # where there was trouble: (shell, kind, lane), summed over rows
    FAILED_SOLVES
    AVERAGED_CELLS
    BEYOND_TABLE
    FIXED_ENERGY  # without its sign
    TROUBLES


cpdef enum Crossing:  # what has crossed a surface of faces: (shell, surface, quantity)
    CROSSED_MASS = 0
    CROSSED_ENERGY = 1
    CROSSED_ANGULAR_MOMENTUM = 2
    CROSSED_QUANTITIES = 3
    HORIZON_SURFACE = 6  # after the two ends of each storage axis
    SURFACES = 7


cpdef enum OpacityKind:
    CONSTANT
    KRAMERS
    POWER_LAW
    TABULATED


cpdef enum MassFrame:  # in which the floors add mass
    DRIFT
    GAS
    ZAMO


cpdef enum Heating:  # what decides the electrons' share of the dissipation
    CONSTANT_SHARE
    HOWES
    KAWAZURA
    WERNER
    ROWAN
    CHAEL


cdef struct Group:  # of variables, by their slots; it may be empty
    int first
    int stop


cdef struct Fluid:
    Group own  # its density, energy and momentum; for the gas also the field and the entropy
    Group carried  # scalars that flow with it
    Group plain  # the last of those, whose flux and recovery need no code of their own


cdef struct Mesh:
    int first[3]  # index of the first cell that is no ghost, by storage axis
    int stop[3]
    int direction[3]  # the coordinate that runs along the axis; -1 if none does
    long stride[3]  # in doubles
    double spacing[3]  # cell size in code coordinates
    bint closed[3][2]  # nothing crosses this end of the axis
    bint threaded[3][2]  # but for the stress of a field through it
    bint one_way[3][2]  # mass and light only leave through it
    bint surface[3][2]  # it is a star's, which sets all fluxes by itself
    bint cut[3][2]  # the grid goes on beyond it, on another rank
    bint poles[2]  # the ends of the lanes are the polar axis, with the paper's fix
    bint open_poles[2]  # or a transmitting one
    bint transmitting  # the grid has such a pole, on whichever rank
    int uncapped[2]  # the first lane outside the polar caps, and the one after the last
    int horizon_axis
    int horizon_face  # negative if there is none; it may lie on another rank
    long width  # doubles from one variable to the next
    int variables
    int fluids  # without radiation there is only the gas
    Fluid fluid[2]
    int own_stress  # the first slot of the gas's own energy and momentum; zero if it has none
    int exchanged  # the rates that the exchange holds
    int rows
    int ghosts
    bint curved


cdef struct Limits:
    double coldest  # u / rho
    double hottest
    double magnetisation  # b^2 / (2 rho)
    int mass_frame
    double lorentz
    double radiation_lorentz
    bint keep_radiative_flux  # meet that ceiling by adding energy, not by cutting the flux


cdef struct OpacityLaw:  # kappa per unit mass as a function of rho and Theta = p / rho
    int kind
    double coefficient  # for POWER_LAW, its logarithm
    double powers[2]
    double origin[2]  # a table's first ln rho and ln Theta,
    double resolution[2]  # its points per unit of each,
    int points[2]  # and its shape
    double photon_ratio  # its mean for the number of photons, over that for their energy


cdef struct Physics:
    double gamma
    bint radiative
    bint coupled  # some opacity is not zero
    double emission  # 4 pi B = emission Theta^4
    OpacityLaw opacity[2]  # absorption, scattering
    Limits limits


cpdef enum LadderSize:
    MOST_STEPS = 8


cdef struct Ladder:  # methods, which a cell tries in turn until one succeeds
    int count
    int steps[<int>MOST_STEPS]


cdef struct Method:
    double limiter_theta
    bint weno  # on all faces
    double slow_courant  # or on those where no signal crosses so much of a cell in a Courant step
    bint hll
    bint limited  # by `repair/fofc.pyx`
    Ladder inversions
    Ladder rungs  # of the implicit step
    double tolerance  # of that step
    bint root_check  # as `repair/roots.pxd` describes
    bint gas_frame_heat  # as `implicit/gas_frame_heat.pxd` does
    bint frozen_gas


cdef struct Directions:
    bint on
    int slot  # the first of `Closure`
    double* fluxes  # of the moments, as the intensities carry them: four for each storage axis


cdef struct Comptonisation:
    bint on
    bint photons
    double electron_temperature  # k T / (m_e c^2) over p / rho
    double colours[2]  # the least and the largest T_rad, over that of a blackbody


cdef struct Processes:  # `physics/processes.pxd` has the formulas; a zero leaves one out
    double electron_temperature  # as for Comptonisation
    double free_free
    double free_free_rise
    bint soft_photons  # free-free and double Compton have means of their own for the number
    double photon_ratio  # without those, the thermal means for the number over those for the energy
    bint tabulated
    bint table_alone  # without synchrotron, a grey absorption or a cut of the user's
    double origin[2]  # of `means_table`, as in an OpacityLaw
    double resolution[2]
    int points[2]
    double coldest  # where its data end, along the two axes
    double densest
    double synchrotron
    double synchrotron_photons
    double synchrotron_peak
    bint self_absorption
    bint damped
    double klein_nishina
    bint has_cut
    double cut  # b^2 / rho beyond which the gas only scatters


cdef struct Electrons:
    bint on
    int slot  # the first of their two variables,
    int rate_slot  # and that of their rate in the exchange
    int heating
    double share
    double gamma  # zero if it varies
    double mass_ratio  # the gas's mass for each electron, over that of one
    double ion_mass_ratio  # likewise for each ion
    double coulomb  # they gain this times rho (T_i - T_e) F for each mass, in m_e c^2
    double least  # of u_e / u and u_i / u


cdef struct ForceFree:
    double above  # b^2 / rho
    void* invert  # a `StrongInversion` of `inversion/strong_field.pxd`; NULL if it is off


cdef struct Surface:
    bint absorbing
    double albedo
    double angular_velocity


ctypedef void (*RateFinder)(
    const void* setup, int process, int shell, int lane, const double* cell, int cells,
    double* rates,
) noexcept nogil


cdef struct Setup:
    Mesh mesh
    Physics physics
    Method method
    Comptonisation compton
    Processes processes
    Electrons electrons
    Directions directions
    ForceFree force_free
    Surface surface
    RateFinder stored_rate  # that of the run's `Interaction`
    const double* means_table
    const stored* geometry[2]  # in double precision, and in single if the run has use for that
    long geometry_stride  # between shells; zero where they are all alike
    const stored* by_lane[2]
    const double* floors
    const double* opacity_tables[2]
    # One row per shell, so that no two threads share a sum.
    long long* counters
    long counter_stride
    double* ledger
    double* crossings
    double* troubles
    double* face_sums  # NULL unless the grid has r and theta


cdef struct Box:  # a block of cells, by storage axis
    int first[3]
    int stop[3]


cdef class Interaction:
    cdef RateFinder stored_rate  # rho kappa of stored cells; NULL if the grey laws give it


cdef class StrongFields:
    cdef ForceFree numbers


cdef class Model:
    cdef Setup setup
    cdef readonly Interaction interaction
    cdef public int threads  # never more than at first, for which there is scratch
    cdef object arrays


cdef class ShellTask:
    cdef Model model
    cdef int alone  # so many shells are not worth waking other threads for
    cdef int run_shell(self, int shell) noexcept nogil
    cdef int take_shells(self, Run* runs, int count, int own) noexcept nogil


cdef class Move:
    cdef void make(self, Hand* hand) noexcept nogil


cdef struct Centres:  # what a Term is given of one shell; the planes are (row, variable, lane)
    int shell
    const stored* primitives  # the whole field
    const double* extinction  # rho kappa, if there is radiation
    double dt  # of a Courant step
    bint inside  # the shell is updated, and does not only lend its fluxes to a neighbour
    bint counted
    double weight  # with which its sources enter the step; zero if they only enter a draft
    stored* sources  # to add to
    stored* own  # scratch, which `at_faces` gets back


cdef class Term:
    cdef Model model
    cdef readonly tuple sourced  # the variables to whose sources it adds
    cdef void at_centres(self, Centres centres) noexcept nogil
    cdef void at_faces(
        self, const stored* primitives, int axis, int shell, const stored* below,
        const stored* above, stored* fluxes,
    ) noexcept nogil


cdef class FluxFinder:  # `faces.pyx` has its kinds, and `explicit/sweep.pxd` the `walk`
    cdef Model model
    cdef readonly tuple terms
    cdef void at_centres(self, const void* walk, bint inside) noexcept nogil
    cdef void at_faces(self, const void* walk, int axis) noexcept nogil


cdef inline long offset_of(const Mesh* mesh, int shell, int row, int lane) noexcept nogil:
    return shell * mesh.stride[0] + row * mesh.stride[1] + lane


cdef inline const stored* geometry_at(
    const Setup* setup, int slot, int shell, int lane
) noexcept nogil:
    cdef long offset = shell * setup.geometry_stride + slot * setup.mesh.width + lane
    return setup.geometry[<int>SINGLE] + offset


cdef inline const stored* lane_at(const Setup* setup, int slot, int lane) noexcept nogil:
    return setup.by_lane[<int>SINGLE] + slot * setup.mesh.width + lane


cdef inline const double* floor_at(
    const Setup* setup, int slot, int shell, int lane
) noexcept nogil:
    return setup.floors + (shell * <int>FLOORS + slot) * setup.mesh.width + lane


cdef inline int face_frame(int axis) noexcept nogil:
    if axis == ROW:  # the metric does not vary along rows
        return CENTRE_FRAME
    return SHELL_FACE_FRAME if axis == SHELL else LANE_FACE_FRAME


cdef inline long long* counters_of(const Setup* setup, int shell) noexcept nogil:
    return setup.counters + shell * setup.counter_stride


cdef inline double* trouble_at(const Setup* setup, int kind, int shell, int lane) noexcept nogil:
    return setup.troubles + (shell * <int>TROUBLES + kind) * setup.mesh.width + lane


cdef inline double* face_sum_at(
    const Setup* setup, int quantity, int shell, int lane
) noexcept nogil:
    return setup.face_sums + (shell * <int>FACE_SUMS + quantity) * setup.mesh.width + lane


cdef inline double* intensity_flux_at(
    const Setup* setup, int axis, int shell, int row, int lane
) noexcept nogil:
    cdef long faces = (<long>shell * setup.mesh.rows + row) * 3 + axis
    return setup.directions.fluxes + faces * <int>LIGHT_VARIABLES * setup.mesh.width + lane


cdef inline bint holds(Group group, int variable) noexcept nogil:
    return group.first <= variable < group.stop


cdef inline bint is_empty(Group group) noexcept nogil:
    return group.first == group.stop


cdef inline bint is_of_gas(const Mesh* mesh, int variable) noexcept nogil:
    cdef const Fluid* gas = &mesh.fluid[<int>GAS_FLUID]
    return holds(gas.own, variable) or holds(gas.carried, variable)


cdef inline bint is_field(int variable) noexcept nogil:
    return FIELD <= variable < FIELD + 3


cdef inline int density_slot(int fluid) noexcept nogil:
    """That of the primitive for each unit of which a fluid's scalars are counted."""
    return RADIATION if fluid == LIGHT_FLUID else DENSITY


cdef inline int energy_slot(int fluid) noexcept nogil:
    return RADIATION if fluid == LIGHT_FLUID else ENERGY


cdef inline int velocity_slot(int fluid) noexcept nogil:
    return RADIATION_VELOCITY if fluid == LIGHT_FLUID else VELOCITY


cdef inline int direction_of(const Mesh* mesh, int variable) noexcept nogil:
    """Of a vector's component; -1 for a scalar."""
    if VELOCITY <= variable < FIELD + 3:
        return variable - (FIELD if is_field(variable) else VELOCITY)
    if holds(mesh.fluid[<int>LIGHT_FLUID].own, variable):
        return variable - RADIATION_VELOCITY
    if mesh.own_stress and mesh.own_stress < variable < mesh.own_stress + 4:
        return variable - mesh.own_stress - 1
    return -1
