"""Aligns the condition ON with OFF, so that the lines which are not edited cancel."""

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.editing import GABA, target_of
from mrs_pipeline.core.metabolites import BY_KEY
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.processing.cycles import CREATINE_PPM
from mrs_pipeline.processing.glance import Glance
from mrs_pipeline.processing.referencing import corrected

_CREATINE, _CHOLINE, _NAA = (BY_KEY[key].singlet_ppm or 0.0 for key in ("cr", "gpc", "naa"))
# Our choice: the singlets are matched within this distance of their tops.
_REACH_PPM = 0.12
# Half the splitting of GABA's edited lines: one coupling.
_SPLITTING_HZ = 7.3
# Our choice: the Gauss-Newton steps, and the fineness of the first search.
_STEPS, _FILL = 3, 4


def _matched(ppm: Reals, creatine_ppm: float, with_naa: bool) -> Booleans:
    """The points round the singlets that the pulse leaves alone."""
    singlets = np.array([_CREATINE, _CHOLINE, _NAA][: 2 + with_naa]) - _CREATINE + creatine_ppm
    return np.asarray(np.abs(ppm[:, None] - singlets).min(axis=1) < _REACH_PPM)


def between_conditions(off: Complexes, on: Complexes, scan: Scan) -> tuple[float, float]:
    """By how many Hz and radians the mean FID of ON lies from that of OFF.

    The edited signal under creatine would pull a plain match, so it is fitted along.
    """
    times, mhz = scan.dwell_s * np.arange(len(off)), scan.spectrometer_mhz
    target = target_of(acquisition_of(scan).edit_on_ppm or 0.0)
    glance = Glance.of(np.array([off, on]), scan, _FILL)
    heights, step_ppm = np.abs(glance.spectra[0]), glance.ppm[1] - glance.ppm[0]
    both = np.sqrt(heights * np.roll(heights, -round((_CHOLINE - _CREATINE) / step_ppm)))
    creatine = glance.ppm[((both + heights / 2) * glance.between(*CREATINE_PPM)).argmax()]
    band = _matched(glance.ppm, creatine, target is not GABA)
    reach = round(nucleus_facts(scan.nucleus).drift_ppm / 3 / step_ppm)
    lags, points = np.arange(-reach, reach + 1), np.flatnonzero(band)
    matches = (
        glance.spectra[1].take(points + lags[:, None], mode="wrap") @ glance.spectra[0, band].conj()
    )
    best = np.abs(matches).argmax()
    hz, angle = lags[best] * step_ppm * mhz, float(np.angle(matches[best]))
    aside_ppm = (target or GABA).seen_ppm - _CREATINE
    edited = off * np.exp(2j * np.pi * aside_ppm * mhz * times)
    lines = edited, edited * np.cos(2 * np.pi * _SPLITTING_HZ * times)
    for _ in range(_STEPS):
        moved = corrected(on[None], times, np.array([hz]), np.array([angle]))[0]
        fids = np.array([1j * off, 2j * np.pi * times * off, *lines, moved - off])
        spectra = Glance.of(fids, scan, _FILL).spectra
        spectra[2:-1] *= np.abs(glance.ppm - creatine - aside_ppm) < _REACH_PPM
        rows = np.hstack([spectra[:, band].real, spectra[:, band].imag])
        step = np.linalg.lstsq(rows[:-1].T, rows[-1])[0]
        angle, hz = angle + step[0], hz + step[1]
    return float(hz), float(angle)
