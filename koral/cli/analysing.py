"""The commands that read runs: reports, tables, ray tracing, movies and exports."""

import json
import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import koral
from koral.cli.common import Scheduler, Threads, Workers
from koral.diagnostics.outflows import JET_SPEED, WIND_BERNOULLI
from koral.observing.photons.products import observe_survey, summary_of
from koral.output.products import OBSERVED
from koral.parallel.pools import chosen_pool
from koral.report import page, wording
from koral.report.reporting import measurable
from koral.report.table import checked_path
from koral.report.tabulating import gathered

Runs = Annotated[list[Path], Argument(help="Any number of runs, or the folders of surveys.")]
Start = Annotated[
    float | None, Option("--from", help="Average from this time; by default halfway.")
]
End = Annotated[
    float | None,
    Option("--to", help="Average to this time; by default as far as the run has come."),
]
Jet = Annotated[float, Option(help="The least terminal speed of the jet, in c.")]
Wind = Annotated[float, Option(help="The least Bernoulli parameter of the wind.")]
OutflowRadius = Annotated[
    float | None, Option(help="Where power, jet and wind are measured; by default 100.")
]
LuminosityRadius = Annotated[
    float | None, Option(help="Where the escaping radiation is measured; by default 100 to 1000.")
]
Photons = Annotated[
    float | None,
    Option(help="Add a polarised Monte Carlo spectrum from so many photons, such as 1e6."),
]


def report(
    runs: Runs,
    start: Start = None,
    end: End = None,
    output: Annotated[
        Path | None, Option(help="The folder to write to; by default report in the first one.")
    ] = None,
    jet: Jet = JET_SPEED,
    wind: Wind = WIND_BERNOULLI,
    outflow_radius: OutflowRadius = None,
    luminosity_radius: LuminosityRadius = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    photons: Photons = None,
) -> None:
    """Write the figures and numbers of a disc, or of several, as a web page, PNG and JSON."""
    with chosen_pool(workers, scheduler) as executor:
        path = koral.analysis.report(
            *runs, start=start, end=end, output=output, jet=jet, wind=wind,
            outflow_radius=outflow_radius, luminosity_radius=luminosity_radius, executor=executor,
            photons=photons,
        )  # fmt: skip
    found = json.loads(path.with_name("numbers.json").read_text())["runs"]
    for lines in page.verdicts(found):
        print(*lines, sep="\n- ")
    print(*wording.aligned(page.table(found)), *page.footnotes(found), sep="\n")
    print(f"The report is {path}")


def table(
    runs: Runs,
    output: Annotated[Path | None, Option(help="A file to write: .ecsv, .csv or .tex.")] = None,
    columns: Annotated[
        str | None, Option(help="The numbers to give, such as luminosity,alpha.")
    ] = None,
    plot: Annotated[
        tuple[str, str, Path] | None,
        Option(metavar="X Y FILE", help="Also draw one number against another."),
    ] = None,
    start: Start = None,
    end: End = None,
    jet: Jet = JET_SPEED,
    wind: Wind = WIND_BERNOULLI,
    outflow_radius: OutflowRadius = None,
    luminosity_radius: LuminosityRadius = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Tabulate the numbers of any runs, with units, errors and each run's verdict."""
    if output:
        checked_path(output)
    with chosen_pool(workers, scheduler) as executor:
        whole = koral.analysis.table(
            *runs, start=start, end=end, jet=jet, wind=wind, outflow_radius=outflow_radius,
            luminosity_radius=luminosity_radius, executor=executor,
        )  # fmt: skip
    found = whole if columns is None else whole.select(columns.replace(",", " ").split())
    print(found)
    if plot:
        whole.plot(*plot)
    if output:
        print(f"The table is {found.write(output)}")


def observe(
    folder: Path,
    inclination: Annotated[
        float, Option(min=0, max=180, help="The camera's angle from the north pole, in degrees.")
    ] = 10,
    start: Annotated[
        float | None, Option("--from", help="The first time to use; by default halfway.")
    ] = None,
    end: Annotated[
        float | None, Option("--to", help="The last time to use; by default the run's end.")
    ] = None,
    width: Annotated[float, Option(help="The width of the image, in GM/c^2.")] = 200,
    pixels: Annotated[int, Option(help="The pixels along each side.")] = 256,
    azimuth: Annotated[float, Option(help="The camera's phi in degrees, for a 3D run.")] = 0,
    band: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="The energy band in keV; by default all energies."),
    ] = None,
    travel_time: Annotated[
        bool, Option("--travel-time", help="Trace the light curve with slow light.")
    ] = False,
    distance: Annotated[float | None, Option(help="The distance in parsecs, for fluxes.")] = None,
    units: Annotated[str | None, Option(help="The units: eddington, cgs or code.")] = None,
    output: Annotated[
        Path | None, Option(help="The folder to write to; by default FOLDER/observed.")
    ] = None,
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    photons: Photons = None,
    seed: Annotated[int, Option(help="The seed of the photons' random numbers.")] = 0,
) -> None:
    """Ray-trace an image, a spectrum, the beaming and a light curve; or count photons too."""
    if photons is not None and gathered([folder]) != [folder]:
        runs, place = measurable([folder]), output or folder / OBSERVED.place
        with chosen_pool(workers, scheduler) as executor:
            spectra = observe_survey(
                runs, place, distance, photons=photons, seed=seed, start=start, end=end,
                units=units or "eddington", threads=threads, executor=executor,
            )  # fmt: skip
        for run, spectrum in zip(runs, spectra, strict=False):
            print(run.folder.name, summary_of(spectrum, band), sep="\n")
        if len(spectra) == len(runs):
            print(f"The table models are in {place}")
        return
    camera = koral.observing.Camera(math.radians(inclination), width, pixels, math.radians(azimuth))
    with chosen_pool(workers, scheduler) as executor:
        found = koral.observing.observe(
            folder, camera=camera, band=band, travel_time=travel_time, distance=distance,
            start=start, end=end, units=units, output=output, threads=threads, executor=executor,
            photons=photons, seed=seed,
        )  # fmt: skip
    print(found.summary(distance))
    print(f"The results are in {found.folder}")


def movie(
    folder: Path,
    output: Annotated[
        Path | None, Option(help="A .gif, or with ffmpeg an .mp4; by default FOLDER/movie.gif.")
    ] = None,
    start: Annotated[float | None, Option("--from", help="The first time to show.")] = None,
    end: Annotated[float | None, Option("--to", help="The last time to show.")] = None,
    extent: Annotated[float, Option(help="Half the width, in GM/c^2.")] = 60,
    fps: Annotated[int, Option(help="Frames per second.")] = 12,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Animate a run's snapshots."""
    with chosen_pool(workers, scheduler) as executor:
        path = koral.analysis.movie(
            folder, output, start=start, end=end, extent=extent, fps=fps, executor=executor
        )
    print(f"The movie is {path}")


def export(
    folder: Path,
    output: Annotated[
        Path | None, Option(help="The folder to write to; by default FOLDER/FORMAT.")
    ] = None,
    fields: Annotated[
        str | None, Option(help="The fields, such as density,velocity; by default all.")
    ] = None,
    start: Annotated[float | None, Option("--from", help="The first time to take.")] = None,
    end: Annotated[float | None, Option("--to", help="The last time to take.")] = None,
    units: Annotated[str | None, Option(help="The units of the fields: cgs or code.")] = None,
    format: Annotated[
        str, Option(help="vtk, iharm for dumps of the whole sphere, or paths for the particles.")
    ] = "vtk",
) -> None:
    """Write a run's snapshots as a time series for ParaView and VisIt, or for ipole and pyharm."""
    names = None if fields is None else fields.replace(",", " ").split()
    series = koral.export(
        folder, output, format=format, fields=names, start=start, end=end, units=units
    )
    if format == "iharm":
        print(
            f"The dumps for ipole and pyharm are in {series.parent}, and {series.name} lists them."
        )
    elif format == "paths":
        print(
            f"Open {series} in ParaView for the particles, and paths.vtp beside it for their paths."
        )
    else:
        visit = series.with_suffix(".visit").name
        print(f"Open {series} in ParaView, or {visit} beside it in VisIt.")
