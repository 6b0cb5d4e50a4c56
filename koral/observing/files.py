"""Results as FITS images and ECSV tables, through astropy."""

import importlib.util
import io
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from koral import units as cgs
from koral._types import Array
from koral._version import __version__
from koral.observing.camera import Camera
from koral.observing.quality import GUESS, Trust
from koral.observing.setting import Setting
from koral.output.records import Record, from_record

FORMAT_VERSION = 1
NEEDS_ASTROPY = 'FITS and ECSV files need astropy: run `pip install ".[observing]"` in the clone.'
Column = tuple[str, Array, str | None]  # a name, values and a unit
Keywords = Mapping[str, tuple[Any, str]]  # a value and a comment for each


class Header(NamedTuple):
    """What a file says beside its values. `distance` is in parsecs."""

    setting: Setting
    quality: Trust
    distance: float | None
    inclination: float | None


def can_write() -> bool:
    """Whether astropy is there."""
    return importlib.util.find_spec("astropy") is not None


def check_astropy() -> None:
    """Say how to get it, if it is not."""
    if not can_write():
        raise ImportError(NEEDS_ASTROPY)


def keywords(header: Header) -> Keywords:
    """Those of a result's file."""
    setting, quality, distance, inclination = header
    words: dict[str, tuple[Any, str]] = {
        "CREATOR": (f"koral {__version__}", ""),
        "FORMATV": (FORMAT_VERSION, "the version of this layout"),
        "TFIRST": (setting.span[0], "[GM/c^3] the first snapshot"),
        "TLAST": (setting.span[1], "[GM/c^3] the last snapshot"),
        **quality._keywords(),
        **_headlines(setting.record),
    }
    if inclination is not None:
        words["INCLIN"] = (math.degrees(inclination), "[deg] from the north pole")
    if units := setting.physical:
        words["MASS"] = (units.mass, "[solMass] of the black hole")
        words["LEDD"] = (units.to_cgs(units.eddington_luminosity, "luminosity"), "[erg/s]")
    if setting.band:
        words |= {"E_MIN": (setting.band[0], "[keV]"), "E_MAX": (setting.band[1], "[keV]")}
    return words | ({"DISTANCE": (distance, "[pc]")} if distance else {})


def _headlines(record: Record) -> Keywords:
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
    }
    if "azimuth" in view:
        words["AZIMUTH"] = (math.degrees(view["azimuth"]), "[deg] of the camera")
    if "width" in view:
        words["WIDTH"] = (view["width"], "[GM/c^2] of the field")
        words["PIXELS"] = (view["pixels"], "along each side")
    if "travel_time" in record:
        words["TRAVEL"] = (record["travel_time"], "whether the light's travel time counts")
    return words


def _settings(setting: Setting) -> str:
    """As JSON, without the characters that mean something where a long string is continued."""
    text = json.dumps(setting.record, separators=(",", ":"))
    return text.translate({ord(each): f"\\u{ord(each):04x}" for each in "'& \x7f"})


def _remarks(header: Header) -> list[str]:
    unscaled = ["Values are in code units, with G = c = M = 1."] * (not header.setting.physical)
    return [*header.quality.doubts, *[GUESS] * header.quality.is_guess, *unscaled]


def fits_image(
    header: Header, camera: Camera, intensity: Array, totals: Keywords, maps: Mapping[str, Any]
) -> bytes:
    """The content of a FITS file: the intensity in cgs, and an extension for each other map."""
    check_astropy()
    from astropy.io import fits

    setting, distance, axes = header.setting, header.distance, fits.Header()
    pixel = (
        camera.width / camera.pixels * (setting.physical.size("length") if setting.physical else 1)
    )
    unit = "cm" if setting.physical else ""
    if distance:
        pixel, unit = math.degrees(pixel / (distance * cgs.PARSEC)), "deg"
    for number, name in enumerate(("XOFFSET", "YOFFSET"), start=1):
        values = {"CTYPE": name, "CUNIT": unit, "CRPIX": (camera.pixels + 1) / 2, "CRVAL": 0.0}
        axes.update({f"{key}{number}": value for key, value in (values | {"CDELT": pixel}).items()})
    first = fits.PrimaryHDU(intensity * setting.to_cgs("energy_flux"), axes.copy())
    first.header["BUNIT"] = "erg s-1 cm-2 sr-1" if setting.physical else ""
    first.header.update({**keywords(header), **totals})
    first.header["LONGSTRN"] = ("OGIP 1.0", "long strings go on in CONTINUE cards")
    first.header["SETTINGS"] = _settings(setting)
    for remark in _remarks(header):
        first.header.add_comment(remark)
    extensions = [fits.ImageHDU(values, axes, name) for name, values in maps.items()]
    stream = io.BytesIO()
    fits.HDUList([first, *extensions]).writeto(stream)
    return stream.getvalue()


def ecsv_table(header: Header, *columns: Column) -> bytes:
    """The content of an ECSV file."""
    check_astropy()
    import astropy.table

    meta = {name: value for name, (value, _) in keywords(header).items()}
    table = astropy.table.Table(
        [astropy.table.Column(values, name, unit=unit) for name, values, unit in columns]
    )
    table.meta.update(meta, SETTINGS=_settings(header.setting), comments=_remarks(header))
    stream = io.StringIO()
    table.write(stream, format="ascii.ecsv")
    return stream.getvalue().encode()
