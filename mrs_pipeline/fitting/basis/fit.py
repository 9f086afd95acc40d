"""The basis fit: variable projection over a spline baseline (Sima and Van Huffel 2007)."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of, with_finding
from mrs_pipeline.core.arguments import Data, Iterations, Mask, MaxOffset, PenaltyOrder, Smoothness
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.errors import InputError, require, suggestion, warn
from mrs_pipeline.core.fit import Fit, Knowledge, Lines, Window
from mrs_pipeline.core.metabolites import (
    LIPIDS,
    MACROMOLECULES,
    SINGLETS,
    is_lipid,
    is_macromolecule,
)
from mrs_pipeline.core.names import choose_reference, spelling_key, usual_sums
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.result import FitResult, result_of
from mrs_pipeline.core.scan import Scan, recorded, strongest, usable
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.basis import model as at
from mrs_pipeline.fitting.basis.amplitude_priors import AmplitudePriors
from mrs_pipeline.fitting.basis.delay import with_delay_found
from mrs_pipeline.fitting.basis.model import KINDS, BasisModel, Layout
from mrs_pipeline.fitting.basis.signals import Signals, check_basis, signals_for
from mrs_pipeline.fitting.basis.steps import USUAL_WIDTH_PPM, Freedom, Steps
from mrs_pipeline.fitting.basis.summary import BasisRows, Summary
from mrs_pipeline.fitting.components.hankel import decompose
from mrs_pipeline.fitting.model.baseline import spline
from mrs_pipeline.fitting.model.constraints import GAUSS_PER_HZ2
from mrs_pipeline.fitting.model.doubts import with_doubts
from mrs_pipeline.fitting.model.gathering import gather, stacked_rows
from mrs_pipeline.fitting.model.inputs import bins_within, fittable, mirror_warning, spectrum_mask
from mrs_pipeline.fitting.model.pattern import Pattern

# Our choice: knots about two linewidths apart, so that the baseline cannot follow a singlet.
_KNOT_PPM = 0.1
# Our choice: the baseline may bend more towards this shift by water, within this reach of it.
_WING_PPM, _WING_REACH_PPM = 4.45, 1.1
# Our choice: the bound on each shared width, twice the linewidth at which a 1H spectrum fails.
_BROADEST_PPM = 0.3
# Lipids and macromolecules are known far less exactly than metabolites.
_BROAD_SHIFT_SD_PPM, _BROAD_WIDTH_SD_PPM = 0.015, 0.04
# The Lorentzian width of brain metabolites: 3 ± 1 Hz at 3 T, a T2 of about 110 ms.
_T2_WIDTH_PPM, _T2_WIDTH_SD_PPM = 0.024, 0.008
# Our choice: a broad signal may be wider than max_linewidth_hz by so many SDs of its prior.
_BROAD_WIDTH_SDS = 4
# Our choice: the fitted range needs so many more points than signals, for the other variables.
_SPARE_POINTS = 16
# Our choice: singlets closer than this (Cr and PCr) count as one line of the pattern.
_COINCIDENT_PPM = 0.03
# Our choice, to save time: the mirror image is fitted only if its pattern scores this much higher.
_MIRROR_SCORE_RATIO = 1.5
# Our choice: it wins if its signal over residual energy is this many times higher, and above 1.
_MIRROR_EXPLAINED_RATIO = 3
# Our choice: the strongest spectra on which the two patterns are scored.
_MIRROR_SPECTRA = 2


# Our choice: more lines than outlast half a basis.
_CONTINUED_LINES = 30


# Our choice: pH and Mg²⁺ move 31P lines by tenths of a ppm, and ATP is three times as wide as PCr.
_WIDER = {"shift_sd_ppm": 25, "max_shift_ppm": 15, "linewidth_sd_hz": 20, "max_linewidth_hz": 8}


@dataclass(frozen=True)
class _Options:
    ppm_range: Annotated[
        tuple[float, float] | None,
        Option("fit only between these two shifts; by default 0.2 and 4.2 for 1H"),
    ] = None
    phases: Annotated[
        Literal["shared", "free"],
        Option("one phase and non-negative amplitudes (shared), or a phase for each signal (free)"),
    ] = "shared"
    baseline: Annotated[bool, Option("fit a spline baseline along with the signals")] = True
    baseline_smoothness_ppm: Smoothness = None
    baseline_order: PenaltyOrder = 2
    corrections: Annotated[
        Sequence[Literal["shift", "damping", "gaussian", "eddy"]],
        Option(
            "in which of shift, damping, gaussian and eddy each metabolite may differ from the rest"
        ),
    ] = ("shift", "damping")
    groups: Annotated[
        Sequence[Sequence[str]],
        Option("metabolites that share their corrections of shift and width, as [[Cr, PCr]]"),
    ] = ()
    shift_sd_ppm: Annotated[
        float,
        Option(
            "SD of the soft prior on each metabolite's own shift, in ppm; inf for none", above=0
        ),
    ] = 0.004
    linewidth_sd_hz: Annotated[
        float,
        Option(
            "SD of the soft prior on each metabolite's own linewidth, in Hz; inf for none", above=0
        ),
    ] = 0.5
    t2_prior: Annotated[
        bool, Option("use a soft prior on the Lorentzian width that all 1H lines share")
    ] = True
    max_shift_ppm: Annotated[
        float, Option("the bound on each metabolite's own shift, in ppm", above=0)
    ] = 0.04
    max_linewidth_hz: Annotated[
        float, Option("the bound on each metabolite's extra linewidth, in Hz", above=0)
    ] = 10.0
    lineshape: Annotated[
        Literal["free", "voigt", "lorentzian"],
        Option(
            "the shape that all lines share; free may depart from a Voigt line, also asymmetrically"
        ),
    ] = "free"
    first_order_phase: Annotated[bool, Option("fit a first-order phase")] = True
    amplitude_priors: Annotated[
        bool, Option("use soft priors on the weak metabolites of the brain")
    ] = True
    lipids: Annotated[bool, Option("simulate lipids if the basis has none")] = True
    macromolecules: Annotated[bool, Option("simulate macromolecules if the basis has none")] = True
    omit: Annotated[Sequence[str], Option("basis signals to leave out of the fit")] = ()
    max_offset_ppm: MaxOffset = None
    max_iterations: Iterations = 100


@stage(
    "fit-basis",
    options=_Options,
    estimator=("basis", "a linear combination of basis signals (after Sima and Van Huffel 2007)"),
    works={
        "Sima and Van Huffel 2007": "Sima DM, Van Huffel S. Separable nonlinear least squares "
        "fitting with linear bound constraints and its application in magnetic resonance "
        "spectroscopy data quantification. J Comput Appl Math 2007;203:264–278."
    },
)
def fit_basis(
    scan: Data,
    basis: Annotated[
        Basis,
        Input(
            "the metabolites' signals: an LCModel .BASIS file, or a folder of LCModel RAW, jMRUI "
            "text or FSL-MRS JSON files"
        ),
    ],
    *,
    mask: Mask = None,
    **options: Any,
) -> FitResult:
    """Fit a basis set over a spline baseline.

    The data need no phasing or referencing. Remove large residual water first. For other nuclei
    than 1H, the default bounds and soft priors on shifts and widths are 8 to 25 times as wide.
    """
    chosen = _Options(**options)
    _check(chosen, basis, scan)
    if early := int((scan.times_s < -scan.dwell_s / 2).sum()):
        require(
            early < len(scan.times_s),
            f"{scan.source}: all its samples lie before the top of the echo.",
        )
        warn(
            f"{scan.source}: a basis begins at the top of the echo, so the {early} samples before "
            "that are not fitted."
        )
        details = {"first": early, "samples": len(scan.times_s) - early}
        scan = recorded(
            scan,
            "Truncation",
            details,
            fids=scan.fids[..., early:],
            begin_time_s=float(scan.times_s[early]),
        )
    if "InversionTime" in acquisition_of(scan).varied:
        scan = with_finding(
            scan,
            "its inversion time varies, but a basis fit gives no negative amplitudes.",
            doubt=True,
        )
    scan, samples = fittable(scan)
    acquired = samples
    if not nucleus_facts(scan.nucleus).has_water:
        chosen = _for_other_nuclei(chosen)
        scan = with_delay_found(
            scan, signals_for(basis, scan, samples, False, False, tuple(chosen.omit)).fids
        )
    signals = signals_for(
        basis, scan, samples, chosen.lipids, chosen.macromolecules, tuple(chosen.omit)
    )
    samples = signals.fids.shape[1]
    model, span_ppm = _model(scan, signals, chosen)
    wants_priors = chosen.amplitude_priors and chosen.phases == "shared" and scan.nucleus == "1H"
    priors = AmplitudePriors.of(signals.names) if wants_priors and signals.per_proton else None
    freedom = _freedom(model.layout, signals, chosen, scan.spectrometer_mhz)
    steps = Steps(
        model,
        freedom,
        priors,
        scan.spectrometer_mhz,
        span_ppm,
        chosen.baseline_smoothness_ppm,
        chosen.max_iterations,
    )
    summary = Summary.of(model, signals, scan)
    pattern = _pattern(summary, scan, chosen.max_offset_ppm)

    def offsets(fids: Complexes) -> list[Reals]:
        """The pattern's best offsets, and 0: a tumour may show none of the usual pattern."""
        found = [np.append(own[np.isfinite(own)], 0.0) for own in pattern.offsets_hz(fids)]
        return [own[:-1] if abs(own[0]) < pattern.damping / np.pi else own for own in found]

    def work(fids: Complexes) -> BasisRows:
        fids = fids[:, :samples]
        scales = np.abs(fids).max(axis=1)
        each = [
            summary.rows(steps.fit(fid / scale, hz), scale)
            for fid, scale, hz in zip(fids, scales, offsets(fids), strict=True)
        ]
        return stacked_rows(each)

    found = gather(
        work,
        BasisRows,
        dict.fromkeys(("metabolites", "lines"), len(signals.names)),
        scan,
        spectrum_mask(scan, mask),
        chunk=2,
        label="Fitting the basis",
        baseline=chosen.baseline,
    )
    _continue(found, samples, acquired)
    few = scan.batch[strongest(scan, _MIRROR_SPECTRA), :samples].astype(complex)
    if len(few) and _looks_mirrored(steps, pattern, few / np.abs(few).max()):
        warn(mirror_warning(scan))
        found.flags[:] |= Status.MIRRORED
    sums = usual_sums(signals.names, scan.nucleus, least=1)
    if len(sums.get("Glx", "xx")) < 2:
        del sums["Glx"]
    reference = choose_reference(None, signals.names, sums, scan.nucleus, basis.source)
    columns = {
        "prior_weight": found.prior_weight,
        "offset_hz": found.offset_hz,
        "noise_sd": found.noise_sd,
        "baseline_smoothness_ppm": found.baseline_smoothness_ppm,
    }
    lines = Lines(
        np.arange(len(signals.names)),
        found.weight,
        found.rate,
        found.curvature,
        np.full(len(scan.batch), scan.begin_time_s),
        signals=signals.fids,
        envelope=found.envelope,
        delay_s=found.delay_s,
    )
    fit = Fit(
        scan,
        "basis",
        with_doubts(found.estimates(signals.names, columns, sums, reference), scan.nucleus),
        lines,
        found.model,
        found.baseline,
        Knowledge("basis", basis.source, signals.per_proton, amplitude_priors=priors is not None),
        Window(summary.ppm_range, has_spline=chosen.baseline),
        {**asdict(chosen), "ppm_range": summary.ppm_range},
    )
    return result_of(fit)


def _for_other_nuclei(options: _Options) -> _Options:
    """The options with those defaults widened that suit the narrow, steady lines of 1H."""
    usual = _Options()
    wider: dict[str, Any] = {
        name: factor * getattr(usual, name)
        for name, factor in _WIDER.items()
        if getattr(options, name) == getattr(usual, name)
    }
    return replace(options, **wider)


def _continue(found: BasisRows, fitted: int, acquired: int) -> None:
    """Let the lines run on where the basis ends before the data, so that they do not ring."""
    lines = found.model[:, :fitted] - (0 if found.baseline is None else found.baseline[:, :fitted])
    # The last samples hold what a first-order phase has wrapped round from before time zero.
    first, last = fitted // 2, fitted - fitted // 8
    for row in np.flatnonzero(usable(lines[:, first:last])) if fitted < acquired else ():
        parts = decompose(lines[row, first:last].astype(complex), _CONTINUED_LINES)
        parts = replace(parts[parts.exponents.real < 0], samples=acquired - first)
        found.model[row, fitted:acquired] = parts.signal()[fitted - first :]


def _check(options: _Options, basis: Basis, scan: Scan) -> None:
    check_basis(basis, scan)
    known = [*basis.names, *LIPIDS, *MACROMOLECULES]
    for name in (*options.omit, *(name for group in options.groups for name in group)):
        if spelling_key(name) not in map(spelling_key, known):
            raise InputError(f'{basis.source} has no "{name}". {suggestion(name, known)}')
    left = set(map(spelling_key, basis.names)) - set(map(spelling_key, options.omit))
    require(left, f"{basis.source}: omit leaves no signal to fit.")


def _model(scan: Scan, signals: Signals, options: _Options) -> tuple[BasisModel, float]:
    """The model, and the width of the fitted range in ppm."""
    samples, keys = signals.fids.shape[1], [spelling_key(name) for name in signals.names]
    bins = bins_within(scan, samples, options.ppm_range or nucleus_facts(scan.nucleus).fitted_ppm)
    require(
        len(bins) > len(keys) + _SPARE_POINTS,
        f"{scan.source}: the fitted range has {len(bins)} points, too few for {len(keys)} signals.",
    )
    omega = 2 * np.pi * np.fft.fftfreq(samples, scan.dwell_s)[bins]
    step_ppm = 1 / (samples * scan.dwell_s * scan.spectrometer_mhz)
    leader = {
        spelling_key(name): spelling_key(group[0]) for group in options.groups for name in group
    }
    leaders = [leader.get(key, key) for key in keys]
    groups = np.array([[own == each for own in leaders] for each in dict.fromkeys(leaders)], float)
    layout = Layout(
        groups, [kind for kind in KINDS if kind in options.corrections], options.phases == "free"
    )
    # Water leaves a wing at the top of the range, and so does whatever was removed with it.
    lowest_ppm = scan.centre_ppm + omega[0] / (2 * np.pi * scan.spectrometer_mhz)
    wing = ((_WING_PPM - lowest_ppm) / step_ppm, _WING_REACH_PPM / step_ppm)
    water = wing if nucleus_facts(scan.nucleus).has_water else None
    splines = (
        spline(len(bins), _KNOT_PPM / step_ppm, options.baseline_order, water)
        if options.baseline
        else None
    )
    # Signals of unit size keep single precision in range, whatever the basis's own scale.
    fids = signals.fids / np.abs(signals.fids).max()
    return BasisModel(
        layout, fids, scan.times_s[:samples], bins, omega - omega.mean(), splines
    ), len(bins) * step_ppm


def _freedom(layout: Layout, signals: Signals, options: _Options, mhz: float) -> Freedom:
    lower, upper, sd = (np.full(layout.linear.stop, value) for value in (-np.inf, np.inf, np.inf))
    # The data may be narrower than the basis, but no line may grow.
    lower[at.DAMPING], upper[at.DAMPING] = (
        -np.pi * signals.own_width_hz,
        np.pi * _BROADEST_PPM * mhz,
    )
    lower[at.GAUSS], upper[at.GAUSS] = 0, GAUSS_PER_HZ2 * (_BROADEST_PPM * mhz) ** 2
    for held, where in (
        (layout.free_phases, at.PHASE),
        (layout.free_phases or not options.first_order_phase, at.SLOPE),
        (options.lineshape != "free", layout.shape),
        (options.lineshape == "lorentzian", slice(at.GAUSS, at.EDDY + 1)),
    ):
        if held:
            lower[where] = upper[where] = 0
    broad = layout.groups @ [is_lipid(name) or is_macromolecule(name) for name in signals.names] > 0
    shift_sd_hz = mhz * np.where(
        broad, max(_BROAD_SHIFT_SD_PPM, options.shift_sd_ppm), options.shift_sd_ppm
    )
    width_sd_hz = np.where(
        broad, max(_BROAD_WIDTH_SD_PPM * mhz, options.linewidth_sd_hz), options.linewidth_sd_hz
    )
    widest_hz = options.max_linewidth_hz + broad * _BROAD_WIDTH_SDS * _BROAD_WIDTH_SD_PPM * mhz
    curvature = GAUSS_PER_HZ2 * widest_hz**2
    curvature_sd = GAUSS_PER_HZ2 * widest_hz * width_sd_hz
    limits = {
        "shift": (2 * np.pi * mhz * options.max_shift_ppm * (1 + broad), 2 * np.pi * shift_sd_hz),
        "damping": (np.pi * widest_hz, np.pi * width_sd_hz),
        "gaussian": (curvature, curvature_sd),
        "eddy": (curvature, curvature_sd),
    }
    for kind in layout.kinds:
        own = layout.own(kind)
        upper[own], sd[own] = limits[kind]
        lower[own] = 0 if kind == "gaussian" else -upper[own]
        if kind == "damping":  # narrowed much further, a broad line grows negative wings
            lower[own] = -np.pi * np.where(
                broad, _BROAD_WIDTH_SD_PPM * mhz, options.max_linewidth_hz
            )
    if not layout.free_phases:
        lower[layout.linear] = 0
    if options.t2_prior and signals.per_proton:
        sd[at.DAMPING] = np.pi * _T2_WIDTH_SD_PPM * mhz
    return Freedom(lower, upper, sd, np.pi * max(_T2_WIDTH_PPM * mhz - signals.own_width_hz, 0))


def _pattern(summary: Summary, scan: Scan, search_ppm: float | None) -> Pattern:
    """The singlets that stand tallest in a brain spectrum, or else each signal's tallest line."""
    keys = [spelling_key(name) for name in summary.signals.names]
    chosen = np.isin(keys, list(SINGLETS)) if scan.nucleus == "1H" else np.zeros(len(keys), bool)
    seen = np.isfinite(summary.tallest_ppm)
    chosen = chosen & seen if (chosen & seen).any() else seen
    hz = (summary.tallest_ppm[chosen] - scan.centre_ppm) * scan.spectrometer_mhz
    close = (np.abs(hz[:, None] - hz) < _COINCIDENT_PPM * scan.spectrometer_mhz).sum(axis=1)
    return Pattern.of(
        hz, 1 / close**2, np.pi * USUAL_WIDTH_PPM * scan.spectrometer_mhz, scan, search_ppm
    )


def _looks_mirrored(steps: Steps, pattern: Pattern, fids: Complexes) -> bool:
    plain, mirror = (pattern.scores(own)[1].max(axis=1).sum() for own in (fids, fids.conj()))
    if mirror < _MIRROR_SCORE_RATIO * plain:
        return False
    explained = []
    for fid in (fids[0], fids[0].conj()):
        point = steps.rough(fid, pattern.offsets_hz(fid[None])[0, :1], np.complex128)
        own = steps.model.layout.linear
        explained.append(point.x[own] @ point.hessian[own, own] @ point.x[own] / point.cost)
    return bool(explained[1] > _MIRROR_EXPLAINED_RATIO * explained[0] and explained[1] > 1)
