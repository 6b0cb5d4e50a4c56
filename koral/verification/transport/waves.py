"""Sound waves that radiation damps, against the dispersion relation of the transfer equation."""

from collections.abc import Iterator
from dataclasses import replace

from matplotlib.figure import Figure

from koral.problems import LinearWave, linear_wave
from koral.settings.directions import M1, Directions
from koral.verification.checks import Check, advanced, mean_error, order_check, plot_convergence
from koral.verification.transport.both import LABELS, compared

DIRECTIONS = Directions(rings=12, azimuths=4, precision="double")  # nothing depends on the azimuth


def _error(wave: LinearWave, exact: LinearWave, cells: int) -> float:
    """In the density after a period of the exact wave, over the amplitude."""
    state = advanced(linear_wave(wave, cells), exact.period)
    density = exact.fields(state.grid.x, exact.period)["density"]
    return mean_error(state.density, density) / exact.amplitude


def transfer_waves(figure: Figure, full: bool) -> Iterator[Check]:
    """Linear sound waves in gas whose radiation has ten times its pressure."""
    cells = [32, 64, 128, 256] if full else [32, 64]
    for axes, depth in zip(figure.subplots(1, 2), (10, 100), strict=True):
        exact = LinearWave(absorption=depth, pressure_ratio=10, transport=DIRECTIONS)
        waves = (exact, replace(exact, transport=M1))
        errors = [[_error(wave, exact, count) for count in cells] for wave in waves]
        if depth == 10:
            on_64 = [each[cells.index(64)] for each in errors]
            yield compared("tau = 10: density on 64 cells", on_64, 2.5e-3, "the exact wave")
        orders = [order_check("", cells, each).measured for each in errors]
        basis = "intensities relax at first order in time"
        yield compared(f"tau = {depth}: order", orders, 1, basis, at_least=True)
        axes.loglog(cells, errors[1], "C1x-", label=LABELS[1])
        plot_convergence(axes, cells, errors[0], LABELS[0])
        axes.set_title(f"tau = {depth}")
