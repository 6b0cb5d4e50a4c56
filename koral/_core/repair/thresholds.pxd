# Every number by which a repair decides when to act, and how much. `Floors` has the users' own.
#
# Cython has no constants of type double, so the quoted text, which C sees, is the value.
# Each names the test that fails when it is taken far from that value.

cdef extern from *:
    # First-order flux correction (fofc.pyx)

    # A cell's first mark trades this share of a face's flux, times the ratio of the densities on
    # its two sides. All of it at once would flood the thin gas above a disc.
    const double FIRST_TRADE "4.0"
    # Each further mark trades this many times as much,
    const double TRADE_GROWTH "16.0"
    # and with so many marks the faces are wholly first order.
    const int MOST_MARKS "4"
    # A mended face can trouble the next cell, so marks spread in rounds. Each takes a bit of 32.
    const int MOST_ROUNDS "30"
    # The ring average and the mending undo each other, so they take turns so many times.
    const int CAP_PASSES "3"

    # Where the entropy is trusted instead (cold_gas.pxd)

    # Heat below this share of the kinetic and potential energy is lost in their truncation error.
    const double COLD_SHARE "0.01"
    # Gas that approaches with more than this share of the squared bulk speed may be a shock.
    const double SHOCK_APPROACH "0.04"
    # Beside cold gas that is so many times denser, that gas's error is more than a cell holds.
    const double FRINGE_CONTRAST "8.0"
    # A cell that lacks more than this share of its energy has a wrong flux, not just cold gas.
    const double ENERGY_SLACK "1e-3"

    # The fall-back inversions (fall_backs.pxd)

    # A cell within this factor of the density floor may have been overdrawn by the floor's mass.
    const double NEAR_FLOOR "10.0"
    # In a drained cell the entropy per mass is anything. Above this many times the temperature
    # ceiling, its answer is not believed.
    const double HOTTEST_FALLBACK "2.0"

    # Loans between gas and radiation (loans.pxd, triage.pxd)

    # With this optical depth in a step, the implicit step itself mends unphysical radiation.
    const double OPAQUE_DEPTH "1.0"
    # Opaque gas that lacks energy can count on this share of the radiation's.
    const double LENT_SHARE "0.5"

    # Floors (floors.pxd)

    # Radiation that has no energy left starts again with this share of its last.
    const double RADIATION_RESERVE "0.1"
    # The lowest floor of rho and E_R. A vacuum drains without end, and cubes would underflow.
    const double LEAST_FLOOR "1e-90"

    # At the boundary between two time levels (borrowing.pyx, shocks.pxd)

    # Energy that jumps by this factor, across a face or in a step, marks a shock.
    const double SHOCK_JUMP "4.0"
    # A troubled cell first asks its neighbours for this share of what it had, to disturb little,
    const double FIRST_LOAN "(1.0 / 256)"
    # and then for this many times more,
    const double LOAN_GROWTH "4.0"
    # so many times,
    const int SMALL_LOANS "8"
    # but of no neighbour for more than this share, lest that one be troubled in turn.
    const double LARGEST_SMALL_LOAN "0.25"
    # Then the faster side, which holds what was overdrawn, keeps this share of its rest each time,
    const double KEPT_IN_LARGE_LOAN "0.7"
    # so many times.
    const int LARGE_LOANS "8"
    # A beam's |F| passes E by up to this factor through truncation alone, and is cut instead.
    const double BEAM_OVERSHOOT "1.02"

    # HLL (explicit/hll.pxd)

    # Below this squared signal speed, just short of 1/3, radiation counts as trapped in its cell.
    const double TRAPPED_SPEED_SQUARED "0.333"
