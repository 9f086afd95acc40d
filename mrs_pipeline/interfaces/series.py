"""Stages that learn constraints from a series or a grid."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from mrs_pipeline.fitting.series.learned_priors import MOVING, taught
from mrs_pipeline.fitting.series.linewidths import learn
from mrs_pipeline.interfaces.base import ScanInput, ScanOutput, Stage, StageOutput, priors_trait
from mrs_pipeline.io.files import write_text
from mrs_pipeline.io.maps import load_mask, save_map
from mrs_pipeline.io.priors_yaml import priors_as_yaml
from mrs_pipeline.io.tables import write_json
from mrs_pipeline.processing import summing


class _BinInput(ScanInput):
    size = traits.Int(1, usedefault=True, desc="how many dynamics make one spectrum")


class BinSeries(Stage):
    """Average neighbouring dynamics."""

    input_spec = _BinInput
    _function = summing.bin_series


class _MaskedInput(ScanInput):
    mask = File(exists=True, desc="a NIfTI image that is not zero at the voxels to use")


class _MaskInput(_MaskedInput):
    min_snr = traits.Float(
        5.0, usedefault=True, desc="without a mask, a voxel needs this SNR; noise has 4"
    )


class _MaskOutput(StageOutput):
    mask = File(exists=True, publish="mask.nii.gz", desc="the voxels to fit, if the scan is a grid")


class MaskVoxels(Stage):
    """Choose the voxels of a grid: by the given mask, or else by SNR."""

    input_spec = _MaskInput
    output_spec = _MaskOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        scan = self._scan()
        if self._given("mask"):
            mask = load_mask(self.inputs.mask, scan)
        elif np.prod(scan.fids.shape[:3]) > 1:
            mask = summing.snr_mask(scan, self.inputs.min_snr)
        else:
            return {}
        return {"mask": save_map(mask, scan, folder / "mask.nii")}


class _SumOutput(ScanOutput):
    out_file = File(exists=True, publish="sum.nii.gz", desc="the sum")
    parts = File(exists=True, desc="the aligned spectra that went into it")


class SumSpectra(Stage):
    """Align all dynamics and voxels, and add them weighted by SNR."""

    input_spec = _MaskedInput
    output_spec = _SumOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        scan = self._scan()
        mask = load_mask(self.inputs.mask, scan) if self._given("mask") else None
        summed, parts = summing.sum_with_parts(scan, mask)
        return self._saved(summed, folder) | self._saved(parts, folder, "parts")


class _WidthsInput(ScanInput):
    priors = priors_trait("the peaks, as they are to be fitted freely", mandatory=True)
    parts = File(exists=True, desc="the spectra of the sum, in which moving peaks are measured")
    route = traits.Enum(
        "sum",
        "robust",
        usedefault=True,
        desc="learn from a free fit of the sum, or by a robust line through free fits of its parts",
    )
    moving = traits.List(
        traits.Str(), desc=f"peaks that keep a free shift; by default {', '.join(MOVING)}"
    )
    reference_t2_s = traits.Float(desc="the reference's T2, which makes T2 and ΔB0 absolute")


class _WidthsOutput(StageOutput):
    priors = File(exists=True, publish="linewidths.yaml", desc="priors for the constrained fit")
    lesson_file = File(
        exists=True,
        publish="linewidths.json",
        desc="what was learned, with errors, for pooling over scans",
    )


class EstimateLinewidths(Stage):
    """Learn each peak's width, shift and phase relative to the reference."""

    input_spec = _WidthsInput
    output_spec = _WidthsOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        scan, priors = self._scan(), self._priors()
        parts = self._scan("parts") if self._given("parts") else None
        if parts and self.inputs.route == "robust":
            scan, parts = parts, None
        assert priors is not None
        lesson = learn(scan, priors, parts, self._options().get("moving", MOVING))
        learned, account = taught(priors, lesson, scan, self._given("reference_t2_s"))
        return {
            "priors": write_text(
                folder / "linewidths.yaml", priors_as_yaml(learned, scan.nucleus, account)
            ),
            "lesson_file": lesson
            and write_json({"FormatVersion": 1, **asdict(lesson)}, folder / "lesson.json"),
        }
