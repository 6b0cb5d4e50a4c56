"""Diagnostics, pictures and reports of a disc, from a live simulation or from files."""

from koral.analysis.animation import movie
from koral.analysis.disc import Disc
from koral.analysis.pictures import draw_disc, picture
from koral.analysis.poloidal import field_lines, optical_depth
from koral.analysis.reporting import report
from koral.analysis.series import Accretion
from koral.analysis.slices import plot

__all__ = [
    "Accretion",
    "Disc",
    "draw_disc",
    "field_lines",
    "movie",
    "optical_depth",
    "picture",
    "plot",
    "report",
]
