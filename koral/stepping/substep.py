"""One sub-step of the Runge-Kutta integration: the list of the paper's Section 3.1.

The list is a cycle. Here it is entered at (iii), so that a step ends on complete primitives.

           What                               Where, in `_core`
    (iii)  wave speeds                        transport.pyx   physics/speeds.pxd
    (iv)   primitives and floors on faces                     explicit/reconstruction.pxd
    (v)    Lax-Friedrichs fluxes                              explicit/fluxes.pxd
    (vi)   constrained transport                              explicit/constrained_transport.pxd
    (vii)  flux differences                                   explicit/update.pxd
    (viii) geometric sources                                  physics/sources.pxd
    (ix)   the explicit update                                explicit/update.pxd
           the axis and its rings, in 3D      caps.pyx        local/ring_fluid.pxd, ring_field.pxd
           first order for troubled cells     repair/fofc.pyx    repair/triage.pxd
           or loans, at a seam                borrowing.pyx
    (x)    conserved to primitive variables   recovery.pyx    inversion/noble.pxd
    (xi)   the implicit four-force                            implicit/newton.pxd
    (i)    floors, and the polar fix                          repair/floors.pxd, poles.pxd
           the mean for cells that failed     conversion.pyx
    (ii)   ghost cells                        ghosts.pyx
"""

from collections.abc import Sequence

from koral._core.seams import Seam
from koral.stepping.bands import Band
from koral.stepping.plans import Stage
from koral.stepping.stages import Stages


def substep(stages: Stages, bands: Sequence[Band], stage: Stage) -> None:
    """Take bands that share a time step through one stage."""
    (start, end), source, unsettled = stage.times, stage.solve.guess, []
    for band in bands:
        shells, solve = band.reach(stage.later_stages * stages.layout.ghosts), stage.solve
        if not stage.later_stages:
            solve = solve._replace(final_shells=band.settled)
        if band.seams_to_slower:
            stages.seams(band.seams_to_slower, Seam.interpolate, source, start)
        if stage.trial:
            stages.conserve(shells, source, stage.trial.conserved)

        # (iii) to (ix), and then (x), (xi) and (i)
        failures = stages.transport(band, shells, stage, then=stage.trial or solve)
        if stage.trial:
            failures = stages.recover(shells, solve)
        unsettled.append((shells, solve, failures))

    # (ii), once all bands have had the stage, since periodic ghosts copy another band's cells
    for shells, solve, failures in unsettled:
        stages.settle(shells, solve, failures, end, recovered=True)
