"""Stages that judge a fit and show it."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from mrs_pipeline.interfaces.base import Stage, StageOutput, priors_trait
from mrs_pipeline.interfaces.quantifying import ResultInput
from mrs_pipeline.io.results import column_entries, load_fit
from mrs_pipeline.io.tables import write_json, write_table
from mrs_pipeline.quantify.quality import DESCRIPTIONS, quality_columns
from mrs_pipeline.quantify.verdicts import MEASURES, limits_for


def _limits(name: str) -> Any:
    measure = MEASURES[name]
    defaults = [f"{list(pair)} for {nucleus}" for nucleus, pair in measure.by_nucleus.items()]
    usual = list(measure.limits) if measure.limits else "none"
    defaults.append(f"else {usual}" if defaults else str(usual))
    return traits.List(
        traits.Float(),
        minlen=2,
        maxlen=2,
        desc=f"{measure.label}: warn and fail {'below' if measure.high_is_good else 'above'} "
        f"these; by default {', '.join(defaults)}",
    )


class _QualityInput(ResultInput):
    snr = _limits("snr")
    linewidth_ppm = _limits("linewidth_ppm")
    drift_ppm = _limits("drift_ppm")
    water = _limits("water")
    lipid = _limits("lipid")
    residual_ratio = _limits("residual_ratio")
    unfitted_peak = _limits("unfitted_peak")
    error_bar = _limits("error_bar")
    rejected_share = _limits("rejected_share")


class _QualityOutput(StageOutput):
    quality_file = File(exists=True, publish="quality.tsv", desc="each spectrum's verdict")
    quality_sidecar = File(
        exists=True, publish="quality.json", desc="what its columns mean, and the limits"
    )


class Quality(Stage):
    """Measure the quality of every spectrum, and judge it: pass, warn or fail."""

    input_spec = _QualityInput
    output_spec = _QualityOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        fit = load_fit(self.inputs.fit_file)
        limits = limits_for(fit.scan.nucleus, self._options())
        columns = quality_columns(fit, limits)
        sidecar = {**column_entries(columns, DESCRIPTIONS), "Limits": limits}
        return {
            "quality_file": write_table(columns, folder / "quality.tsv"),
            "quality_sidecar": write_json(sidecar, folder / "quality.json"),
        }


class _ReportInput(ResultInput):
    quality_file = File(exists=True, desc="the fit's quality table; else default limits judge it")
    quality_sidecar = File(exists=True, desc="the limits by which that table was judged")
    kinetics_file = File(exists=True, desc="time constants, to draw through a series")
    priors = priors_trait("the peaks as first given, for free fits beside constrained linewidths")
    title = traits.Str(hidden=True, desc="what the page is called; by default the scan's name")
    remarks = traits.List(traits.Str(), hidden=True, desc="the notes of the other stages")
    workflow = traits.Str(hidden=True, desc="the workflow that ran, as YAML")
    processing = traits.Dict(hidden=True, desc="by stage, the scan files before and after it")
    plotly_url = traits.Str(hidden=True, desc="where the page finds plotly.js; else it holds it")


class _ReportOutput(StageOutput):
    report_file = File(exists=True, publish="report.html", desc="a page that works offline")


class Report(Stage):
    """Show the verdict, the results and the fit on one page."""

    input_spec = _ReportInput
    output_spec = _ReportOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        # Imported here, so that a run without reports does not pay for them.
        from mrs_pipeline.reports.scan import Context, write_scan_report

        fit = load_fit(self.inputs.fit_file)
        context = Context(
            title=self._given("title") or Path(fit.scan.source).name,
            quality_file=self._given("quality_file"),
            quality_sidecar=self._given("quality_sidecar"),
            kinetics_file=self._given("kinetics_file"),
            priors=self._priors(),
            notes=self._given("remarks") or (),
            workflow=self._given("workflow"),
            processing=self._given("processing") or {},
            plotly_url=self._given("plotly_url"),
        )
        return {"report_file": write_scan_report(folder / "report.html", fit, context)}
