"""The basis model of Sima and Van Huffel 2007 (eq. 2), extended, as a problem for the solver.

    y(t) = exp(iφ₀) · L(t) · Σ a_k · v_k(t) · exp((iω_k - d_k)·t + (i·e_k - g_k)·t²)

Each of ω, d, g and e is a shared value plus, optionally, one for each metabolite or group. L(t) is
a shared lineshape, free to be asymmetric. A first-order phase multiplies the spectrum.
For edited data, the samples and the bins of ON follow those of OFF, and all variables are shared.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Complexes, Integers, Reals
from mrs_pipeline.fitting.basis.nuisance import as_real
from mrs_pipeline.fitting.kernel.algebra import bounded_step
from mrs_pipeline.fitting.kernel.solver import Point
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

    @property
    def shape(self) -> slice:
        """The real, then the imaginary coefficients of the lineshape."""
        return slice(SHARED, SHARED + 2 * SHAPE_TERMS)

    def own(self, kind: str) -> slice:
        """One correction of every group."""
        start = self.shape.stop + len(self.groups) * self.kinds.index(kind)
        return slice(start, start + len(self.groups))

    @property
    def linear(self) -> slice:
        """The amplitudes, which are the last variables."""
        start = self.shape.stop + len(self.groups) * len(self.kinds)
        return slice(start, start + self.groups.shape[1] + len(self.turned))

    def amplitudes(self, x: Reals) -> Complexes:
        """The amplitude of each signal."""
        real, imaginary = np.split(x[self.linear], [self.groups.shape[1]])
        amplitudes = real.astype(complex)
        amplitudes.imag[self.turned] = imaginary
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

    def spectra(self, fids: Complexes) -> Complexes:
        """The fitted bins of each row."""
        each = fids.reshape(*fids.shape[:-1], self.conditions, self.samples)
        fitted = fft.fft(each, norm="ortho")[..., self.bins]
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

    def corrected(self, x: Reals, precision: Any) -> Complexes:
        """Each signal with its own corrections."""
        signals = self.signals.astype(precision)
        rate, curvature = (self.layout.exponents(x, power) for power in (1, 2))
        if rate.any():
            step = self.times[1] - self.times[0]
            block = int(np.sqrt(self.samples)) + 1
            coarse = np.exp(np.outer(rate, self.times[0] + step * block * np.arange(block)))
            fine = np.exp(np.outer(rate, step * np.arange(block)))
            own = coarse.astype(precision)[:, :, None] * fine.astype(precision)[:, None, :]
            each = signals.reshape(len(rate), self.conditions, -1)
            each *= own.reshape(len(rate), 1, -1)[..., : self.samples]
        if curvature.any():
            signals *= np.exp(np.outer(curvature, self.times**2))
        return np.asarray(signals)


class BasisProblem:
    """One spectrum. The cost is ‖r‖² - ‖Q·r‖² + ‖P·(x - centre)‖², with Q from the nuisance."""

    def __init__(
        self, model: BasisModel, fid: Complexes, lifetime_s: float, precision: Any
    ) -> None:
        self.model, self.precision = model, precision
        self.data = model.spectra(fid)
        self.terms = model.shape_terms(lifetime_s)
        self.energy, self.samples = float(np.vdot(self.data, self.data).real), 2.0 * len(self.data)
        count = model.layout.linear.stop
        self.projector = np.zeros((0, 2 * len(self.data)))
        self.stiffness, self.centre = np.zeros((count, count)), np.zeros(count)
        self.reach = np.full(count, np.inf)
        self._last: tuple[Reals, Integers, Reals] | None = None

    def _with_amplitudes(self, x: Reals, gram: Reals, lower: Reals, upper: Reals) -> Reals:
        """`x` with the amplitudes of bounded, penalised least squares (eq. 11).

        `gram` is that of the signals and the data.
        """
        own = self.model.layout.linear
        pull = gram[-1, :-1] - gram[:-1, :-1] @ x[own] - self.stiffness[own] @ (x - self.centre)
        hessian = gram[:-1, :-1] + self.stiffness[own, own]
        step, _ = bounded_step(
            hessian, pull, np.zeros(len(pull)), (lower - x)[own], (upper - x)[own], 500
        )
        return np.concatenate([x[: own.start], np.clip(x[own] + step, lower[own], upper[own])])

    def linearise(self, x: Reals, lower: Reals, upper: Reals) -> Point:
        """Solve for the amplitudes, then form the Jacobian with them held: the pseudo-Jacobian."""
        model, layout = self.model, self.model.layout
        plain, envelope = (part.astype(self.precision) for part in model.envelope(x, self.terms))
        corrected, ramp = model.corrected(x, self.precision), np.exp(1j * x[SLOPE] * model.omega)
        signals = corrected * envelope
        columns = model.spectra(signals) * ramp
        rows = as_real(np.vstack([columns, 1j * columns[layout.turned], self.data]))
        taken = rows @ self.projector.T
        x = self._with_amplitudes(x, rows @ rows.T - taken @ taken.T, lower, upper)
        amplitudes = layout.amplitudes(x)
        total, fitted = amplitudes.astype(self.precision) @ corrected, amplitudes @ columns
        times = model.times.astype(signals.real.dtype)
        moments = total * envelope * times
        shared = (
            model.spectra(
                np.vstack(
                    [moments, moments * times, total * plain * self.terms.astype(times.dtype)]
                )
            )
            * ramp
        )
        jacobian = [1j * fitted, 1j * model.omega * fitted]
        jacobian += [factor * shared[power - 1] for power, factor in KINDS.values()]
        jacobian += [*shared[2:], *(1j * shared[2:])]
        by_group: dict[int, Complexes] = {}
        for kind in layout.kinds:
            power, factor = KINDS[kind]
            if power not in by_group:
                each = np.zeros_like(columns)
                if (lower < upper)[layout.shape.stop : layout.linear.start].any():
                    present = amplitudes != 0
                    each[present] = model.spectra(signals[present] * times**power) * ramp
                by_group[power] = layout.groups @ (each * amplitudes[:, None])
            jacobian += list(factor * by_group[power])
        free = np.flatnonzero(lower[: layout.linear.start] < upper[: layout.linear.start])
        nonlinear = as_real(np.array(jacobian)[free])
        rows[-1] -= x[layout.linear] @ rows[:-1]
        taken[-1] = self.projector @ rows[-1]
        rows, taken = np.vstack([nonlinear, rows]), np.vstack([nonlinear @ self.projector.T, taken])
        places = np.r_[free, layout.linear.start : len(x) + 1]
        gram, self._last = np.zeros((len(x) + 1, len(x) + 1)), (x, places, rows)
        gram[np.ix_(places, places)] = rows @ rows.T - taken @ taken.T
        force = self.stiffness @ (x - self.centre)
        cost = float(max(gram[-1, -1], 0) + force @ (x - self.centre))
        return Point(x, cost, gram[-1, :-1] - force, gram[:-1, :-1] + self.stiffness, self.reach)

    def unweighted(self, x: Reals, lower: Reals, upper: Reals) -> tuple[Reals, Reals]:
        """The Jacobian and the residual at a solution, as real rows with the nuisance in them."""
        if self._last is None or not np.array_equal(self._last[0], x):
            self.linearise(x, lower, upper)
        assert self._last is not None
        full = np.zeros((len(x) + 1, len(self._last[2][0])))
        full[self._last[1]] = self._last[2]
        return full[:-1], full[-1]
