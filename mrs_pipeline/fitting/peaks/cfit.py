"""CFIT: active circles with a snake baseline (Gabr, Ouwerkerk and Bottomley 2006).

The paper descends, by fixed steps, the energy

    E = Σ_f |S - circles - B|² + α·|B'|² + β·|B''|² + springs

over a zero-filled spectrum S. Its Lorentzian-weighted error forces (eq. A.10 to A.17) are the
gradient of the first term. We minimise the same E with the shared solver, after eliminating the
snake B exactly: differences along frequency are products in time, so by Parseval the best snake
takes the share 1 / (1 + q) of the residual at sample n, with q = α·u² + β·u⁴ and
u = 2·sin(π·n / points), and leaves the energy Σ q / (1 + q) · |residual|².
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np

from mrs_pipeline.core.arguments import Data, Iterations, Mask, MaxOffset, Peaks
from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.expression import Quantity, Term
from mrs_pipeline.core.fit import Window
from mrs_pipeline.core.priors import Parameter, Priors
from mrs_pipeline.core.result import FitResult, result_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Option, stage
from mrs_pipeline.fitting.model.compilation import compile_priors
from mrs_pipeline.fitting.model.inputs import EARLY_SAMPLES, fittable, spectrum_mask
from mrs_pipeline.fitting.model.pattern import Pattern
from mrs_pipeline.fitting.model.polynomials import Resolver
from mrs_pipeline.fitting.model.sampled import Metric, SampledEngine
from mrs_pipeline.fitting.peaks.frame import fit_peaks
from mrs_pipeline.fitting.peaks.search import Search

_ELASTICITY = 0.05  # of the snake's resistance, the part against stretching; the rest is bending
# Our choice: by default the snake follows this share of a peak's T2*, but so many samples at least.
_SNAKE_SHARE, _SHORTEST_SNAKE = 0.1, 5.0
# Our choice: the most circles of a peak, and how many times its start width a further one may be.
_MOST_CIRCLES, _WIDEST_CIRCLE = 5, 10


@stage(
    "cfit",
    interface="CFIT",
    estimator=("cfit", "circle fitting with a free-form baseline (Gabr et al. 2006)"),
    works={
        "Gabr et al. 2006": "Gabr RE, Ouwerkerk R, Bottomley PA. Quantifying in vivo MR spectra "
        "with circles. J Magn Reson 2006;179:152–163."
    },
)
def cfit(
    scan: Data,
    priors: Peaks,
    *,
    zero_fill: Annotated[
        int, Option("the factor by which the spectra are zero-filled for the fit", at_least=2)
    ] = 8,
    snake_ms: Annotated[
        float | None,
        Option(
            "the baseline follows signal that decays within this many ms; by default a tenth of "
            "a typical peak's T2*, and at least five samples",
            above=0,
        ),
    ] = None,
    spring: Annotated[
        float,
        Option(
            "how firmly a link of the priors holds: at 1, it weighs as much as the data", above=0
        ),
    ] = 2.0,
    circles: Annotated[
        Mapping[str, int] | None,
        Option("peaks to describe by several circles of one phase, as {PCr: 3}"),
    ] = None,
    fit_begin_time: Annotated[
        bool, Option("also fit the first-order phase, where the header's begin time is wrong")
    ] = False,
    max_offset_ppm: MaxOffset = None,
    max_iterations: Iterations = 200,
    mask: Mask = None,
) -> FitResult:
    """Fit circles in the complex plane, over a free-form baseline.

    The spectra need no phasing. Links in the priors act as springs; bounds and fixed values are
    hard. A Voigt peak is a circle flattened by its Gaussian part.
    """
    scan, samples = fittable(scan)
    require(
        scan.begin_time_s >= -EARLY_SAMPLES * scan.dwell_s
        and not any("left_linewidth" in peak.parameters for peak in priors.peaks),
        f"{scan.source}: cfit cannot honour an echo or a left_linewidth. Use amares.",
    )
    priors = _as_circles(priors, scan, circles or {})
    if fit_begin_time:
        priors = replace(priors, common={"begin_time": Parameter(), **priors.common})
    model = compile_priors(priors, scan, springs=True)
    pattern = Pattern.of_peaks(model, scan, max_offset_ppm)
    if snake_ms is None:
        snake_ms = 1e3 * max(_SNAKE_SHARE / pattern.damping, _SHORTEST_SNAKE * scan.dwell_s)
    kept = _left_by_snake(samples, zero_fill, 1e-3 * snake_ms / scan.dwell_s)
    elapsed_s = scan.dwell_s * np.arange(samples)
    engine = SampledEngine(
        model, elapsed_s, Metric(np.sqrt(kept)), False, max_iterations, spring=spring
    )
    search = Search(model, engine, pattern, scan.spectrometer_mhz, lambda fids: fids)
    settings = {"zero_fill": zero_fill, "snake_ms": snake_ms, "spring": spring, "circles": circles}
    chosen = spectrum_mask(scan, mask)
    fit = fit_peaks(scan, priors, search, samples, Window(), chosen, "cfit", settings)
    share = np.pad(1 - kept, (0, scan.fids.shape[-1] - samples)).astype(fit.model.real.dtype)
    snake = (fit.scan.batch - fit.model) * share
    snake[~np.isfinite(fit.estimates.amplitude).any(axis=1)] = 0
    return result_of(replace(fit, model=fit.model + snake, baseline=snake))


def _left_by_snake(samples: int, zero_fill: int, reach: float) -> Reals:
    """q / (1 + q) for each sample, where q = 1 at sample `reach`."""
    points = samples * zero_fill
    u = np.sin(np.pi * np.arange(samples) / points) / np.sin(np.pi * min(reach / points, 0.5))
    q = _ELASTICITY * u**2 + (1 - _ELASTICITY) * u**4
    return np.asarray(q / (1 + q))


def _as_circles(priors: Priors, scan: Scan, circles: Mapping[str, int]) -> Priors:
    """The priors with the further circles of each peak, to either side and of the same phase."""
    names = [peak.name for peak in priors.peaks]
    for name, count in circles.items():
        if name not in names:
            hint = suggestion(name, names)
            raise InputError(
                f'{priors.source}: circles names "{name}", which is not a peak. {hint}'
            )
        require(
            1 <= count <= _MOST_CIRCLES,
            f"{priors.source}: {name} can have 1 to {_MOST_CIRCLES} circles, not {count}.",
        )
    resolver, peaks = Resolver(priors, scan), []
    for peak in priors.peaks:
        require(
            peak.lineshape != "gaussian" or peak.name in circles,
            f"{priors.source}: cfit cannot honour the Gaussian shape of {peak.name}. Describe it "
            f"by several circles, with --set 'fit.circles={{{peak.name}: 3}}', or use amares.",
        )
        own = {k: v for k, v in peak.parameters.items() if k != "gaussian_width"}
        peaks.append(
            replace(peak, lineshape="lorentzian", parameters=own) if peak.name in circles else peak
        )
        ppm, width_hz = (resolver.at_start(resolver.of_peak(peak, k)) for k in ("ppm", "linewidth"))
        width_ppm = width_hz / scan.spectrometer_mhz
        for n in range(1, circles.get(peak.name, 1)):
            same = {
                kind: Parameter(link=(Term(Quantity(1.0), ((peak.name, kind),)),))
                for kind in ("phase", "splitting")
            }
            own = {
                "ppm": Parameter(start=Quantity(ppm + (-1) ** n * ((n + 1) // 2) * width_ppm / 2)),
                "linewidth": Parameter(
                    start=Quantity(width_hz),
                    lower=Quantity(0.0),
                    upper=Quantity(_WIDEST_CIRCLE * width_hz),
                ),
                "amplitude": Parameter(start=Quantity(0.0)),
            }
            peaks.append(
                replace(peaks[-1], name=f"{peak.name}#{n + 1}", parameters={**same, **own})
            )
    return replace(priors, peaks=tuple(peaks))
