"""A first look at raw data, which needs no fit and copies only a small part of them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import WATER_PPM, nucleus_facts
from mrs_pipeline.core.scan import Scan, acquired_length, axis_of, usable
from mrs_pipeline.processing.registration import lifetime_s

# Our choice: this window peaks after some 20 ms at 3 T, when broad signal has decayed. It rises
# as t⁴, so that the wings of even unsuppressed water stay clear of the metabolites.
_RISE_PER_MHZ_S, _LINE_PPM = 1.8, 0.05
# A window lasts this many of its time constants.
_LIFETIMES = 5
# Our choice: where water is looked for, and a range that holds NAA, creatine and choline.
WATER_HALF_BAND_PPM, METABOLITES_PPM = 0.6, (1.8, 3.95)
# Real references give 500 and more, and poorly suppressed scans 50.
UNSUPPRESSED = 300
# Our choice: the start of a FID, by which strong rows are told from weak ones.
_EARLY_SHARE, _FEWEST_EARLY = 8, 128
# Of the largest sample: the least noise that single precision lets us assume.
_ROUNDING = 1e-6
# Our choice: the noise is measured on so many rows, and a scan is judged by so many spectra.
_FEW = 8


def leading_rows(scan: Scan, axis: int | None = None, most: int | None = None) -> Complexes:
    """(rows, samples) along `axis`, with the coils roughly combined, at the strongest place.

    With `most`, about that many rows are taken, evenly spread.
    """
    fids, coil_axis = scan.fids[..., : acquired_length(scan)], axis_of(scan, "DIM_COIL")
    kept = [n for n in (coil_axis, axis) if n is not None]
    place = _strongest_place(fids, kept)
    own = fids[tuple(slice(None) if n in kept else at for n, at in enumerate(place))]
    own = own.swapaxes(0, 1) if kept != sorted(kept) else own
    own = own.reshape(1, -1, own.shape[-1]) if coil_axis is None else own if axis else own[:, None]
    own = own[:, :: max(1, own.shape[1] // (most or own.shape[1]))]
    if len(own) == 1:
        return np.asarray(own[0])
    start = np.nan_to_num(
        own[:, :: max(1, own.shape[1] // _FEW), :_FEWEST_EARLY], posinf=0, neginf=0
    )
    start = start.reshape(len(own), -1).astype(complex)
    weights = np.linalg.eigh(start @ start.conj().T)[1][:, -1].conj().astype(own.dtype)
    rows = np.zeros(own.shape[1:], own.dtype)
    with np.errstate(invalid="ignore"):
        for coil in np.flatnonzero(start.any(axis=1)):
            rows += weights[coil] * own[coil]
    return rows


def _strongest_place(fids: Complexes, kept: list[int]) -> tuple[int, ...]:
    """The index along the other axes at which the FIDs begin with the most energy."""
    if all(size == 1 or n in kept for n, size in enumerate(fids.shape[:-1])):
        return (0,) * (fids.ndim - 1)
    early = fids[..., : max(_FEWEST_EARLY, fids.shape[-1] // _EARLY_SHARE)]
    with np.errstate(all="ignore"):
        energy = sum(
            np.einsum("...t,...t->...", part, part, dtype=float)
            for part in (early.real, early.imag)
        )
    energy = np.nan_to_num(energy, posinf=0).sum(axis=tuple(kept), keepdims=True)
    return tuple(map(int, np.unravel_index(energy.argmax(), energy.shape)))


@dataclass(frozen=True, eq=False)
class Glance:
    """The narrow lines of some FIDs, in SDs of their noise."""

    spectra: Complexes
    """(rows, points), in the order of the FFT, with time counted from the first sample."""
    ppm: Reals
    has_water: bool

    @classmethod
    def of(cls, fids: Complexes, scan: Scan, fill: int = 1) -> "Glance":
        """The glance at usable FIDs (rows, samples) that are sampled as `scan` is."""
        few = fids[np.unique(np.linspace(0, len(fids) - 1, _FEW).astype(int))].astype(complex)
        has_water, mhz = nucleus_facts(scan.nucleus).has_water, scan.spectrometer_mhz
        top = few[[np.abs(few).sum(axis=1).argmax()]]
        lifetime = 1 / (np.pi * _LINE_PPM * mhz) if has_water else lifetime_s(top, scan.dwell_s)
        samples = min(fids.shape[1], max(32, int(_LIFETIMES * lifetime / scan.dwell_s)))
        times = scan.dwell_s * np.arange(samples)
        window = np.exp(-times / lifetime) * np.cos(np.pi / 2 * np.arange(samples) / samples) ** 2
        if has_water:
            window *= np.expm1(-((times * mhz / _RISE_PER_MHZ_S) ** 2)) ** 2
        noise = max(
            float(np.median(noise_sd(few))), _ROUNDING * float(np.abs(few).max(axis=1).min())
        )
        window = (window / (noise * np.linalg.norm(window))).astype(fids.real.dtype)
        size = fft.next_fast_len(fill * samples)
        ppm = scan.centre_ppm + fft.fftfreq(size, scan.dwell_s) / mhz
        return cls(fft.fft(fids[:, :samples] * window, size), ppm, has_water)

    def between(self, low_ppm: float, high_ppm: float) -> Booleans:
        """Which points lie between two shifts."""
        return (self.ppm >= low_ppm) & (self.ppm <= high_ppm)

    @property
    def water(self) -> Booleans:
        """The points at which water may lie."""
        return np.abs(self.ppm - WATER_PPM) < WATER_HALF_BAND_PPM

    @property
    def metabolites(self) -> Booleans:
        """The points that neither water nor lipid reaches."""
        return self.between(*METABOLITES_PPM) if self.has_water else np.ones(len(self.ppm), bool)

    def heights(self, where: Booleans | None = None) -> Reals:
        """The tallest point of each row. Noise alone reaches about 4."""
        return np.asarray(
            np.abs(self.spectra if where is None else self.spectra[:, where]).max(axis=1, initial=0)
        )

    def water_over_rest(self) -> Reals:
        """For each row, the height of the water over that of the metabolites, or of the noise."""
        return np.asarray(self.heights(self.water) / (self.heights(self.metabolites) + 1e-300))


def water_over_rest(scan: Scan) -> float:
    """That of the strongest rows of a 1H scan; 0 if none is usable."""
    rows = leading_rows(scan, axis_of(scan, "DIM_DYN"), _FEW)
    if not usable(rows).any():
        rows = leading_rows(scan, axis_of(scan, "DIM_DYN"))
    rows = rows[usable(rows)]
    if not len(rows):
        return 0.0
    glance = Glance.of(rows, scan)
    strong = glance.heights() >= np.median(glance.heights())
    return float(np.median(glance.water_over_rest()[strong]))
