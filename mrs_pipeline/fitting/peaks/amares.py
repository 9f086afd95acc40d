"""AMARES (Vanhamme, van den Boogaart and Van Huffel 1997) and VARPRO (van der Veen 1988)."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of, was_examined
from mrs_pipeline.core.arguments import (
    Data,
    Iterations,
    Mask,
    MaxOffset,
    Peaks,
    PenaltyOrder,
    Smoothness,
)
from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.fit import Fit, Window
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.priors import Priors, with_signed_amplitudes
from mrs_pipeline.core.result import FitResult, fit_of, result_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Option, stage
from mrs_pipeline.fitting.model.baseline import spline
from mrs_pipeline.fitting.model.compilation import compile_priors
from mrs_pipeline.fitting.model.engines import Engine, FidEngine
from mrs_pipeline.fitting.model.inputs import (
    EARLY_SAMPLES,
    FEWEST_SAMPLES,
    bins_within,
    fade_in,
    fittable,
    spectrum_mask,
)
from mrs_pipeline.fitting.model.pattern import Pattern
from mrs_pipeline.fitting.model.sampled import Metric, SampledEngine
from mrs_pipeline.fitting.model.windowed import WindowedEngine, can_compile
from mrs_pipeline.fitting.peaks.centre import with_centre_found
from mrs_pipeline.fitting.peaks.frame import fit_peaks
from mrs_pipeline.fitting.peaks.search import Search
from mrs_pipeline.fitting.peaks.seeds import component_seed

_KNOT_WIDTHS = 2.5  # a baseline that could bend within a linewidth would take the peaks
# Our choice: a baseline reaches so many linewidths beyond the outermost peaks, past their wings.
_BASELINE_MARGIN_WIDTHS = 12


_WORKS = {
    "Vanhamme et al. 1997": "Vanhamme L, van den Boogaart A, Van Huffel S. Improved method for "
    "accurate and efficient quantification of MRS data with use of prior knowledge. J Magn Reson "
    "1997;129:35–43."
}
# Our choice: and further by the search range over this, since the peaks may lie off their places.
_SEARCH_PER_MARGIN = 10
# Our choice: until it is estimated, a baseline has one degree of freedom for so many knots.
_START_SMOOTHNESS_KNOTS = 4
# Our choice: under a penalty of order 0 it starts almost free, with this share of all splines.
_ORDER_0_FREEDOM_SHARE = 0.95


@dataclass(frozen=True)
class _Options:
    skip_points: Annotated[
        int | Literal["auto"],
        Option(
            "first points of the FID to leave out; auto leaves out those that are faulty",
            at_least=0,
        ),
    ] = "auto"
    weighted_points: Annotated[
        int,
        Option("first points, after any skipped ones, to fade in by a quarter sine", at_least=0),
    ] = 0
    ppm_range: Annotated[
        tuple[float, float] | None, Option("fit only between these two shifts")
    ] = None
    baseline: Annotated[
        bool | Literal["auto"],
        Option("fit a spline baseline along with the peaks; auto does so for 1H"),
    ] = False
    baseline_smoothness_ppm: Smoothness = None
    baseline_order: PenaltyOrder = 2
    sample_times_s: Annotated[
        Sequence[float] | None,
        Option("the time of each sample in s, if they are not evenly spaced"),
    ] = None
    start: Annotated[
        Literal["priors", "hlsvd", "pade"],
        Option("where the start values of positions and widths come from"),
    ] = "priors"
    tie: Annotated[
        bool | Literal["auto"],
        Option(
            "let offsets, phases and widths be shared or smooth along a series, as far as the "
            "data allow, and skip the same points throughout; auto does so where TI varies"
        ),
    ] = "auto"
    max_offset_ppm: MaxOffset = None
    max_iterations: Iterations = 200


@stage(
    "amares",
    interface="AMARES",
    options=_Options,
    estimator=("amares", "AMARES (Vanhamme et al. 1997)"),
    works=_WORKS,
)
def amares(scan: Data, priors: Peaks, *, mask: Mask = None, **options: Any) -> FitResult:
    """Fit peaks by least squares over all variables at once.

    These are eq. 2 and 6 of Vanhamme 1997. Samples at negative times are fitted as the rising half
    of an echo.
    """
    return _fit(scan, priors, mask, _Options(**options), "amares")


@stage(
    "varpro",
    interface="VARPRO",
    options=_Options,
    estimator=("varpro", "variable projection (van der Veen et al. 1988)"),
    works={
        "van der Veen et al. 1988": "van der Veen JWC, de Beer R, Luyten PR, van Ormondt D. "
        "Accurate quantification of in vivo 31P NMR signals using the variable projection method "
        "and prior knowledge. Magn Reson Med 1988;6:92–98."
    },
)
def varpro(scan: Data, priors: Peaks, *, mask: Mask = None, **options: Any) -> FitResult:
    """Fit peaks by variable projection.

    At every trial the amplitudes are solved for exactly, with Kaufman's Jacobian: as
    complex numbers where a peak's phase is free, and by non-negative least squares where it is
    shared (Sima and Van Huffel 2007).
    """
    return _fit(scan, priors, mask, _Options(**options), "varpro")


def plain_fit(scan: Scan, priors: Priors) -> Fit:
    """A quick fit of all samples."""
    return fit_of(_fit(scan, priors, None, _Options(skip_points=0), "amares"))


def _fit(
    scan: Scan, priors: Priors, mask: Booleans | None, options: _Options, method: str
) -> FitResult:
    if options.baseline == "auto":
        wanted = nucleus_facts(scan.nucleus).has_background and options.sample_times_s is None
        options = replace(options, baseline=wanted)
    _check(options, scan)
    if nucleus_facts(scan.nucleus).hyperpolarised and not was_examined(scan):
        scan = with_centre_found(scan, priors, plain_fit)
    if inverted := "InversionTime" in acquisition_of(scan).varied:
        priors = with_signed_amplitudes(priors)
    scan, samples = fittable(scan)
    times = scan.times_s[:samples]
    if options.sample_times_s is not None:
        times = np.asarray(options.sample_times_s, float)[:samples]
        scan = replace(scan, begin_time_s=float(times[0]))
    # A begin time just below zero is a timing error, not an echo.
    echo = int((times < 0).sum()) > EARLY_SAMPLES or any(
        "left_linewidth" in p.parameters for p in priors.peaks
    )
    require(
        not echo or times[0] < 0,
        f"{priors.source} gives a left_linewidth, but {scan.source} has no samples before the "
        "top of an echo. Give the (negative) time of its first sample as the begin time.",
    )
    model = compile_priors(priors, scan, options.ppm_range, echo)
    pattern = Pattern.of_peaks(model, scan, options.max_offset_ppm)
    skip = options.skip_points
    metric = _metric(scan, samples, pattern, options)
    even = options.sample_times_s is None and not echo
    projected = method == "varpro"
    engine: Engine = FidEngine(model, scan.dwell_s, projected, options.max_iterations)
    automatic = bool(options.baseline) and options.baseline_smoothness_ppm is None
    if not even or not can_compile(model, metric):
        engine = SampledEngine(
            model, times - times[0], metric, projected, options.max_iterations, automatic
        )
    elif metric.bins is not None or options.weighted_points:
        engine = WindowedEngine(
            model, scan.dwell_s, projected, options.max_iterations, metric, automatic
        )
    if skip == "auto" and (echo or metric.bins is not None or options.weighted_points):
        skip = 0  # each of these already gives the first points little say
    uniform = (lambda fids: fids) if even else _onto_grid(times, scan.dwell_s)
    search = Search(
        model,
        engine,
        pattern,
        scan.spectrometer_mhz,
        uniform,
        coverage=1.0 if metric.bins is None else len(metric.bins) / samples,
        seed=None
        if options.start == "priors"
        else component_seed(options.start, model, scan, uniform),
    )
    uneven_s = None if options.sample_times_s is None else times.tolist()
    window = Window(
        options.ppm_range, skip, options.weighted_points, uneven_s, bool(options.baseline)
    )
    stated = {**asdict(options), "sample_times_s": uneven_s}
    chosen, tied = spectrum_mask(scan, mask), inverted if options.tie == "auto" else options.tie
    return result_of(fit_peaks(scan, priors, search, samples, window, chosen, method, stated, tied))


def _check(options: _Options, scan: Scan) -> None:
    skip, times = options.skip_points, options.sample_times_s
    rules = {
        'skip_points must be "auto" or a whole number': skip == "auto"
        or isinstance(skip, int | np.integer),
        "baseline_smoothness_ppm must be positive, and needs baseline to be on": (
            options.baseline_smoothness_ppm is None
            or (options.baseline and options.baseline_smoothness_ppm > 0)
        ),
        f"sample_times_s must be {scan.fids.shape[-1]} ascending times": times is None
        or (len(times) == scan.fids.shape[-1] and bool((np.diff(times) > 0).all())),
        "ppm_range and baseline need evenly spaced samples, not sample_times_s": times is None
        or not (options.ppm_range or options.baseline),
    }
    for message, holds in rules.items():
        require(holds, f"{scan.source}: {message}.")


def _metric(scan: Scan, samples: int, pattern: Pattern, options: _Options) -> Metric:
    skipped = 0 if options.skip_points == "auto" else options.skip_points
    metric = Metric(fade_in(samples, skipped, options.weighted_points))
    mhz, width_hz = scan.spectrometer_mhz, pattern.damping / np.pi
    ppm_range = options.ppm_range
    if options.baseline and not ppm_range:
        margin = _BASELINE_MARGIN_WIDTHS * width_hz + pattern.search_hz / _SEARCH_PER_MARGIN
        ends = (pattern.hz.min() - margin, pattern.hz.max() + margin)
        ppm_range = (scan.centre_ppm + ends[0] / mhz, scan.centre_ppm + ends[1] / mhz)
    if not ppm_range:
        return metric
    bins = bins_within(scan, samples, ppm_range)
    if not options.baseline:
        return replace(metric, bins=bins)
    step_hz = 1 / (samples * scan.dwell_s)
    splines = spline(len(bins), _KNOT_WIDTHS * width_hz / step_hz, options.baseline_order)
    smoothness_ppm = (
        options.baseline_smoothness_ppm or _START_SMOOTHNESS_KNOTS * _KNOT_WIDTHS * width_hz / mhz
    )
    freedom = len(bins) * step_hz / mhz / smoothness_ppm
    if options.baseline_order == 0 and options.baseline_smoothness_ppm is None:
        freedom = _ORDER_0_FREEDOM_SHARE * len(
            splines.roughness
        )  # this penalty shrinks even a flat baseline
    shares = splines.shares(freedom)
    return replace(metric, bins=bins, spline=splines, shares=shares)


def _onto_grid(times: Reals, dwell_s: float) -> Callable[[Complexes], Complexes]:
    """Puts the samples from t = 0 on at their nearest places on an even grid, for start values."""
    later = (
        np.flatnonzero(times >= 0) if (times >= 0).sum() > FEWEST_SAMPLES else np.arange(len(times))
    )
    places = np.rint((times[later] - times[later[0]]) / dwell_s).astype(int)
    kept = places < 16 * len(times)

    def uniform(fids: Complexes) -> Complexes:
        grid = np.zeros((len(fids), places[kept].max() + 1), complex)
        grid[:, places[kept]] = fids[:, later[kept]]
        return grid

    return uniform
