"""From quality measures to pass, warn or fail, with the reason."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, make_dataclass
from typing import Annotated, Any

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.editing import GABA_PLUS, target_of
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.estimates import Estimates, detected, with_sums
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.names import find_name
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Option
from mrs_pipeline.core.status import Status
from mrs_pipeline.core.table import Columns

Limits = tuple[float, float]
"""Where a measure begins to warn, and to fail."""

VERDICTS = PASS, WARN, FAIL = "pass", "warn", "fail"
# Our choice: the shares of its spectra that fail a scan, and that make it warn by not passing.
_FAILING_SHARE, _DOUBTFUL_SHARE = 0.5, 0.1
# Our choice: a bolus reaches this SNR, and frames under a fifth of that lie outside it.
_BOLUS_SNR = 25.0


@dataclass(frozen=True)
class Measure:
    """A quality measure that is judged."""

    label: str
    description: str
    limits: Limits | None
    by_nucleus: Mapping[str, Limits] = field(default_factory=dict)
    high_is_good: bool = False

    def grades(self, values: Reals, limits: Limits) -> Reals:
        """The index in `VERDICTS` of each value. NaN passes: it was not measured."""
        sign = -1 if self.high_is_good else 1
        return np.asarray(np.sum([sign * values > sign * limit for limit in limits], axis=0))


# The limits are our choice of where a result is doubtful, and of no use. Options override them.
MEASURES = {
    "snr": Measure(
        "SNR",
        "The height of the fitted peak over the SD of the noise in the real, unfiltered spectrum.",
        (5, 3),
        high_is_good=True,
    ),
    "linewidth_ppm": Measure(
        "linewidth (ppm)",
        "The peak's full width at half height.",
        None,
        {"1H": (0.1, 0.15), "31P": (0.6, 1.2), "2H": (0.7, 1.4)},
    ),
    "drift_ppm": Measure(
        "frequency drift (ppm)",
        "The range of the frequency corrections of the averaged transients; in a series, the "
        "distance of each from their median.",
        (1, 2),
        {"1H": (0.1, 0.3)},
    ),
    "water": Measure(
        "residual water",
        "The height of the fitted data within 0.5 ppm of water, over that of the peak.",
        None,
        {"1H": (2, 20)},
    ),
    "lipid": Measure(
        "lipid",
        "The height of broad signal from 0.6 to 1.85 ppm, fitted or not, over that of the peak.",
        None,
        {"1H": (0.5, 1.5)},
    ),
    "residual_ratio": Measure(
        "residual over noise",
        "The root mean square of the residual in the fitted range, over that of the noise. "
        "Above an SNR of 500, the noise of that SNR is taken.",
        (2, 5),
    ),
    "unfitted_peak": Measure(
        "unfitted peak",
        "The tallest feature of the residual over the peak, both smoothed by the linewidth; 0 "
        "if noise could have made it.",
        (0.15, 0.4),
    ),
    "subtraction": Measure(
        "subtraction artefact",
        "Edited data: what is left of choline in the difference spectrum over its height in OFF, "
        "both smoothed by the linewidth; 0 if noise could have made it.",
        (0.04, 0.1),
    ),
    "error_bar": Measure(
        "error bar",
        "The median amplitude_sd of the metabolites, over the peak's amplitude.",
        (0.25, 0.5),
    ),
    "rejected_share": Measure(
        "share of transients rejected",
        "The share of the transients that were rejected as outliers.",
        (0.1, 0.3),
    ),
}
_UNJUDGED = {Status.MASKED: "outside the mask", Status.NO_SIGNAL: "the FID is all zeros"}
_FAULTS = {
    Status.NON_FINITE: (FAIL, "the FID holds NaN or infinite samples"),
    Status.FAILED: (FAIL, "the method gave no result"),
    Status.MIRRORED: (FAIL, "the spectrum looks mirrored"),
    Status.NOT_CONVERGED: (WARN, "the fit did not converge"),
    Status.IMPLAUSIBLE: (FAIL, "no tissue has these concentrations"),
}
_DOUBTS = {
    Status.MISFIT: "the model does not match {}",
    Status.BROAD: "{} is far broader than the other lines",
    Status.AMBIGUOUS: "{} is the only line, and may be another metabolite",
}
_AT_BOUND = Status.AMPLITUDE_AT_BOUND | Status.PPM_AT_BOUND | Status.LINEWIDTH_AT_BOUND


def limits_for(nucleus: str, given: Mapping[str, Sequence[float]]) -> dict[str, Limits]:
    """The limits of each measure that has any for this nucleus, with `given` ones overriding."""
    limits = {}
    for name, measure in MEASURES.items():
        if pair := given.get(name) or measure.by_nucleus.get(nucleus, measure.limits):
            warn, fail = limits[name] = pair[0], pair[1]
            require(
                warn >= fail if measure.high_is_good else warn <= fail,
                f"The quality limits of {name} are {warn:g} and {fail:g}. Give the one that warns "
                "first, and then the one that fails.",
            )
    return limits


def judge(measured: Columns, fit: Fit, limits: Mapping[str, Limits]) -> Columns:
    """The columns `verdict` and `reason`. The worst finding decides, and is named first."""
    estimates, count = fit.estimates, len(fit.model)
    findings: list[list[tuple[int, str]]] = [[] for _ in range(count)]
    for row, grade, text in (*_faults(fit), *_beyond_limits(measured, limits)):
        findings[row].append((grade, text))
    verdict, reason = np.full(count, PASS, object), np.full(count, None, object)
    for row, found in enumerate(findings):
        if found:
            found.sort(key=lambda finding: -finding[0])
            verdict[row], reason[row] = VERDICTS[found[0][0]], "; ".join(t for _, t in found)
    for flag, text in _UNJUDGED.items():
        rows = (estimates.flags & flag).any(axis=1)
        verdict[rows], reason[rows] = None, text
    if fit.scan.nucleus == "13C" and (measured["snr"] > _BOLUS_SNR).any() and count > 1:
        rows = measured["snr"] < _BOLUS_SNR / 5
        verdict[rows], reason[rows] = None, "before or after the bolus"
    return {"verdict": verdict, "reason": reason}


def _faults(fit: Fit) -> Iterator[tuple[int, int, str]]:
    """What the fit itself found wrong. A weak metabolite is a result, not a fault."""
    estimates = fit.estimates
    for flag, (verdict, text) in _FAULTS.items():
        for row in np.flatnonzero((estimates.flags & flag).any(axis=1)):
            yield int(row), VERDICTS.index(verdict), text
    seen = detected(estimates)
    for row in np.flatnonzero(np.isfinite(estimates.amplitude).any(axis=1) & ~seen.any(axis=1)):
        yield int(row), VERDICTS.index(FAIL), "no metabolite is detected"
    for flag, text in _DOUBTS.items():
        doubted = estimates.flags & flag > 0
        for row in np.flatnonzero(doubted.any(axis=1)):
            yield (
                int(row),
                VERDICTS.index(WARN),
                text.format(", ".join(np.array(estimates.names)[doubted[row]])),
            )
    rows = with_sums(estimates)
    for name in _main_metabolites(rows, fit.scan):
        at = rows.names.index(name)
        absent = (rows.flags[:, at] & Status.NOT_DETECTED > 0) & seen.any(axis=1)
        for row in np.flatnonzero(absent):
            yield int(row), VERDICTS.index(WARN), f"{name} is not detected"
        for row in np.flatnonzero((rows.flags[:, at] & _AT_BOUND > 0) & ~absent & seen.any(axis=1)):
            yield int(row), VERDICTS.index(WARN), f"{name} ended on a bound"
    for row in np.flatnonzero((estimates.flags & Status.DOUBTFUL_INPUT).any(axis=1)):
        for text in acquisition_of(fit.scan).doubts:
            yield int(row), VERDICTS.index(WARN), text.partition(". ")[0].rstrip(".")


def _main_metabolites(rows: Estimates, scan: Scan) -> list[str]:
    """The reference, and what every spectrum of this nucleus should show.

    Along a series or over a grid, low signal is part of the design, and the reference is enough.
    """
    usual = nucleus_facts(scan.nucleus).main if len(scan.batch) == 1 else ()
    target = target_of(acquisition_of(scan).edit_on_ppm or 0)
    usual = (*usual, (GABA_PLUS, target.name)) if target else usual
    names = [rows.reference, *(find_name(rows.names, *spellings) for spellings in usual)]
    return list(dict.fromkeys(filter(None, names)))


def _beyond_limits(
    measured: Columns, limits: Mapping[str, Limits]
) -> Iterator[tuple[int, int, str]]:
    for name, pair in limits.items():
        measure, values = MEASURES[name], measured[name]
        grades, side = measure.grades(values, pair), "below" if measure.high_is_good else "above"
        for row in np.flatnonzero(grades):
            text = f"{measure.label} is {values[row]:.3g}, {side} {pair[grades[row] - 1]:g}"
            if name == "unfitted_peak":
                text += f", at {measured['unfitted_ppm'][row]:.2f} ppm"
            yield int(row), int(grades[row]), text


def scan_verdict(verdicts: Iterable[str | None]) -> str:
    """One verdict for all spectra of a scan: it fails if half do, and warns if a tenth do not pass.

    Nearly every grid has a few poor voxels at its edge, so the worst one would say nothing.
    """
    judged = [verdict for verdict in verdicts if verdict in VERDICTS]
    if judged.count(FAIL) >= _FAILING_SHARE * len(judged):
        return FAIL
    return WARN if len(judged) - judged.count(PASS) >= _DOUBTFUL_SHARE * len(judged) else PASS


def _limit_option(measure: Measure) -> Any:
    defaults = [f"{list(pair)} for {nucleus}" for nucleus, pair in measure.by_nucleus.items()]
    usual = list(measure.limits) if measure.limits else "none"
    defaults.append(f"else {usual}" if defaults else str(usual))
    side = "below" if measure.high_is_good else "above"
    text = f"{measure.label}: warn and fail {side} these; by default {', '.join(defaults)}"
    return Annotated[Limits | None, Option(text)]


LimitOptions = make_dataclass(
    "LimitOptions", [(name, _limit_option(measure), None) for name, measure in MEASURES.items()]
)
"""The options of the stage `quality`: one for each measure."""
