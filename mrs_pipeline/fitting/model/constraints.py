"""The constraint map: a peak model as arrays for the kernel, and the widths of its lines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Integers, Reals
from mrs_pipeline.fitting.kernel.lines import (
    BEGIN,
    DAMPING,
    GAUSS,
    LineMap,
    line_values,
)

GAUSS_PER_HZ2 = math.pi**2 / (4 * math.log(2))
"""exp(-g·t²) has a full width at half height of w Hz for g = GAUSS_PER_HZ2 · w²."""
OFFSET = 0
"""The variable that moves the whole pattern, in Hz. It is held unless a start frees it."""

# Of the Lorentzian part in a Voigt line's width (Olivero and Longbothum 1977).
_LORENTZIAN_SHARE = 0.5346


@dataclass(frozen=True, eq=False)
class Constraints:
    """A peak model. Arrays run over variables, or over lines where that is said."""

    map: LineMap
    names: tuple[str, ...]
    start: Reals
    lower: Reals
    upper: Reals
    kinds: tuple[str, ...]
    stated: Booleans
    """(2, variables): whether the priors gave the lower and the upper bound."""
    near: Reals
    """(2, variables): for a peak's position, the range in which it cannot be taken for another."""
    bound_flags: Integers
    """(2, variables, metabolites): the status when a variable ends on its lower or upper bound."""
    labels: Mapping[str, tuple[int, str]]
    """By `variable_key`: the index of each variable, and the unit of a named one."""
    search_ppm: float | None
    owner: Integers
    """(lines,): the metabolite."""
    side: Integers
    """(lines,): -1 for the rising half of an echo, else 1."""
    in_band: Booleans
    """(lines,). A line outside the fitted range is silenced."""
    position_of: Integers
    """(lines,): the variable that is the position of the line's peak, or -1."""
    width_with: Integers
    """For a peak's position, the variable that is the peak's own linewidth, or -1."""
    learned_sd: Reals
    """For a held variable that stands for the error of a link, its SD; else 0."""

    def of_kind(self, *kinds: str) -> Booleans:
        """Which variables are of one of these kinds."""
        return np.array([kind in kinds for kind in self.kinds])

    def at_start(self) -> Reals:
        """The line values at the start, (5, lines)."""
        return line_values(self.map, self.start)[:-1].reshape(BEGIN, -1)

    def counted(self) -> Booleans:
        """The lines that make up the reported peaks: those in band, and of an echo one half."""
        return np.asarray(self.in_band & (self.side > 0))


def variable_key(name: str, kind: str) -> str:
    """`PCr.linewidth` for a peak's parameter; a named or common variable goes by its name."""
    return ".".join(filter(None, (name, kind)))


def widths(values: Reals) -> Reals:
    """About π times the full width at half height, in 1/s, from line values (..., 5, lines)."""
    return np.asarray(np.pi * full_width_hz(values[..., DAMPING, :], values[..., GAUSS, :]))


def full_width_hz(damping: Reals, gauss: Reals) -> Reals:
    """The width of a Voigt line, to 0.02 % (Olivero and Longbothum 1977); exact at both ends."""
    lorentz = np.abs(damping) / np.pi
    share = _LORENTZIAN_SHARE
    gauss_hz2 = np.abs(gauss) / GAUSS_PER_HZ2
    return np.asarray(share * lorentz + np.sqrt(((1 - share) * lorentz) ** 2 + gauss_hz2))
