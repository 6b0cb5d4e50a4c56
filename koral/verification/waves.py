"""Waves: the nine of the paper's Section 4.1, and a non-linear one in 3D."""

import json
import math
from collections.abc import Iterator

from matplotlib.figure import Figure

from koral.problems import LinearWave, alfven, linear_wave
from koral.settings.scheme import Scheme
from koral.verification.checks import (
    Check,
    advanced,
    mean_error,
    order_check,
    plot_convergence,
    reference_text,
)

PAPER_SCHEME = Scheme(integrator="midpoint", limiter_theta=1, courant=0.6)


def wave_error(wave: LinearWave, cells: int, scheme: Scheme | None) -> float:
    """In the density, after one period."""
    state = advanced(linear_wave(wave, cells, scheme=scheme), wave.period)
    return mean_error(state.density, wave.fields(state.grid.x, wave.period)["density"])


def _table_mismatch(wave: LinearWave, entry: dict) -> float:
    """In units of each printed number's sixth digit."""
    computed = {"omega": wave.frequency} | wave.perturbation
    worst = 0.0
    for name, parts in ({"omega": entry["omega"]} | entry["perturbation"]).items():
        for printed, value in zip(parts, (computed[name].real, computed[name].imag), strict=True):
            scale = 1 if name == "omega" else 1e-12
            digit = 10.0 ** (math.floor(math.log10(abs(printed) or scale * 1e-3)) - 5)
            worst = max(worst, abs(value - printed) / digit)
    return worst


def linear_waves(figure: Figure, full: bool) -> Iterator[Check]:
    """The nine linear waves."""
    cells = [64, 128, 256, 512] if full else [64, 128]
    figure.set_size_inches(11, 6.5)
    panels = figure.subplots(2, 3, sharey="row")
    for index, entry in enumerate(json.loads(reference_text("linear_waves.json"))["waves"]):
        depth, mode = entry["optical_depth"], entry["mode"]
        wave = LinearWave(mode, absorption=depth, pressure_ratio=depth)
        name = f"{mode}, tau = {depth:g}"
        yield Check(f"{name}: last digits off Table 2", _table_mismatch(wave, entry), 1, "rounding")

        paper = [wave_error(wave, count, PAPER_SCHEME) for count in cells]
        original = [entry["original_errors"][str(count)] for count in cells]
        worst = max(abs(ours / theirs - 1) for ours, theirs in zip(paper, original, strict=True))
        yield Check(
            f"{name}: paper's scheme, errors off the original's", worst, 0.15, "original code"
        )
        default = [wave_error(wave, count, None) for count in cells]
        yield order_check(f"{name}: default scheme", cells, default)
        longer = [wave_error(wave, count, Scheme(integrator="three_stage")) for count in cells]
        yield order_check(f"{name}: three stages", cells, longer)

        upper, lower = panels[:, index // 3]
        upper.loglog(cells, original, "kx", markersize=9)
        plot_convergence(upper, cells, paper, mode)
        plot_convergence(lower, cells, default, mode)
        upper.set_title(f"tau = {depth:g}, paper's scheme (x: original)", fontsize="medium")
        lower.set_title(f"tau = {depth:g}, default scheme", fontsize="medium")


def alfven_wave(figure: Figure, full: bool) -> Iterator[Check]:
    """A large-amplitude Alfven wave along the diagonal of a cube."""
    cells, time = ([16, 32, 64], alfven.PERIOD) if full else ([16, 32], alfven.PERIOD / 2)
    errors = []
    for count in cells:
        state = advanced(alfven.alfven_wave(count), time)
        grid = state.grid
        exact = alfven.exact_fields(grid.x, grid.y, grid.z, time)["magnetic_field"]
        errors.append(mean_error(state.magnetic_field, exact))
    yield order_check("field", cells, errors)
    yield Check("div B", state.divergence(), 1e-12, "round-off")

    left, right = figure.subplots(1, 2)
    left.plot(grid.x[:, 0, 0], exact[1, :, 0, 0], "k-", label="exact")
    left.plot(grid.x[:, 0, 0], state.magnetic_field[1, :, 0, 0], ".", label="koral")
    left.set(xlabel="x", ylabel="$B^y$")
    left.legend()
    plot_convergence(right, cells, errors, "field")
