"""Set-ups that several test files share."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import koral
from koral.stepping.plans import Solve
from koral.stepping.schedule import Schedule
from koral.stepping.tasks import Work

TESTS = Path(__file__).parent
VERSION_1 = TESTS / "data" / "version_1"
TWO_PI = 2 * np.pi
UNLIMITED = koral.Floors(
    coldest=0, hottest=np.inf, magnetisation=np.inf, lorentz=1e6, radiation_lorentz=1e6
)
STRONG_COUPLING = koral.Radiation(absorption=300, scattering=500, constant=50)


def stirred_box(shape=(16, 12), scale=1.0, radiative=True, tracers=None):
    """Smooth, far from equilibrium, with every component of every field."""
    spans = {name: (0, 1, cells) for name, cells in zip("xyz", shape, strict=False)}

    def wave(*numbers):
        return lambda *position: np.sin(
            TWO_PI * sum(n * x for n, x in zip(numbers, position, strict=False)) + numbers[0]
        )

    a, b, c = wave(1, 1, 1), wave(2, -1, 1), wave(-1, 2, 1)
    light = {"radiation_energy": lambda *x: scale * (1 + 0.8 * c(*x))} if radiative else {}
    return koral.State(
        koral.Grid.cartesian(**spans),
        gamma=5 / 3,
        density=lambda *x: scale * (1 + 0.5 * a(*x)),
        pressure=lambda *x: scale * (0.3 + 0.2 * b(*x)),
        velocity=lambda *x: (0.2 + 0.4 * b(*x), 0.3 * c(*x) - 0.1, 0.1 + 0.2 * a(*x)),
        vector_potential=lambda *x: [0.04 * scale**0.5 * f(*x) for f in (c, a, b)],
        tracers=tracers,
        **light,
    )


def shattered_box(shape, seed, field=0.01):
    """Every cell unlike its neighbours: cold and fast gas, and light that is all but a beam."""
    random, count = np.random.default_rng(seed), np.prod(shape)

    def sizes(low, high):
        return log_uniform(random, low, high, count).reshape(shape)

    def arrows():
        return directions(random, count).reshape(3, *shape)

    energy = sizes(1e-6, 1)
    return koral.State(
        koral.Grid.cartesian(**{name: (0, 1, n) for name, n in zip("xyz", shape, strict=False)}),
        gamma=4 / 3,
        density=sizes(0.01, 1),
        pressure=sizes(1e-5, 1e-3),
        velocity=sizes(0.1, 10) * arrows(),
        magnetic_field=(field, -0.5 * field, 0.7 * field),
        radiation_energy=energy,
        radiation_flux=0.99 * energy * arrows(),
        tracers={"dye": sizes(1e-3, 1)},
    )


def streams_across_seams(speed, **options):
    """Gas and light collide and part along spirals, which cross every seam between bands."""
    grid = koral.Grid.spherical(r=(1, 100, 96), theta=(1, 2, 16))
    way = np.sign(np.sin(6 * np.log(grid.r) + 3 * grid.theta))
    state = koral.State(
        grid, gamma=4 / 3, density=1, pressure=1e-3, velocity=(speed * way, 0, 0),
        radiation_energy=1e3**way, radiation_flux=(0.99 * way * 1e3**way, 0, 0),
        tracers={"dye": way > 0},
    )  # fmt: skip
    return koral.Simulation(state, boundaries="reflecting", **options)


def across_the_poles(shape, speed=0.3, **options):
    """Lumpy gas and light stream through both poles of a closed shell, with a field."""
    phi = (0, TWO_PI, shape[2]) if len(shape) == 3 else None
    grid = koral.Grid.spherical(r=(1, 6, shape[0]), theta=(0, np.pi, shape[1]), phi=phi)
    lean = float(len(shape) == 3 and shape[2] > 1)

    def lumps(r, theta, phi=0):
        return np.sin(3 * r * np.sin(theta) * np.cos(phi + 1) + r * np.cos(theta))

    def velocity(r, theta, phi=0):
        polar, around = speed * lean * np.cos(phi) / r, -speed * lean * np.sin(phi) / r
        return 0, polar * np.cos(theta), around / np.sin(theta) + 0.1 / r

    def potential(r, theta, phi=0):
        bump = 0.1 * ((r - 1) * (6 - r)) ** 2 / 40 * (r > 1) * (r < 6)
        return bump * lean * np.sin(theta) * np.sin(phi), 0, bump * np.sin(theta) ** 2

    state = koral.State(
        grid, gamma=5 / 3, density=lambda *x: 2 + lumps(*x), pressure=0.3 if speed < 1 else 1e-3,
        velocity=velocity, vector_potential=potential,
        radiation_energy=lambda *x: 1 - lumps(*x) / 2, tracers={"dye": lambda *x: lumps(*x) ** 2},
    )  # fmt: skip
    radiation = koral.Radiation(absorption=0.1, scattering=1, constant=100)
    return koral.Simulation(state, boundaries={"r": "reflecting"}, radiation=radiation, **options)


def small_torus(**options):
    return koral.problems.torus(**{"shape": (40, 16), "pressure_factor": 2} | options)


def banded(sim, pattern):
    """Give equal parts of a Cartesian grid these levels; the slowest takes the usual step."""
    stepper = sim._stepper
    added = [(place, task) for place, own in stepper.schedule.added.items() for task in own]
    stepper.schedule = Schedule(sim._space, stepper.integrator.plan(1), added, has_bands=True)
    stepper.arrange(np.repeat(pattern, sim.grid.shape[0] // len(pattern)))
    return sim


def same_bits(first, second):
    """Whether two simulations are in the very same state."""
    ours, theirs = first._arrays(), second._arrays()
    return (first.time, first.steps) == (second.time, second.steps) and all(
        np.array_equal(ours[name], theirs[name], equal_nan=True) for name in ours | theirs
    )


def conserved(simulation):
    """A view of the conserved variables, (variable, *cells)."""
    return simulation._piece.layout.view(simulation._space.conserved)


def recover(simulation, dt=0.0, guess=None, repair=False):
    """Invert the conserved variables and apply the four-force; return the number of failures."""
    space, shells = simulation._space, simulation.grid.layout.shells
    start = space.fluid.copies[0] if guess is None else koral.Simulation(guess)._space.primitives
    solve = Solve(space.conserved, start, space.primitives, dt, final_shells=shells)
    recovery = simulation._stepper.schedule.recovery
    failures = recovery.kernel(solve).run(shells)
    if repair:
        recovery.repair(Work(shells, simulation.time, [solve], shells, troubled=failures))
    simulation._state = None
    return failures


def directions(random, count):
    vectors = random.normal(size=(3, count))
    return vectors / np.linalg.norm(vectors, axis=0)


def log_uniform(random, low, high, count):
    return np.exp(random.uniform(np.log(low), np.log(high), count))


def python(*arguments, cwd=None, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )


def script(text, *arguments, **options):
    """What a program prints, which must end well."""
    done = python("-c", textwrap.dedent(text), *arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


# For another MPI than the extra's, set MPIEXEC and MPI4PY_LIBMPI, as .ci/open-mpi does.
MPIEXEC = shutil.which(
    os.environ.get("MPIEXEC", "mpiexec"), path=f"{Path(sys.executable).parent}:{os.environ['PATH']}"
)
MPI_MARKS = [
    pytest.mark.ranks,
    pytest.mark.skipif(not MPIEXEC, reason='needs pip install ".[mpi]"'),
]
OPEN_MPI = {  # lets it run as root, and on more ranks than cores
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def needs_mpi(test):
    return MPI_MARKS[0](MPI_MARKS[1](test))


def start_ranks(ranks, *arguments, **environment):
    return subprocess.Popen(
        [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)],
        env=os.environ | OPEN_MPI | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finished(job):
    try:
        said = job.communicate(timeout=300)
    finally:
        job.terminate()
    return subprocess.CompletedProcess(job.args, job.returncode, *said)


def on_ranks(ranks, *arguments, **environment):
    return finished(start_ranks(ranks, *arguments, **environment))


def contents(folder):
    """The bytes of every file."""
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def small_box(folder=None, **output):
    return koral.Simulation(
        stirred_box((8, 8)),
        radiation=STRONG_COUPLING,
        output=folder and koral.Output(folder, **output),
    )


def kerr_schild(a, r, theta):
    """Flat space plus 2 H l l, written out apart from the package."""
    s2, sigma = np.sin(theta) ** 2, r**2 + a**2 * np.cos(theta) ** 2
    zero, one = 0 * r, 1 + 0 * r
    flat = [
        [-one, zero, zero, zero],
        [zero, one, zero, -a * s2],
        [zero, zero, sigma, zero],
        [zero, -a * s2, zero, (r**2 + a**2) * s2],
    ]
    null = np.array([one, one, zero, -a * s2])
    return np.array(flat) + 2 * r / sigma * null[:, None] * null


def close(expected, within):
    """Unlike `pytest.approx` alone, this takes no two tiny numbers for equal."""
    return pytest.approx(expected, rel=within, abs=0)


FEW = koral.Directions(rings=6, azimuths=4)
FEW_EXACT = koral.Directions(rings=6, azimuths=8, precision="double")


def vacuum(grid, intensity, transport=FEW, **options):
    """Radiation along directions, in frozen gas that it does not meet."""
    state = koral.State(grid, gamma=4 / 3, density=1, pressure=1, intensity=intensity)
    options = {"radiation": {"transport": transport}, "scheme": {"frozen_gas": True}} | options
    return koral.Simulation(state, **options)


def directed(sim, transport=FEW, **options):
    """A simulation's start, with transport along directions."""
    return koral.Simulation(sim.state, radiation={"transport": transport}, **options)
