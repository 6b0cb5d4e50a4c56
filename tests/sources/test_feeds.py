"""Rings, streams and cooling, and the problems that are made of them."""

import math
import shutil

import numpy as np
import pytest
from helpers import TESTS, close, same_bits
from hypothesis import assume, given
from hypothesis import strategies as st

import koral
from koral.grid import orbits
from koral.problems.inflow import Michel
from koral.verification.sources import unbalanced

TURN = 2 * math.pi
GRIDS = {
    "line": {},
    "meridian": {"theta": (0, math.pi, 24)},
    "hemisphere": {"theta": (0, math.pi / 2, 12)},
    "equator": {"phi": (0, TURN, 32)},
    "wedge": {"theta": (0, math.pi, 16), "phi": (0, TURN / 4, 4)},
    "sphere": {"theta": (0, math.pi, 16), "phi": (0, TURN, 24)},
}


def empty(name, *sources, spin=0.6, fields=(), **options):
    grid = koral.Grid.kerr(spin, r=(1.5, 150, 48), **GRIDS[name])
    state = koral.State(
        grid, gamma=5 / 3, density=1e-9, pressure=1e-12, tracers={"fed": 0}, **dict(fields)
    )
    return koral.Simulation(state, sources=sources, **options)


def torus(*sources, **options):
    return koral.problems.fishbone_moncrief((40, 20), 100, sources=sources, **options)


@pytest.mark.parametrize("name", GRIDS)
def test_a_ring_feeds_the_whole_sphere_at_its_rate(name):
    sim = empty(name, koral.Ring(2, period=30, tracers={"fed": 0.5}))
    start = sim.measure()
    sim.run(10)
    end, share = sim.measure(), {"hemisphere": 0.5, "wedge": 0.25}.get(name, 1)
    assert end["source_mass"] == close(20 * share, 1e-12)
    assert end["mass_of_fed"] == close(10 * share, 1e-6)
    assert unbalanced(sim, start, "energy") < 1e-12
    assert end["divergence"] < 1e-13 < sim.state.b_squared.max()
    ell = orbits.keplerian_angular_momentum(0.6, np.array(40.0))
    assert end["source_angular_momentum"] / end["source_mass"] == close(ell, 0.01)
    assert sim.verdict.sound


@pytest.mark.parametrize("name", ["meridian", "equator"])
def test_the_field_of_a_ring_has_its_beta_and_leaves_the_gas_as_it_is(name):
    orbit = TURN * (40**1.5 + 0.6)
    plain, magnetised = (
        empty(name, koral.Ring(1, beta=beta, period=math.inf)) for beta in (math.inf, 0.01)
    )
    for sim in (plain, magnetised):
        for time in np.linspace(0.02, 1, 50):
            sim.run(time)
    state, volume = magnetised.state, magnetised.grid.volume
    beta = 2 * (state.pressure * volume).sum() / (state.b_squared * volume).sum()
    # The field's energy goes as t^2, and the gas's as t. Until that expands it keeps its enthalpy.
    assert beta == close(0.01 * orbit * 5 / 3, 0.05)
    heats = [(sim.state.pressure * volume).sum() for sim in (plain, magnetised)]
    assert heats[1] == close(heats[0], 0.1 / beta)


@pytest.mark.parametrize("name", ["equator", "sphere"])
def test_a_stream_has_its_orbit_and_its_decay(name):
    stream = koral.Stream(3, radius=60, phi=-0.1, pericentre=6, decay_time=4, beta=1e4)
    sim = empty(name, stream)
    sim.run(8)
    end, (energy, ell) = sim.measure(), orbits.eccentric_orbit(0.6, 6, 0.99)
    assert end["source_mass"] == close(3 * 6 * (1 - 3 ** (-2 / 3)), 1e-12)
    enthalpy = 1 + 2.5 * 0.05**2 * 60**2 * orbits.vertical_frequency_squared(0.6, np.array(60.0))
    assert end["source_energy"] / end["source_mass"] == close(enthalpy * energy - 1, 1e-3)
    assert end["source_angular_momentum"] / end["source_mass"] == close(enthalpy * ell, 1e-6)
    densest = sim.state.density.argmax()
    assert sim.state.four_velocity[1].flat[densest] < -0.1
    assert math.cos(sim.grid.phi.flat[densest]) > 0.95
    assert end["divergence"] < 1e-13
    assert sim.verdict.sound
    assert "stream" in sim.verdict.cautions


def test_the_time_step_sees_a_stream_before_there_is_any_gas():
    grid = koral.Grid.kerr(r=(1.5, 600, 48), phi=(0, TURN, 32))
    state = koral.State(grid, gamma=5 / 3, density=1, pressure=1e-9)
    hot = koral.Stream(1e-9, temperature=0.05)
    rates = [koral.Simulation(state, sources=x)._stepper.crossing_rates() for x in ([], [hot])]
    shell = np.searchsorted(grid.faces("r"), 200)
    assert rates[1][shell] > 10 * rates[0][shell]


@given(st.floats(-0.99, 0.99), st.floats(2, 300), st.floats(0.01, 1))
def test_an_eccentric_orbit_turns_where_it_should(spin, pericentre, eccentricity):
    energy, ell = orbits.eccentric_orbit(spin, pericentre, eccentricity)
    assert pericentre < 12 or math.isfinite(energy)
    assume(math.isfinite(energy))
    for x in np.array([1, (1 - eccentricity) / (1 + eccentricity)]) / pericentre:
        pull = (energy * (1 + (spin * x) ** 2) - spin * ell * x**2) ** 2
        barrier = (1 - 2 * x + (spin * x) ** 2) * (1 + ((ell - spin * energy) * x) ** 2)
        assert pull == close(barrier, 1e-12)


@pytest.mark.parametrize("within", [None, 18])
def test_a_ring_holds_the_mass_that_a_sink_takes(within):
    def sink(time, cells):
        return {"mass": -2e-4 * cells.density}

    def held(state):
        mass = state.density * state.four_velocity[0] * state.grid.volume
        return mass[state.grid.faces("r")[1:] <= (within or 1e9)].sum()

    ring = koral.Ring("hold", radius=12, thickness=0.1, beta=math.inf, within=within)
    sim = koral.problems.fishbone_moncrief((32, 16), sources=[ring, sink])
    start = held(sim.state)
    sim.run(500)
    assert held(sim.state) == close(start, 0.03)
    assert sim.measure()["source_mass"] < 0


def test_the_heat_of_fed_gas_is_no_dissipation_for_the_electrons():
    state = koral.problems.fishbone_moncrief((48, 24)).state.replace(electron_fraction=0.4)
    ring = koral.Ring(300, radius=12, thickness=0.05, beta=math.inf, temperature=0.02)
    electrons, heats = koral.Electrons(heating=0.01, coulomb=False, gamma=4 / 3), []
    for sources in ([], [ring]):
        sim = koral.Simulation(state, electrons=electrons, sources=sources)
        sim.run(0.1)
        energy = sim.state.internal_energy * sim.grid.volume
        heats.append([(sim.state.electron_fraction * energy).sum(), energy.sum()])
    own, whole = np.subtract(*heats)
    assert own / whole == close(0.4, 0.03)


def test_feeds_resume_exactly_on_any_threads_and_can_be_changed(tmp_path):
    sources = koral.Ring("hold", radius=20, tracers={"fed": 1}), koral.Cooling(0.1)
    output, tracers = koral.Output(tmp_path / "run"), {"fed": 0}
    unbroken = torus(*sources, tracers=tracers, threads=3)
    for sim in (unbroken, torus(*sources, tracers=tracers, output=output, threads=1)):
        sim.run(5)
    resumed = koral.Simulation.resume(output.folder)
    for sim in (unbroken, resumed):
        sim.run(10)
    assert same_bits(unbroken, resumed)
    assert resumed.measure()["mass_of_fed"] > 0
    with pytest.raises(ValueError, match="sources differs"):
        koral.Simulation.resume(output.folder, sources=[])
    changed = koral.Simulation.resume(output.folder, sources=sources[1:], change=True)
    changed.run(12)
    assert [change.setting for change in changed.changes] == ["sources"]
    assert changed.measure()["source_mass"] == close(resumed.measure()["source_mass"], 1e-12)
    repeated = koral.Setup.read(output.folder / "setup.toml").simulation(folder=tmp_path / "again")
    repeated.run(12)
    assert same_bits(repeated, changed)


def test_a_typed_file_has_sources_and_particles(tmp_path, command):
    (tmp_path / "fed.toml").write_text(
        'problem = "disc"\nshape = [32, 16]\nfed = true\nparticles = true\n'
        '[[sources]]\nkind = "ring"\nrate = 5\nunits = "eddington"\nradius = 80\n'
    )
    code, printed = command("run", tmp_path / "fed.toml", "--dry-run")
    assert code == 0
    assert "holds the mass within" in printed
    assert "adds 5 Mdot_Edd" in printed


def test_a_misspelt_source_is_told_the_kinds_of_sources(tmp_path):
    (tmp_path / "fed.toml").write_text('problem = "disc"\n[[sources]]\nkind = "feed"\n')
    with pytest.raises(ValueError, match=r"line \d.*from: cooling, ring, stream"):
        koral.Setup.read(tmp_path / "fed.toml")


def test_stored_feeds_and_particles_open_and_go_on(tmp_path):
    """A 24 x 8 torus with a ring that holds, cooling and five particles, run to t = 2."""
    folder = shutil.copytree(TESTS / "data" / "version_4_sources", tmp_path / "run")
    before = koral.open_run(folder).particles
    assert before["density"].shape == (len(before.time), 5)
    sim = koral.Simulation.resume(folder)
    sim.run(4)
    assert sim.sources == (koral.Ring("hold", radius=15), koral.Cooling(0.1))
    assert np.array_equal(sim.paths["phi"][: len(before.time)], before["phi"])
    assert (sim.paths["phi"][-1] > before["phi"][-1]).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: koral.Ring("keep"), "hold"),
        (lambda: koral.Ring(1, within=100), "within says"),
        (lambda: koral.Ring(1, tracers=3), "tracers must be a dict"),
        (lambda: koral.Stream(1, pericentre=300), "pericentre must be"),
        (lambda: koral.Cooling(2), "thickness"),
        (lambda: empty("line", koral.Cooling), "sources must be a list"),
        (lambda: empty("meridian", koral.Stream(1, radius=60)), "needs cells in phi"),
        (lambda: empty("equator", koral.Stream(1, radius=60, pericentre=2)), "plunge"),
        (lambda: empty("equator", koral.Stream(1, radius=60, eccentricity=0.7)), "turning point"),
        (lambda: empty("line", koral.Ring(1, radius=140)), "within the grid"),
        (lambda: empty("line", koral.Ring(1, tracers={"fde": 1})), "Did you mean 'fed'"),
        (lambda: empty("line", koral.Ring(1, units="cgs")), "no physical scale"),
        (lambda: empty("line", koral.Cooling(), fields={"radiation_energy": 1}), "stands in"),
        (lambda: koral.problems.orszag_tang(8, sources=[koral.Ring(1)]), "Grid.kerr"),
        (lambda: koral.problems.thin_disc(30), "Use koral.problems.disc"),
        (lambda: koral.problems.tidal_disruption(1e8), "swallows the star"),
        (lambda: koral.Scheme(most_substeps=100), "such as 128"),
    ],
)
def test_refusals(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_rate_that_is_not_meant_in_code_units_gets_a_warning():
    with pytest.warns(match="units='eddington'"):
        koral.problems.disc(shape=(32, 16), sources=[koral.Ring(10)])


def test_a_sun_returns_to_a_million_suns_as_rees_found():
    sim = koral.problems.tidal_disruption(shape=(32, 8, 16), penetration=1)
    (stream,), day = sim.sources, 86400
    assert stream.pericentre == close(47.1, 0.01)
    assert sim.units.to_cgs(stream.decay_time, "time") / day == close(41, 0.01)
    assert "3 solar masses a year" in str(sim.describe(10))


@pytest.mark.slow
def test_each_run_of_a_survey_has_its_own_usual_end(tmp_path, command):
    arguments = ["--bondi-radius", "30,60", "--no-radiative", "--shape", "24x8", "--workers", "1"]
    assert command("survey", "bondi_inflow", *arguments, "--output", tmp_path)[0] == 0
    runs = [koral.open_run(path.parent) for path in sorted(tmp_path.glob("*/history.h5"))]
    assert [run.history["time"][-1] for run in runs] == [160, 460]
    assert koral.Setup({"problem": "tidal_disruption", "penetration": 1}).until > 2 * 3400


def test_a_thin_disc_has_its_height_and_its_cells():
    sim = koral.problems.thin_disc(10 * 0.057, cells_per_height=6, radiation={
        "opacity": (), "scattering": koral.Thomson(0.4),
    })  # fmt: skip
    disc = koral.analysis.Disc(sim.state)
    surface = math.sqrt(3) * 4.04  # of the polytrope; a uniform slab's is kappa F / Omega_z^2
    assert np.interp(20, disc.r, disc.scale_height) == close(35 / 128 * surface / 20, 0.05)
    rms = disc.scale_height[(disc.r > 10) & (disc.r < 60)].max() * 128 / 105
    assert (np.abs(sim.grid.theta[0] - math.pi / 2) < rms).sum() == pytest.approx(12, abs=2)


def test_far_inflow_is_bondis_and_deep_bands_keep_it():
    assert Michel(1e6).flux * 1e6**-1.5 == close(0.25, 0.01)
    sim = koral.problems.bondi_inflow(1, 1e3, 0, shape=(64, 8), radiative=False)
    start = sim.measure()
    sim.run(steps=1, until=150)
    assert max(sim._stepper.bands) > 6
    sim.run(150)
    assert sim.measure()["accreted_mass"] / 150 == close(sim.units.eddington_rate, 0.05)
    assert unbalanced(sim, start, "mass") < 1e-12


@pytest.mark.usefixtures("one_picture")
@pytest.mark.parametrize(
    ("arguments", "remark"),
    [
        ("thin_disc --cells-per-height 2", "The start sets its rate"),
        ("thin_disc --cells-per-height 2 --field quadrupole", "its thickness H/R has gone"),
        ("disc --fed --shape 32x16", "A ring holds its mass within"),
        ("tidal_disruption --shape 32x8x16", "Mass added by sources"),
        ("bondi_inflow --shape 32x8", "Bondi times"),
    ],
)
def test_the_command_runs_each_problem_and_its_report_suits_it(
    tmp_path, command, arguments, remark
):
    assert command("run", *arguments.split(), "--until", 2, "--output", tmp_path)[0] == 0
    assert remark in koral.analysis.report(tmp_path).read_text()
