"""A problem set up from scratch: the Kelvin-Helmholtz instability in magnetised, radiating gas.

Half a minute on one core; it writes runs/kelvin_helmholtz. Run it with
`python examples/kelvin_helmholtz.py`, or put `mpiexec -n 2` in front.
"""

import matplotlib.pyplot as plt
import numpy as np

import koral

folder = "runs/kelvin_helmholtz"


def stream(y):
    """1 in the middle and -1 outside."""
    return -np.tanh((np.abs(y) - 0.25) / 0.025)


def velocity(x, y):
    ripple = 0.01 * np.sin(4 * np.pi * x) * (1 - stream(y) ** 2)
    return 0.2 * stream(y), ripple, 0


state = koral.State(
    koral.Grid.cartesian(x=(0, 1, 64), y=(-0.5, 0.5, 64)),
    gamma=5 / 3,
    density=lambda x, y: 1.5 + 0.5 * stream(y),
    pressure=0.1,
    velocity=velocity,
    magnetic_field=(0.01, 0, 0),
    radiation_energy=1,
)
sim = koral.Simulation(
    state,
    boundaries="periodic",
    radiation=koral.Radiation(scattering=3000),  # the radiation is trapped in the gas
    scheme=koral.Scheme(reconstruction="weno_z", flux="hll"),
    output=koral.Output(folder, snapshot_every=2, overwrite=True),
)
sim.run(until=6)

density = sim.state.density  # every rank reads it, and one draws it
if sim.rank == 0:
    plt.pcolormesh(sim.grid.x, sim.grid.y, density, cmap="cividis")
    plt.colorbar(label="density")
    plt.gca().set(xlabel="x", ylabel="y", aspect="equal")
    plt.savefig(f"{folder}/density.png")
    print(f"The picture is {folder}/density.png")
