"""The runs that test_ranks.py starts under mpiexec: `python on_ranks.py JOB FOLDER`."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
from extensions import DYES, SMOKE, Smoke, extended, paint
from helpers import (
    FEW,
    STRONG_COUPLING,
    across_the_poles,
    directed,
    shattered_box,
    small_torus,
    stirred_box,
    streams_across_seams,
)

import koral
from koral._core.model import Variable
from koral.parallel import world
from koral.verification.stars import falling_onto


def torus(**options):
    return small_torus(shape=(40, 19), tracers={"north": lambda r, theta: theta < 1.3}, **options)


def torus_3d(**options):
    return small_torus(
        shape=(24, 12, 7), seed=5, tracers={"a": lambda *x: np.cos(sum(x)) ** 2, "b": 1}, **options
    )


def slim_wedge(**options):
    """Few enough cells in phi that four ranks cut both angles."""
    scheme = koral.Scheme(integrator="midpoint", courant=0.6)
    return small_torus(shape=(24, 13, 4), wedge=np.pi, scheme=scheme, **options)


def tall_wedge(**options):
    """Enough cells in theta that the ranks at the poles get fewer."""
    return small_torus(shape=(20, 40, 2), wedge=np.pi, **options)


def lit_later(**options):
    """Described on the way, which all ranks do together."""
    gas = koral.problems.fishbone_moncrief((24, 16), 100).state.replace(tracers={"a": 0.5})
    radiation = koral.Radiation(scattering=koral.Thomson())
    sim = koral.Simulation(gas.with_radiation(1e-4, koral.Units()), radiation=radiation, **options)
    assert sim.describe().disc.peak_density == sim.state.density.max()
    return sim


def changed_on_the_way(output):
    change = {"time": 0.1, "scheme": {"reconstruction": "weno_z"}, "electrons": True}
    change["boundaries"] = {"r": ["outflow", "reflecting"]}
    cadences = {"snapshot_every": output.snapshot_every, "keep_checkpoints": 9}
    entries = {"problem": "torus", "shape": [24, 16], "changes": [change], "output": cadences}
    return koral.Setup(entries).simulation(folder=output.folder)


def box(**options):
    return koral.Simulation(stirred_box((6, 13, 5)), radiation=STRONG_COUPLING, **options)


def driven_box(**options):
    def lamp(time, x, y, z):
        return {"radiation_energy": 1 + x * y + z + time, "tracers": {"dye": y + time}}

    boundaries = {"x": ("fixed", lamp), "y": "periodic", "z": (lamp, "reflecting")}
    state = stirred_box((5, 12, 4), tracers={"dye": lambda x, y, z: x * z})
    return koral.Simulation(state, boundaries=boundaries, radiation=STRONG_COUPLING, **options)


def line(**options):
    """Given as arrays, and with the horizon on another rank than the first."""
    grid = koral.Grid.kerr(r=(1.2, 6, 21))
    state = koral.State(grid, gamma=5 / 3, density=grid.r**-1.5, pressure=0.1 * grid.r**-2.5)
    return koral.Simulation(state, **options)


def failing_cells(**options):
    """Cells beside every cut and pole lose their mass, so that neighbours must be averaged."""
    sim = papers_axis(**options)
    spoilt = np.zeros(sim.grid.shape, dtype=bool)
    spoilt[20].flat[::3] = True
    sim._piece.layout.view(sim._space.conserved)[Variable.DENSITY, spoilt[sim._piece.block]] *= -1
    return sim


def modern_torus(**options):
    """With all that goes beyond the paper."""
    scheme = koral.Scheme(
        integrator="three_stage", reconstruction="weno_z", flux="hll", bracketed_inversion=True
    )
    return small_torus(
        shape=(40, 21), comptonisation="photon_conserving", viscosity=0.1, dynamo=koral.Dynamo(),
        scheme=scheme, **options,
    )  # fmt: skip


def hybrid_disc(**options):
    """Faces with and without WENO-Z share vectors, which each cut divides otherwise."""
    return koral.problems.disc(shape=(56, 21), **options)


def sharp_box(**options):
    """So cold that the flux correction acts beside the cuts."""
    radiation = koral.Radiation(scattering=5, viscosity=0.1)
    floors = koral.Floors(coldest=0.3)
    scheme = koral.Scheme(reconstruction="weno_z", flux_correction=True)
    return koral.Simulation(
        stirred_box((4, 16, 6)), radiation=radiation, floors=floors, scheme=scheme, **options
    )


def violent_box(**options):
    """Fluxes are limited beside the cuts, and at walls with a field through them."""
    boundaries = {"x": "reflecting", "z": ("reflecting", "vacuum")}
    radiation = koral.Radiation(scattering=0.1)
    return koral.Simulation(
        shattered_box((6, 13, 5), seed=1), boundaries=boundaries, radiation=radiation, **options
    )


def seams(**options):
    return streams_across_seams(5, **options)


def poles(**options):
    """So many cells in phi that the cap of averaged rings spans ranks in both angles."""
    return across_the_poles((8, 16, 48), 3, **options)


def more_fields(**options):
    """Extra scalars, and a field of their own, go through halos and poles too."""
    with extended([*DYES[:4], *SMOKE], Smoke):
        sim = across_the_poles((8, 16, 12), **options)
    return paint(sim, dye_3=lambda *x: 2 + np.sin(sum(x)), ash=lambda *x: 2 + np.cos(sum(x)))


def wide_caps(**options):
    """Few enough in phi that ranks cut theta, through the caps."""
    grid = koral.Grid.spherical(r=(1, 9, 4), theta=(0, np.pi / 2, 24), phi=(0, 0.02, 3))
    noise = np.random.default_rng(1).uniform(1, 2, grid.shape)
    state = koral.State(grid, gamma=2, density=noise, pressure=0.1, magnetic_field=(0, 0, 0.1))
    return koral.Simulation(state, **options)


def hot_flow(**options):
    return koral.problems.hot_flow(1e-5, shape=(24, 16, 6), **options)


def cool_electrons(**options):
    electrons = koral.Electrons("howes", coulomb=True)
    return small_torus(shape=(40, 19), opacity="solar", electrons=electrons, **options)


def papers_axis(**options):
    return slim_wedge(polar_gap=0.005, **options)


def directed_torus(**options):
    return small_torus(
        shape=(40, 19), comptonisation="photon_conserving", radiation={"transport": FEW}, **options
    )


def directed_poles(**options):
    return directed(across_the_poles((6, 16, 9)), **options)


def directed_box(**options):
    """Frozen, between lamps of both kinds."""

    def lamp(time, x, y, z):
        return {"intensity": lambda x, y, z, n: 1 + time + np.sin(x + y * n[1] + z) / 2}

    def glow(time, x, y, z):
        return {"radiation_energy": 1 + x * y + time}

    return directed(
        koral.Simulation(stirred_box((5, 12, 4)), radiation={"scattering": 20}),
        boundaries={"x": ("fixed", lamp), "z": (glow, "vacuum")}, scheme={"frozen_gas": True},
        **options,
    )  # fmt: skip


def fed_torus(**options):
    def warming(time, cells):
        return {"heating": 0.1 * cells.internal_energy * np.sin(cells.phi + time)}

    ring = koral.Ring("hold", radius=15, tracers={"fed": 1})
    stream = koral.Stream(5, radius=25, pericentre=5, beta=10, decay_time=5)
    return koral.problems.fishbone_moncrief(
        (32, 16, 12), 100, outer_radius=80, sources=[ring, stream, koral.Cooling(), warming],
        tracers={"fed": 0}, particles={"count": 200, "record": ["velocity"]}, **options,
    )  # fmt: skip


def particles_by_poles(**options):
    particles = koral.Particles(count=500, every=0.1, record=["density", "tracer_dye"])
    return across_the_poles((8, 16, 12), particles=particles, **options)


def turning_star(**options):
    return koral.problems.neutron_star(shape=(24, 12, 8), period=0.005, gas="reflecting", **options)


def falling_line(**options):
    return falling_onto(
        koral.Surface(gas="reflecting"), koral.Grid.kerr(0, r=(5, 50, 24)), 0.1, **options
    )


PROBLEMS = {torus: 20, torus_3d: 8, slim_wedge: 6, box: 0.1, driven_box: 0.1, line: 1}
PROBLEMS |= {failing_cells: 4, modern_torus: 20, sharp_box: 0.1, violent_box: 0.2, seams: 1.5}
PROBLEMS |= {hybrid_disc: 10}
PROBLEMS |= {poles: 0.05, wide_caps: 0.02, papers_axis: 6, hot_flow: 6, cool_electrons: 10}
PROBLEMS |= {tall_wedge: 4, lit_later: 1, changed_on_the_way: 6, more_fields: 0.1}
PROBLEMS |= {directed_torus: 10, directed_poles: 0.3, directed_box: 0.2}
PROBLEMS |= {fed_torus: 4, particles_by_poles: 0.4, turning_star: 6, falling_line: 4}


def run_all(folder):
    for problem, end in PROBLEMS.items():
        output = koral.Output(folder / problem.__name__, snapshot_every=end / 2, keep_checkpoints=9)
        sim = problem(output=output)
        sim.run(end)
        fields = {name: getattr(sim.state, name) for name in ("temperature", "radiation_stress")}
        if problem is torus_3d:
            fields["beta"] = koral.analysis.Disc(sim.state).plasma_beta
        if sim.rank == sim.ranks - 1:
            np.savez(folder / problem.__name__ / "fields.npz", **fields)
    koral.regrid(folder / "torus", folder / "to_3d", (32, 16, 6), hslope=0.5).simulation.run(22)
    koral.regrid(folder / "torus_3d", folder / "finer", (30, 17, 9))
    koral.regrid(folder / "modern_torus", folder / "modern_finer", (44, 24))
    koral.regrid(folder / "directed_torus", folder / "directed_3d", (24, 16, 4))
    snapshot = koral.open_run(folder / "box").snapshots[1]
    assert snapshot.density.shape == (6, 13, 5)
    output = koral.Output(folder / "from_snapshot")
    koral.Simulation(snapshot, radiation=STRONG_COUPLING, output=output).run(steps=2)


class Narrow:
    """A communicator that refuses large buffers, as Open MPI does those above 2 GiB."""

    def __init__(self, ranks, most_bytes):
        self.ranks, self.most_bytes = ranks, most_bytes

    def __getattr__(self, name):
        def call(*arguments):
            for argument in arguments:
                buffer = argument[0] if isinstance(argument, list) else argument
                if isinstance(buffer, np.ndarray | memoryview | bytes):
                    assert memoryview(buffer).nbytes <= self.most_bytes, name
            return getattr(self.ranks, name)(*arguments)

        return call


def short_run(folder):
    sim = torus_3d(output=koral.Output(folder, snapshot_every=1))
    sim.run(1)
    return sim


def in_pieces(folder):
    team, most = world(), 1001  # no whole number of floats
    team.most_bytes, team._ranks = most, Narrow(team._ranks, most)
    random = np.random.default_rng(1)
    edges = [(0, 0, 5 * most), (5 * most, 0, 0), *((n, 1, n) for n in range(most - 30, most + 2))]
    for sizes in [*edges, *random.integers(0, 3 * most, (10, 3))]:
        items = [random.bytes(size) for size in sizes]
        assert team.everyones(items[team.rank]) == items
        assert team.to_root(items[team.rank]) == items * team.is_root
    values = random.integers(-99, 99, (3, 17, 31))
    assert np.array_equal(team.total(values[team.rank].T), values.sum(axis=0).T)
    assert np.array_equal(team.maximum(values[team.rank]), values.max(axis=0))

    density = short_run(folder).state.density
    assert np.array_equal(density, koral.open_run(folder).snapshots[-1].density)


def troubled(trouble, folder, **options):
    """Rank 1 gets into trouble after its second step."""
    sim = koral.Simulation(stirred_box(), output=koral.Output(folder), **options)
    sim.run(1e6, callback=lambda sim: sim.rank == 1 and sim.steps == 2 and trouble(sim))


def in_callback(folder):
    troubled(lambda sim: {}["a slip"], folder)


def by_signal(folder):
    troubled(lambda sim: os.kill(os.getpid(), signal.SIGTERM), folder)


def by_ctrl_c(folder):
    troubled(lambda sim: os.kill(os.getpid(), signal.SIGINT), folder)


def by_warning(folder):
    troubled(lambda sim: os.kill(os.getpid(), signal.SIGUSR1), folder)


def by_exit(folder):
    troubled(lambda sim: sys.exit(), folder)


def by_reading_alone(folder):
    troubled(lambda sim: sim.state.density, folder)


def by_nan(folder):
    def spoil(sim):
        sim._piece.layout.view(sim._space.conserved)[Variable.FIELD + 2, 3, 2] = np.nan

    troubled(spoil, folder)


def in_kernel(folder):
    troubled(
        lambda sim: setattr(
            sim._stepper.schedule.explicit, "_kernels", dict.fromkeys(["single", "double"])
        ),
        folder,
    )


def in_boundary(folder):
    def wall(time, x, y):
        return {"density": -1 if time > 0.1 else 1}

    troubled(lambda sim: None, folder, boundaries={"y": ("outflow", wall)})


def heater(time, cells):
    return {"heating": np.where((time > 0.1) & (cells.y > 0.9), np.nan, 0)}


def in_source(folder):
    troubled(lambda sim: None, folder, sources=[heater])


def on_disk(folder):
    sim = koral.Simulation(stirred_box(), output=koral.Output(folder))
    if sim.rank == 0:
        folder.mkdir()
        (folder / "dumps").touch()
    sim.run(1)


def in_script(folder):
    sim = koral.Simulation(stirred_box(), output=koral.Output(folder))
    sim.run(steps=2)
    assert sim.rank != 1, "a slip"
    sim.run(1e6)


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
