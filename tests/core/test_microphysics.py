"""Units and opacities."""

import numpy as np
import pytest
from helpers import recover

import koral

UNITS = koral.Units(mass=10)


@pytest.mark.parametrize(
    ("quantity", "size", "power_of_mass"),
    [
        ("length", 1.477e6, 1),
        ("time", 4.92662e-5, 1),
        ("density", 6.17328e15, -2),
        ("energy_density", 5.54855e36, -2),
        ("magnetic_field", 8.35016e18, -1),
        ("mass_rate", 4.03746e38, 0),
        ("luminosity", 3.62887e59, 0),
        ("opacity", 0.34 / 3.10010e21, 1),
    ],
)
def test_code_units_in_cgs(quantity, size, power_of_mass):
    assert UNITS.to_cgs(1.0, quantity) == pytest.approx(size, rel=2e-6, abs=0)
    assert koral.Units(mass=1e9).from_cgs(size, quantity) == pytest.approx(
        1e-8**power_of_mass, rel=2e-6, abs=0
    )


def test_constants():
    assert UNITS.kelvin * 9.18380e-14 == pytest.approx(1, rel=2e-6)
    assert UNITS.radiation_constant / UNITS.kelvin**4 == pytest.approx(1.36343e-51, rel=5e-6, abs=0)
    assert UNITS.to_cgs(UNITS.eddington_luminosity, "luminosity") == pytest.approx(
        1.25e39, rel=1e-3
    )
    assert UNITS.to_cgs(UNITS.eddington_rate, "mass_rate") == pytest.approx(2.44e19, rel=1e-3)


def wavy(density, temperature):
    return density * (2 + np.sin(np.log(temperature)))


def one_at_a_time(density, temperature):
    return 2.0 * density if temperature > 0 else 0.0


@pytest.mark.parametrize(
    ("law", "in_cgs", "accuracy"),
    [
        (koral.Thomson(), lambda rho, t: 0.34, 1e-9),
        (koral.Kramers(), lambda rho, t: 6.4e22 * rho * t**-3.5, 1e-9),
        (koral.PowerLaw(3e8, 0.5, -1), lambda rho, t: 3e8 * rho**0.5 / t, 1e-9),
        (koral.Tabulated(koral.Kramers()), lambda rho, t: 6.4e22 * rho * t**-3.5, 1e-9),
        (koral.Tabulated(wavy), wavy, 1e-3),
        (koral.Tabulated(one_at_a_time, points_per_decade=2), lambda rho, t: 2 * rho, 1e-9),
        (
            lambda rho, t: 1e21 * (t / 1e7),
            lambda rho, t: UNITS.to_cgs(1e21 * t / 1e7, "opacity"),
            1e-9,
        ),
    ],
)
def test_the_core_scatters_with_the_opacity_given(law, in_cgs, accuracy):
    """In heavy gas, a weak flux falls by 1 + rho kappa dt in a backward Euler step."""
    density_cgs, temperature = np.geomspace(1e-3, 1e-2, 11), np.geomspace(1e7, 3e7, 11)
    density = UNITS.from_cgs(density_cgs, "density")
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 11)), gamma=5 / 3, units=UNITS,
        density=density, pressure=density * temperature / UNITS.kelvin,
        radiation_energy=1e-45, radiation_flux=(1e-51, 0, 0),
    )  # fmt: skip
    sim = koral.Simulation(state, radiation=koral.Radiation(scattering=law))
    rate = density_cgs * in_cgs(density_cgs, temperature) * UNITS.size("length")
    dt, depth = 1 / rate[5], rate / rate[5]
    recover(sim, dt)
    assert 1e-51 / sim.state.radiation_flux[0] - 1 == pytest.approx(depth, rel=accuracy)
    assert sim.counters["outside_opacity_table"] == 0
    total = sim.radiation.total_opacity(state.density, state.pressure, UNITS)
    assert total * density * dt == pytest.approx(1e-51 / sim.state.radiation_flux[0] - 1, rel=1e-9)


def test_leaving_the_table_is_counted():
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 4)),
        gamma=2,
        density=[1, 1, 1, 20],
        pressure=1,
        radiation_energy=1,
    )
    law = koral.Tabulated(wavy, density=(0.1, 10), cgs=False)
    sim = koral.Simulation(state, radiation=koral.Radiation(scattering=law))
    recover(sim, dt=1)
    assert sim.counters["outside_opacity_table"] == 1


def test_the_analysis_has_the_runs_opacity_beyond_a_table():
    grid = koral.Grid.spherical(r=(1, 2, 4), theta=(1, 2, 4))
    state = koral.State(grid, gamma=5 / 3, density=4, pressure=0.4, radiation_energy=1)
    held = koral.Radiation(scattering=koral.Tabulated(lambda rho, t: rho, (0.1, 2), cgs=False))
    assert held.total_opacity(state.density, state.pressure, None) == pytest.approx(2)
    depths = [
        koral.analysis.Disc(state, radiation).optical_depth
        for radiation in (held, koral.Radiation(scattering=2))
    ]
    assert depths[0] == pytest.approx(depths[1])


def test_a_tables_default_range_is_that_of_the_states_run():
    grid = koral.Grid.spherical(r=(1, 2, 4), theta=(1, 2, 4))
    state = koral.State(grid, gamma=5 / 3, density=1e-10, pressure=1e-11, radiation_energy=1e-3)
    radiation = koral.Radiation(scattering=lambda rho, t: rho)
    sim = koral.Simulation(state, radiation=radiation, floors=koral.Floors(density=1))
    sim.run(steps=2)
    assert sim.counters["outside_opacity_table"]
    ours, at_edge = (
        koral.analysis.Disc(sim.state, each).optical_depth
        for each in (radiation, koral.Radiation(scattering=1e-2))
    )
    assert ours == pytest.approx(at_edge)
