"""There is room for new variables, fields and tasks, without a change to the core."""

import numpy as np
import pytest
from extensions import DYES, SMOKE, TINTS, Decay, Smoke, extended, paint, values_of
from helpers import (
    STRONG_COUPLING,
    TWO_PI,
    across_the_poles,
    banded,
    same_bits,
    shattered_box,
    small_torus,
    stirred_box,
    streams_across_seams,
)

import koral
from koral.state.catalogue import catalogue

INTEGRATORS = ["imex", "three_stage", "midpoint"]
WENO = koral.Scheme(reconstruction="weno_z", flux="hll")
HARD_RUNS = {
    "coupled": lambda: koral.Simulation(stirred_box(), radiation=STRONG_COUPLING, scheme=WENO),
    "corrected": lambda: koral.Simulation(shattered_box((12, 10), 1), radiation=koral.Radiation()),
    "seams": lambda: streams_across_seams(2),
    "poles": lambda: across_the_poles((8, 12, 16)),
    "plasma": lambda: small_torus(
        comptonisation="photon_conserving",
        electrons=koral.Electrons(),
        scheme={"precision": "double"},
    ),
}


def ripple(x, *others):
    return 2 + np.sin(TWO_PI * x) * np.cos(TWO_PI * sum(others))


def wind(cells, integrator, speed=0.5, pattern=None):
    grid = koral.Grid.cartesian(x=(0, 1, cells), y=(0, 1e6, 2))
    velocity = speed / np.sqrt(1 - speed**2), 0, 0
    state = koral.State(grid, gamma=5 / 3, density=1, pressure=0.1, velocity=velocity)
    sim = koral.Simulation(state, scheme=koral.Scheme(integrator=integrator, courant=0.4))
    return banded(sim, pattern) if pattern else sim


@pytest.mark.filterwarnings("ignore::koral.UnsoundRunWarning")
@pytest.mark.parametrize("name", HARD_RUNS)
def test_thirty_variables_leave_gas_and_radiation_as_they_were(name):
    usual = HARD_RUNS[name]()
    with extended([*DYES, *TINTS]):
        sim = paint(HARD_RUNS[name](), dye_11=ripple, tint_2=ripple)
    for each in (usual, sim):
        each.run(steps=3, progress=False)
    assert len(sim._space.fluid.variables) >= 28
    for each in usual._space.fluid.variables:
        assert np.array_equal(values_of(sim, each.name), values_of(usual, each.name)), each.name
    assert values_of(sim, "dye_10")[0] == pytest.approx(11, rel=1e-9)
    assert np.ptp(values_of(sim, "dye_11")[0]) > 0.1


@pytest.mark.parametrize("name", ["seams", "poles"])
def test_extra_scalars_are_conserved_between_walls(name):
    with extended([*DYES, *TINTS]):
        sim = paint(HARD_RUNS[name](), dye_11=ripple, tint_2=ripple)
    before = [values_of(sim, each)[1].copy() for each in ("dye_11", "tint_2")]
    sim.run(steps=3, progress=False)
    for each, old in zip(("dye_11", "tint_2"), before, strict=True):
        new = values_of(sim, each)[1]
        assert np.abs(new - old).sum() > 1e-3 * old.sum()
        assert new.sum() == pytest.approx(old.sum(), rel=1e-12), each


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_an_extra_scalar_and_an_extra_field_cross_time_levels_at_second_order(integrator):
    errors = []
    for cells in (48, 96):
        with extended([DYES[0], *SMOKE], Smoke):
            sim = wind(cells, integrator, Smoke.SPEED, pattern=[0, 1, 0])
        paint(sim, dye_0=lambda x, y: ripple(x), ash=lambda x, y: ripple(x))
        sim.run(1, progress=False)
        exact = ripple(sim.grid.x - Smoke.SPEED)
        results = [values_of(sim, name)[0] for name in ("dye_0", "ash")]
        errors.append([np.abs(result - exact).mean() for result in results])
        assert values_of(sim, "ash")[1].mean() == pytest.approx(2, rel=1e-13)
    assert (np.log2(np.divide(*errors)) > 1.8).all()


@pytest.mark.parametrize("integrator", ["imex", "three_stage"])
def test_an_options_task_makes_a_variable_act(integrator):
    with extended(DYES[:1], Decay):
        sim = wind(32, integrator, speed=0)
    sim.run(1, progress=False)
    assert "decay" in sim.tasks
    assert values_of(sim, "dye_0")[0] == pytest.approx(np.exp(-1), rel=1e-3)
    heat = Decay.HEAT * (1 - values_of(sim, "dye_0")[0])
    assert sim.state.internal_energy == pytest.approx(0.15 + heat, rel=1e-10)


def test_an_extra_field_sees_across_the_poles_and_has_its_rings_averaged():
    with extended(SMOKE, Smoke):
        sim = paint(across_the_poles((8, 12, 16)), ash=lambda r, theta, phi: 2 + np.cos(phi) + r)
    sim.run(steps=1, progress=False)
    field = sim._space.staged[1]
    ash = field.layout.view(field.primitives, 2)[1, 2:-2, :, 2:-2]
    assert np.ptp(ash[:, 2], axis=1).max() == 0 < np.ptp(ash[:, 3], axis=1).min()
    assert np.array_equal(ash[:, :2], np.roll(ash[:, 3:1:-1], 8, axis=2))


def test_extras_are_stored_resumed_and_regridded(tmp_path):
    folder = tmp_path / "run"
    with extended([*DYES[:2], TINTS[0], *SMOKE], Smoke):
        output = koral.Output(folder, snapshot_every=0.1)
        unbroken, broken = (
            paint(across_the_poles((16, 8), **options), dye_1=ripple, ash=ripple)
            for options in ({}, {"output": output})
        )
        unbroken.run(0.1, progress=False)
        broken.run(0.1, progress=False)
        stored = koral.open_run(folder).snapshots[-1]
        assert stored._variables == broken.state._variables
        assert stored._cells == pytest.approx(broken.state._cells, rel=1e-12, abs=1e-14)
        finer = koral.regrid(folder, tmp_path / "finer", (32, 16)).simulation
        assert values_of(finer, "dye_0")[0] == pytest.approx(1)
        del broken
        resumed = koral.Simulation.resume(folder)
        for sim in (unbroken, resumed):
            sim.run(0.2, progress=False)
    assert same_bits(unbroken, resumed)


def test_users_set_and_read_extras_by_name(tmp_path):
    def inflow(time, x, y):
        return {"dye_0": 7, "ash": 8}

    grid = koral.Grid.cartesian(x=(0, 1, 16), y=(0, 1, 4))
    gas = koral.State(grid, gamma=5 / 3, density=1, pressure=0.1, velocity=(0.3, 0, 0))
    with extended([DYES[0], *SMOKE], Smoke):
        state = gas.replace(dye_0=ripple, ash=3)
        assert list(catalogue(state.replace(ash=None)))[-1] == "dye_0"
        output = koral.Output(tmp_path, snapshot_every=8)
        sim = koral.Simulation(state, boundaries={"x": (inflow, "outflow")}, output=output)
        assert catalogue(sim.state)["dye_0"].read() == pytest.approx(ripple(grid.x, grid.y))
        sim.run(16, progress=False)
        average = koral.open_run(tmp_path).average(8, 16)
    for name, value in {"dye_0": 7, "ash": 8, "soot": 1}.items():
        assert average[name] == pytest.approx(value, rel=1e-2)


def test_an_extra_whose_setting_is_off_is_not_lost_in_silence():
    with extended([DYES[0]._replace(setting="dynamo")]), pytest.warns(match="dye_0 is left out"):
        koral.Simulation(stirred_box(radiative=False).replace(dye_0=2))
