"""Matplotlib's Figure without pyplot's global state, which still shows itself when asked to."""

import io
from pathlib import Path
from typing import Any

import matplotlib.figure

from koral import _checks
from koral.output import disk
from koral.output.products import SIGNATURE

SIGNED_AS = {"png": "Comment", "pdf": "Subject", "svg": "Description"}


class Figure(matplotlib.figure.Figure):
    """A notebook draws it as the value of a cell, and `show` opens it in a window."""

    def encoded(self, kind: str, dpi: float) -> bytes:
        """The content of a file of this format."""
        stream, metadata = io.BytesIO(), {SIGNED_AS[kind]: SIGNATURE} if kind in SIGNED_AS else None
        self.savefig(stream, format=kind, dpi=dpi, metadata=metadata)
        return stream.getvalue()

    def write(self, path: Path, dpi: float) -> None:
        """Whole or not at all. A name without a suffix gets .png."""
        path = path if path.suffix else path.with_suffix(".png")
        formats = self.canvas.get_supported_filetypes()
        kind = _checks.choice("The suffix of path", path.suffix[1:].lower(), formats)
        disk.write_together({path: self.encoded(kind, dpi)})

    def _repr_png_(self) -> bytes:
        return self.encoded("png", self.dpi)

    def show(self, warn: bool = True) -> Any:
        """Hand it to pyplot, and show it there."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            window = pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
            assert window is self
        return pyplot.show()
