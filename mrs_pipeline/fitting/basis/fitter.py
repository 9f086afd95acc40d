"""One basis fit of a whole scan: from its signals and options to a `Fit`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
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
from mrs_pipeline.core.scan import Scan, recorded, strongest, usable
from mrs_pipeline.core.status import Status
from mrs_pipeline.core.table import CRLB
from mrs_pipeline.fitting.basis.amplitude_priors import AmplitudePriors
from mrs_pipeline.fitting.basis.bends import Bends
from mrs_pipeline.fitting.basis.freedom import freedom_of, model_for
from mrs_pipeline.fitting.basis.options import BasisOptions
from mrs_pipeline.fitting.basis.rough import USUAL_WIDTH_PPM
from mrs_pipeline.fitting.basis.signals import ADDABLE, Additions, Signals, check_basis, signals_for
from mrs_pipeline.fitting.basis.steps import Solution, Steps
from mrs_pipeline.fitting.basis.summary import BasisRows, Summary
from mrs_pipeline.fitting.components.hankel import decompose
from mrs_pipeline.fitting.model.doubts import with_doubts
from mrs_pipeline.fitting.model.inputs import mirror_warning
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


def check_options(options: BasisOptions, basis: Basis, scan: Scan) -> None:
    """Refuse a basis that does not suit the scan, and names that it lacks."""
    check_basis(basis, scan)
    known = [*basis.names, *LIPIDS, *MACROMOLECULES, *(ADDABLE if basis.nucleus == "1H" else ())]
    for name in (*options.omit, *(name for group in options.groups for name in group)):
        if spelling_key(name) not in map(spelling_key, known):
            raise InputError(f'{basis.source} has no "{name}". {suggestion(name, known)}')
    left = set(map(spelling_key, basis.names)) - set(map(spelling_key, options.omit))
    require(left, f"{basis.source}: omit leaves no signal to fit.")


def from_echo_top(scan: Scan) -> Scan:
    """`scan` without any samples before time zero."""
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
    return scan


@dataclass(frozen=True, eq=False)
class Fitter:
    """All that the fits of a scan's spectra share. For edited data, `scan` is the condition OFF."""

    scan: Scan
    basis: Basis
    signals: Signals
    options: BasisOptions
    steps: Steps
    summary: Summary
    pattern: Pattern

    @classmethod
    def of(cls, scan: Scan, basis: Basis, signals: Signals, options: BasisOptions) -> "Fitter":
        """The model with its priors and bends."""
        model, span_ppm = model_for(scan, signals, options)
        priors, bends, known = None, None, acquisition_of(scan)
        if wants_priors(options, scan) and signals.per_proton:
            ours = any(map(is_macromolecule, signals.added))
            echo_s = known.relaxing_s if known.echo_time_s else None
            priors = AmplitudePriors.of(signals.names, model.layout.turned, ours, echo_s)
            priors = replace(priors, pooled=signals.pooled.amplitudes if signals.pooled else None)
        if options.mismatch and signals.per_proton:
            bends = Bends.of(signals, model, scan, options.baseline)
        steps = Steps(
            model,
            freedom_of(model.layout, signals, options, scan.spectrometer_mhz),
            priors,
            bends,
            scan.spectrometer_mhz,
            span_ppm,
            options.baseline_smoothness_ppm,
            options.max_iterations,
        )
        summary = Summary.of(model, signals, scan, np.eye(model.conditions)[0].tolist())
        pattern = _pattern(summary, scan, options.max_offset_ppm)
        return cls(scan, basis, signals, options, steps, summary, pattern)

    def solutions(
        self, fids: Complexes, tied: Reals | None = None
    ) -> Iterator[tuple[Solution, float]]:
        """The fit of each row, and the scale by which that was divided. See `Steps.fit`."""
        found = self.pattern.offsets_hz(fids[:, : self.steps.model.samples])
        for n, (fid, offsets) in enumerate(zip(fids, found, strict=True)):
            # The pattern's best offsets, and 0: a tumour may show none of the usual pattern.
            hz, scale = np.append(offsets[np.isfinite(offsets)], 0.0), np.abs(fid).max()
            is_near = abs(hz[0]) < self.pattern.damping / np.pi
            own = None if tied is None else tied[n]
            yield self.steps.fit(fid / scale, hz[:-1] if is_near else hz, own), scale

    def check_mirror(self, fids: Complexes, found: BasisRows) -> None:
        """Flag all rows if the strongest of `fids` fit far better when mirrored."""
        few = fids[strongest(self.scan, _MIRROR_SPECTRA)].astype(complex)
        if len(few) and _looks_mirrored(self.steps, self.pattern, few / np.abs(few).max()):
            warn(mirror_warning(self.scan))
            found.flags[:] |= Status.MIRRORED

    def fit_from(self, found: BasisRows, further_sums: Mapping[str, tuple[str, ...]]) -> Fit:
        """The whole fit."""
        scan, signals, ppm_range = self.scan, self.signals, self.summary.ppm_range
        sums = {**further_sums, **_sums(signals.names, scan.nucleus)}
        reference = choose_reference(None, signals.names, sums, scan.nucleus, self.basis.source)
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
        knowledge = Knowledge(
            "basis",
            self.basis.source,
            signals.per_proton,
            amplitude_priors=self.steps.priors is not None,
            mismatch=self.steps.bends is not None,
            added=signals.added,
            simulated_for=self.basis.simulated_for,
            pooled_scans=signals.pooled.scans if signals.pooled else 0,
        )
        return Fit(
            scan,
            "basis",
            with_doubts(estimates, scan.nucleus),
            lines,
            found.model,
            found.baseline,
            knowledge,
            Window(ppm_range, has_spline=self.options.baseline),
            {**asdict(self.options), "ppm_range": ppm_range},
        )


def fitter_for(scan: Scan, basis: Basis, samples: int, options: BasisOptions) -> Fitter:
    """The fit of unedited data, with all that `options` add to the basis."""
    require(
        basis._pooled is None or scan.begin_time_s > basis._pooled.begin_time_s - scan.dwell_s / 2,
        f"{scan.source}: its FID begins earlier than those that {basis.source} was learned from.",
    )
    is_file = basis.simulated_for is None and basis._pooled is None
    completed = options.add_missing and wants_priors(options, scan) and is_file
    additions = Additions(options.lipids, options.macromolecules, completed, tuple(options.omit))
    return Fitter.of(scan, basis, signals_for(basis, scan, samples, additions), options)


def wants_priors(options: BasisOptions, scan: Scan) -> bool:
    """Whether the brain's amplitude priors are asked for, and can apply."""
    return options.amplitude_priors and options.phases == "shared" and scan.nucleus == "1H"


def _sums(names: Sequence[str], nucleus: str) -> dict[str, tuple[str, ...]]:
    """The usual totals, of which Glx and Ins+Gly need both their parts."""
    sums = usual_sums(names, nucleus, least=1)
    if nucleus == "1H" and _INS_GLY not in names:
        sums[_INS_GLY] = tuple(name for name in names if spelling_key(name) in ("ins", "gly"))
    return {
        name: own for name, own in sums.items() if len(own) > 1 or name not in ("Glx", _INS_GLY)
    }


def continue_lines(
    model: Complexes, baseline: Complexes | None, fitted: int, acquired: int
) -> None:
    """Let the lines run on where the basis ends before the data, so that they do not ring."""
    lines = model[:, :fitted] - (0 if baseline is None else baseline[:, :fitted])
    # The last samples hold what a first-order phase has wrapped round from before time zero.
    first, last = fitted // 8, fitted - fitted // 16
    for row in np.flatnonzero(usable(lines[:, first:last])) if fitted < acquired else ():
        parts = decompose(lines[row, first:last].astype(complex), _CONTINUED_LINES)
        parts = replace(parts[parts.exponents.real < 0], samples=acquired - first)
        model[row, fitted:acquired] = parts.signal()[fitted - first :]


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
    plain, mirror = (
        pattern.scores(own[:, : steps.model.samples])[1].max(axis=1).sum()
        for own in (fids, fids.conj())
    )
    if mirror < _MIRROR_SCORE_RATIO * plain:
        return False
    explained = []
    for fid in (fids[0], fids[0].conj()):
        point = steps.rough(steps.model).fit(
            fid, pattern.offsets_hz(fid[None, : steps.model.samples])[0, :1], np.complex128
        )
        own = steps.model.layout.linear
        explained.append(point.x[own] @ point.hessian[own, own] @ point.x[own] / point.cost)
    return bool(explained[1] > _MIRROR_EXPLAINED_RATIO * explained[0] and explained[1] > 1)
