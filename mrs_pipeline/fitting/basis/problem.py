"""One spectrum under the basis model, as a problem for the solver."""

from typing import Any, NamedTuple

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Integers, Reals
from mrs_pipeline.fitting.basis.model import KINDS, PHASE, SHARED, SHIFT, SLOPE, BasisModel
from mrs_pipeline.fitting.basis.nuisance import as_real
from mrs_pipeline.fitting.kernel.algebra import bounded_step
from mrs_pipeline.fitting.kernel.solver import CHI_SQUARE_TOLERANCE, Point


class SignalsAt(NamedTuple):
    """What the variables other than the amplitudes make of the signals."""

    x: Reals
    plain: Complexes
    """The shared factor without the lineshape."""
    envelope: Complexes
    corrected: Complexes
    """Without the shared factor."""
    fids: Complexes
    ramp: Complexes
    columns: Complexes
    """The fitted bins of each signal."""
    by_power: dict[int, Complexes]
    """Those of each signal times a power of t, as far as they were needed."""


class BasisProblem:
    """The cost is ‖r‖² - ‖Q·r‖² + ‖P·(x - centre)‖², with the projector Q from the nuisance."""

    def __init__(
        self, model: BasisModel, fid: Complexes, lifetime_s: float, precision: Any
    ) -> None:
        self.model, self.precision, self.lifetime_s = model, precision, lifetime_s
        self.data = model.spectra(fid)
        real = np.finfo(precision).dtype
        self._terms, self._times = model.shape_terms(lifetime_s), model.times.astype(real)
        self.energy, self.samples = float(np.vdot(self.data, self.data).real), 2 * len(self.data)
        self.tolerance = CHI_SQUARE_TOLERANCE
        count = model.layout.linear.stop
        self.projector = np.zeros((0, 2 * len(self.data)))
        self.stiffness, self.centre = np.zeros((count, count)), np.zeros(count)
        self.reach = np.full(count, np.inf)
        self._signals: SignalsAt | None = None
        self._last: tuple[Reals, Integers, Reals] | None = None

    def gram(self, rows: Reals) -> Reals:
        """The inner products of real rows, less what the nuisance takes."""
        taken = rows @ self.projector.T
        return np.asarray(rows @ rows.T - taken @ taken.T)

    def envelope(self, x: Reals) -> Complexes:
        """The factor that all signals share."""
        return self.model.envelope(x, self._terms)[1]

    def signals_at(self, x: Reals) -> SignalsAt:
        """The signals, which are kept for the next call."""
        model, start = self.model, self.model.layout.linear.start
        if self._signals is None or (self._signals.x[:start] != x[:start]).any():
            plain, envelope = (own.astype(self.precision) for own in model.envelope(x, self._terms))
            corrected, ramp = (
                model.corrected(x, self.precision),
                np.exp(1j * x[SLOPE] * model.omega),
            )
            fids = corrected * envelope
            columns = model.spectra(fids) * ramp
            self._signals = SignalsAt(x, plain, envelope, corrected, fids, ramp, columns, {})
        return self._signals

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

    def _derivatives(self, at: SignalsAt, amplitudes: Complexes, free: Integers) -> Reals:
        """The model's derivatives by the `free` ones of the variables before the amplitudes."""
        model, layout, times = self.model, self.model.layout, self._times
        rows = np.empty((layout.linear.start, len(self.data)), complex)
        rows[PHASE] = 1j * (amplitudes @ at.columns)
        rows[SLOPE] = model.omega * rows[PHASE]
        total = amplitudes.astype(self.precision) @ at.corrected
        moment = total * at.envelope * times
        is_shaped = (free >= SHARED).any()
        shaped = total * at.plain * self._terms[: None if is_shaped else 0].astype(times.dtype)
        shared = model.spectra(np.vstack([moment, moment * times, shaped])) * at.ramp
        rows[SHIFT:SHARED] = [factor * shared[power - 1] for power, factor in KINDS.values()]
        if is_shaped:
            rows[layout.shape] = np.vstack([shared[2:], 1j * shared[2:]])
        for kind in layout.kinds if (free >= layout.shape.stop).any() else ():
            power, factor = KINDS[kind]
            if power not in at.by_power:
                at.by_power[power] = model.spectra(at.fids * times**power) * at.ramp
            each = as_real(at.by_power[power] * (factor * amplitudes)[:, None])
            rows[layout.own(kind)] = (layout.groups @ each).view(complex)
        return as_real(rows[free])

    def linearise(self, x: Reals, lower: Reals, upper: Reals) -> Point:
        """Solve for the amplitudes, then form the Jacobian with them held: the pseudo-Jacobian."""
        layout, at = self.model.layout, self.signals_at(x)
        free = np.flatnonzero((lower < upper)[: layout.linear.start])
        places = np.concatenate([free, np.arange(layout.linear.start, len(x) + 1)])
        rows = np.empty((len(places), 2 * len(self.data)))
        taken = np.empty((len(places), len(self.projector)))
        linear, of_linear = rows[len(free) :], taken[len(free) :]
        parts = [at.columns, 1j * at.columns[layout.turned], self.data[None]]
        np.concatenate(parts, out=linear.view(complex))
        np.matmul(linear, self.projector.T, out=of_linear)
        x = self._with_amplitudes(x, linear @ linear.T - of_linear @ of_linear.T, lower, upper)
        rows[: len(free)] = self._derivatives(at, layout.amplitudes(x), free)
        np.matmul(rows[: len(free)], self.projector.T, out=taken[: len(free)])
        rows[-1] -= x[layout.linear] @ linear[:-1]
        taken[-1] = self.projector @ rows[-1]
        gram, self._last = rows @ rows.T - taken @ taken.T, (x, places, rows)
        if len(places) <= len(x):
            gram, own = np.zeros((len(x) + 1, len(x) + 1)), gram
            gram[np.ix_(places, places)] = own
        force = self.stiffness @ (x - self.centre)
        cost = float(max(gram[-1, -1], 0) + force @ (x - self.centre))
        return Point(x, cost, gram[-1, :-1] - force, gram[:-1, :-1] + self.stiffness, self.reach)

    def unweighted(self, x: Reals, lower: Reals, upper: Reals) -> Reals:
        """The Jacobian and then the residual at a solution, with the nuisance still in them."""
        if self._last is None or not np.array_equal(self._last[0], x):
            self.linearise(x, lower, upper)
        assert self._last is not None
        full = np.zeros((len(x) + 1, 2 * len(self.data)))
        full[self._last[1]] = self._last[2]
        return full
