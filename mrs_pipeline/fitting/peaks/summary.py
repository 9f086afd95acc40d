"""From fitted variables to the rows of the table."""

from dataclasses import dataclass, replace

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Integers, Reals, wrapped_degrees
from mrs_pipeline.core.estimates import standard_deviations
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.kernel.lines import (
    AMPLITUDE,
    BEGIN,
    DAMPING,
    GAUSS,
    OMEGA,
    PHASE,
    values_and_jacobians,
)
from mrs_pipeline.fitting.model.constraints import Constraints, full_width_hz, widths
from mrs_pipeline.fitting.model.engines import Outcome
from mrs_pipeline.fitting.model.gathering import Rows, per


@dataclass(frozen=True, eq=False, kw_only=True)
class PeakRows(Rows):
    """What a fit of priors finds."""

    noise_covariance: Reals = per("learned", "learned")
    """Empty unless learned values add to the covariance."""
    ppm_sd: Reals = per("metabolites")
    linewidth_hz_sd: Reals = per("metabolites")
    offset_hz: Reals = per()
    skipped_points: Reals = per()
    begin_time_s: Reals = per()
    moved: Reals = per()
    """1 where the priors' positions and bounds were moved as a whole."""
    variables: Reals = per("variables")
    variable_sds: Reals = per("variables")


def summarise_peaks(
    model: Constraints, outcome: Outcome, signals: Complexes, scan: Scan
) -> PeakRows:
    """Totals, centres and widths of each metabolite, with errors through the full covariance."""
    attempt, count = outcome.attempt, len(model.names)
    by_noise, outcome = outcome.covariance, _with_learned_errors(model, outcome)
    flat, jacobians = values_and_jacobians(model.map, attempt.x)
    values = flat[:, :-1].reshape(len(flat), BEGIN, -1)
    slopes = jacobians[:, :-1].reshape(*values.shape, -1)
    members = (np.arange(count)[:, None] == model.owner) & model.counted()
    present = np.where(members.any(axis=1), 1.0, np.nan)
    # Lines count by their size; an absent peak's lines count alike.
    shares = members * (np.abs(values[:, AMPLITUDE, None]) + 1e-300)
    shares /= shares.sum(axis=2, keepdims=True)

    def mean(per_line: Reals) -> Reals:
        return np.asarray(np.einsum("bmk,bk->bm", shares, per_line))

    def deviation(gradients: Reals) -> Reals:
        rows = shares @ gradients
        return np.asarray(
            np.sqrt(np.abs(np.einsum("bmp,bmp->bm", rows @ outcome.covariance, rows)))
        )

    damping, gauss = values[:, DAMPING], values[:, GAUSS]
    width_hz, nudge = full_width_hz(damping, gauss), 1e-4 * model.map.slowest
    width_slopes = (
        slopes[:, DAMPING] * ((full_width_hz(damping + nudge, gauss) - width_hz) / nudge)[..., None]
    )
    if model.map.orders > 2:
        by_gauss = (full_width_hz(damping, gauss + nudge) - width_hz) / nudge
        width_slopes += slopes[:, GAUSS] * by_gauss[..., None]
    totals = members.astype(float) @ slopes[:, AMPLITUDE]
    covariance = totals @ outcome.covariance @ totals.transpose(0, 2, 1)
    phasors = np.exp(1j * values[:, PHASE])
    per_ppm = 2 * np.pi * scan.spectrometer_mhz
    flags = _bound_flags(model, outcome)
    flags[~attempt.converged] |= Status.NOT_CONVERGED
    amplitude = values[:, AMPLITUDE] @ members.T * present
    flags[np.isnan(standard_deviations(covariance))] |= Status.FAILED
    return PeakRows(
        amplitude=amplitude,
        covariance=covariance,
        noise_covariance=totals @ by_noise @ totals.transpose(0, 2, 1)
        if model.learned_sd.any()
        else covariance[:, :0, :0],
        flags=np.where(np.isnan(present), Status.OUT_OF_BAND, flags),
        ppm=scan.centre_ppm + mean(values[:, OMEGA]) / per_ppm,
        ppm_sd=deviation(slopes[:, OMEGA]) / per_ppm,
        linewidth_hz=mean(width_hz),
        linewidth_hz_sd=deviation(width_slopes),
        phase_deg=wrapped_degrees(np.angle(mean(phasors))),
        weight=values[:, AMPLITUDE] * phasors,
        rate=1j * values[:, OMEGA] - damping,
        curvature=gauss,
        noise_sd=outcome.noise_sd,
        offset_hz=_offset_hz(model, values),
        variables=attempt.x,
        variable_sds=standard_deviations(outcome.covariance),
        model=signals if outcome.baseline is None else signals + outcome.baseline,
        baseline=outcome.baseline,
        skipped_points=attempt.first,
        begin_time_s=flat[:, -1],
        moved=attempt.x[:, 0] != 0,
    )


def _with_learned_errors(model: Constraints, outcome: Outcome) -> Outcome:
    """Add how far the solution would move if each held value were off by its SD."""
    if not len(held := np.flatnonzero(model.learned_sd)):
        return outcome
    inverse = outcome.covariance / (outcome.noise_sd[:, None, None] ** 2 + 1e-300)
    moves = np.eye(len(model.start))[:, held] - inverse @ outcome.attempt.hessian[:, :, held]
    moves *= model.learned_sd[held]
    return replace(outcome, covariance=outcome.covariance + moves @ moves.transpose(0, 2, 1))


def _offset_hz(model: Constraints, values: Reals) -> Reals:
    """How far from their start the lines lie that move with the tallest group."""
    power = (values[:, AMPLITUDE] / (widths(values) + model.map.slowest)) ** 2 + 1e-300
    power *= model.counted() & ~model.of_kind("shift")[model.position_of]
    groups = (model.position_of[:, None] == model.position_of).astype(float)
    power *= groups[(power @ groups).argmax(axis=1)]
    moved = (values[:, OMEGA] - model.at_start()[OMEGA]) / (2 * np.pi)
    return np.asarray((power * moved).sum(axis=1) / power.sum(axis=1))


def _bound_flags(model: Constraints, outcome: Outcome) -> Integers:
    attempt = outcome.attempt
    free = attempt.lower < attempt.upper
    reached = np.concatenate([attempt.x <= attempt.lower, attempt.x >= attempt.upper], axis=1)
    spectra, bounds = np.nonzero(reached & np.tile(free, 2))
    flags = np.zeros((len(free), len(model.names)), np.int64)
    np.bitwise_or.at(flags, spectra, model.bound_flags.reshape(-1, len(model.names))[bounds])
    return flags
