"""The files that `observe` writes of Monte Carlo spectra, for one run or for a survey's."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from koral.errors import ObservingWarning, warn
from koral.observing import files
from koral.observing.photons.monte_carlo import prepared
from koral.observing.photons.result import MonteCarloSpectrum
from koral.observing.photons.table_model import DISTANCE, arranged, encoded_table, varied
from koral.observing.results import DPI, checked_distance
from koral.output import Run, disk
from koral.output.folder import Folder
from koral.output.products import OBSERVED

IXPE = (2.0, 8.0)  # keV


def contents_of(found: MonteCarloSpectrum, distance: float | None) -> dict[str, bytes]:
    """By the names of their files."""
    contents = {"monte_carlo.png": found.plot().encoded("png", DPI)}
    if files.can_write():
        contents |= {"monte_carlo.ecsv": found._encoded(distance), **_tables([found], distance)}
    return contents


def _tables(results: list[MonteCarloSpectrum], distance: float | None) -> dict[str, bytes]:
    return {
        name: encoded_table(results, distance or DISTANCE, None, stokes)
        for name, stokes in (("table_model.fits", False), ("table_model_stokes.fits", True))
    }


def summary_of(found: MonteCarloSpectrum, band: tuple[float, float] | None = None) -> str:
    """Its quality, luminosity and polarisation; by default in IXPE's band, if it shines there."""
    in_band = found.polarisation(band or IXPE)
    shown = (
        in_band if band or (in_band.luminosity > 0.01 * found.total).any() else found.polarisation()
    )
    return f"Monte Carlo: {found.quality}\n{shown}"


def spectra_of(runs: Sequence[Run], **options: Any) -> list[MonteCarloSpectrum]:
    """`options` are those of `monte_carlo`. All runs are checked before any is begun."""
    counters, found = [prepared(run, **options) for run in runs], []
    for run, counter in zip(runs, counters, strict=True):
        try:
            found.append(counter.counted())
        except KeyboardInterrupt:
            if not found:
                raise
            break
        for doubt in found[-1].quality.doubts:
            warn(f"{run.folder.name}: {doubt}", ObservingWarning)
        if not found[-1].quality.is_complete:
            break
    return found


def observe_survey(
    runs: Sequence[Run], folder: Path, distance: float | None, **options: Any
) -> list[MonteCarloSpectrum]:
    """Write each run's spectrum into its own folder, and their table models into `folder`."""
    files.check_astropy()
    arranged(runs, varied([run.settings for run in runs]))
    if distance is not None:
        distance = checked_distance(distance, runs[0].snapshots[-1].units)
    places = [run.folder / OBSERVED.place for run in runs]
    for place in (folder, *places):
        Folder(place).check_writable()
    found = spectra_of(runs, **options)
    for place, each in zip(places, found, strict=False):
        disk.write_together({place / name: x for name, x in contents_of(each, distance).items()})
    if len(found) == len(runs):
        disk.write_together({folder / name: x for name, x in _tables(found, distance).items()})
    return found
