"""What the singlets of a 1H basis tell about it: its axis, its scale and its own linewidth."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.execution import single_threaded_blas
from mrs_pipeline.core.metabolites import SINGLETS, Metabolite
from mrs_pipeline.core.names import spelling_key
from mrs_pipeline.core.nuclei import WATER_PPM
from mrs_pipeline.fitting.components.hankel import decompose

_MARKER_HALF_WIDTH_PPM = 0.12


@dataclass(frozen=True)
class Singlet:
    """The tallest line of one basis signal."""

    hz: float
    stated_ppm: float
    per_proton: float
    """The signal at time zero."""
    linewidth_hz: float


@lru_cache(maxsize=4)
def singlets(basis: Basis) -> tuple[Singlet, ...]:
    """The singlets of up to two of the usual metabolites, as far as `basis` has them."""
    rows = {spelling_key(name): fid for name, fid in zip(basis.names, basis.fids, strict=True)}
    known = [key for key in SINGLETS if key in rows and basis.nucleus == "1H"]
    with single_threaded_blas():
        found = [_measured(rows[key], SINGLETS[key], basis) for key in known[:2]]
    return tuple(singlet for singlet in found if singlet)


def _measured(fid: Complexes, entry: Metabolite, basis: Basis) -> Singlet | None:
    ppm, protons = entry.singlet_ppm or 0.0, entry.protons or 1
    skip = 2  # the first point is often halved
    parts = decompose(fid[skip : skip + min(2048, int(0.5 / basis.dwell_s))], 20)
    parts = parts[(parts.exponents.real < 1e-9) & (parts.exponents.real > -0.1)]
    if not len(parts.exponents):
        return None
    rate, weight = (
        parts.exponents / basis.dwell_s,
        parts.amplitudes * np.exp(-skip * parts.exponents),
    )
    spectrum = np.abs(np.fft.fft(parts.signal(), 16 * parts.samples))
    hz = np.fft.fftfreq(len(spectrum), basis.dwell_s)[spectrum.argmax()]
    own = np.abs(rate.imag / (2 * np.pi) - hz) < 0.1 * basis.spectrometer_mhz
    total = weight[own].sum()
    if not total:
        return None
    centre = (weight[own] @ rate[own]) / total
    width_hz = abs(total / (weight[own] / (2j * np.pi * hz - rate[own] + 1e-9)).sum()) / np.pi
    exact_hz = centre.imag / (2 * np.pi)
    return Singlet(exact_hz if abs(exact_hz - hz) < 1 else hz, ppm, abs(total) / protons, width_hz)


def standardised(basis: Basis) -> Basis:
    """A 1H basis the right way round, on the right axis, and without a marker line at 0 ppm.

    Basis files state neither their sense of rotation nor their centre, and simulators differ.
    """
    if basis.nucleus != "1H":
        return basis
    found, mhz = singlets(basis), basis.spectrometer_mhz
    centres = [[s.stated_ppm - sense * s.hz / mhz for s in found] for sense in (1, -1)]
    if len(found) == 2 and abs(found[0].stated_ppm - found[1].stated_ppm) > 0.1:
        mirrored = np.ptp(centres[1]) < np.ptp(centres[0])
    else:  # nearly all metabolite signal lies below water
        power = (np.abs(np.fft.fft(basis.fids)) ** 2).sum(axis=0)
        mirrored = power[: len(power) // 2].sum() > power[len(power) // 2 :].sum()
    own = centres[int(mirrored)]
    centre = float(np.mean(own)) if own and np.ptp(own) < 0.05 else WATER_PPM
    centre = WATER_PPM if abs(centre - WATER_PPM) < 0.005 else centre
    fids = basis.fids.conj() if mirrored else basis.fids
    marker = -centre * mhz * 2 * np.pi * basis.dwell_s
    half = _MARKER_HALF_WIDTH_PPM * mhz * 2 * np.pi * basis.dwell_s
    return replace(
        basis, fids=np.array([f - _line_at(f, marker, half) for f in fids]), centre_ppm=centre
    )


def _line_at(fid: Complexes, turn: float, half: float) -> Complexes | float:
    """The narrow Lorentzian line near `turn` radians a sample, or 0 if there is none.

    On the FFT's bins a line is c / (1 - z·u) with u = exp(-iω), so the spectrum S obeys
    S - z·u·S = a polynomial in u. That is linear in z, and takes in the wings of other lines.
    """
    omega = 2 * np.pi * np.fft.fftfreq(len(fid))
    near = np.abs(omega - turn) < half
    if near.sum() < 10:
        return 0.0
    spectrum, u = np.fft.fft(fid)[near], np.exp(-1j * omega[near])
    smooth = np.vander((u - np.exp(-1j * turn)) / half, 5)
    z = np.linalg.lstsq(np.column_stack([u * spectrum, smooth]), spectrum)[0][0]
    if not np.exp(-half / 2) < abs(z) < 1 or abs(np.angle(z) - turn) > half / 2:
        return 0.0
    line = z ** np.arange(len(fid))
    shape = np.fft.fft(line)[near]
    (size, *_), misfit, *_ = np.linalg.lstsq(np.column_stack([shape, smooth[:, 1:]]), spectrum)
    without = np.linalg.lstsq(smooth[:, 1:], spectrum)[1]
    is_line = misfit.sum() < 1e-2 * without.sum() and abs(size) > 1e-4 * np.abs(fid).max()
    return np.asarray(size * line) if is_line else 0.0
