"""The basis fit: variable projection over a spline baseline (Sima and Van Huffel 2007)."""

from typing import Annotated, Any

from mrs_pipeline.core.acquisition import acquisition_of, with_finding
from mrs_pipeline.core.arguments import Data, Mask
from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.result import FitResult, result_of
from mrs_pipeline.core.stages import Input, stage
from mrs_pipeline.fitting.basis.delay import with_delay_found
from mrs_pipeline.fitting.basis.fitter import (
    Fitter,
    check_options,
    continue_lines,
    from_echo_top,
    wants_priors,
)
from mrs_pipeline.fitting.basis.options import BasisOptions, for_other_nuclei
from mrs_pipeline.fitting.basis.signals import Additions, signals_for
from mrs_pipeline.fitting.basis.summary import BasisRows
from mrs_pipeline.fitting.model.gathering import gather, stacked_rows
from mrs_pipeline.fitting.model.inputs import fittable, spectrum_mask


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
    check_options(chosen, basis, scan)
    require(basis.on is None, f"{scan.source}: {basis.source} is an edited pair. Use fit-edited.")
    scan = from_echo_top(scan)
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
    completed = chosen.add_missing and wants_priors(chosen, scan) and basis.simulated_for is None
    additions = Additions(chosen.lipids, chosen.macromolecules, completed, tuple(chosen.omit))
    fitter = Fitter.of(scan, basis, signals_for(basis, scan, samples, additions), chosen)
    samples = fitter.steps.model.samples

    def work(fids: Complexes) -> BasisRows:
        return stacked_rows(
            [fitter.summary.rows(*own) for own in fitter.solutions(fids[:, :samples])]
        )

    found = gather(
        work,
        BasisRows,
        dict.fromkeys(("metabolites", "lines"), len(fitter.signals.names)),
        scan,
        spectrum_mask(scan, mask),
        chunk=2,
        label="Fitting the basis",
        baseline=chosen.baseline,
    )
    continue_lines(found.model, found.baseline, samples, acquired)
    fitter.check_mirror(scan.batch[:, :samples], found)
    return result_of(fitter.fit_from(found, {}))
