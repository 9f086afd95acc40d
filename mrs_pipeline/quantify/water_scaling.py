"""Concentrations from the unsuppressed water signal (Gasparovic et al. 2006)."""

import numpy as np

from mrs_pipeline.core.acquisition import Acquisition
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.scan import usable
from mrs_pipeline.core.tissues import Per, Tissue
from mrs_pipeline.quantify.kinetic_models import steady_state

# Our choice: the first samples that are left out, and the fewest that the parabola goes through.
_DISTORTED_SAMPLES, _FEWEST_SAMPLES = 2, 8
# Our choice: it ends where the signal falls to this share of the median of so many first samples.
_START_SHARE, _START_SAMPLES = 0.7, 5


def visible_water_mM(tissue: Tissue, fractions: Reals, acquired: Acquisition, per: Per) -> Reals:
    """The water that is seen in voxels of these `fractions` (voxels, 3), over what holds the
    metabolites: the tissue without CSF, or its water."""
    fractions = fractions / fractions.sum(axis=1, keepdims=True)
    seen = relaxed(acquired, np.array(tissue.water_t1_s), np.array(tissue.water_t2_s))
    water = fractions * tissue.water_content
    holding = (fractions if per == "litre-of-tissue" else water)[:, :2].sum(axis=1)
    return np.asarray(tissue.pure_water_mM * water @ seen / holding)


def relaxed(acquired: Acquisition, t1_s: Reals, t2_s: Reals) -> Reals:
    """The share of the full signal that is left at time zero. The flip angle is 90° if unknown."""
    flip_deg, mixing_s = acquired.flip_angle_deg or 90.0, acquired.mixing_time_s or 0.0
    excited = steady_state(np.asarray(acquired.repetition_time_s), t1_s, flip_deg) * np.sin(
        np.radians(flip_deg)
    )
    return np.asarray(excited * np.exp(-(acquired.relaxing_s or 0.0) / t2_s - mixing_s / t1_s))


def water_amplitudes(fids: Complexes, times_s: Reals) -> Reals:
    """Each FID's magnitude at time zero, or NaN if it is unusable.

    A parabola through the logarithm of its start suits any lineshape, and needs no phase. The
    first two samples are left out, because scanners' filters distort them.
    """
    amplitudes, later = np.full(len(fids), np.nan), times_s >= 0
    fids, times_s = fids[:, later], times_s[later]  # without the rising half of an echo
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
