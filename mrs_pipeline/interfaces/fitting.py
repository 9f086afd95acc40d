"""Stages that fit a scan."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.peaks import amares, black_box, cfit
from mrs_pipeline.interfaces.base import (
    ScanInput,
    Stage,
    StageInput,
    StageOutput,
    ppm_pair,
    priors_trait,
)
from mrs_pipeline.io.maps import load_mask
from mrs_pipeline.io.results import save_fit, write_metabolites


class TableOutput(StageOutput):
    """The outputs of a stage that gives or extends a fit."""

    fit_file = File(exists=True, desc="the whole fit, for later stages")
    table_file = File(exists=True, publish="metabolites.tsv", desc="the metabolite table")
    sidecar_file = File(exists=True, publish="metabolites.json", desc="what its columns mean")


def table_outputs(fit: Fit, folder: Path) -> dict[str, Any]:
    """Write what `TableOutput` names."""
    table, sidecar = write_metabolites(fit, folder / "metabolites.tsv")
    archive = save_fit(fit, folder / "fit.bin")
    return {"fit_file": archive, "table_file": table, "sidecar_file": sidecar}


class _FitOutput(TableOutput):
    processed_file = File(exists=True, publish="processed.nii.gz", desc="the data as fitted")
    fitted_file = File(exists=True, publish="fitted.nii.gz", desc="the model, with its baseline")
    residual_file = File(exists=True, publish="residual.nii.gz", desc="the data less the model")
    baseline_file = File(exists=True, publish="baseline.nii.gz", desc="the baseline, if any")


class FitInput(ScanInput):
    """The inputs of every fitting stage."""

    mask = File(exists=True, desc="a NIfTI image that is not zero at the voxels to fit")


class FitStage(Stage):
    """A stage that runs one estimator."""

    output_spec = _FitOutput

    def _model(self) -> Any:
        return self._priors()

    def _fit_options(self, scan: Scan) -> dict[str, Any]:
        return self._options()

    def _compute(self, folder: Path) -> dict[str, Any]:
        scan = self._scan()
        mask = load_mask(self.inputs.mask, scan) if self._given("mask") else None
        result = type(self)._function(scan, self._model(), mask=mask, **self._fit_options(scan))
        outputs = table_outputs(fit_of(result), folder)
        outputs |= self._saved(result.scan, folder, "processed_file")
        outputs |= self._saved(result.fitted, folder, "fitted_file")
        outputs |= self._saved(result.residual, folder, "residual_file")
        if baseline := result.baseline:
            outputs |= self._saved(baseline, folder, "baseline_file")
        return outputs


class _PeakInput(FitInput):
    priors = priors_trait("a priors file, or the name of shipped priors", mandatory=True)
    max_offset_ppm = traits.Float(desc="how far to look for the pattern; 0 keeps it in place")
    max_iterations = traits.Int(200, usedefault=True, desc="the limit for each start")


class SplineOptions(StageInput):
    """The options of a spline baseline."""

    baseline_smoothness_ppm = traits.Float(
        desc="ppm per degree of freedom of the baseline; by default chosen from the data"
    )
    baseline_order = traits.Enum(2, 1, 0, usedefault=True, desc="of its difference penalty")


class _AmaresInput(_PeakInput, SplineOptions):
    skip_points = traits.Either(
        traits.Enum("auto"),
        traits.Int(),
        default="auto",
        usedefault=True,
        desc="first points to leave out; auto leaves out those that the model cannot explain",
    )
    weighted_points = traits.Int(
        0, usedefault=True, desc="first points to fade in by a quarter sine"
    )
    ppm_range = ppm_pair(desc="fit only between these two shifts")
    baseline = traits.Either(
        traits.Bool(),
        traits.Enum("auto"),
        default=False,
        usedefault=True,
        desc="fit a spline baseline with the peaks; auto does so for 1H",
    )
    sample_times_s = traits.List(traits.Float(), desc="the time of each sample, if uneven")
    start = traits.Enum(
        "priors",
        "hlsvd",
        "pade",
        usedefault=True,
        desc="where start positions and widths come from",
    )


class AMARES(FitStage):
    """Fit peaks by least squares over all variables at once."""

    input_spec = _AmaresInput
    _function = amares.amares

    def _fit_options(self, scan: Scan) -> dict[str, Any]:
        options = self._options()
        if options["baseline"] == "auto":
            options["baseline"] = scan.nucleus == "1H" and "sample_times_s" not in options
        return options


class VARPRO(AMARES):
    """Fit peaks by variable projection."""

    _function = amares.varpro


class _CfitInput(_PeakInput):
    zero_fill = traits.Int(8, usedefault=True, desc="the factor by which spectra are interpolated")
    snake_ms = traits.Float(
        desc="the baseline follows signal that decays within this time; by default T2*/10"
    )
    spring = traits.Float(2.0, usedefault=True, desc="a link's stiffness, relative to the data's")
    circles = traits.Dict(
        traits.Str(), traits.Int(), desc="peaks with several circles, as {PCr: 3}"
    )
    fit_begin_time = traits.Bool(False, usedefault=True, desc="also fit the first-order phase")


class CFIT(FitStage):
    """Fit circles in the complex plane, over a free-form baseline."""

    input_spec = _CfitInput
    _function = cfit.cfit


class _BlackBoxInput(FitInput):
    priors = priors_trait("peaks to assign components to; without them all are listed")
    order = traits.Int(25, usedefault=True, desc="the most components to look for")
    skip_points = traits.Int(0, usedefault=True, desc="first points to leave out")
    assign_only = traits.Bool(
        False,
        usedefault=True,
        desc="accept priors with links or fixed values, for assignment alone",
    )


class HLSVD(FitStage):
    """Quantify by HLSVD, without start values or constraints."""

    input_spec = _BlackBoxInput
    _function = black_box.hlsvd


class Pade(HLSVD):
    """Quantify by the Padé approximant, without start values or constraints."""

    _function = black_box.pade
