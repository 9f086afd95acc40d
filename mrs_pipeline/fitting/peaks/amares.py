"""AMARES and VARPRO (Vanhamme, van den Boogaart and Van Huffel 1997)."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.fit import Window
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.result import FitResult, result_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.model.baseline import spline
from mrs_pipeline.fitting.model.constraints import compile_priors
from mrs_pipeline.fitting.model.engines import Engine, FidEngine
from mrs_pipeline.fitting.model.inputs import bins_within, fade_in, fittable, spectrum_mask
from mrs_pipeline.fitting.model.pattern import Pattern
from mrs_pipeline.fitting.model.sampled import Metric, SampledEngine
from mrs_pipeline.fitting.peaks.frame import fit_peaks
from mrs_pipeline.fitting.peaks.search import Search
from mrs_pipeline.fitting.peaks.seeds import component_seed

_KNOT_WIDTHS = 2.5  # a baseline that could bend within a linewidth would take the peaks
_BASELINE_MARGIN_WIDTHS = 12


@dataclass(frozen=True)
class _Options:
    """The keyword arguments of `amares` and `varpro`, as `amares` describes them."""

    skip_points: int | Literal["auto"] = "auto"
    weighted_points: int = 0
    ppm_range: tuple[float, float] | None = None
    baseline: bool = False
    baseline_smoothness_ppm: float | None = None
    baseline_order: int = 2
    sample_times_s: Sequence[float] | None = None
    start: Literal["priors", "hlsvd", "pade"] = "priors"
    max_offset_ppm: float | None = None
    max_iterations: int = 200


def amares(
    scan: Scan, priors: Priors, *, mask: Booleans | None = None, **options: Any
) -> FitResult:
    """Fit every FID of `scan` by least squares over all variables at once (eq. 2 and 6).

    Args:
        scan: The data. Samples at negative times are fitted as the rising half of an echo.
        priors: The peaks and their constraints.
        mask: Which voxels (x, y, z), or which spectra, to fit.
        **options: Any of the following.

            - `skip_points`: first points to leave out; "auto" leaves out those that the model
              cannot explain.
            - `weighted_points`: first points, after any skipped, to fade in by a quarter sine.
            - `ppm_range`: fit only between these two shifts.
            - `baseline`: fit a penalised spline along with the peaks.
            - `baseline_smoothness_ppm`: ppm per degree of freedom of the baseline; by default
              chosen from the data.
            - `baseline_order`: of the difference penalty: 0, 1 or 2.
            - `sample_times_s`: the time of each sample, if they are not evenly spaced.
            - `start`: "hlsvd" or "pade" takes start positions and widths from that method.
            - `max_offset_ppm`: how far to look for the pattern of peaks; 0 keeps it in place.
            - `max_iterations`: for each start.
    """
    return _fit(scan, priors, mask, _Options(**options), "amares")


def varpro(
    scan: Scan, priors: Priors, *, mask: Booleans | None = None, **options: Any
) -> FitResult:
    """Fit by variable projection with Kaufman's Jacobian (eq. 4). Arguments are those of `amares`.

    At every trial the amplitudes are solved for exactly: as complex numbers where a peak's phase
    is free, and by non-negative least squares where it is shared (Sima and Van Huffel 2007).
    """
    return _fit(scan, priors, mask, _Options(**options), "varpro")


def _fit(
    scan: Scan, priors: Priors, mask: Booleans | None, options: _Options, method: str
) -> FitResult:
    _check(options, scan)
    scan, samples = fittable(scan)
    times = scan.times_s[:samples]
    if options.sample_times_s is not None:
        times = np.asarray(options.sample_times_s, float)[:samples]
        scan = replace(scan, begin_time_s=float(times[0]))
    # A begin time just below zero is a timing error, not an echo.
    echo = int((times < 0).sum()) > 4 or any("left_linewidth" in p.parameters for p in priors.peaks)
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
    if not even or metric.bins is not None or options.weighted_points:
        automatic = options.baseline and options.baseline_smoothness_ppm is None
        engine = SampledEngine(
            model, times - times[0], metric, projected, options.max_iterations, automatic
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
    window = Window(options.ppm_range, skip, options.weighted_points, uneven_s, options.baseline)
    stated = {**asdict(options), "sample_times_s": uneven_s}
    chosen = spectrum_mask(scan, mask)
    return result_of(fit_peaks(scan, priors, search, samples, window, chosen, method, stated))


def _check(options: _Options, scan: Scan) -> None:
    skip, times = options.skip_points, options.sample_times_s
    rules = {
        'skip_points must be "auto" or a whole number from 0': skip == "auto"
        or (isinstance(skip, int | np.integer) and skip >= 0),
        "weighted_points cannot be negative": options.weighted_points >= 0,
        "baseline_order must be 0, 1 or 2": options.baseline_order in (0, 1, 2),
        "baseline_smoothness_ppm must be positive, and needs baseline to be on": (
            options.baseline_smoothness_ppm is None
            or (options.baseline and options.baseline_smoothness_ppm > 0)
        ),
        'start must be "priors", "hlsvd" or "pade"': options.start in ("priors", "hlsvd", "pade"),
        "max_offset_ppm cannot be negative": (options.max_offset_ppm or 0) >= 0,
        "max_iterations must be at least 1": options.max_iterations >= 1,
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
        margin = _BASELINE_MARGIN_WIDTHS * width_hz + pattern.search_hz / 10
        ends = (pattern.hz.min() - margin, pattern.hz.max() + margin)
        ppm_range = (scan.centre_ppm + ends[0] / mhz, scan.centre_ppm + ends[1] / mhz)
    if not ppm_range:
        return metric
    bins = bins_within(scan, samples, ppm_range)
    if not options.baseline:
        return replace(metric, bins=bins)
    step_hz = 1 / (samples * scan.dwell_s)
    splines = spline(len(bins), _KNOT_WIDTHS * width_hz / step_hz, options.baseline_order)
    smoothness_ppm = options.baseline_smoothness_ppm or 4 * _KNOT_WIDTHS * width_hz / mhz
    freedom = len(bins) * step_hz / mhz / smoothness_ppm
    if options.baseline_order == 0 and options.baseline_smoothness_ppm is None:
        freedom = 0.95 * len(splines.roughness)  # this penalty shrinks even a flat baseline
    shares = splines.shares(freedom)
    return replace(metric, bins=bins, spline=splines, shares=shares)


def _onto_grid(times: Reals, dwell_s: float) -> Callable[[Complexes], Complexes]:
    """Puts the samples from t = 0 on at their nearest places on an even grid, for start values."""
    later = np.flatnonzero(times >= 0) if (times >= 0).sum() > 8 else np.arange(len(times))
    places = np.rint((times[later] - times[later[0]]) / dwell_s).astype(int)
    kept = places < 16 * len(times)

    def uniform(fids: Complexes) -> Complexes:
        grid = np.zeros((len(fids), places[kept].max() + 1), complex)
        grid[:, places[kept]] = fids[:, later[kept]]
        return grid

    return uniform
