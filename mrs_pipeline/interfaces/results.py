"""Stages that read a fit, and write tables, maps and pages."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from mrs_pipeline.core.companions import COMPANIONS
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.fitting.basis.edited import fit_edited
from mrs_pipeline.interfaces.base import EditedOutput, Stage, StageOutput, TableOutput, saved_fit
from mrs_pipeline.interfaces.specs import StageInput, priors_trait
from mrs_pipeline.io.maps import save_maps
from mrs_pipeline.io.results import column_entries, load_fit
from mrs_pipeline.io.segmentation import (
    add_tissue_fractions,
    read_segmentation,
    save_voxel_mask,
    with_tissue,
)
from mrs_pipeline.io.tables import write_json, write_table
from mrs_pipeline.quantify import kinetics, quality


class FitEdited(Stage, function=fit_edited):
    output_spec = EditedOutput


class _TissueOutput(TableOutput):
    voxel_mask = File(
        exists=True,
        publish="voxel_mask.nii.gz",
        desc="the scan's volume, on the segmentation's grid",
    )


class Tissue(Stage, function=add_tissue_fractions):
    output_spec = _TissueOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        files = self._files()
        result = files.pop("result")
        maps = read_segmentation(**files)
        outputs = saved_fit(with_tissue(result, maps), folder)
        return {
            **outputs,
            "voxel_mask": save_voxel_mask(result.scan, maps[0], folder / "mask.nii.gz"),
        }


class _KineticsOutput(StageOutput):
    kinetics_file = File(
        exists=True, publish="kinetics.tsv", desc="the kinetics table, for a series"
    )
    kinetics_sidecar = File(
        exists=True, publish="kinetics.json", desc="the JSON sidecar that describes the table"
    )


class Kinetics(Stage, function=kinetics.kinetics):
    output_spec = _KineticsOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        fit = load_fit(self.inputs.fit_file)
        if np.prod(fit.scan.fids.shape[3:-1]) == 1:
            return {}
        options = kinetics.KineticOptions(**self._options())
        columns, usual = kinetics.kinetics_columns(fit, options), kinetics.KineticOptions()
        if not columns["model"]:
            return {}
        sources = {
            name: source if getattr(options, name) == getattr(usual, name) else "given"
            for name, source in kinetics.SOURCES.items()
            if "qmax_mM_per_s" in columns["parameter"]
        }
        sidecar = column_entries(columns, kinetics.DESCRIPTIONS)
        sidecar |= {"Settings": self._options(), "SourcesOfConstants": sources}
        return {
            "kinetics_file": write_table(columns, folder / "kinetics.tsv"),
            "kinetics_sidecar": write_json(sidecar, folder / "kinetics.json"),
        }


class _QualityOutput(StageOutput):
    quality_file = File(exists=True, publish="quality.tsv", desc="each spectrum's verdict")
    quality_sidecar = File(
        exists=True,
        publish="quality.json",
        desc="the JSON sidecar of the quality table, with its limits",
    )


class Quality(Stage, function=quality.judged_quality):
    output_spec = _QualityOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        columns, limits = self._call()
        sidecar = {**column_entries(columns, quality.DESCRIPTIONS), "Limits": limits}
        return {
            "quality_file": write_table(columns, folder / "quality.tsv"),
            "quality_sidecar": write_json(sidecar, folder / "quality.json"),
        }


class _ResultInput(StageInput):
    fit_file = File(exists=True, mandatory=True, desc="the fit_file of a fitting stage")


class _MapsOutput(StageOutput):
    map_files = traits.List(File(exists=True), publish="maps/*.gz", desc="NIfTI maps, for a grid")


class Maps(Stage):
    """Write NIfTI maps of a grid's results, in the geometry of the input."""

    stage_name = "maps"
    input_spec, output_spec = _ResultInput, _MapsOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        fit = load_fit(self.inputs.fit_file)
        return {"map_files": save_maps(fit, folder) if np.prod(fit.scan.fids.shape[:3]) > 1 else []}


class _ReportInput(_ResultInput):
    quality_file = File(exists=True, desc="the fit's quality table; else default limits judge it")
    quality_sidecar = File(exists=True, desc="the limits by which the quality table was judged")
    kinetics_file = File(
        exists=True, desc="a kinetics table, whose curves are drawn through the series"
    )
    kinetics_sidecar = File(exists=True, desc="the JSON sidecar of the kinetics table")
    priors = priors_trait(
        desc="the peaks as first given, for free fits beside constrained linewidths"
    )
    anat = File(exists=True, desc=COMPANIONS["anat"].help)
    title = traits.Str(hidden=True, desc="what the page is called; by default the scan's name")
    remarks = traits.List(traits.Str(), hidden=True, desc="the notes of the other stages")
    workflow = traits.Str(hidden=True, desc="the workflow that ran, as YAML")
    processing = traits.Dict(hidden=True, desc="by stage, the scan files before and after it")
    plotly_url = traits.Str(hidden=True, desc="where the page finds plotly.js; else it holds it")


class _ReportOutput(StageOutput):
    report_file = File(exists=True, publish="report.html", desc="a page that works offline")


class Report(Stage):
    """Show the verdict, the results and the fit on one page."""

    stage_name = "report"
    input_spec, output_spec = _ReportInput, _ReportOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        # Imported here, so that a run without reports does not pay for them.
        from mrs_pipeline.reports.scan import Context, write_scan_report

        fit = load_fit(self.inputs.fit_file)
        context = Context(
            title=self._given("title") or Path(fit.scan.source).name,
            quality_file=self._given("quality_file"),
            quality_sidecar=self._given("quality_sidecar"),
            kinetics_file=self._given("kinetics_file"),
            kinetics_sidecar=self._given("kinetics_sidecar"),
            priors=self._read("priors", Priors),
            notes=self._given("remarks") or (),
            workflow=self._given("workflow"),
            processing=self._given("processing") or {},
            plotly_url=self._given("plotly_url"),
            anatomy=self._given("anat"),
        )
        return {"report_file": write_scan_report(folder / "report.html", fit, context)}
