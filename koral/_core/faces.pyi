from typing import Protocol

from koral._core.model import FluxFinder, Model, Term
from koral._types import Array

class Kernels(Protocol):
    def spare_planes(self, terms: int) -> int: ...
    def Finder(self, model: Model, terms: tuple[Term, ...], *scaling: Array) -> FluxFinder: ...
