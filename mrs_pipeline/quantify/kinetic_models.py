"""The curves that amplitudes follow along a series. Fits and figures both take them from here."""

import numpy as np

from mrs_pipeline.core.arrays import Reals


def rise(since_s: Reals, tau_s: Reals | float) -> Reals:
    """1 - exp(-t/τ) from t = 0 on, and 0 before."""
    return np.asarray(-np.expm1(-np.maximum(since_s, 0) / tau_s))


def decay(times_s: Reals, tau_s: Reals | float) -> Reals:
    """exp(-t/τ)."""
    return np.asarray(np.exp(-times_s / tau_s))


def steady_state(repetition_s: Reals, t1_s: Reals | float, flip_deg: Reals | float) -> Reals:
    """The share of the full magnetisation before each pulse (Ernst and Anderson 1966)."""
    left = decay(repetition_s, t1_s)
    return np.asarray((1 - left) / np.maximum(1 - left * np.cos(np.radians(flip_deg)), 1e-300))
