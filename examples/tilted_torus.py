"""A magnetised torus, tilted by 30 degrees, precesses around a spinning black hole."""

import matplotlib.pyplot as plt
import numpy as np

import koral

sim = koral.problems.fishbone_moncrief(
    shape=(64, 48, 64),
    beta=100,
    tilt=np.radians(30),
    scheme=koral.Scheme(integrator="three_stage"),
    output=koral.Output("runs/tilted", snapshot_every=100, history_every=10),
)
sim.run(until=700)

run = koral.open_run("runs/tilted")
discs = [koral.analysis.Disc(snapshot) for snapshot in run.snapshots]
r = discs[0].r
spins = np.array([disc.shell_spin[:, r > 5] for disc in discs])  # (time, component, shell)
x, y, z = spins.sum(axis=2).T

# A rigid body turns at the Lense-Thirring rate 2 a / r^3, weighted by angular momentum.
sizes = np.linalg.norm(spins, axis=1)
rate = (sizes * 2 * sim.grid.spin / r[r > 5] ** 3).sum(axis=1) / sizes.sum(axis=1)
rigid = np.append(0, np.cumsum(np.diff(run.times) * (rate[1:] + rate[:-1]) / 2))
twist, tilt = np.unwrap(np.arctan2(y, x)), np.arctan2(np.hypot(x, y), z)
print(f"Mean rate {twist[-1] / sim.time:.3g}, and of a rigid body {rigid[-1] / sim.time:.3g}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.plot(run.times, np.degrees(twist), "o-", label="twist")
left.plot(run.times, np.degrees(rigid), "k--", label="twist of a rigid body")
left.plot(run.times, np.degrees(tilt), label="tilt")
left.set(xlabel="t", ylabel="degrees, of all gas beyond r = 5")
angles = np.degrees([discs[-1].twist, discs[-1].tilt])
right.plot(r[r < 35], angles[:, r < 35].T, label=["twist", "tilt"])
right.set(xlabel="r", ylabel=f"degrees, at t = {sim.time:g}")
left.legend()
right.legend()
figure.savefig("runs/tilted/precession.png", dpi=80)
