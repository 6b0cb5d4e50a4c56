"""Diagnostics and pictures of a disc, from a live simulation or from files."""

from koral.analysis.disc import field_lines, optical_depth
from koral.analysis.pictures import draw_disc, picture

__all__ = ["draw_disc", "field_lines", "optical_depth", "picture"]
