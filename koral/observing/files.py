"""Results as FITS images and ECSV tables, through astropy."""

import importlib.util
import io
import json
import math
from typing import Any

from koral import units as cgs
from koral._version import __version__
from koral.observing.quality import GUESS
from koral.observing.results import Beaming, Image, LightCurve, Result, Spectrum
from koral.output.records import Record, from_record

FORMAT_VERSION = 1
NEEDS_ASTROPY = 'FITS and ECSV files need astropy: run `pip install ".[observing]"` in the clone.'


def can_write() -> bool:
    """Whether astropy is there."""
    return importlib.util.find_spec("astropy") is not None


def encoded(result: Result, distance: float | None) -> bytes:
    """The content of its file."""
    if not can_write():
        raise ImportError(NEEDS_ASTROPY)
    return _fits(result, distance) if isinstance(result, Image) else _ecsv(result, distance)


def _keywords(result: Result, distance: float | None) -> dict[str, tuple[Any, str]]:
    setting, quality, ratio = result.setting, result.quality, result.quality.luminosity_ratio
    words: dict[str, tuple[Any, str]] = {
        "CREATOR": (f"koral {__version__}", ""),
        "FORMATV": (FORMAT_VERSION, "the version of this layout"),
        "TFIRST": (setting.span[0], "[GM/c^3] the first snapshot"),
        "TLAST": (setting.span[1], "[GM/c^3] the last snapshot"),
        "CUTSHARE": (quality.cut_share, "of rays that begin on the grid's edge"),
        "LRATIO": (ratio if math.isfinite(ratio) else None, "traced over M1 luminosity"),
        "GUESS": (quality.is_guess, "whether the colours are a guess"),
        "PIXERROR": (quality.pixel_error, "share of the light that pixels leave in doubt"),
        "LOSTRAYS": (quality.lost_rays, "that could not be followed"),
        "SOUND": (quality.is_sound, "the verdict of the run"),
        **_headlines(setting.record),
    }
    if isinstance(result, Image | Spectrum | LightCurve):
        words["INCLIN"] = (math.degrees(result.inclination), "[deg] from the north pole")
    if units := setting.physical:
        words["MASS"] = (units.mass, "[solMass] of the black hole")
        words["LEDD"] = (units.to_cgs(units.eddington_luminosity, "luminosity"), "[erg/s]")
    if setting.band:
        words |= {"E_MIN": (setting.band[0], "[keV]"), "E_MAX": (setting.band[1], "[keV]")}
    return words | ({"DISTANCE": (distance, "[pc]")} if distance else {})


def _headlines(record: Record) -> dict[str, tuple[Any, str]]:
    """The settings that are most often looked for. A result of the user's making may have none."""
    if not record:
        return {}
    grid, view = from_record(record["grid"]), record.get("camera") or record
    words = {
        "SPIN": (grid.spin, "of the black hole"),
        "GAMMA": (record["gamma"], "the gas's adiabatic index"),
        "CELLS": (" x ".join(map(str, grid.shape)), "of the grid"),
        "RIN": (grid.axes[0].low, "[GM/c^2] its inner edge"),
        "ROUT": (grid.axes[0].high, "[GM/c^2] its outer edge"),
        "AZIMUTH": (math.degrees(view["azimuth"]), "[deg] of the camera"),
    }
    if "width" in view:
        words["WIDTH"] = (view["width"], "[GM/c^2] of the field")
        words["PIXELS"] = (view["pixels"], "along each side")
    if "travel_time" in record:
        words["TRAVEL"] = (record["travel_time"], "whether the light's travel time counts")
    return words


def _settings(result: Result) -> str:
    """As JSON, without the characters that mean something where a long string is continued."""
    text = json.dumps(result.setting.record, separators=(",", ":"))
    return text.translate({ord(each): f"\\u{ord(each):04x}" for each in "'& \x7f"})


def _remarks(result: Result) -> list[str]:
    unscaled = ["Values are in code units, with G = c = M = 1."] * (not result.setting.physical)
    return [*result.quality.doubts, *[GUESS] * result.quality.is_guess, *unscaled]


def _fits(image: Image, distance: float | None) -> bytes:
    from astropy.io import fits

    setting, camera, axes = image.setting, image.camera, fits.Header()
    pixel = (
        camera.width / camera.pixels * (setting.physical.size("length") if setting.physical else 1)
    )
    unit = "cm" if setting.physical else ""
    if distance:
        pixel, unit = math.degrees(pixel / (distance * cgs.PARSEC)), "deg"
    for number, name in enumerate(("XOFFSET", "YOFFSET"), start=1):
        values = {"CTYPE": name, "CUNIT": unit, "CRPIX": (camera.pixels + 1) / 2, "CRVAL": 0.0}
        axes.update({f"{key}{number}": value for key, value in (values | {"CDELT": pixel}).items()})
    first = fits.PrimaryHDU(image.intensity * setting.to_cgs("energy_flux"), axes.copy())
    first.header["BUNIT"] = "erg s-1 cm-2 sr-1" if setting.physical else ""
    first.header.update(_keywords(image, distance))
    first.header["LISO"] = (image.luminosity * setting.to_cgs(), "isotropic-equivalent luminosity")
    if distance:
        first.header["FLUX"] = (image.flux(distance), "[erg/s/cm2]")
    first.header["LONGSTRN"] = ("OGIP 1.0", "long strings go on in CONTINUE cards")
    first.header["SETTINGS"] = _settings(image)
    for remark in _remarks(image):
        first.header.add_comment(remark)
    masks = [fits.ImageHDU(getattr(image, n).astype("u1"), axes, n) for n in ("captured", "cut")]
    stream = io.BytesIO()
    fits.HDUList([first, *masks]).writeto(stream)
    return stream.getvalue()


def _ecsv(result: Result, distance: float | None) -> bytes:
    from astropy.table import Column, Table

    setting, columns = result.setting, list[tuple[str, Any, Any]]()
    if isinstance(result, Spectrum):
        columns = [("energy", result.energy, "keV"), ("frequency", result.frequency, "Hz")]
    elif isinstance(result, Beaming):
        degrees = result.inclination * (180 / math.pi)
        columns = [("inclination", degrees, "deg"), ("cut_share", result.cut_share, None)]
    elif isinstance(result, LightCurve):
        columns = [("time", result.time * setting.to_cgs("time"), setting.physical and "s")]
    names = ("nu_L_nu", "nu_F_nu") if isinstance(result, Spectrum) else ("luminosity", "flux")
    columns.append((names[0], result.luminosity * setting.to_cgs(), setting.physical and "erg / s"))
    if distance:
        columns.append((names[1], result.flux(distance), "erg / (s cm2)"))
    meta = {name: value for name, (value, _) in _keywords(result, distance).items()}
    table = Table([Column(values, name, unit=unit) for name, values, unit in columns])
    table.meta.update(meta, SETTINGS=_settings(result), comments=_remarks(result))
    stream = io.StringIO()
    table.write(stream, format="ascii.ecsv")
    return stream.getvalue().encode()
