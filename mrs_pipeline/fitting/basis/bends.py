"""The ways in which a measured 1H spectrum may depart from its basis, each with a Gaussian prior.

A bend is a signal with a real coefficient of mean 0. It is scaled so that 1 is a usual size, and
the data decide how large each kind really is. The constants are our choice, by the errors on
simulated sets with other sequences and macromolecules than the fit's (docs/validation.md).
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Complexes, Integers, Reals
from mrs_pipeline.core.background import MACROMOLECULE_MM, MACROMOLECULES, broad_lines
from mrs_pipeline.core.metabolites import BY_KEY, TOTALS, is_macromolecule
from mrs_pipeline.core.names import spelling_key
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.basis.signals import Signals

if TYPE_CHECKING:
    from mrs_pipeline.fitting.basis.model import BasisModel

# Humps as broad as a macromolecule's peak: where they lie, their Gaussian width in ppm, their
# Lorentzian one in Hz, and their protons in mM under the tallest macromolecules.
_HUMPS_PPM, _HUMP_WIDTH_PPM, _HUMP_HZ, _HUMP_MM = np.arange(0.7, 4.3, 0.1), 0.11, 8.0, 2.0
# Elsewhere they shrink as this power of the macromolecules' height, blurred by so many ppm.
_HUMP_POWER, _BLUR_PPM = 0.25, 0.1
# Ripples nearly as narrow as a metabolite's line, for fine structure and molecules that no basis
# has. Without them, such detail decides how a strong spectrum is shared out.
_RIPPLES_PPM, _RIPPLE_HZ, _RIPPLE_MM = np.arange(1.8, 4.2, 0.025), 3.0, 0.4
# Lipid and water from outside the voxel, which have any phase and may be shifted: where they lie,
# their Gaussian width in ppm, and their protons in mM. They have scales of their own, so that they
# do not loosen the macromolecules everywhere.
_STRAY_PPM = np.arange(0.7, 1.9, 0.14), np.arange(3.8, 4.3, 0.14)
_STRAY_WIDTH_PPM, _STRAY_MM = 0.2, 10.0
# Humps and ripples grow with the fitted macromolecules, taken as at least this share of the usual.
_LEAST_MACROMOLECULES = 0.05
# How a moiety may differ from its molecule: in radians of phase, and in ppm of width and shift.
_PHASE_SD, _WIDTH_SD_PPM, _SHIFT_SD_PPM = 0.1, 0.01, 0.003
# The width of the border between two moieties.
_EDGE_PPM = 0.04
# A basis's first point is often halved, so the size of a signal is the largest of so many.
_FIRST_SAMPLES = 4


@dataclass(frozen=True)
class Moieties:
    """How molecules are parted by shift, and how free each part is."""

    keys: tuple[str, ...]
    edges_ppm: tuple[float, ...]
    size_sds: tuple[float, ...]
    """Of each moiety from the lowest shift up. The one with 0 defines the amplitude."""
    last_leeway: float = 1.0
    """A factor on the other SDs of the last one."""


_MOLECULES = (
    Moieties(("naa", "naag"), (2.25,), (0, 0.15)),
    # Water suppression takes part of the line at 3.9 ppm.
    Moieties(("cr", "pcr"), (3.5,), (0, 0.25)),
    Moieties(("gpc", "pcho", "cho"), (3.42,), (0, 0.15)),
    Moieties(("glu",), (2.22, 3.0), (0.15, 0, 0.15)),
    Moieties(("gln",), (2.28, 3.0), (0.15, 0, 0.15)),
    Moieties(("ins",), (3.39, 3.85), (0.15, 0, 0.15)),
    # The lines of lipid beside 2.04 ppm vary with its saturation.
    Moieties(("lip20",), (2.15, 2.5), (0, 1.5, 1.5)),
    # Simulators disagree on whether its line at 3.77 ppm is a singlet or a doublet.
    Moieties(("gsh",), (3.4,), (0, 0.5), 6.0),
)


class Kind(IntEnum):
    """The kinds of bends, each of which has one scale."""

    HUMP = 0
    RIPPLE = 1
    MOIETY = 2
    LIPID = 3
    WATER = 4
    EDITING = 5
    SUBTRACTION = 6


STRAY = (Kind.LIPID, Kind.WATER, Kind.SUBTRACTION)
"""The kinds that say nothing against the basis."""
IS_STRAY = np.isin(list(Kind), STRAY)
_BACKGROUND_KINDS = np.repeat(
    [Kind.HUMP, Kind.RIPPLE, Kind.LIPID, Kind.WATER],
    [len(_HUMPS_PPM), len(_RIPPLES_PPM), *(2 * len(own) for own in _STRAY_PPM)],
)


class Moiety(NamedTuple):
    """A part of some signals that may differ from the rest."""

    signals: Integers
    parts: Complexes
    sds: Reals
    """Of its size, phase, damping and shift."""
    kind: Kind = Kind.MOIETY


@dataclass(frozen=True, eq=False)
class Bends:
    """What the bends of every spectrum are made from."""

    times: Reals
    background: Complexes
    """(humps, ripples and stray signals, samples), for the usual amount of macromolecules."""
    kinds: Integers
    """Of those."""
    level: Reals
    """(signals,): its product with the amplitudes is 1 for a healthy brain in mM."""
    macromolecules: Reals
    """Likewise, for the usual amount of macromolecules."""
    usual_mM: Reals
    """Of the weak metabolites, whose bends stay although a rough fit may lose them."""
    moieties: tuple[Moiety, ...]

    @classmethod
    def of(cls, signals: Signals, model: "BasisModel", scan: Scan, background: bool) -> "Bends":
        """Those that all conditions of `model` share."""
        keys, fids = [spelling_key(n) for n in signals.names], model.signals
        unit = signals.unit / model.scale
        is_broad = np.array([is_macromolecule(key) for key in keys])
        totals = [own for own in TOTALS if np.isin(keys, own.parts).any()]
        in_totals = np.isin(keys, [key for own in totals for key in own.parts])
        usual_protons = sum(size for *_, size in _usual_macromolecules())
        weak = {key: own.brain_mM or 0 for key, own in BY_KEY.items() if key != "ins"}
        broad = _background(scan, model.times) if background and is_broad.any() else fids[:0]
        kinds = _BACKGROUND_KINDS[: len(broad)]
        # A cohort has taught the humps and ripples. Left free, they would undo that in each scan.
        kept = np.isin(kinds, STRAY) | (signals.pooled is None)
        return cls(
            model.times,
            np.multiply(unit, broad[kept], dtype=np.complex64),
            kinds[kept],
            in_totals / max(sum(own.brain_mM for own in totals), 1),
            is_broad * np.abs(fids[:, :_FIRST_SAMPLES] / unit).max(axis=1) / usual_protons,
            np.array([weak.get(key, 0.0) for key in keys]),
            tuple(
                own
                for molecule in _MOLECULES
                for own in moieties_of(
                    molecule, keys, fids.reshape(len(keys), model.conditions, -1), scan
                )
            ),
        )

    @cached_property
    def _moiety_sds(self) -> Reals:
        return np.array([own.sds for own in self.moieties]).reshape(-1, 4).T

    @cached_property
    def all_kinds(self) -> Integers:
        """Of the background, and then of the moieties' sizes, phases, dampings and shifts."""
        of_moieties = np.tile([own.kind for own in self.moieties], (4, 1))[self._moiety_sds > 0]
        return np.append(self.kinds, of_moieties).astype(int)

    def _parts(self, amplitudes: Complexes) -> tuple[Reals, Complexes]:
        """The factor of each bend of the background, and the FID of each moiety."""
        sizes = np.abs(amplitudes)
        level = self.level @ sizes
        macromolecules = max(self.macromolecules @ sizes, _LEAST_MACROMOLECULES * level)
        amplitudes = np.where(sizes < self.usual_mM * level, self.usual_mM * level, amplitudes)
        fids = np.array([amplitudes[own.signals].dot(own.parts) for own in self.moieties])
        factors = np.where(IS_STRAY[self.kinds], level, macromolecules)
        return factors, fids.reshape(-1, len(self.times))

    def around(self, amplitudes: Complexes, spectra: Callable[[Complexes], Complexes]) -> Complexes:
        """The `spectra` of all bends of a fit with these amplitudes."""
        (factors, fids), sds = self._parts(amplitudes), self._moiety_sds
        plain, timed = np.split(
            spectra(np.vstack([fids, fids * self.times], dtype=np.complex64)), 2
        )
        moieties = (np.array([plain, 1j * plain, timed, 1j * timed]) * sds[..., None])[sds > 0]
        return np.vstack([spectra(self.background) * factors[:, None].astype(np.float32), moieties])

    def moiety_factors(self, sizes: Reals) -> tuple[Complexes, Complexes]:
        """What these `sizes` of all bends add of each moiety, and of its product with time."""
        factors = self._moiety_sds.copy()
        factors[factors > 0] *= sizes[len(self.kinds) :]
        return factors[0] + 1j * factors[1], factors[2] + 1j * factors[3]

    def summed(self, amplitudes: Complexes, sizes: Reals) -> Complexes:
        """The FIDs of the background and of the moieties, for these `sizes` of all bends."""
        (factors, fids), (plain, timed) = self._parts(amplitudes), self.moiety_factors(sizes)
        weights = (sizes[: len(factors)] * factors).astype(self.background.dtype)
        return np.array([weights @ self.background, plain @ fids + timed @ fids * self.times])


def _usual_macromolecules() -> Iterator[tuple[float, float, float]]:
    for name, lines in MACROMOLECULES.items():
        for ppm, width, protons in lines:
            yield ppm, width, protons * MACROMOLECULE_MM[name]


def _background(scan: Scan, times: Reals) -> Complexes:
    ppm, width, protons = np.array(list(_usual_macromolecules())).T[:, :, None]
    heights = (protons / width / (1 + (2 * (_HUMPS_PPM - ppm) / (width + _BLUR_PPM)) ** 2)).sum(0)
    sizes = _HUMP_MM * (heights / heights.max()) ** _HUMP_POWER

    def lines(ppm: Reals, width_ppm: float, *damping_hz: float) -> Complexes:
        """At evenly spaced shifts, each is the one before it times the same wave."""
        mhz = scan.spectrometer_mhz
        each = np.tile(np.exp(2j * np.pi * (ppm[1] - ppm[0]) * mhz * times), (len(ppm), 1))
        each[0] = broad_lines([(ppm[0], width_ppm, 1)], mhz, scan.centre_ppm, times, *damping_hz)
        return np.asarray(each.cumprod(axis=0, out=each), np.complex64)

    stray = _STRAY_MM * np.vstack([lines(own, _STRAY_WIDTH_PPM) for own in _STRAY_PPM])
    return np.vstack(
        [
            sizes[:, None] * lines(_HUMPS_PPM, _HUMP_WIDTH_PPM, _HUMP_HZ),
            _RIPPLE_MM * lines(_RIPPLES_PPM, 0.0, _RIPPLE_HZ),
            np.stack([stray, 1j * stray], axis=1).reshape(-1, len(times)),
        ],
        dtype=np.complex64,
    )


def moieties_of(
    molecule: Moieties, keys: list[str], fids: Complexes, scan: Scan
) -> Iterator[Moiety]:
    """A basis file does not tell moieties apart, but its narrow lines can be parted by shift.

    `fids` is (signals, conditions, samples).
    """
    rows, mhz = np.flatnonzero(np.isin(keys, molecule.keys)), scan.spectrometer_mhz
    if not len(rows):
        return
    spectra = fft.fft(fids[rows], 2 * fids.shape[-1])
    ppm = scan.centre_ppm + fft.fftfreq(spectra.shape[-1], scan.dwell_s) / mhz
    above = [
        (1 + np.tanh((ppm - own) / _EDGE_PPM)) / 2 for own in (-np.inf, *molecule.edges_ppm, np.inf)
    ]
    others = np.array([_PHASE_SD, np.pi * _WIDTH_SD_PPM * mhz, 2 * np.pi * _SHIFT_SD_PPM * mhz])
    for n, (low, high) in enumerate(itertools.pairwise(above)):
        leeway = molecule.last_leeway if n == len(molecule.edges_ppm) else 1.0
        parts = fft.ifft(spectra * (low - high))[..., : fids.shape[-1]].reshape(len(rows), -1)
        yield Moiety(rows, parts, np.append(molecule.size_sds[n], leeway * others))
