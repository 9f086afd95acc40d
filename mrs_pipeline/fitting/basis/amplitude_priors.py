"""Soft priors on the amplitudes that a 1H brain spectrum hardly determines.

They bear on how a sum divides (Cr and PCr, GPC and PCho, NAA and NAAG), and on weak metabolites
that hide under others. tNAA, tCr, tCho, Glx, Glu, Ins and lactate have none. Each is a Cauchy
distribution in effect: it lets go of a value that the data clearly contradict.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.metabolites import BY_KEY, TOTALS
from mrs_pipeline.core.names import spelling_key

_MAJOR = {
    **{total.parts: total.brain_mM for total in TOTALS},
    ("ins",): BY_KEY["ins"].brain_mM or 0,
}
_WEAK = {key: entry.brain_mM for key, entry in BY_KEY.items() if entry.brain_mM and key != "ins"}
# Our choice: the SD of a weak metabolite, as a share of its usual level.
_WEAK_SPREAD = 0.5
# The first's expected multiple of the rest, and its SD. Up to MM17 the broad ones are LCModel's.
_RATIOS = {
    ("pcr", "cr"): (0.9, 0.35),
    ("pcho", "gpc"): (0.55, 0.3),
    ("naag", "naa"): (0.12, 0.07),
    ("lip09", "lip13a", "lip13b"): (0.267, 0.1),
    ("lip20", "lip13a", "lip13b"): (0.15, 0.07),
    ("mm20", "mm09"): (1.5, 0.375),
    ("mm12", "mm09"): (0.3, 0.1),
    ("mm14", "mm09"): (0.75, 0.45),
    ("mm17", "mm09"): (0.375, 0.3),
    ("mm32", "mm09"): (0.3, 0.2),
    ("mm38", "mm09"): (0.9, 0.5),
}
# Our choice: a prior loses half its weight at this χ², which is two SDs from the data.
_TAIL = 4.0
# The level drops the highest and the lowest of the major metabolites, and one must remain.
_FEWEST_MAJORS = 3
# Our choice, so that no SD shrinks to 0: floors, as shares of the highest major and of the level.
_LEAST_LEVEL, _LEAST_SIZE = 0.1, 0.3


@dataclass(frozen=True, eq=False)
class AmplitudePriors:
    """The priors that apply to one list of signals."""

    keys: tuple[str, ...]

    @classmethod
    def of(cls, names: Sequence[str]) -> "AmplitudePriors":
        """The priors for signals of these names."""
        return cls(tuple(map(spelling_key, names)))

    def _selector(self, *keys: str) -> Reals:
        return np.array([key in keys for key in self.keys], float)

    def _rows(self, amplitudes: Reals) -> tuple[Reals, Reals]:
        """Combinations that should be 0, and their SDs."""
        majors = [self._selector(*keys) / usual for keys, usual in _MAJOR.items()]
        majors = [row for row in majors if row.any()]
        if len(majors) < _FEWEST_MAJORS:
            return np.zeros((0, len(self.keys))), np.zeros(0)
        # The level of the brain as a whole. Without its highest and lowest, one metabolite that
        # is lost or raised does not move it.
        level = np.mean(sorted(majors, key=lambda row: row @ amplitudes)[1:-1], axis=0)
        scale = max(level @ amplitudes, _LEAST_LEVEL * max(row @ amplitudes for row in majors))
        rows, sds = [], []
        for key, usual in _WEAK.items():
            if key in self.keys:
                rows.append(self._selector(key) - usual * level)
                sds.append(_WEAK_SPREAD * usual * scale)
        for (first, *rest), (ratio, sd) in _RATIOS.items():
            if first in self.keys and (others := self._selector(*rest)).any():
                size = (self._selector(first) + others) @ amplitudes / (1 + ratio)
                rows.append(self._selector(first) - ratio * others)
                sds.append(sd * max(size, _LEAST_SIZE * scale))
        return np.array(rows).reshape(-1, len(self.keys)), np.array(sds)

    def precision(self, amplitudes: Reals, covariance: Reals) -> Reals:
        """The priors' inverse covariance, given what the data say without them."""
        rows, sds = self._rows(amplitudes)
        if not (sds > 0).all():
            return np.zeros_like(covariance)
        doubt = np.einsum("ik,kl,il->i", rows, covariance, rows)
        surprise = (rows @ amplitudes) ** 2 / (sds**2 + np.abs(doubt))
        weights = 1 / (sds**2 * (1 + (surprise / _TAIL) ** 2))
        return np.asarray((rows.T * weights) @ rows)
