"""The small 1H basis of the demo and the tests."""

from dataclasses import replace
from functools import cache

from mrs_pipeline.core.basis import Basis
from mrs_pipeline.simulate.short_echo import HEALTHY_MM
from mrs_pipeline.spins.basis import Recipe, basis_of
from mrs_pipeline.spins.molecules import MOLECULES
from mrs_pipeline.spins.sequences import Timing


@cache
def brain_basis(
    mhz: float = 123.2,
    echo_s: float = 0.03,
    bandwidth_hz: float = 2000,
    samples: int = 1024,
    press: bool = False,
) -> Basis:
    """Thirteen metabolites under an ideal spin echo, or an ideal and symmetric PRESS."""
    timing = Timing("press", (echo_s / 2,) * 2) if press else Timing("spin-echo", (echo_s,))
    molecules = tuple((name, MOLECULES[name]) for name in HEALTHY_MM)
    recipe = Recipe(molecules, timing, mhz, 1 / bandwidth_hz, samples)
    return replace(basis_of(recipe), source="the basis")
