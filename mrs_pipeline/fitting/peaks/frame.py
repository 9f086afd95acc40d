"""The frame that AMARES, VARPRO and CFIT share: search, summarise, and say what was done."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.estimates import standard_deviations, with_sums
from mrs_pipeline.core.fit import Fit, Knowledge, Lines, Window
from mrs_pipeline.core.names import choose_reference, usual_sums
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.priors import Priors, metabolites
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.status import Status
from mrs_pipeline.core.table import CRLB
from mrs_pipeline.fitting.kernel.lines import OMEGA
from mrs_pipeline.fitting.model.constraints import Constraints, widths
from mrs_pipeline.fitting.model.doubts import SLIGHT_MISFIT, with_doubts
from mrs_pipeline.fitting.model.engines import Attempt, Engine, FidEngine, Outcome
from mrs_pipeline.fitting.model.gathering import gather, with_tying_gain
from mrs_pipeline.fitting.model.signs import settle_signs
from mrs_pipeline.fitting.peaks.first_points import without_bad_start
from mrs_pipeline.fitting.peaks.mirror import oriented
from mrs_pipeline.fitting.peaks.search import Search
from mrs_pipeline.fitting.peaks.summary import PeakRows, summarise_peaks
from mrs_pipeline.fitting.peaks.tying import Tie

_CHUNK_SAMPLES = 2**16
# Our choice: a misfit is beyond noise (one point in 65 million), and this share of the peak.
_MISFIT_SDS, _MISFIT_SHARE = 6.0, 0.3
# Our choice: a misfit is looked for on a line, and so many half widths to either side of it.
_MISFIT_REACH = 1.5
# Our choice: the real values needed beyond the unknowns, to estimate the noise from.
_SPARE_VALUES = 4


def fit_peaks(
    scan: Scan,
    priors: Priors,
    search: Search,
    samples: int,
    window: Window,
    mask: Booleans | None,
    method: str,
    options: Mapping[str, Any],
    tied: bool = False,
) -> Fit:
    """Fit the first `samples` of each FID; if `tied`, once more under its neighbours' priors."""
    model, skip_points = search.model, None if window.skip_points == "auto" else window.skip_points
    unknowns = int((model.lower < model.upper).sum())
    require(
        2 * (samples - (skip_points or 0)) > unknowns + _SPARE_VALUES,
        f"{scan.source}: {samples} samples, of which {skip_points or 0} are skipped, are too few "
        f"for the {unknowns} variables of {priors.source}.",
    )
    sums, reference = sums_and_reference(priors, scan)
    scan, mirrored = oriented(scan, search, samples)

    def summarised(
        fids: Complexes, attempt: Attempt, residual: Complexes, engine: Engine
    ) -> PeakRows:
        outcome = engine.finish(fids, attempt)
        # The residual of a plain fit of all samples is whole, and spares making the signals again.
        signals = fids - residual
        if len(cut := np.flatnonzero((attempt.first > 0) | (type(engine) is not FidEngine))):
            signals[cut] = engine.signals(outcome.attempt.x[cut], samples)
        rows = summarise_peaks(model, outcome, signals, scan)
        return replace(rows, flags=rows.flags | _misfits(search, outcome, residual))

    def freely(fids: Complexes, _: Integers) -> PeakRows:
        fids = np.ascontiguousarray(fids[:, :samples])
        found = (
            without_bad_start(search, fids)
            if skip_points is None
            else search.best(fids, skip_points)
        )
        return summarised(fids, *found, search.engine)

    def under_tie(fids: Complexes, rows: Integers) -> PeakRows:
        # Variable projection would turn phases without regard to their priors.
        engine: Engine = replace(cast(Any, search.engine), projected=False)
        fids = np.ascontiguousarray(fids[:, :samples])
        attempt = engine.solve(fids, tie.start(rows), cold=False)
        return summarised(fids, attempt, engine.unexplained(fids, attempt), engine)

    sizes = {
        "metabolites": len(model.names),
        "learned": len(model.names) * bool(model.learned_sd.any()),
        "lines": model.map.lines,
        "variables": len(model.start),
    }
    chunk = max(1, min(_CHUNK_SAMPLES // samples, 2**18 // len(model.start) ** 2))
    chunk = chunk if isinstance(search.engine, FidEngine) else min(chunk, 8)
    every = partial(
        gather,
        kind=PeakRows,
        sizes=sizes,
        scan=scan,
        mask=mask,
        chunk=chunk,
        baseline=window.has_spline,
    )
    found = free = every(freely, label=f"Fitting ({method})")
    tie = (
        Tie(scan, search, found) if tied and np.prod(scan.fids.shape[3:-1]) > 1 else cast(Tie, None)
    )
    for turn in range(tie.rounds if tie else 0):
        if turn:
            tie.learn(found)
        found = every(under_tie, label="Tying the series")
    _tell(found, scan, priors, skip_points is None)
    found.flags[:] |= Status.MIRRORED if mirrored else 0
    signed = np.isinf(model.lower[model.map.linear])
    if len(signed) and signed.all() and np.isinf(model.lower[model.map.phases]).any():
        settle_signs(found, scan)
    columns = {
        "ppm_sd": found.ppm_sd,
        "linewidth_hz_sd": found.linewidth_hz_sd,
        "offset_hz": found.offset_hz,
        "noise_sd": found.noise_sd,
        "skipped_points": found.skipped_points,
        **({"begin_time_s": found.begin_time_s} if "begin_time" in model.kinds else {}),
    }
    variables = _variables(model, found)
    for name in (name for name in priors.variables if name in variables):
        column = "_".join(filter(None, (re.sub(r"\W", "_", name), model.labels[name][1].lower())))
        column = column if column == "broadening_hz" else f"variable_{column}"
        columns[column], columns[f"{column}_sd"] = variables[name]
    start_hz = np.bincount(model.owner, widths(model.at_start())) / np.bincount(model.owner) / np.pi
    # What a 1H sum taught may be lipid itself; other nuclei have lines that are broad by nature.
    trusted = not (priors.learned and nucleus_facts(scan.nucleus).has_background)
    estimates = found.estimates(model.names, columns, sums, reference)
    if model.learned_sd.any():
        by_noise = with_sums(replace(estimates, covariance=found.noise_covariance)).covariance
        estimates = replace(
            estimates, columns={**estimates.columns, CRLB: standard_deviations(by_noise)}
        )
    if found is not free:
        estimates = with_tying_gain(estimates, free)
    side = model.side if (model.side < 0).any() else None
    return Fit(
        scan,
        method,
        with_doubts(estimates, scan.nucleus, np.maximum(start_hz, 1e-3) if trusted else None),
        Lines(model.owner, found.weight, found.rate, found.curvature, found.begin_time_s, side),
        found.model,
        found.baseline,
        knowledge_in(priors),
        window,
        options,
        variables,
    )


def knowledge_in(priors: Priors | None) -> Knowledge:
    """What a peak fit knew. Its amplitudes are signal, so one nucleus at unit amplitude gives 1."""
    return Knowledge(
        "priors", priors.source if priors else None, 1.0, bool(priors and priors.learned)
    )


def _variables(model: Constraints, found: PeakRows) -> dict[str, tuple[Reals, Reals]]:
    """Each variable and its SD, in the unit in which the priors state it."""
    variables = {}
    for key, (j, _) in model.labels.items():
        value, sd = found.variables[:, j], found.variable_sds[:, j]
        if j in model.map.phases:
            value, sd = np.degrees(value), np.degrees(sd)
        elif model.kinds[j] == "squared_width":
            value, sd = np.sqrt(value), np.sqrt(value + sd) - np.sqrt(value)
        variables[key] = value, sd
    return variables


def sums_and_reference(priors: Priors, scan: Scan) -> tuple[dict[str, tuple[str, ...]], str | None]:
    """The further rows of the table, and the row that ratios are taken to."""
    names = metabolites(priors)
    sums = {**usual_sums(names, scan.nucleus, least=2), **priors.sums}
    return sums, choose_reference(priors.reference, names, sums, scan.nucleus, priors.source)


def _misfits(search: Search, outcome: Outcome, residual: Complexes) -> Integers:
    """Flag metabolites under which the residual is both significant and large beside the peak."""
    model, rows = search.model, np.flatnonzero(~outcome.attempt.clean)
    flags = np.zeros((len(residual), len(model.names)), np.int64)
    if not len(rows):
        return flags
    left = search.left_over(residual[rows])
    values = search.values(outcome.attempt.x[rows])
    per_bin = 2 * np.pi / (left.shape[1] * search.pattern.dwell_s)
    around = values[:, OMEGA, :, None] + search.pattern.damping * np.array(
        [-_MISFIT_REACH, 0, _MISFIT_REACH]
    )
    bins = np.rint(np.nan_to_num(around) / per_bin).astype(int) % left.shape[1]
    under = left[np.arange(len(rows))[:, None, None], bins].max(axis=2)
    heights = search.heights(values) / search.noise_of(residual[rows])[:, None]
    for m in set(model.owner[model.counted()]):
        own = (model.owner == m) & model.counted()
        limit = np.maximum(_MISFIT_SDS, _MISFIT_SHARE * heights[:, own].sum(axis=1))
        limit = np.maximum(limit, SLIGHT_MISFIT * heights.max(axis=1))
        flags[rows[under[:, own].max(axis=1) > limit], m] = Status.MISFIT
    return flags


def _tell(found: PeakRows, scan: Scan, priors: Priors, skipping: bool) -> None:
    """Warn of what the fit did unasked."""
    count = len(scan.batch)

    def where(chosen: Booleans) -> str:
        return f"{scan.source}: " + (f"in {chosen.sum()} of {count} spectra, " if count > 1 else "")

    if skipping and (skipped := found.skipped_points > 0).any():
        most = int(np.nanmax(found.skipped_points))
        warn(
            f"{where(skipped)}the model cannot explain the first points of the FID, so "
            f"{'up to ' if count > 1 else ''}{most} of them were left out (column skipped_points)."
        )
    if (moved := found.moved > 0).any():
        ppm = np.median(found.offset_hz[moved]) / scan.spectrometer_mhz
        warn(
            f"{where(moved)}the peaks lie {ppm:+.3f} ppm from where {priors.source} puts them, so "
            "its positions and bounds were moved with them (column offset_hz)."
        )
    outside = (found.flags & Status.OUT_OF_BAND > 0).any(axis=0)
    if outside.any():
        names = ", ".join(np.array(metabolites(priors))[outside])
        warn(f"{scan.source}: outside the bandwidth or the fitted range, and not fitted: {names}.")
