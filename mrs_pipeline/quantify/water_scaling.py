"""Concentrations from the unsuppressed water signal (Gasparovic et al. 2006)."""

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.scan import usable
from mrs_pipeline.core.tissues import Tissue

# Our choice: the first samples that are left out, and the fewest that the parabola goes through.
_DISTORTED_SAMPLES, _FEWEST_SAMPLES = 2, 8
# Our choice: it ends where the signal falls to this share of the median of so many first samples.
_START_SHARE, _START_SAMPLES = 0.7, 5


def visible_water_mM(tissue: Tissue, echo_s: float, repetition_s: float) -> float:
    """The water that is seen, per litre of the tissue that holds the metabolites."""
    fractions = np.array(tissue.tissue_fractions) / sum(tissue.tissue_fractions)
    seen = relaxed(echo_s, repetition_s, np.array(tissue.water_t1_s), np.array(tissue.water_t2_s))
    return float(
        tissue.pure_water_mM * (fractions * tissue.water_content) @ seen / (1 - fractions[2])
    )


def relaxed(echo_s: float, repetition_s: float, t1_s: Reals, t2_s: Reals) -> Reals:
    """The share of the full signal that is left after a 90° pulse."""
    return np.asarray(np.exp(-echo_s / t2_s) * -np.expm1(-repetition_s / t1_s))


def water_amplitudes(fids: Complexes, times_s: Reals) -> Reals:
    """Each FID's magnitude at time zero, or NaN if it is unusable.

    A parabola through the logarithm of its start suits any lineshape, and needs no phase. The
    first two samples are left out, because scanners' filters distort them.
    """
    amplitudes = np.full(len(fids), np.nan)
    for row in np.flatnonzero(usable(fids)):
        size, times = (
            np.abs(fids[row, _DISTORTED_SAMPLES:]).astype(float) + 1e-300,
            times_s[_DISTORTED_SAMPLES:],
        )
        count = max(
            _FEWEST_SAMPLES,
            int(np.argmax(np.append(size, 0) < _START_SHARE * np.median(size[:_START_SAMPLES]))),
        )
        curve = np.polynomial.Polynomial.fit(times[:count], np.log(size[:count]), 2)
        amplitudes[row] = np.exp(curve(0.0))
    return amplitudes
