"""The basis fit: variable projection over a spline baseline (Sima and Van Huffel 2007)."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Annotated, Any

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of, with_finding
from mrs_pipeline.core.arguments import Data, Mask
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.background import LIPIDS, MACROMOLECULES
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.errors import InputError, require, suggestion, warn
from mrs_pipeline.core.estimates import standard_deviations, with_sums
from mrs_pipeline.core.fit import Fit, Knowledge, Lines, Window
from mrs_pipeline.core.metabolites import (
    SINGLETS,
    is_macromolecule,
)
from mrs_pipeline.core.names import choose_reference, spelling_key, usual_sums
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.result import FitResult, result_of
from mrs_pipeline.core.scan import Scan, recorded, strongest, usable
from mrs_pipeline.core.stages import Input, stage
from mrs_pipeline.core.status import Status
from mrs_pipeline.core.table import CRLB
from mrs_pipeline.fitting.basis.amplitude_priors import AmplitudePriors
from mrs_pipeline.fitting.basis.bends import Bends
from mrs_pipeline.fitting.basis.delay import with_delay_found
from mrs_pipeline.fitting.basis.freedom import freedom_of, model_for
from mrs_pipeline.fitting.basis.options import BasisOptions, for_other_nuclei
from mrs_pipeline.fitting.basis.signals import ADDABLE, Additions, check_basis, signals_for
from mrs_pipeline.fitting.basis.steps import USUAL_WIDTH_PPM, Steps
from mrs_pipeline.fitting.basis.summary import BasisRows, Summary
from mrs_pipeline.fitting.components.hankel import decompose
from mrs_pipeline.fitting.model.doubts import with_doubts
from mrs_pipeline.fitting.model.gathering import gather, stacked_rows
from mrs_pipeline.fitting.model.inputs import fittable, mirror_warning, spectrum_mask
from mrs_pipeline.fitting.model.pattern import Pattern

# Our choice: singlets closer than this (Cr and PCr) count as one line of the pattern.
_COINCIDENT_PPM = 0.03
# Our choice, to save time: the mirror image is fitted only if its pattern scores this much higher.
_MIRROR_SCORE_RATIO = 1.5
# Our choice: it wins if its signal over residual energy is this many times higher, and above 1.
_MIRROR_EXPLAINED_RATIO = 3
# Our choice: the strongest spectra on which the two patterns are scored.
_MIRROR_SPECTRA = 2


# Our choice: more lines than outlast an eighth of a basis.
_CONTINUED_LINES = 50
_INS_GLY = "Ins+Gly"


@stage(
    "fit-basis",
    options=BasisOptions,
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
    chosen = BasisOptions(**options)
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
        chosen = for_other_nuclei(chosen)
        plain = signals_for(basis, scan, samples, Additions(omit=tuple(chosen.omit)))
        scan = with_delay_found(scan, plain.fids)
    wants_priors = chosen.amplitude_priors and chosen.phases == "shared" and scan.nucleus == "1H"
    completed = chosen.add_missing and wants_priors and basis.simulated_for is None
    additions = Additions(chosen.lipids, chosen.macromolecules, completed, tuple(chosen.omit))
    signals = signals_for(basis, scan, samples, additions)
    samples = signals.fids.shape[1]
    model, span_ppm = model_for(scan, signals, chosen)
    priors, bends = None, None
    if wants_priors and signals.per_proton:
        ours = any(map(is_macromolecule, signals.added))
        echo_s = acquisition_of(scan).relaxing_s if acquisition_of(scan).echo_time_s else None
        priors = AmplitudePriors.of(signals.names, model.layout.turned, ours, echo_s)
    if chosen.mismatch and signals.per_proton:
        bends = Bends.of(signals, model.signals, scan, chosen.baseline)
    freedom = freedom_of(model.layout, signals, chosen, scan.spectrometer_mhz)
    steps = Steps(
        model,
        freedom,
        priors,
        bends,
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
    sums = _sums(signals.names, scan.nucleus)
    reference = choose_reference(None, signals.names, sums, scan.nucleus, basis.source)
    columns = {
        "prior_weight": found.prior_weight,
        "offset_hz": found.offset_hz,
        "noise_sd": found.noise_sd,
        "baseline_smoothness_ppm": found.baseline_smoothness_ppm,
    }
    estimates = found.estimates(signals.names, columns, sums, reference)
    by_noise = with_sums(replace(estimates, covariance=found.noise_covariance)).covariance
    estimates = replace(estimates, columns={**columns, CRLB: standard_deviations(by_noise)})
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
        with_doubts(estimates, scan.nucleus),
        lines,
        found.model,
        found.baseline,
        Knowledge(
            "basis",
            basis.source,
            signals.per_proton,
            amplitude_priors=priors is not None,
            mismatch=bends is not None,
            added=signals.added,
            simulated_for=basis.simulated_for,
        ),
        Window(summary.ppm_range, has_spline=chosen.baseline),
        {**asdict(chosen), "ppm_range": summary.ppm_range},
    )
    return result_of(fit)


def _sums(names: Sequence[str], nucleus: str) -> dict[str, tuple[str, ...]]:
    """The usual totals, of which Glx and Ins+Gly need both their parts."""
    sums = usual_sums(names, nucleus, least=1)
    if nucleus == "1H" and _INS_GLY not in names:
        sums[_INS_GLY] = tuple(name for name in names if spelling_key(name) in ("ins", "gly"))
    return {
        name: own for name, own in sums.items() if len(own) > 1 or name not in ("Glx", _INS_GLY)
    }


def _continue(found: BasisRows, fitted: int, acquired: int) -> None:
    """Let the lines run on where the basis ends before the data, so that they do not ring."""
    lines = found.model[:, :fitted] - (0 if found.baseline is None else found.baseline[:, :fitted])
    # The last samples hold what a first-order phase has wrapped round from before time zero.
    first, last = fitted // 8, fitted - fitted // 16
    for row in np.flatnonzero(usable(lines[:, first:last])) if fitted < acquired else ():
        parts = decompose(lines[row, first:last].astype(complex), _CONTINUED_LINES)
        parts = replace(parts[parts.exponents.real < 0], samples=acquired - first)
        found.model[row, fitted:acquired] = parts.signal()[fitted - first :]


def _check(options: BasisOptions, basis: Basis, scan: Scan) -> None:
    check_basis(basis, scan)
    known = [*basis.names, *LIPIDS, *MACROMOLECULES, *(ADDABLE if basis.nucleus == "1H" else ())]
    for name in (*options.omit, *(name for group in options.groups for name in group)):
        if spelling_key(name) not in map(spelling_key, known):
            raise InputError(f'{basis.source} has no "{name}". {suggestion(name, known)}')
    left = set(map(spelling_key, basis.names)) - set(map(spelling_key, options.omit))
    require(left, f"{basis.source}: omit leaves no signal to fit.")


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
