"""A disc whose grid holds its whole photosphere, so that it can be ray-traced from any side.

The torus ends at r = 53, and the grid at r = 5000, which the wind does not reach. With local
time stepping the outer cells cost little. About three minutes on one core. Run it with
`python examples/seen_from_all_sides.py`; it replaces the results in runs/all_sides.
"""

import math

import koral

folder = "runs/all_sides"

sim = koral.problems.torus(
    spin=0.9,
    shape=(128, 64),
    inner_edge=15,
    break_radii=(25, 26),  # a nearly constant angular momentum closes the torus
    keplerian_fraction=0.95,
    beta=30,
    outer_radius=5000,
    comptonisation="photon_conserving",  # which gives the radiation's colour temperature
    output=koral.Output(folder, snapshot_every=100, history_every=10, overwrite=True),
)
sim.run(until=2500)

camera = koral.observing.Camera(inclination=math.radians(30), width=400)
seen = koral.observing.observe(folder, camera=camera, start=1500)
print(seen.summary())
print(f"The image, the spectrum, the beaming and the light curve are in {seen.folder}")
