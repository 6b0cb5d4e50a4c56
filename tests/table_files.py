"""Small files of each format, made from laws whose logarithms are planes."""

import numpy as np

TEMPERATURES = np.array([4.0, 4.5, 5.0, 5.2, 6.0, 7.0])
RATIOS = np.array([-8.0, -6.0, -4.0, -2.0, 0.0])
KEV, DENSITIES = np.array([1e-3, 1e-2, 0.1, 1.0]), np.array([1e-12, 1e-9, 1e-6, 1e-3])


def rosseland(temperature, ratio, hydrogen=0.7, metals=0.02):
    return 2.5 - 0.2 * temperature + 0.1 * ratio + hydrogen - 0.7 + 10 * (metals - 0.02)


def planck(temperature, ratio):
    return 14 - 2 * temperature + 0.5 * ratio


def density_at(temperature, ratio):
    return 10.0 ** (ratio + 3 * temperature - 18)


def opal():
    """(4.0, -8) is missing, and the hottest row stops early."""
    mixes = [(x, z) for x in (0.5, 0.7) for z in (0.0, 0.02, 0.04)]
    titles = [
        f"TABLE #{n:3d}  $made up$  X={x:.4f} Y={1 - x - z:.4f} Z={z:.4f} dXc=0.0000 dXo=0.0000"
        for n, (x, z) in enumerate(mixes, start=98)
    ]
    lines = [
        "Rosseland means against log T and log R",
        "",
        *(f" {t}" for t in titles),
        "*** Tables",
    ]
    for title, mix in zip(titles, mixes, strict=True):
        lines += [
            "",
            title,
            "",
            "      log R",
            "",
            "logT" + "".join(f"{r:7.1f}" for r in RATIOS),
            "",
        ]
        values = rosseland(TEMPERATURES[:, None], RATIOS, *mix)
        values[0, 0] = 9.999
        for temperature, row in zip(TEMPERATURES, values, strict=True):
            kept = row[:-1] if temperature == 7 else row
            lines.append(f"{temperature:4.2f}" + "".join(f"{value:7.3f}" for value in kept))
    return "\n".join(lines) + "\n"


def mesa(temperatures=TEMPERATURES, shift=0.0):
    """Its first value is missing."""
    values = rosseland(temperatures[:, None], RATIOS) + shift
    values[0, 0] = -99.999
    ends = f"{len(temperatures)} {temperatures[0]:.6f} {temperatures[-1]:.6f}"
    lines = [
        "made up",
        "    form  version  X  Z  logRs  logR_min  logR_max  logTs  logT_min  logT_max",
        f"       1  38  0.700000  0.020000  {len(RATIOS)}  -8.000000  0.000000  {ends}",
        "",
        "   logT      logR = logRho - 3*logT + 18",
        "        " + "".join(f"{ratio:8.3f}" for ratio in RATIOS),
        "",
        *(
            "".join(f"{x:8.3f}" for x in (t, *row))
            for t, row in zip(temperatures, values, strict=True)
        ),
    ]
    return "\n".join(lines) + "\n"


def tops():
    """The densest point of the coolest row is off the table."""

    def row(*numbers):
        return " " + "  ".join(f"{number:.4E}" for number in numbers)

    lines = [
        f" Number of T = {len(KEV)}  Number of rho = {len(DENSITIES)}  Number of materials = 3",
        " WARNING - Requested densities listed below went off table boundaries",
        " Temp        Den Req     Den Used",
        row(KEV[0], DENSITIES[-1], DENSITIES[-2]),
        " Normalized composition for requested elements",
        " No. Fraction Mass Fraction  At. No.  Chem. Sym.  Mat ID.",
        *(f"{row(0.3, x)}  {z}  X  99" for x, z in ((0.7, 1), (0.28, 2), (0.02, 26))),
        f" Temperature grid used the following {len(KEV)} points",
        row(*KEV[:3]),
        row(*KEV[3:]),
        f" Density grid used the following {len(DENSITIES)} points",
        row(*DENSITIES),
    ]  # fmt: skip
    for kev in KEV:
        lines.append(" Rosseland and Planck opacities and free electrons")
        lines.append(f" Density     Ross opa    Planck opa  No. Free    Av Sq Free  T={row(kev)}")
        temperature = np.log10(kev * 1.16045e7)
        for density in DENSITIES:
            place = temperature, np.log10(density) - 3 * temperature + 18
            lines.append(row(density, 10 ** rosseland(*place), 10 ** planck(*place), 1, 1))
    return "\n".join(lines) + "\n"


def athena(padded=False):
    """By file name. The Planck mean has axes of its own."""

    def text(values):
        return "".join("".join(f"{x:16.7e}" for x in np.atleast_1d(row)) + "\n" for row in values)

    emission = 10 ** planck(TEMPERATURES[1:, None], RATIOS[:-1])
    if padded:
        emission[-2:] = 0.503
    return {
        "aveopacity.txt": text(10 ** rosseland(TEMPERATURES[:, None], RATIOS)),
        "PlanckOpacity.txt": text(emission),
        "logT.txt": text(TEMPERATURES),
        "logRhoT.txt": text(RATIOS),
        "logT_planck.txt": text(TEMPERATURES[1:]),
        "logRhoT_planck.txt": text(RATIOS[:-1]),
    }


FORMATS = {
    "opal": {"table": opal()},
    "mesa": {"table": mesa()},
    "tops": {"table": tops()},
    "athena": athena(),
}


def written(folder, files, change=str.encode):
    """The path of the first file."""
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(change(text))
    return folder / next(iter(files))


def bumpy_table(folder):
    """Like a real one: dust, neutral gas, hydrogen's cliff and iron's bump."""
    temperature, ratio = np.arange(3, 8.71, 0.05)[:, None], np.arange(-8, 1.1, 0.5)

    def bump(centre, width):
        return np.exp(-(((temperature - centre) / width) ** 2))

    ionised = 1 / (1 + 10 ** (-25 * (temperature - 3.9 - 0.03 * (ratio + 5))))
    absorbed = 10 ** (0.8 * (ratio + 4)) * (
        40 * bump(4.1, 0.2) + 6 * bump(5.25, 0.1) + bump(5, 1.5)
    )
    total = ionised * (0.34 / (1 + (10**temperature / 4.5e8) ** 0.86) + absorbed)
    total += 1e-4 + 2 * bump(3, 0.12)
    lines = 10 ** (0.3 * (ratio + 4)) * (3e3 * bump(4.3, 0.3) + 50 * bump(5.3, 0.15))
    emission = 1e-2 + ionised * (lines + 30 * absorbed)
    emission = emission * np.minimum(1, 10 ** (2 * (6 - temperature)))
    means = {"aveopacity": total, "PlanckOpacity": emission}
    for name, values in (means | {"logT": temperature, "logRhoT": ratio}).items():
        np.savetxt(folder / f"{name}.txt", values, "%16.7e")
    return folder
