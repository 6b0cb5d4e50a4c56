"""A disc whose grid holds its whole photosphere, so that it can be ray-traced from any side.

About three minutes on one core, on half of the default's cells along each axis. That is too coarse
to publish, as the run will say. Run it with `python examples/seen_from_all_sides.py`; it replaces
the results in runs/all_sides.
"""

import math

import koral

folder = "runs/all_sides"

sim = koral.problems.disc(
    spin=0.9,
    accretion_rate=10,
    shape=(72, 40),
    output=koral.Output(folder, snapshot_every=100, history_every=10, overwrite=True),
)
sim.run(until=2500)

camera = koral.observing.Camera(inclination=math.radians(30), width=400)
seen = koral.observing.observe(folder, camera=camera, start=1500)
print(seen.summary())
print(f"The image, the spectrum, the beaming and the light curve are in {seen.folder}")
