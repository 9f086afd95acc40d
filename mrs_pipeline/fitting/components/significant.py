"""The significant components of a FID, by either black-box method, and their Cramér-Rao bounds."""

from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.noise import SINGLE_PRECISION_FLOOR, noise_sd
from mrs_pipeline.fitting.components.approximant import approximate
from mrs_pipeline.fitting.components.hankel import decompose, waves

# Our choice, and a generous one: components at the noise level are dropped anyway.
DEFAULT_ORDER = 25
_METHODS = {"hlsvd": decompose, "pade": approximate}
# The χ² that a component must explain. Noise reaches about 2·ln(samples) + 6, or 22.
_SIGNIFICANT = 36.0


@dataclass(frozen=True, eq=False)
class Found:
    """Lines weight · exp(rate · t), by ascending frequency, with t counted as in the scan."""

    weight: Complexes
    rate: Complexes
    covariance: Complexes
    """E[δ·δᴴ] of all weights followed by all rates."""
    noise_sd: float
    model: Complexes


def significant_components(
    fid: Complexes, dwell_s: float, begin_time_s: float, method: str, order: int
) -> Found:
    """Decompose one FID and reject what grows, or explains no more than noise could."""
    parts = _METHODS[method](fid, order)
    samples, noise = len(fid), max(float(noise_sd(fid)), SINGLE_PRECISION_FLOOR * np.abs(fid).max())
    decay = np.maximum(-2 * parts.exponents.real, 1e-12)
    energy = np.abs(parts.amplitudes / noise) ** 2 * np.expm1(-decay * samples) / np.expm1(-decay)
    # A line narrower than the resolution may come out growing a little; a spike is no line.
    physical = (parts.exponents.real * samples < 1) & (parts.exponents.real > -1)
    chosen = np.flatnonzero(physical & (energy > _SIGNIFICANT))
    chosen = chosen[np.argsort(-energy[chosen])][:order]
    parts = parts[chosen[np.argsort(parts.exponents.imag[chosen])]]
    rate = parts.exponents / dwell_s
    anchor_s = begin_time_s + dwell_s * (samples - 1) * (parts.exponents.real > 0)
    to_zero = np.exp(-rate * anchor_s)
    weight, lines = parts.amplitudes * to_zero, waves(parts.exponents, samples) / to_zero[:, None]
    times = begin_time_s + dwell_s * np.arange(samples)
    jacobian = np.concatenate([lines, weight[:, None] * times * lines])
    norms = np.linalg.norm(jacobian, axis=1)
    jacobian /= norms[:, None]
    inverse = np.linalg.inv(jacobian.conj() @ jacobian.T + 1e-12 * np.eye(len(norms)))
    covariance = 2 * noise**2 * inverse / np.outer(norms, norms)
    return Found(weight, rate, covariance, noise, weight @ lines)


def real_covariance(found: Found, mixing: Complexes) -> Reals:
    """The covariance of Re(mixing · [weights, rates]), whose errors are circular."""
    return np.asarray((mixing @ found.covariance @ mixing.conj().T).real / 2)
