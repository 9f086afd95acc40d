"""The curves that amplitudes follow along a series. Fits and figures both take them from here."""

from collections.abc import Mapping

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


def predicted(model: str, values: Mapping[str, float], at_s: Reals, flip_deg: float) -> Reals:
    """The amplitudes that the parameters of the kinetics table stand for."""
    if model == "recovery":
        share = rise(at_s - values["recovery_start_s"], values["tau_s"])
        return values["end_amplitude"] + values["initial_rate_per_s"] * values["tau_s"] * share
    if model == "decay":
        return values["full_amplitude"] * decay(at_s, values["t2_s"])
    if model == "saturation-recovery":
        return values["full_amplitude"] * steady_state(at_s, values["t1_s"], flip_deg)
    inverted = values.get("inversion", np.nan) * decay(at_s, values["t1_s"])
    return values["full_amplitude"] * (1 - inverted)
