"""The basis model of Sima and Van Huffel 2007 (eq. 2), extended.

    y(t) = exp(iφ₀) · L(t) · Σ a_k · v_k(t) · exp((iω_k - d_k)·t + (i·e_k - g_k)·t²)

Each of ω, d, g and e is a shared value plus, optionally, one for each metabolite or group. L(t) is
a shared lineshape, free to be asymmetric. A first-order phase multiplies the spectrum.
For edited data, the samples and the bins of ON follow those of OFF, and all variables are shared.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Complexes, Integers, Reals
from mrs_pipeline.fitting.basis.nuisance import as_real
from mrs_pipeline.fitting.model.baseline import Spline

PHASE, SLOPE, SHIFT, DAMPING, GAUSS, EDDY = range(6)
SHARED = 6
TIED = [PHASE, SHIFT, DAMPING, GAUSS]
"""What the rough fit finds, and what the spectra of a series may have in common."""
# Our choice: the terms of the free lineshape, each with a real and an imaginary coefficient.
SHAPE_TERMS = 4
KINDS = {"shift": (1, 1j), "damping": (1, -1), "gaussian": (2, -1), "eddy": (2, 1j)}
"""For each correction, in the order of SHIFT to EDDY: its power of t and its factor."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each variable stands: shared values, lineshape, corrections by group, amplitudes."""

    groups: Reals
    """(groups, signals): 1 where a signal belongs to a group."""
    kinds: Sequence[str]
    """The corrections that each group has."""
    free_phases: bool
    turned: Integers
    """The signals with a phase of their own, whose imaginary parts follow all the real parts."""

    @cached_property
    def shape(self) -> slice:
        """The real, then the imaginary coefficients of the lineshape."""
        return slice(SHARED, SHARED + 2 * SHAPE_TERMS)

    def own(self, kind: str) -> slice:
        """One correction of every group."""
        start = self.shape.stop + len(self.groups) * self.kinds.index(kind)
        return slice(start, start + len(self.groups))

    @cached_property
    def linear(self) -> slice:
        """The amplitudes, which are the last variables."""
        start = self.shape.stop + len(self.groups) * len(self.kinds)
        return slice(start, start + self.groups.shape[1] + len(self.turned))

    def amplitudes(self, x: Reals) -> Complexes:
        """The amplitude of each signal."""
        own, count = x[self.linear], self.groups.shape[1]
        amplitudes = own[:count].astype(complex)
        amplitudes.imag[self.turned] = own[count:]
        return amplitudes

    def exponents(self, x: Reals, power: int) -> Complexes:
        """Each signal's own coefficient of t to this `power` in the exponent."""
        total = np.zeros(self.groups.shape[1], complex)
        for kind in self.kinds:
            if KINDS[kind][0] == power:
                total += KINDS[kind][1] * (x[self.own(kind)] @ self.groups)
        return total


@dataclass(frozen=True, eq=False)
class BasisModel:
    """What does not change from spectrum to spectrum."""

    layout: Layout
    signals: Complexes
    times: Reals
    bins: Integers
    omega: Reals
    """rad/s of each bin from the middle of the range: the pivot of the first-order phase."""
    spline: Spline | None
    scale: float
    """By which the basis's signals were divided."""
    conditions: int = 1

    @property
    def samples(self) -> int:
        """Of one condition."""
        return len(self.times) // self.conditions

    @cached_property
    def spline_rows(self) -> Reals:
        """The real splines and then the imaginary ones, as real rows."""
        vectors = self.spline.vectors.T if self.spline else np.zeros((0, len(self.omega)))
        return as_real(np.vstack([vectors, 1j * vectors]))

    def spectra(self, fids: Complexes) -> Complexes:
        """The fitted bins of each row."""
        each = fids.reshape(*fids.shape[:-1], self.conditions, self.samples)
        fitted = fft.fft(each, norm="ortho").take(self.bins, axis=-1)
        return np.asarray(fitted.reshape(*fids.shape[:-1], len(self.omega)))

    def mixed(self, mixing: Sequence[float]) -> "BasisModel":
        """The model of one combination of the conditions, such as their difference."""
        return replace(
            self,
            signals=np.asarray(mixing) @ self.signals.reshape(-1, self.conditions, self.samples),
            times=self.times[: self.samples],
            omega=self.omega[: len(self.bins)],
            spline=None,
            conditions=1,
        )

    def shape_terms(self, lifetime_s: float) -> Reals:
        """Smooth bumps in time, flat at zero so that they leave the amplitude alone."""
        age = self.times / lifetime_s
        orders = np.arange(SHAPE_TERMS)[:, None] + 3.0
        return np.asarray((age**2 / (age**2 + 2.0)) ** (orders * (orders - 1.5) / 3))

    def envelope(self, x: Reals, terms: Reals) -> tuple[Complexes, Complexes]:
        """The factor that all signals share: without the lineshape, and with it."""
        exponent = 1j * x[SHIFT] - x[DAMPING] + (1j * x[EDDY] - x[GAUSS]) * self.times
        exponent = 1j * x[PHASE] + exponent * self.times
        exponent.real = np.maximum(exponent.real, -30)  # spares us subnormal numbers
        plain, parts = np.exp(exponent), x[self.layout.shape].reshape(2, -1) @ terms
        return plain, plain * (1 + parts[0] + 1j * parts[1])

    @cached_property
    def _single_signals(self) -> Complexes:
        return self.signals.astype(np.complex64)

    def corrected(self, x: Reals, precision: Any) -> Complexes:
        """Each signal with its own corrections. The result must not be changed."""
        signals = self._single_signals if precision is np.complex64 else self.signals
        rate, curvature = (self.layout.exponents(x, power) for power in (1, 2))
        if rate.any():
            step, block = self.times[1] - self.times[0], int(np.sqrt(self.samples)) + 1
            coarse = _powers(np.exp(rate * self.times[0]), np.exp(rate * step * block), block)
            fine = _powers(1, np.exp(rate * step), block)
            own = coarse.astype(precision)[:, :, None] * fine.astype(precision)[:, None, :]
            own = own.reshape(len(rate), 1, -1)[..., : self.samples]
            signals = (signals.reshape(len(rate), self.conditions, -1) * own).reshape(len(rate), -1)
        if curvature.any():
            signals = signals * np.exp(np.outer(curvature, self.times**2)).astype(precision)
        return signals


def _powers(first: Complexes | float, ratio: Complexes, count: int) -> Complexes:
    """(len(ratio), count): geometric series."""
    factors = np.repeat(ratio[:, None], count, axis=1)
    factors[:, 0] = first
    return factors.cumprod(axis=1)
