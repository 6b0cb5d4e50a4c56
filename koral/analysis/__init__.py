"""Diagnostics, pictures and reports of a disc, from a live simulation or from files."""

from koral import _aliases
from koral.diagnostics.disc import Disc
from koral.diagnostics.estimates import mean_with_error
from koral.diagnostics.poloidal import field_lines, optical_depth
from koral.diagnostics.series import Accretion
from koral.plotting.animation import movie
from koral.plotting.paths import plot_paths
from koral.plotting.pictures import draw_disc, picture
from koral.plotting.slices import plot
from koral.report.reporting import report
from koral.report.table import Table
from koral.report.tabulating import table

__all__ = [
    "Accretion",
    "Disc",
    "Table",
    "draw_disc",
    "field_lines",
    "mean_with_error",
    "movie",
    "optical_depth",
    "picture",
    "plot",
    "plot_paths",
    "report",
    "table",
]

_aliases.keep_attributes(__name__)
