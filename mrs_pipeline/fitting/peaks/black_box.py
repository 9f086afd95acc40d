"""HLSVD and the Padé approximant as quantifiers (Williamson and Thacker 2003)."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from mrs_pipeline.core.arguments import Data, Mask
from mrs_pipeline.core.arrays import (
    Booleans,
    Complexes,
    Integers,
    Reals,
    unit_phasor,
    wrapped_degrees,
)
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.fit import Fit, Lines, Window
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.result import FitResult, result_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.components.hankel import HLSVD_WORK
from mrs_pipeline.fitting.components.significant import (
    DEFAULT_ORDER,
    Found,
    real_covariance,
    significant_components,
)
from mrs_pipeline.fitting.model.compilation import compile_priors
from mrs_pipeline.fitting.model.constraints import Constraints, widths
from mrs_pipeline.fitting.model.gathering import Rows, gather, per, stacked_rows
from mrs_pipeline.fitting.model.inputs import EARLY_SAMPLES, FEWEST_SAMPLES, fittable, spectrum_mask
from mrs_pipeline.fitting.model.pattern import Pattern
from mrs_pipeline.fitting.peaks.assignment import nearest_lines
from mrs_pipeline.fitting.peaks.frame import knowledge_in, sums_and_reference

# Our choice: components cancel when their sizes add up to this many times the size of their sum.
_CANCELLING_RATIO = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class _ComponentRows(Rows):
    ppm_sd: Reals = per("metabolites")
    linewidth_hz_sd: Reals = per("metabolites")
    owner: Reals = per("lines")


_Names = Annotated[
    Priors | None, Input("peaks to assign the components to; without them all are listed")
]
_Order = Annotated[
    int, Option("the most damped exponentials to look for in a FID", at_least=1, at_most=256)
]
_Skipped = Annotated[int, Option("first points of the FID to leave out", at_least=0)]
_AssignOnly = Annotated[
    bool, Option("accept priors with links or fixed values, and use only their names and positions")
]


@stage(
    "hlsvd",
    interface="HLSVD",
    estimator=("hlsvd", "HLSVD (Pijnappel et al. 1992)"),
    works=HLSVD_WORK,
)
def hlsvd(
    scan: Data,
    priors: _Names = None,
    *,
    order: _Order = DEFAULT_ORDER,
    skip_points: _Skipped = 0,
    assign_only: _AssignOnly = False,
    mask: Mask = None,
) -> FitResult:
    """Quantify by HLSVD, without start values or constraints."""
    return _quantify("hlsvd", scan, priors, order, skip_points, assign_only, mask)


@stage(
    "pade",
    estimator=("pade", "the Padé approximant (Williamson and Thacker 2003)"),
    works={
        "Williamson and Thacker 2003": "Williamson DC, Thacker NA. Assessment of the Padé "
        "approximant as a method for quantifying 1H magnetic resonance spectroscopic data. "
        "University of Manchester, 2003."
    },
)
def pade(
    scan: Data,
    priors: _Names = None,
    *,
    order: _Order = DEFAULT_ORDER,
    skip_points: _Skipped = 0,
    assign_only: _AssignOnly = False,
    mask: Mask = None,
) -> FitResult:
    """Quantify by the Padé approximant, without start values or constraints."""
    return _quantify("pade", scan, priors, order, skip_points, assign_only, mask)


def _quantify(
    method: str,
    scan: Scan,
    priors: Priors | None,
    order: int,
    skip: int,
    assign_only: bool,
    mask: Booleans | None,
) -> FitResult:
    scan, samples = fittable(scan)
    require(
        0 <= skip <= samples - FEWEST_SAMPLES,
        f"{scan.source}: skip_points must be from 0 to {samples - FEWEST_SAMPLES}.",
    )
    require(
        scan.begin_time_s + (skip + EARLY_SAMPLES) * scan.dwell_s >= 0,
        f"{scan.source}: {method} cannot fit an echo. Use amares, or skip its rising half.",
    )
    if priors and priors.is_shipped:
        priors, assign_only = _without_followers(priors), True
    model = compile_priors(priors, scan) if priors else None
    if priors:
        _check_constraints(priors, method, assign_only)
    count = len(model.names) if model else order
    pattern = Pattern.of_peaks(model, scan, None) if model else None

    def work(fids: Complexes, _: Integers) -> _ComponentRows:
        fids, begin_s = fids[:, skip:samples], scan.times_s[skip]
        offsets = pattern.offsets_hz(fids)[:, 0] if pattern else np.zeros(len(fids))
        each = [
            _rows_of(
                significant_components(fid, scan.dwell_s, begin_s, method, order),
                model,
                offset,
                scan,
                order,
            )
            for fid, offset in zip(fids, offsets, strict=True)
        ]
        return stacked_rows(each)

    sizes, chosen = {"metabolites": count, "lines": order}, spectrum_mask(scan, mask)
    found = gather(work, _ComponentRows, sizes, scan, chosen, chunk=4, label=f"Fitting ({method})")
    owner = np.nan_to_num(found.owner, nan=-1).astype(int)
    if model and priors:
        names, (sums, reference) = model.names, sums_and_reference(priors, scan)
    else:
        count, sums, reference = max(1, owner.max() + 1), {}, None
        names = tuple(f"component{n + 1}" for n in range(count))
    columns = {
        "ppm_sd": found.ppm_sd,
        "linewidth_hz_sd": found.linewidth_hz_sd,
        "noise_sd": found.noise_sd,
    }
    begin = np.full(len(owner), scan.begin_time_s)
    fit = Fit(
        scan,
        method,
        found.estimates(names, columns, sums, reference),
        Lines(owner, found.weight, found.rate, found.curvature, begin),
        found.model,
        None,
        knowledge_in(priors),
        Window(skip_points=skip),
        {"order": order, "skip_points": skip},
    )
    return result_of(fit)


def _rows_of(
    found: Found, model: Constraints | None, offset_hz: float, scan: Scan, order: int
) -> _ComponentRows:
    """A row is the sum of its components at time zero, which serves any lineshape."""
    size, mhz = len(found.weight), scan.spectrometer_mhz
    owner, count = np.arange(size), order
    if model:
        line = nearest_lines(found, model, offset_hz, mhz)
        owner, count = np.where(line >= 0, model.owner[line], -1), len(model.names)
    members = (np.arange(count)[:, None] == owner).astype(float)
    seen, total = members.any(axis=1), members @ found.weight
    shares = members * np.abs(found.weight)
    shares /= np.where(seen, shares.sum(axis=1), 1)[:, None]
    nothing, present = np.zeros_like(members), np.where(seen, 1.0, np.nan)
    covariance = real_covariance(
        found, np.hstack([members * unit_phasor(total).conj()[:, None], nothing])
    )
    rate, rate_sd = (
        shares @ found.rate,
        np.sqrt(np.diag(real_covariance(found, np.hstack([nothing, shares])))),
    )
    flags = np.where(seen, 0, Status.NOT_DETECTED)
    if model:
        # An absent peak is 0, within the bound for one line of its expected width.
        width = (
            (np.arange(count)[:, None] == model.owner)
            @ widths(model.at_start())
            / np.bincount(model.owner)
        )
        covariance += np.diag(~seen * found.noise_sd**2 * 4 * width * scan.dwell_s)
        flags[np.bincount(model.owner, model.in_band) == 0] = Status.OUT_OF_BAND
        # Components that cancel are a sign of a line that the method could not describe.
        flags[members @ np.abs(found.weight) > _CANCELLING_RATIO * np.abs(total)] |= Status.MISFIT
    padding = (0, order - size)
    return _ComponentRows(
        amplitude=np.where(flags == Status.OUT_OF_BAND, np.nan, np.abs(total)),
        covariance=covariance,
        flags=flags,
        ppm=present * (scan.centre_ppm + rate.imag / (2 * np.pi * mhz)),
        ppm_sd=present * rate_sd / (2 * np.pi * mhz),
        linewidth_hz=present * -rate.real / np.pi,
        linewidth_hz_sd=present * rate_sd / np.pi,
        phase_deg=present * wrapped_degrees(np.angle(total)),
        weight=np.pad(found.weight, padding),
        rate=np.pad(found.rate, padding),
        curvature=np.zeros(order),
        owner=np.pad(owner, padding, constant_values=-1),
        noise_sd=np.array(found.noise_sd),
        model=found.weight @ np.exp(np.outer(found.rate, scan.times_s)),
    )


def _without_followers(priors: Priors) -> Priors:
    """Without the peaks that only a link can place. A sum of one that stays takes its place."""
    peaks = tuple(own for own in priors.peaks if not own.parameters["ppm"].link)
    kept, sums = {own.metabolite for own in peaks}, {}
    for name, parts in priors.sums.items():
        if len(left := [own for own in parts if own in kept]) == 1:
            peaks = tuple(replace(p, metabolite=name) if p.metabolite in left else p for p in peaks)
        elif left:
            sums[name] = tuple(left)
    return replace(priors, peaks=peaks, sums=sums)


def _check_constraints(priors: Priors, method: str, assign_only: bool) -> None:
    """Refuse what would change the answer if imposed; name what only describes the peaks."""
    refused = [kind for kind in priors.common if kind != "gaussian_width"]
    described = {
        "the shared phase": priors.shared_phase,
        "multiplet patterns": any(len(peak.multiplet.weights) > 1 for peak in priors.peaks),
        "the Voigt shape": any(peak.lineshape == "voigt" for peak in priors.peaks),
    }
    for peak in priors.peaks:
        refused += [f"the Gaussian shape of {peak.name}"] * (peak.lineshape == "gaussian")
        for kind, given in peak.parameters.items():
            limits = {limit.value for limit in (given.lower, given.upper) if limit}
            if kind == "splitting":
                continue
            if given.link or given.fixed:
                refused.append(
                    f"the {'link' if given.link else 'fixed value'} of {peak.name}.{kind}"
                )
            elif kind == "amplitude" and limits - {0, math.inf, -math.inf}:
                refused.append(f"the bounds of {peak.name}.amplitude")
            elif kind not in ("ppm", "amplitude") and limits - {0, math.inf}:
                described[f"bounds on {kind}"] = True
    listed = ", ".join(refused[:6]) + (f" and {len(refused) - 6} more" if len(refused) > 6 else "")
    require(
        assign_only or not refused,
        f"{priors.source}: {method} cannot honour {listed}. Use amares or varpro, or use the "
        "priors only to name the components with --set fit.assign_only=true.",
    )
    if unused := [name for name, holds in described.items() if holds] + [listed] * bool(refused):
        warn(
            f"{priors.source}: {method} takes only names and positions from the priors, and does "
            f"not impose {'; '.join(unused)}."
        )
