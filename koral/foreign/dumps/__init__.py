"""Reads the dumps of iharm3d and KHARMA as they are, in their own coordinates."""

from collections.abc import Collection
from pathlib import Path

import h5py

from koral.errors import FileFormatError
from koral.foreign import iharm_series
from koral.foreign.dumps import iharm, kharma
from koral.foreign.dumps.dump import Dump, UnusableError, checked
from koral.output import disk

__all__ = ["Dump", "read"]


def read(path: Path, electrons: bool | str, ignore: Collection[str]) -> Dump:
    """Or an error with the cause. HDF5 gets a stream, so it neither takes nor meets a lock."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is no file. Give one dump, such as dump_00001000.h5.")
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            _check_kind(file)
            return checked((kharma if "Info" in file else iharm).read(file, electrons, ignore))
    except UnusableError as cause:
        raise FileFormatError(f"{path} {cause}.") from None
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError) as error:
        if isinstance(error, PermissionError) or getattr(error, "errno", None) in disk.PASSING:
            raise
        raise FileFormatError(
            f"{path} is damaged, cut short, or no HDF5 dump of iharm3d or KHARMA: {error}"
        ) from None


def _check_kind(file: h5py.File) -> None:
    kind = str(file.attrs.get("format", ""))
    if kind == iharm_series.FORMAT:
        if file.attrs["format_version"] > iharm_series.FORMAT_VERSION:
            raise UnusableError("was exported by a newer release of koral. Install that")
    elif kind.startswith("koral"):
        raise UnusableError("is koral's own. Use koral.read_snapshot or Simulation.resume")
    if "Info" not in file and "header" not in file:
        raise UnusableError(
            "has neither the header of iharm3d nor the Info of KHARMA. If it is a restart or a "
            "grid file, take a dump instead"
        )
