"""The reports of a scan, which are drawn after its numbers are safely published."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mrs_pipeline.core.errors import InputError
from mrs_pipeline.reports.library import relative_url
from mrs_pipeline.study.planning.plan import Plan
from mrs_pipeline.study.planning.registry import stage_class
from mrs_pipeline.study.planning.workflow_file import COMMAND, REPORT
from mrs_pipeline.study.scan.graph import Outputs, quiet_nipype
from mrs_pipeline.study.scan.node import run_interface
from mrs_pipeline.study.scan.publish import deliverables, publish

_PAGE = "report.html"


def without_reports(plan: Plan) -> Plan:
    """The steps that are no report, and read none."""
    reports = {name for name, step in plan.steps.items() if step.use == REPORT}
    steps = {
        name: step
        for name, step in plan.steps.items()
        if not reports & {name, *plan.upstream(name)}
    }
    return replace(plan, steps=steps)


@dataclass(frozen=True)
class Reporting:
    """A scan whose numbers are published, and what its reports need to know."""

    plan: Plan
    outputs: Outputs
    """Of the steps of `without_reports`."""
    arguments: Mapping[str, str]
    labels: Mapping[str, str]
    notes: Sequence[str]
    stem: Path
    plotly_file: Path | None

    def run(self, work_dir: Path) -> tuple[list[str], list[str]]:
        """Run and publish the remaining steps. Returns the endings written, and further notes."""
        made: Outputs = {}
        try:
            with tempfile.TemporaryDirectory(dir=work_dir) as scratch:
                for name in (name for name in self.plan.steps if name not in self.outputs):
                    made[name] = self._run_step(name, {**self.outputs, **made}, Path(scratch, name))
                files = deliverables(self.plan, made)
                publish({self._output(ending): file for ending, file in files.items()})
        except Exception as error:  # whatever went wrong, the numbers stand
            return [], [self._given_up(error)]
        return list(files), [note for own in made.values() for note in own.get("notes", ())]

    def _output(self, ending: str) -> Path:
        return self.stem.with_name(f"{self.stem.name}_{ending}")

    def _run_step(self, name: str, outputs: Outputs, folder: Path) -> dict[str, Any]:
        """Outside nipype's cache: hashing every scan file would cost more than the drawing."""
        step, known = self.plan.steps[name], {**outputs, COMMAND: self.arguments}
        inputs = {
            key: known[source][output]
            for key, (source, output) in step.inputs.items()
            if output in known[source]
        }
        context = self._context(name) if step.use == REPORT else {}
        interface = stage_class(step.use, name)(**step.options, **inputs, **context)
        with quiet_nipype():
            return run_interface(interface, folder)

    def _context(self, report: str) -> dict[str, Any]:
        """The hidden inputs of a report."""
        context = {
            "title": self.stem.name,
            "labels": dict(self.labels),
            "remarks": list(self.notes),
            "workflow": self.plan.as_yaml,
            "processing": self._before_and_after(self.plan.upstream(report)),
        }
        if self.plotly_file:
            context["plotly_url"] = relative_url(self.plotly_file, self.stem.parent)
        return context

    def _before_and_after(self, names: set[str]) -> dict[str, tuple[str, str]]:
        """The files that each of these steps read and wrote, if it leads from a scan to a scan."""
        pairs = {}
        for name, step in self.plan.steps.items():
            source, output = step.inputs.get("in_file", (COMMAND, ""))
            before = self.outputs.get(source, {}).get(output)
            after = self.outputs.get(name, {}).get("out_file")
            if name in names and before and after:
                pairs[name] = before, after
        return pairs

    def _given_up(self, error: Exception) -> str:
        """Name the failure, and remove an earlier run's page, which shows other numbers."""
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        note = f"{self.labels['in_file']}: the report failed ({cause}). The numbers are complete."
        try:
            self._output(_PAGE).unlink(missing_ok=True)
        except OSError:
            return f"{note} {self._output(_PAGE)} is not of this run."
        return note
