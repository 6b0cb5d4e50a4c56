"""The one list of what koral makes of a run and keeps in its folder, for `overwrite` to clear."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from koral.output.disk import UNFINISHED
from koral.output.folder import Folder

SIGNATURE = "Made by koral"
SIGNATURES = {  # by suffix, a pattern that stands near one end of such a file
    **dict.fromkeys(
        (".html", ".png", ".pdf", ".svg", ".gif", ".mp4", ".vts", ".vtp", ".pvd"), SIGNATURE
    ),
    ".json": '"format": "koral (report|thinned history)"',
    ".fits": "CREATOR = 'koral ",
    ".ecsv": r"\{CREATOR: koral ",
}
NEAR = 1 << 16  # bytes


def _ends(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            start = file.read(NEAR)
            file.seek(max(path.stat().st_size - NEAR, len(start)))
            return start + file.read()
    except OSError:
        return b""


def _finished_name(path: Path) -> str:
    return path.name.removesuffix(UNFINISHED)


def is_signed(path: Path) -> bool:
    """Whether the file, or the draft of one, says that koral made it."""
    suffix = Path(_finished_name(path)).suffix.lower()
    if suffix == ".visit":  # a bare list of files, with no room for a signature
        return bool(re.match(rb"dump_[0-9]{8}\.vts\n", _ends(path)))
    return suffix in SIGNATURES and bool(re.search(SIGNATURES[suffix].encode(), _ends(path)))


class Product(NamedTuple):
    """place: its folder within the run's, unless the user names another.

    names: a regular expression for the names of its files.
    is_ours: tells a file that koral wrote from a user's of the same name.
    """

    place: str
    names: str
    is_ours: Callable[[Path], bool] = is_signed

    def namesakes(self, place: Path) -> list[Path]:
        """The files and drafts in this folder that have one of its names."""
        return [
            path
            for path in sorted(place.glob("*"))
            if re.fullmatch(self.names, _finished_name(path)) and path.is_file()
        ]

    def files(self, place: Path) -> list[Path]:
        """Those of them that koral wrote. A draft may end before its signature."""
        return [p for p in self.namesakes(place) if p.suffix == UNFINISHED or self.is_ours(p)]


REPORT = Product(
    "report",
    r"report\.html|(numbers|history)\.json|(structure|history|fluxes|mass_flux|luminosity"
    r"|efficiency|angular_momentum|surface_density|conditions|temperatures|tilt|axis_shock"
    r"|telescope|monte_carlo|power|alpha|midplane)(_[0-9]+)?\.png",
)
MOVIE_NAME = "movie.gif"
MOVIE = Product(".", re.escape(MOVIE_NAME))
OBSERVED = Product(
    "observed",
    r"image\.(fits|png)|(spectrum|beaming|light_curve|monte_carlo)\.(ecsv|png)"
    r"|table_model(_stokes)?\.fits",
)
VTK = Product("vtk", r"dump_[0-9]+\.vts|series\.(pvd|visit)")
PATHS = Product("paths", r"paths\.vtp|particles_[0-9]+\.vtp|particles\.pvd")
IHARM = Product(
    "iharm", r"dump_[0-9]+\.h5|series\.json", lambda path: b"koral iharm export" in _ends(path)
)
PRODUCTS = (REPORT, MOVIE, OBSERVED, VTK, PATHS, IHARM)


def in_place(folder: Folder) -> list[Path]:
    """The files of all products that lie where koral puts them by default."""
    return [path for product in PRODUCTS for path in product.files(folder.path / product.place)]


def anywhere(folder: Folder) -> list[Path]:
    """All in the folder that koral made, or that passes for it by its name and place."""
    found = {path for each in PRODUCTS for path in each.namesakes(folder.path / each.place)}
    for place, names in _folders(folder):
        found.update(path for product in PRODUCTS for path in product.files(place))
        found.update(path for name in names if (path := place / name).is_file() and is_signed(path))
    return sorted(found)


def _folders(folder: Folder) -> Iterator[tuple[Path, list[str]]]:
    """With their files' names."""
    for place, inner, names in os.walk(folder.path):
        yield Path(place), names
        inner[:] = [name for name in inner if _belongs(Path(place, name))]


def _belongs(place: Path) -> bool:
    """Hidden folders do not, and nor do those of other runs."""
    try:
        return not (place.name.startswith(".") or Folder(place).results())
    except OSError:
        return False
