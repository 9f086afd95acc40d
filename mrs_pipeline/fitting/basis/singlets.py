"""What the singlets of a 1H basis tell about it: its axis, its scale and its own linewidth."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.execution import single_threaded_blas
from mrs_pipeline.core.metabolites import PHOSPHORUS, SINGLETS, Metabolite
from mrs_pipeline.core.names import find_name, spelling_key
from mrs_pipeline.core.nuclei import WATER_PPM
from mrs_pipeline.fitting.components.hankel import decompose

# Our choice: how far from 0 ppm a marker line is looked for, well short of any metabolite.
_MARKER_HALF_WIDTH_PPM = 0.12
# Our choice: a marker leaves under this share of the misfit, and is over this share of the FID.
_MARKER_MISFIT, _FAINTEST_MARKER = 1e-2, 1e-4
# Our choice: the points needed to tell a marker from a background of five coefficients.
_FEWEST_MARKER_POINTS = 10
# Our choice: a singlet is measured over this time, in at most so many samples and components.
_MEASURED_S, _MOST_SAMPLES, _ORDER = 0.5, 2048, 20
# Our choice: a component that decays faster than this, per sample, is no singlet.
_FASTEST_DECAY = 0.1
# Our choice: components, or singlets, closer than this are one line.
_ONE_LINE_PPM = 0.1
# Our choice: the components' mean frequency is trusted within this of the spectrum's top.
_NEAR_TOP_HZ = 1
# Our choice: singlets must agree on the centre within the first; within the second it is water's.
_AGREEING_PPM, _ON_WATER_PPM = 0.05, 0.005


# Our choice: a marker is about as tall in every signal, and no metabolite's line is in half of
# so many signals.
_SHARED_HEIGHT, _MANY_SIGNALS = 0.5, 6


@dataclass(frozen=True)
class Singlet:
    """The tallest line of one basis signal."""

    hz: float
    stated_ppm: float
    per_proton: float
    """The signal at time zero."""
    linewidth_hz: float
    phasor: complex


@lru_cache(maxsize=4)
def singlets(basis: Basis) -> tuple[Singlet, ...]:
    """The singlets of up to two of the usual metabolites, as far as `basis` has them."""
    rows = {spelling_key(name): fid for name, fid in zip(basis.names, basis.fids, strict=True)}
    known = [key for key in SINGLETS if key in rows and basis.nucleus == "1H"]
    with single_threaded_blas():
        found = [_measured(rows[key], SINGLETS[key], basis, None) for key in known[:2]]
        if (marker_hz := _shared_line_hz(basis, [own.hz for own in found if own])) is not None:
            found = [_measured(rows[key], SINGLETS[key], basis, marker_hz) for key in known[:2]]
    return tuple(singlet for singlet in found if singlet)


def _shared_line_hz(basis: Basis, candidates_hz: list[float]) -> float | None:
    """That of these lines which every signal has, and which is therefore a marker."""
    times = basis.dwell_s * np.arange(basis.fids.shape[1])
    for hz in candidates_hz if len(basis.names) > 1 else ():
        heights = np.abs(basis.fids @ np.exp(-2j * np.pi * hz * times))
        near_zero = abs(abs(hz) / basis.spectrometer_mhz - WATER_PPM) < _ONE_LINE_PPM * 3
        if np.median(heights) > _SHARED_HEIGHT * heights.max() and (
            near_zero or len(heights) >= _MANY_SIGNALS
        ):
            return hz
    return None


def _without_shared_line(basis: Basis) -> Basis:
    """`basis` less a marker, which for other nuclei than 1H may lie anywhere."""
    size = 4 * basis.fids.shape[1]
    common = np.abs(np.fft.fft(basis.fids, size)).min(axis=0)
    hz = float(np.fft.fftfreq(size, basis.dwell_s)[common.argmax()])
    if len(basis.names) < _MANY_SIGNALS or _shared_line_hz(basis, [hz]) is None:
        return basis
    half = max(
        _MARKER_HALF_WIDTH_PPM * basis.spectrometer_mhz * basis.dwell_s,
        _FEWEST_MARKER_POINTS / basis.fids.shape[1],
    )
    fids = [
        fid - _line_at(fid, 2 * np.pi * hz * basis.dwell_s, 2 * np.pi * half) for fid in basis.fids
    ]
    return replace(basis, fids=np.array(fids))


def _by_known_shifts(basis: Basis) -> Basis:
    """A 31P basis in the sense, and about the centre, that put PCr, Pi and ATP in their places."""
    pairs = [
        (name, own.singlet_ppm)
        for own in PHOSPHORUS
        if own.singlet_ppm is not None and (name := find_name(basis.names, *own.names))
    ]
    if len(pairs) < 2:
        return basis
    basis = _without_shared_line(basis)
    fids = basis.fids[[basis.names.index(name) for name, _ in pairs]]
    hz = np.fft.fftfreq(4 * fids.shape[1], basis.dwell_s)[
        np.abs(np.fft.fft(fids, 4 * fids.shape[1])).argmax(axis=1)
    ]
    centres = [
        np.array([ppm for _, ppm in pairs]) - sense * hz / basis.spectrometer_mhz
        for sense in (1, -1)
    ]
    mirrored = bool(np.ptp(centres[1]) < np.ptp(centres[0]))
    centre = float(centres[mirrored][0])  # by the first, which is PCr if there is any
    return replace(
        basis,
        fids=basis.fids.conj() if mirrored else basis.fids,
        centre_ppm=0.0 if abs(centre) < _ONE_LINE_PPM else centre,
    )


def _measured(
    fid: Complexes, entry: Metabolite, basis: Basis, marker_hz: float | None
) -> Singlet | None:
    ppm, protons = entry.singlet_ppm or 0.0, entry.protons or 1
    skip = 2  # the first point is often halved
    parts = decompose(
        fid[skip : skip + min(_MOST_SAMPLES, int(_MEASURED_S / basis.dwell_s))], _ORDER
    )
    parts = parts[(parts.exponents.real < 1e-9) & (parts.exponents.real > -_FASTEST_DECAY)]
    if marker_hz is not None:
        aside_hz = np.abs(parts.exponents.imag / (2 * np.pi * basis.dwell_s) - marker_hz)
        parts = parts[aside_hz > _MARKER_HALF_WIDTH_PPM * basis.spectrometer_mhz]
    if not len(parts.exponents):
        return None
    rate, weight = (
        parts.exponents / basis.dwell_s,
        parts.amplitudes * np.exp(-skip * parts.exponents),
    )
    spectrum = np.abs(np.fft.fft(parts.signal(), 16 * parts.samples))
    hz = np.fft.fftfreq(len(spectrum), basis.dwell_s)[spectrum.argmax()]
    own = np.abs(rate.imag / (2 * np.pi) - hz) < _ONE_LINE_PPM * basis.spectrometer_mhz
    total = weight[own].sum()
    if not total:
        return None
    centre = (weight[own] @ rate[own]) / total
    width_hz = abs(total / (weight[own] / (2j * np.pi * hz - rate[own] + 1e-9)).sum()) / np.pi
    exact_hz = centre.imag / (2 * np.pi)
    return Singlet(
        exact_hz if abs(exact_hz - hz) < _NEAR_TOP_HZ else hz,
        ppm,
        abs(total) / protons,
        width_hz,
        total / abs(total),
    )


def standardised(basis: Basis) -> Basis:
    """A basis the right way round, on the right axis, and without a 1H marker line at 0 ppm.

    Basis files state neither their sense of rotation nor their centre, and simulators differ.
    """
    if basis.nucleus != "1H":
        return _by_known_shifts(basis) if basis.nucleus == "31P" else basis
    found, mhz = singlets(basis), basis.spectrometer_mhz
    centres = [[s.stated_ppm - sense * s.hz / mhz for s in found] for sense in (1, -1)]
    if len(found) == 2 and abs(found[0].stated_ppm - found[1].stated_ppm) > _ONE_LINE_PPM:
        mirrored = np.ptp(centres[1]) < np.ptp(centres[0])
    else:  # nearly all metabolite signal lies below water
        power = ((size := np.abs(np.fft.fft(basis.fids))) - size.min(axis=0) * (len(size) > 1)) ** 2
        power = power.sum(axis=0)
        mirrored = power[: len(power) // 2].sum() > power[len(power) // 2 :].sum()
    own = centres[int(mirrored)]
    centre = float(np.mean(own)) if own and np.ptp(own) < _AGREEING_PPM else WATER_PPM
    centre = WATER_PPM if abs(centre - WATER_PPM) < _ON_WATER_PPM else centre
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
    if near.sum() < _FEWEST_MARKER_POINTS:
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
    is_line = (
        misfit.sum() < _MARKER_MISFIT * without.sum()
        and abs(size) > _FAINTEST_MARKER * np.abs(fid).max()
    )
    return np.asarray(size * line) if is_line else 0.0


def own_widths_hz(basis: Basis) -> Reals:
    """The width of each signal's tallest line."""
    with single_threaded_blas():
        found = [
            _measured(fid, Metabolite(name), basis, None)
            for name, fid in zip(basis.names, basis.fids, strict=True)
        ]
    return np.array([own.linewidth_hz if own else 0.0 for own in found])
