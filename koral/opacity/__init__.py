"""Opacities: grey laws, physical processes and tables, and the forms that the kernels take.

The names of `laws` are here too, since older programs and pickles look for them in `koral.opacity`.
"""

from koral.opacity.laws import (
    TABLE_MARGIN,
    CompiledLaw,
    Kramers,
    Law,
    Opacities,
    Opacity,
    OpacityFunction,
    PowerLaw,
    Ranges,
    Tabulated,
    Thomson,
    as_law,
    compile_law,
    law_units,
    ranges_around,
)

__all__ = [
    "TABLE_MARGIN",
    "CompiledLaw",
    "Kramers",
    "Law",
    "Opacities",
    "Opacity",
    "OpacityFunction",
    "PowerLaw",
    "Ranges",
    "Tabulated",
    "Thomson",
    "as_law",
    "compile_law",
    "law_units",
    "ranges_around",
]
