"""Soft priors on the amplitudes that a 1H brain spectrum hardly determines.

They bear on how a sum divides (Cr and PCr, GPC and PCho, NAA and NAAG), and on weak metabolites
that hide under others. tNAA, tCr, tCho, Glx, Glu, Ins and lactate have none. Each is a Cauchy
distribution in effect: it lets go of a value that the data clearly contradict.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mrs_pipeline.core.arrays import Integers, Reals
from mrs_pipeline.core.background import BACKGROUND, MACROMOLECULE_MM, macromolecules_at
from mrs_pipeline.core.metabolites import BY_KEY, TOTALS
from mrs_pipeline.core.names import spelling_key

_MAJOR = {
    **{total.parts: total.brain_mM for total in TOTALS},
    ("ins",): BY_KEY["ins"].brain_mM or 0,
}
_WEAK = {key: entry.brain_mM for key, entry in BY_KEY.items() if entry.brain_mM and key != "ins"}
# Our choice: the SD of a weak metabolite, as a share of its usual level. Glycine has less, because
# it trades against Ins and takes up whatever else is wrong at 3.55 ppm. Those that studies ask
# about have more, so that four fifths of a doubling shows.
_WEAK_SPREAD, _OWN_SPREADS = 0.45, {"gly": 0.3, "gaba": 0.9, "gsh": 0.8, "gln": 1.2, "tau": 0.6}
# The first's expected multiple of the second, and its SD.
_RATIOS = {("pcr", "cr"): (0.9, 0.35), ("pcho", "gpc"): (0.55, 0.3), ("naag", "naa"): (0.12, 0.07)}
# Likewise of the lipid at 1.3 ppm. The last two are LCModel's.
_LIPID_RATIOS = {"lip13a": (0.5, 1.0), "lip09": (0.267, 0.1), "lip20": (0.15, 0.07)}
# Our choice: lipid is held near 0 unless its square exceeds so many times its variance.
_CLEAR_LIPID = 2.0
# Our choice: the SD of each macromolecule about its usual share of them all, and the least share
# of their usual amount that this SD is taken from.
_MACROMOLECULE_SPREAD, _LEAST_MACROMOLECULES = 0.14, 0.1
# Our choice: the SD of them all about their usual level. Without it, lipid can drive them to 0.
_LEVEL_SPREAD = 0.35
# Our choice: clearly below this share, as in a phantom, they are drawn towards 0 instead.
_NO_MACROMOLECULES = 0.15
_IMAGINARY = "*"
# Our choice: a prior loses half its weight at this χ², which is under two SDs from the data.
_TAIL = 3.0
# The level drops the highest and the lowest of the major metabolites, and one must remain.
_FEWEST_MAJORS = 3
# Our choice, so that no SD shrinks to 0: floors, as shares of the highest major and of the level.
_LEAST_LEVEL, _LEAST_SIZE = 0.1, 0.3
# Our choice: the SD of the macromolecules about a cohort's own level, as a share of that.
_POOLED_SPREAD = 0.1
_Priors = Iterator[tuple[Reals, float]]


@lru_cache(maxsize=1024)
def _selector(keys: tuple[str, ...], chosen: tuple[str, ...]) -> Reals:
    row = np.array([key in chosen for key in keys], float)
    row.flags.writeable = False
    return row


@dataclass(frozen=True, eq=False)
class AmplitudePriors:
    """The priors that apply to one list of signals."""

    keys: tuple[str, ...]
    own_macromolecules: bool
    """Whether they are those of our table, and not a basis's of the same names."""
    echo_time_s: float | None
    unheld: str = ""
    """A weak metabolite that gets no prior, because it was edited for."""
    ratios: tuple[tuple[tuple[str, str], tuple[float, float]], ...] = tuple(_RATIOS.items())
    pooled: Reals | None = None
    """A cohort's mean amplitudes, on which the priors are then centred."""

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        turned: Integers,
        own_macromolecules: bool,
        echo_time_s: float | None,
    ) -> "AmplitudePriors":
        """For signals of these names, followed by the imaginary parts of the `turned` ones."""
        keys = [spelling_key(name) for name in names]
        return cls(
            (*keys, *(keys[n] + _IMAGINARY for n in turned)), own_macromolecules, echo_time_s
        )

    def _selector(self, *keys: str) -> Reals:
        return _selector(self.keys, keys)

    def _rows(self, amplitudes: Reals, covariance: Reals) -> tuple[Reals, Reals]:
        """Combinations that should be 0, and their SDs."""
        majors = [self._selector(*keys) / usual for keys, usual in _MAJOR.items()]
        majors = [row for row in majors if row.any()]
        if len(majors) < _FEWEST_MAJORS:
            return np.zeros((0, len(self.keys))), np.zeros(0)
        # The level of the brain as a whole. Without its highest and lowest, one metabolite that
        # is lost or raised does not move it.
        level = np.mean(sorted(majors, key=lambda row: row @ amplitudes)[1:-1], axis=0)
        scale = max(float(level @ amplitudes), _LEAST_LEVEL * float((majors @ amplitudes).max()))
        found = [
            *self._of_metabolites(amplitudes, level, scale),
            *self._of_lipids(amplitudes, covariance, scale),
            *self._of_macromolecules(amplitudes, covariance, level, scale),
        ]
        mean = (
            None
            if self.pooled is None
            else np.pad(self.pooled, (0, len(self.keys) - len(self.pooled)))
        )
        if mean is not None and (broad := self._selector(BACKGROUND.lower())) @ mean > 0:
            found.append((broad, _POOLED_SPREAD * scale * (broad @ mean) / (level @ mean)))
        rows = np.reshape([row for row, _ in found], (-1, len(self.keys)))
        if mean is not None:
            rows = rows - np.outer(rows @ mean / (level @ mean), level)
        return rows, np.array([sd for _, sd in found])

    def _of_metabolites(self, amplitudes: Reals, level: Reals, scale: float) -> _Priors:
        for key, usual in _WEAK.items():
            if key in self.keys and key != self.unheld:
                spread = _OWN_SPREADS.get(key, _WEAK_SPREAD)
                yield self._selector(key) - usual * level, spread * usual * scale
        for pair, (ratio, sd) in self.ratios:
            first, second = map(self._selector, pair)
            if first.any() and second.any():
                size = (first + second) @ amplitudes / (1 + ratio)
                yield first - ratio * second, sd * max(size, _LEAST_SIZE * scale)

    def _of_lipids(self, amplitudes: Reals, covariance: Reals, scale: float) -> _Priors:
        for part in ("", _IMAGINARY):
            if (main := self._selector(f"lip13a{part}", f"lip13b{part}")).any():
                clear = (main @ amplitudes) ** 2 - _CLEAR_LIPID * main @ covariance @ main
                yield main, (size := np.sqrt(max(clear, (_LEAST_SIZE * scale) ** 2)))
                for key, (ratio, sd) in _LIPID_RATIOS.items():
                    if key in self.keys:
                        yield self._selector(key + part) - ratio * main, sd * size

    def _of_macromolecules(
        self, amplitudes: Reals, covariance: Reals, level: Reals, scale: float
    ) -> _Priors:
        usual = {k.lower(): mM for k, mM in MACROMOLECULE_MM.items() if k.lower() in self.keys}
        if len(usual) > 1 and self.own_macromolecules:
            mean = self._selector(*usual) / sum(usual.values())
            size = max(float(mean @ amplitudes), _LEAST_MACROMOLECULES * scale)
            doubt = float(np.sqrt(abs(mean @ covariance @ mean)))
            if mean @ amplitudes + 2 * doubt < _NO_MACROMOLECULES * scale:
                yield mean, max(float(mean @ amplitudes), doubt) / 2
            elif self.echo_time_s is not None:
                share = macromolecules_at(self.echo_time_s)
                yield (
                    mean - share * level,
                    _LEVEL_SPREAD * max(share, _LEAST_MACROMOLECULES) * scale,
                )
            for key, mM in usual.items():
                yield self._selector(key) - mM * mean, _MACROMOLECULE_SPREAD * mM * size

    def precision(self, amplitudes: Reals, covariance: Reals) -> Reals:
        """The priors' inverse covariance, given what the data say without them."""
        rows, sds = self._rows(amplitudes, covariance)
        if not (sds > 0).all():
            return np.zeros_like(covariance)
        doubt = (rows @ covariance * rows).sum(axis=1)
        surprise = (rows @ amplitudes) ** 2 / (sds**2 + np.abs(doubt))
        weights = 1 / (sds**2 * (1 + (surprise / _TAIL) ** 2))
        return np.asarray((rows.T * weights) @ rows)
