"""The basis fit: variable projection over a spline baseline (Sima and Van Huffel 2007)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arguments import Data, Mask
from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.metabolites import SINGLETS
from mrs_pipeline.core.names import spelling_key
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.result import FitResult, result_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Input, stage
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.basis.delay import with_delay_found
from mrs_pipeline.fitting.basis.fitter import (
    Fitter,
    check_options,
    continue_lines,
    fitter_for,
    from_echo_top,
)
from mrs_pipeline.fitting.basis.options import BasisOptions, for_other_nuclei
from mrs_pipeline.fitting.basis.signals import Additions, signals_for
from mrs_pipeline.fitting.basis.summary import BasisRows, sizes_for
from mrs_pipeline.fitting.basis.tying import priors_from
from mrs_pipeline.fitting.model.gathering import gather, stacked_rows, with_tying_gain
from mrs_pipeline.fitting.model.inputs import fittable, spectrum_mask
from mrs_pipeline.fitting.model.signs import settle_signs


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
            "text or FSL-MRS JSON files; or the .pooled file of a study"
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
    check_options(chosen, basis, scan)
    require(basis.on is None, f"{scan.source}: {basis.source} is an edited pair. Use fit-edited.")
    scan = from_echo_top(scan)
    varied = acquisition_of(scan).varied
    if "InversionTime" in varied and chosen.phases == "shared":
        chosen = replace(chosen, phases="signed")
    scan, samples = fittable(scan)
    acquired = samples
    if not nucleus_facts(scan.nucleus).has_water:
        chosen = for_other_nuclei(chosen)
        plain = signals_for(basis, scan, samples, Additions(omit=tuple(chosen.omit)))
        scan = with_delay_found(scan, plain.fids)
    bases, basis_of = _by_echo_time(basis, scan)
    fitters = [fitter_for(scan, own, samples, chosen) for own in bases]
    first, samples = fitters[0], fitters[0].steps.model.samples
    found = free = _fitted(fitters, basis_of, mask, None)
    voxels = int(np.prod(scan.fids.shape[:3]))
    if (bool(varied) if chosen.tie == "auto" else chosen.tie) and len(scan.batch) > voxels:
        tied = priors_from(found, voxels, chosen.phases == "signed", scan.spectrometer_mhz)
        found = _fitted(fitters, basis_of, mask, tied)
    if chosen.phases == "signed":
        settle_signs(found, scan)
    continue_lines(found.model, found.baseline, samples, acquired)
    first.check_mirror(scan.batch[:, :samples], found)
    if "EchoTime" in varied and len(bases) == 1:
        _doubt_coupled(found, first)
    fit = first.fit_from(found, {})
    if found is not free:
        fit = replace(fit, estimates=with_tying_gain(fit.estimates, free))
    if len(fitters) > 1:
        signals = np.hstack([own.signals.fids for own in fitters]).reshape(-1, len(bases), samples)
        fit = replace(fit, lines=replace(fit.lines, signals_by_set=signals, set_of=basis_of))
    return result_of(fit)


def _by_echo_time(basis: Basis, scan: Scan) -> tuple[tuple[Basis, ...], Integers]:
    """The bases of a series of echo times, and which of them each spectrum takes."""
    bases, echoes_s = (basis, *basis.later), series_columns(scan).get("echo_time_s")
    if echoes_s is None or not basis.later:
        return (basis,), np.zeros(len(scan.batch), int)
    return bases, np.abs(echoes_s[:, None] - [own.echo_time_s for own in bases]).argmin(axis=1)


def _fitted(
    fitters: Sequence[Fitter], fitter_of: Integers, mask: Booleans | None, tied: Reals | None
) -> BasisRows:
    first = fitters[0]

    def one(fid: Complexes, row: int) -> BasisRows:
        own, priors = fitters[int(fitter_of[row])], None if tied is None else tied[[row]]
        (solved,) = own.solutions(fid[None, : own.steps.model.samples], priors)
        return own.summary.rows(*solved)

    def work(fids: Complexes, rows: Integers) -> BasisRows:
        return stacked_rows(list(map(one, fids, rows)))

    return gather(
        work,
        BasisRows,
        sizes_for(first.signals),
        first.scan,
        spectrum_mask(first.scan, mask),
        chunk=2,
        label="Fitting the basis" if tied is None else "Tying the series",
        baseline=first.options.baseline,
    )


def _doubt_coupled(found: BasisRows, fitter: Fitter) -> None:
    """One basis over several echo times lacks the J evolution between them."""
    warn(
        f"{fitter.scan.source}: its echo time varies, but {fitter.basis.source} is for only one. "
        "Coupled metabolites such as Glx and Ins, and their T2, are in doubt. Use --basis simulate."
    )
    coupled = [spelling_key(name) not in (*SINGLETS, "naag") for name in fitter.signals.names]
    found.flags[:, coupled] |= Status.DOUBTFUL_INPUT
