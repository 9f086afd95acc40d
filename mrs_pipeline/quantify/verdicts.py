"""From quality measures to pass, warn or fail, with the reason."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, make_dataclass
from typing import Annotated, Any

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.estimates import Estimates, standard_deviations
from mrs_pipeline.core.stages import Option
from mrs_pipeline.core.status import DETECTION_SDS, Status
from mrs_pipeline.core.table import Columns

Limits = tuple[float, float]
"""Where a measure begins to warn, and to fail."""

VERDICTS = PASS, WARN, FAIL = "pass", "warn", "fail"
_SLIGHT = 0.01  # of the peak's height: a misfit that only data without noise would show
# Our choice: the shares of its spectra that fail a scan, and that make it warn by not passing.
_FAILING_SHARE, _DOUBTFUL_SHARE = 0.5, 0.1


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
    "error_bar": Measure(
        "error bar",
        "The median absolute Cramér-Rao bound of the metabolites, over the peak's amplitude.",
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
}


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


def judge(measured: Columns, estimates: Estimates, limits: Mapping[str, Limits]) -> Columns:
    """The columns `verdict` and `reason`. The worst finding decides, and is named first."""
    count = len(estimates.flags)
    findings: list[list[tuple[int, str]]] = [[] for _ in range(count)]
    for row, grade, text in (*_faults(measured, estimates), *_beyond_limits(measured, limits)):
        findings[row].append((grade, text))
    verdict, reason = np.full(count, PASS, object), np.full(count, None, object)
    for row, found in enumerate(findings):
        if found:
            found.sort(key=lambda finding: -finding[0])
            verdict[row], reason[row] = VERDICTS[found[0][0]], "; ".join(t for _, t in found)
    for flag, text in _UNJUDGED.items():
        rows = (estimates.flags & flag).any(axis=1)
        verdict[rows], reason[rows] = None, text
    return {"verdict": verdict, "reason": reason}


def _faults(measured: Columns, estimates: Estimates) -> Iterator[tuple[int, int, str]]:
    """What the fit itself found wrong. A weak metabolite is a result, not a fault."""
    for flag, (verdict, text) in _FAULTS.items():
        for row in np.flatnonzero((estimates.flags & flag).any(axis=1)):
            yield int(row), VERDICTS.index(verdict), text
    size = np.abs(estimates.amplitude)
    detected = size > DETECTION_SDS * standard_deviations(estimates.covariance)
    for row in np.flatnonzero(np.isfinite(size).any(axis=1) & ~detected.any(axis=1)):
        yield int(row), VERDICTS.index(FAIL), "no metabolite is detected"
    misfit = (estimates.flags & Status.MISFIT > 0) & (measured["unfitted_peak"] > _SLIGHT)[:, None]
    for row in np.flatnonzero(misfit.any(axis=1)):
        names = ", ".join(np.array(estimates.names)[misfit[row]])
        yield int(row), VERDICTS.index(WARN), f"the model does not match {names}"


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
