"""One scan, from its file to its published results."""

import json
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mrs_pipeline.core.errors import InputError
from mrs_pipeline.core.tissues import PHOSPHORUS_PATTERNS
from mrs_pipeline.interfaces.base import SPECTRA
from mrs_pipeline.io.results import load_fit
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.quantify.phosphorus import better_priors
from mrs_pipeline.study.planning.analysis import Choice
from mrs_pipeline.study.planning.workflow_file import FIT
from mrs_pipeline.study.scan.graph import Outputs, StageFailure, build_graph, run_graph
from mrs_pipeline.study.scan.publish import deliverables, publish
from mrs_pipeline.study.scan.reporting import Reporting, without_reports

TABLE, SIDECAR, QUALITY = "metabolites.tsv", "metabolites.json", "quality.tsv"
KINETICS = "kinetics.tsv"
# Left by an earlier analysis, these would pass for part of the new table.
_TIED_TO_TABLE = (
    "report.html",
    "baseline.nii.gz",
    *(f"difference_{name}.nii.gz" for name in SPECTRA),
    QUALITY,
    "quality.json",
    "voxel_mask.nii.gz",
    KINETICS,
    "kinetics.json",
)


@dataclass(frozen=True)
class Job:
    """A planned scan."""

    choice: Choice
    files: Mapping[str, str]
    """Absolute paths of in_file and of its companions."""
    labels: Mapping[str, str]
    """The same as the user knows them."""
    stem: Path
    """The output folder and the start of every output's name."""
    sidecars: Mapping[str, Any] = field(default_factory=dict)
    source_prefix: str = ""
    """What turns a label into an entry of the sidecar's Sources."""
    plotly_file: Path | None = None
    """A shared plotly.js for the report to link to; without one the page holds its own."""
    notes: tuple[str, ...] = ()
    """What was found while it was planned, and no stage will say."""
    kept: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """Working files to publish too, by their endings: the stage and its output."""

    def output(self, ending: str) -> Path:
        """The path of the output whose name ends so."""
        return self.stem.parent / f"{self.stem.name}_{ending}"


@dataclass(frozen=True)
class Finished:
    """How a job ended."""

    outputs: tuple[str, ...] = ()
    """The endings of the files that were written."""
    notes: tuple[str, ...] = ()
    error: str = ""
    refused: bool = False
    """Whether the error lies in the input."""
    details: str = ""
    """The traceback of any other error."""


def run_job(job: Job, work_dir: Path) -> Finished:
    """Run one scan's graph and publish its results. A failure is returned, not raised."""
    choice, label = job.choice, job.labels["in_file"]
    arguments, labels = {**job.files, **choice.arguments}, {**job.labels, **choice.labels}
    numbers = without_reports(choice.plan)
    try:
        graph = build_graph(numbers, arguments, labels, job.sidecars)
        outputs = run_graph(graph, work_dir, label)
        said = (note for name in numbers.steps for note in outputs[name].get("notes", ()))
        notes = tuple(
            dict.fromkeys(
                (*choice.warnings, *job.notes, *said, *_on_priors(choice, outputs, label))
            )
        )
        files: dict[str, Path | str] = dict(deliverables(choice.plan, outputs))
        files |= {end: Path(outputs[stage][key]) for end, (stage, key) in job.kept.items()}
        files["workflow.yaml"] = choice.plan.as_yaml
        if SIDECAR in files:
            named = (job.labels[key] for key in job.files)
            sources = [job.source_prefix * (not own.startswith("..")) + own for own in named]
            sidecar = {**read_json(files[SIDECAR]), "Sources": sources, "Notes": notes}
            files[SIDECAR] = json.dumps(sidecar, indent=2, ensure_ascii=False) + "\n"
        publish({job.output(ending): content for ending, content in files.items()})
        for ending in set(_TIED_TO_TABLE) - files.keys() if TABLE in files else ():
            if job.output(ending).is_file():
                job.output(ending).unlink(missing_ok=True)
    except InputError as error:
        return Finished(error=str(error), refused=True)
    except StageFailure as error:
        return Finished(error=str(error), details=traceback.format_exc())
    reporting = Reporting(choice.plan, outputs, arguments, labels, notes, job.stem, job.plotly_file)
    pages, remarks = reporting.run(work_dir)
    return Finished((*files, *pages), (*notes, *remarks))


def _on_priors(choice: Choice, outputs: Outputs, label: str) -> list[str]:
    """Say if the priors that were taken unasked are those of another tissue."""
    used, file = choice.unasked_priors, outputs.get(FIT, {}).get("fit_file")
    if used not in PHOSPHORUS_PATTERNS or not file:
        return []
    if not (better := better_priors(load_fit(file).estimates, used)):
        return []
    return [
        f"{label}: its peaks are not in the proportions that the default priors {used} expect. "
        f"They are most like {', then '.join(better)}: give that with --priors."
    ]
