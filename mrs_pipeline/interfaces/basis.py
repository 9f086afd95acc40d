"""Stages that use a basis set or a spline baseline."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from mrs_pipeline.core.basis import Basis
from mrs_pipeline.fitting.basis import fit as fit_basis
from mrs_pipeline.fitting.basis.model import KINDS
from mrs_pipeline.interfaces.base import ScanInput, Stage, StageInput, ppm_pair, priors_trait
from mrs_pipeline.interfaces.fitting import FitInput, FitStage, SplineOptions
from mrs_pipeline.io.basis import basis_digest, load_basis
from mrs_pipeline.processing.baseline_removal import remove_baseline


def _basis_trait(mandatory: bool) -> Any:
    return traits.Either(
        File(exists=True),
        traits.Directory(exists=True),
        mandatory=mandatory,
        data=True,
        desc="an LCModel .BASIS file, or a folder of jMRUI text or FSL-MRS JSON files",
    )


class _ReadsBasis(StageInput):
    def get_hashval(self, hash_method: str | None = None) -> Any:
        """Nipype hashes a folder by its name alone, so add what is in it."""
        described, digest = super().get_hashval(hash_method)
        if isinstance(self.basis, str) and Path(self.basis).is_dir():
            digest = basis_digest(self.basis, digest)[:32]
        return described, digest


def _switch(desc: str) -> Any:
    return traits.Bool(True, usedefault=True, desc=desc)


class _BasisInput(FitInput, SplineOptions, _ReadsBasis):
    basis = _basis_trait(mandatory=True)
    ppm_range = ppm_pair(desc="the fitted range; by default 0.2 to 4.2 for 1H")
    phases = traits.Enum(
        "shared",
        "free",
        usedefault=True,
        desc="one phase and non-negative amplitudes, or a phase each",
    )
    baseline = _switch("fit a spline baseline")
    corrections = traits.List(
        traits.Enum(*KINDS),
        desc="what each metabolite may vary in, of shift, damping, gaussian and eddy; by default "
        "the first two",
    )
    groups = traits.List(
        traits.List(traits.Str()), desc="metabolites that share those, as [[Cr, PCr]]"
    )
    shift_sd_ppm = traits.Float(0.004, usedefault=True, desc="the soft prior on each one's shift")
    linewidth_sd_hz = traits.Float(0.5, usedefault=True, desc="the soft prior on each one's width")
    max_shift_ppm = traits.Float(0.04, usedefault=True, desc="the bound on each one's shift")
    max_linewidth_hz = traits.Float(
        10.0, usedefault=True, desc="the bound on each one's extra width"
    )
    t2_prior = _switch("use a soft prior on the shared Lorentzian width")
    lineshape = traits.Enum(
        *fit_basis.LINESHAPES, usedefault=True, desc="the shape that all lines share"
    )
    first_order_phase = _switch("fit a first-order phase")
    amplitude_priors = _switch("use soft priors on the weak metabolites of the brain")
    lipids = _switch("simulate lipids if the basis has none")
    macromolecules = _switch("simulate macromolecules if the basis has none")
    omit = traits.List(traits.Str(), desc="signals to leave out")
    max_offset_ppm = traits.Float(desc="how far to look for the spectrum as a whole")
    max_iterations = traits.Int(100, usedefault=True, desc="the limit for each phase of the fit")


class FitBasis(FitStage):
    """Fit a basis set over a spline baseline."""

    input_spec = _BasisInput
    _function = fit_basis.fit_basis

    def _model(self) -> Basis:
        return load_basis(self.inputs.basis)


class _BaselineInput(ScanInput, SplineOptions, _ReadsBasis):
    priors = priors_trait("peaks to fit along with the spline")
    basis = _basis_trait(mandatory=False)
    ppm_range = ppm_pair(desc="where to fit and subtract the spline")


class RemoveBaseline(Stage):
    """Estimate a spline baseline and subtract it."""

    input_spec = _BaselineInput

    def _compute(self, folder: Path) -> dict[str, Any]:
        model = load_basis(self.inputs.basis) if self._given("basis") else self._priors()
        return self._saved(remove_baseline(self._scan(), model, **self._options()), folder)
