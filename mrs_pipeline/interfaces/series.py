"""Stages that learn constraints from a series or a grid."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File

from mrs_pipeline.fitting.series.learned_priors import MOVING, estimate_linewidths, taught
from mrs_pipeline.fitting.series.linewidths import learn
from mrs_pipeline.interfaces.base import ScanOutput, Stage, StageOutput, saved
from mrs_pipeline.io.files import write_text
from mrs_pipeline.io.maps import save_map
from mrs_pipeline.io.priors_yaml import priors_as_yaml
from mrs_pipeline.io.tables import write_json
from mrs_pipeline.processing.selection import Chosen, select_spectra, selected
from mrs_pipeline.processing.summing import mask_voxels, sum_spectra, sum_with_parts


class _MaskOutput(StageOutput):
    mask = File(exists=True, publish="mask.nii.gz", desc="the voxels to fit, if the scan is a grid")


class MaskVoxels(Stage, function=mask_voxels):
    output_spec = _MaskOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        files = self._files()
        mask = mask_voxels(**files, **self._options())
        return {} if mask is None else {"mask": save_map(mask, files["scan"], folder / "mask.nii")}


class _SelectOutput(ScanOutput):
    mask = File(exists=True, desc="the chosen voxels, unless they were averaged")


class SelectSpectra(Stage, function=select_spectra):
    output_spec = _SelectOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        scan, mask = selected(**self._files(), chosen=Chosen(**self._options()))
        outputs = saved(scan, folder)
        return (
            outputs
            if mask is None
            else outputs | {"mask": save_map(mask, scan, folder / "mask.nii")}
        )


class _SumOutput(ScanOutput):
    out_file = File(exists=True, publish="sum.nii.gz", desc="the weighted sum of all spectra")
    parts = File(exists=True, desc="the aligned spectra that went into the sum")


class SumSpectra(Stage, function=sum_spectra):
    output_spec = _SumOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        summed, parts = sum_with_parts(**self._files())
        return saved(summed, folder) | saved(parts, folder, "parts")


class _WidthsOutput(StageOutput):
    priors = File(exists=True, publish="linewidths.yaml", desc="priors for the constrained fit")
    lesson_file = File(
        exists=True,
        publish="linewidths.json",
        desc="the learned widths and shifts with their SDs, for pooling over scans",
    )


class EstimateLinewidths(Stage, function=estimate_linewidths):
    output_spec = _WidthsOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        files, options = self._files(), {"moving": MOVING, **self._options()}
        scan, t2_s = files["summed"], options.pop("reference_t2_s", None)
        lesson = learn(**files, **options)
        learned, account = taught(files["priors"], lesson, scan, t2_s)
        return {
            "priors": write_text(
                folder / "linewidths.yaml", priors_as_yaml(learned, scan.nucleus, account)
            ),
            "lesson_file": lesson
            and write_json({"FormatVersion": 1, **asdict(lesson)}, folder / "lesson.json"),
        }
