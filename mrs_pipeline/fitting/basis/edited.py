"""The basis fit of edited data: both conditions at once, with one set of amplitudes."""

from dataclasses import dataclass, fields, replace
from typing import Annotated, Any

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arguments import Data, Mask
from mrs_pipeline.core.arrays import Booleans, Complexes, Integers
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.editing import EDITED_MACROMOLECULES, GABA, GABA_PLUS
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.names import find_name, spelling_key
from mrs_pipeline.core.result import FitResult, result_of
from mrs_pipeline.core.scan import Scan, recorded
from mrs_pipeline.core.stages import Input, stage
from mrs_pipeline.fitting.basis.fitter import Fitter, check_options, continue_lines, from_echo_top
from mrs_pipeline.fitting.basis.options import BasisOptions
from mrs_pipeline.fitting.basis.pair import (
    Pulses,
    paired_signals,
    with_difference,
    with_edit_bends,
    with_on,
)
from mrs_pipeline.fitting.basis.signals import Additions
from mrs_pipeline.fitting.basis.summary import BasisRows, Summary, sizes_for
from mrs_pipeline.fitting.model.gathering import gather, per, stacked_rows
from mrs_pipeline.fitting.model.inputs import fittable, spectrum_mask

METHOD = "edited"
_UNDER_GABA = max(EDITED_MACROMOLECULES, key=EDITED_MACROMOLECULES.__getitem__)
# Our choice: the factor on the SD of the target's own width. Its T2 may be half the singlets'.
_TARGET_LEEWAY = 3.0
_BY_SIGNAL = ("amplitude", "flags", "ppm", "linewidth_hz", "phase_deg", "prior_weight")


@dataclass(frozen=True, eq=False, kw_only=True)
class _PairRows(BasisRows):
    difference_model: Complexes = per("samples", kind=None)
    difference_baseline: Complexes | None = per("samples", kind=None, optional=True)


@stage(
    "fit-edited",
    options=BasisOptions,
    estimator=(
        METHOD,
        "one linear combination of basis signals for the OFF and the difference spectrum together "
        "(after Sima and Van Huffel 2007)",
    ),
)
def fit_edited(
    scan: Data,
    basis: Annotated[Basis, Input("the signals in the condition OFF, or a simulated pair")],
    on_basis: Annotated[Basis | None, Input("the signals in the condition ON")] = None,
    difference_basis: Annotated[
        Basis | None, Input("the signals of ON less OFF, in place of on_basis")
    ] = None,
    *,
    mask: Mask = None,
    **options: Any,
) -> FitResult:
    """Fit the OFF and the difference spectrum of paired edited data together.

    The result is the fit of OFF, and its `difference` that of ON less OFF. Both have one table.
    """
    chosen = replace(BasisOptions(**options), add_missing=False)
    require(
        acquisition_of(scan).paired,
        f"{scan.source}: its editing conditions have not been paired. Run pair-conditions first.",
    )
    check_options(chosen, basis, scan)
    basis = _paired(basis, on_basis, difference_basis)
    scan, acquired = fittable(from_echo_top(scan))
    pulses, pairs = Pulses.of(scan, basis), scan.fids.reshape(-1, *scan.fids.shape[-2:])
    off = _one_spectrum(scan, "OFF", scan.fids[..., 0, :])
    additions = Additions(chosen.lipids, chosen.macromolecules, False, tuple(chosen.omit))
    signals = paired_signals(basis, off, acquired, additions, pulses)
    target = pulses.target and find_name(signals.names, pulses.target.name)
    require(
        target or not pulses.target,
        f"{basis.source}: it lacks {pulses.target and pulses.target.name}, which is edited for.",
    )
    fitter = _for_editing(Fitter.of(off, basis, signals, chosen), pulses)
    samples = fitter.steps.model.samples
    difference = Summary.of(fitter.steps.model, signals, off, (-1, 1))
    is_edited = np.isin(signals.names, [target or "", *EDITED_MACROMOLECULES])

    def work(fids: Complexes, _: Integers) -> _PairRows:
        return stacked_rows(
            [
                _joined(fitter.summary.rows(*own), difference.rows(*own), is_edited)
                for own in fitter.solutions(fids)
            ]
        )

    in_turn = np.where(
        np.any(pairs, 2, keepdims=True).all(1, keepdims=True), pairs[..., :samples], 0
    )
    in_turn = in_turn.reshape(*off.fids.shape[:-1], -1)
    found = gather(
        work,
        _PairRows,
        sizes_for(signals) | {"samples": pairs.shape[2]},
        replace(off, fids=in_turn),
        spectrum_mask(off, mask),
        chunk=1,
        label="Fitting the basis",
        baseline=chosen.baseline,
    )
    continue_lines(found.model, found.baseline, samples, acquired)
    continue_lines(found.difference_model, found.difference_baseline, samples, acquired)
    fitter.check_mirror(in_turn.reshape(len(pairs), -1), found)
    parts = tuple(name for name in (target, _UNDER_GABA) if name in signals.names)
    fit = replace(
        fitter.fit_from(found, {GABA_PLUS: parts} if pulses.target is GABA else {}), method=METHOD
    )
    assert signals.on_fids is not None
    subtracted = replace(
        fit,
        scan=_one_spectrum(scan, "ON less OFF", scan.fids[..., 1, :] - scan.fids[..., 0, :]),
        lines=replace(fit.lines, signals=signals.on_fids - signals.fids),
        model=found.difference_model,
        baseline=found.difference_baseline,
    )
    return result_of(replace(fit, difference=subtracted))


def _paired(basis: Basis, on: Basis | None, difference: Basis | None) -> Basis:
    require(
        not (on and difference), f"{basis.source}: give on_basis or difference_basis, not both."
    )
    if given := on or difference:
        require(
            basis.on is None,
            f"{given.source}: its partner for the condition OFF is missing. Give it with --basis.",
        )
        return (with_on if on else with_difference)(basis, given)
    require(
        basis.on,
        f"{basis.source}: edited data need a pair of bases. Give that of OFF with --basis, and "
        "--set fit.on_basis=FILE or fit.difference_basis=FILE. Without any, both are simulated.",
    )
    return basis


def _one_spectrum(scan: Scan, what: str, fids: Complexes) -> Scan:
    return recorded(
        scan, "Choice of condition", {"condition": what}, fids=fids, dims=scan.dims[:-1]
    )


def _for_editing(fitter: Fitter, pulses: Pulses) -> Fitter:
    """The target loses its prior, and the macromolecules under GABA share that signal with it."""
    steps = fitter.steps
    priors, bends = steps.priors, steps.bends
    if priors and pulses.target:
        key, ratio = spelling_key(pulses.target.name), pulses.macromolecule_ratio
        further = (((spelling_key(_UNDER_GABA), key), ratio),) if ratio else ()
        priors = replace(priors, unheld=key, ratios=(*priors.ratios, *further))
    if bends:
        bends = with_edit_bends(bends, fitter.signals, steps.model, fitter.scan, pulses)
    layout, sd = steps.model.layout, steps.freedom.sd.copy()
    if pulses.target and "damping" in layout.kinds:
        is_target = np.array(fitter.signals.names) == find_name(
            fitter.signals.names, pulses.target.name
        )
        sd[layout.own("damping")][layout.groups @ is_target > 0] *= _TARGET_LEEWAY
    freedom = replace(steps.freedom, sd=sd)
    return replace(fitter, steps=replace(steps, priors=priors, bends=bends, freedom=freedom))


def _joined(off: BasisRows, difference: BasisRows, is_edited: Booleans) -> _PairRows:
    """What is edited for is described as the difference shows it, and the rest as OFF does."""
    rows = {each.name: getattr(off, each.name) for each in fields(off)}
    rows |= {k: np.where(is_edited, getattr(difference, k), rows[k]) for k in _BY_SIGNAL}
    return _PairRows(
        **rows, difference_model=difference.model, difference_baseline=difference.baseline
    )
