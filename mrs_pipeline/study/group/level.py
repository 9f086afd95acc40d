"""The group level: tables of all scans whose results are current, and the way to repeat them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from filelock import FileLock

from mrs_pipeline.core.companions import IMAGES, SEGMENTATION
from mrs_pipeline.core.errors import InputError, warn
from mrs_pipeline.core.scan import PROGRAM
from mrs_pipeline.core.table import DESCRIPTIONS
from mrs_pipeline.core.version import VERSION
from mrs_pipeline.io.files import write_text
from mrs_pipeline.io.results import column_entries
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.io.tables import write_json, write_table
from mrs_pipeline.study.bids.derivatives import PLOTLY
from mrs_pipeline.study.bids.discovery import ENTITIES
from mrs_pipeline.study.bids.people import People
from mrs_pipeline.study.bids.study_file import study_as_yaml
from mrs_pipeline.study.group.mixing import mixtures
from mrs_pipeline.study.group.tables import Member, write_stacked, write_wide
from mrs_pipeline.study.runs.provenance import CODE, Archive, Record, data_record, read_record
from mrs_pipeline.study.runs.tasks import Task
from mrs_pipeline.study.runs.worker import with_kept

_STACKED = ("metabolites", "quality", "kinetics")


def current_record(task: Task, archive: Archive | None, segmented: bool = False) -> Record:
    """The scan's record, with an error if its outputs are missing or out of date.

    With an `archive`, the analysis and the release must be the task's too. Without one, only
    the data must be. Images are those of the record, unless the task is `segmented` anew.
    """
    record = read_record(task.stem)
    if task.scan.problem or (task.error and (archive or record is None)):
        return Record(error=task.error)
    if record and record.error:
        return record
    if record is None or not record.is_complete(task.stem):
        return Record(
            error=with_kept(
                f"{task.scan.file}: it has not been processed. Run the participant level.",
                task.stem,
            )
        )
    scan, keys = task.scan, set(task.job.files if task.job else record.inputs)
    if not segmented:
        images = {key: Path(own["path"]) for key, own in record.inputs.items() if key in IMAGES}
        scan = replace(scan, companions={**scan.companions, **images})
        keys = keys - set(IMAGES) | set(images)
    try:
        expected = data_record(task.root, scan, keys)
    except InputError as error:
        return Record(error=str(error))
    current = record.same_inputs(expected)
    if archive and task.job and (task.pool_linewidths or task.pool_background):
        current = current and record.versions.get(PROGRAM) == VERSION
    elif archive and task.job:
        current = record.same_work(replace(expected, **archive.analysis_of(task.job)))
    stale = (
        f"{task.scan.file}: its data, the analysis or the release changed after it was "
        "processed. Run the participant level again."
    )
    return record if current else Record(error=stale)


def run_group(
    people: People, out: Path, tasks: Sequence[Task], records: Sequence[Record], report: bool
) -> list[Path]:
    """Write and list the group's tables and page, from the scans whose `records` have no error."""
    good = [(task, record) for task, record in zip(tasks, records, strict=True) if not record.error]
    members = [
        Member(task.scan.name, task.scan.entities, task.stem, record.outputs)
        for task, record in good
    ]
    failures = [
        (task.scan.name, record.error)
        for task, record in zip(tasks, records, strict=True)
        if record.error
    ]
    if earlier := sorted({own.versions.get(PROGRAM, "unknown") for _, own in good} - {VERSION}):
        warn(
            f"{out}: the group tables hold results of release {' and '.join(earlier)}, as they "
            f"were stored. The participant level would redo them with {VERSION}."
        )
    present = {name for task in tasks for name in task.scan.entities}
    entities = [name for name in ENTITIES if name in present] + sorted(present - set(ENTITIES))
    fields = [
        (t.glimpse.nucleus, t.glimpse.spectrometer_mhz) if t.glimpse else ("", 0.0) for t, _ in good
    ]
    for text in (mixed := list(mixtures(members, [own.analysis for _, own in good], fields))):
        warn(f"{out}: {text[0].lower()}{text[1:]}")
    files = []
    (out / CODE).mkdir(parents=True, exist_ok=True)
    with FileLock(out / CODE / ".group.lock"):
        for kind in _STACKED:
            table, sources = (
                out / f"group_{kind}.tsv",
                [m for m in members if m.columns(f"{kind}.tsv")],
            )
            if sources or kind == "metabolites":
                _describe(
                    table, write_stacked(table, sources, f"{kind}.tsv", entities), sources, kind
                )
                files.append(table)
            else:
                table.unlink(missing_ok=True)
                table.with_suffix(".json").unlink(missing_ok=True)
        files.append(wide := out / "group_wide.tsv")
        _describe_wide(wide, write_wide(wide, members, entities, people))
        failed = {"scan": [name for name, _ in failures], "cause": [cause for _, cause in failures]}
        files.append(write_table(failed, out / "group_failures.tsv"))
        _write_study_file(out, [(task.scan.name, record) for task, record in good])
        page = out / "group_report.html"
        page.unlink(missing_ok=True)  # an earlier run's page shows other numbers
        if report:
            files += _draw(page, members, failures, people, mixed)
    return files


def _draw(
    page: Path,
    members: Sequence[Member],
    failures: Sequence[tuple[str, str]],
    people: People,
    mixed: Sequence[str],
) -> list[Path]:
    # Imported here, so that a run without reports does not pay for them.
    from mrs_pipeline.reports.group import GroupScan, write_group_report

    scans = [
        GroupScan(own.name, own.entities, own.stem, people.get(own.entities["subject"], {}))
        for own in members
    ]
    try:
        return [write_group_report(page, scans, failures, page.with_name(PLOTLY), mixed)]
    except Exception as error:  # whatever went wrong, the tables stand
        warn(
            f"{page}: the report failed ({type(error).__name__}: {error}). The tables are complete."
        )
        return []


def _entity_entries(columns: Sequence[str]) -> dict[str, dict[str, str]]:
    return {
        name: {"Description": f"The BIDS entity {name}."}
        for name in columns
        if name in ENTITIES or name.startswith("entity_")
    }


def _describe(table: Path, columns: Sequence[str], members: Sequence[Member], kind: str) -> None:
    """Write a sidecar from those of the scans."""
    described = _entity_entries(columns)
    for member in members:
        if set(columns) - described.keys() and f"{kind}.json" in member.outputs:
            own = read_json(f"{member.stem}_{kind}.json")
            described |= {
                name: own[name] for name in columns if name in own and name not in described
            }
    write_json({**column_entries([], DESCRIPTIONS), **described}, table.with_suffix(".json"))


def _describe_wide(table: Path, columns: Sequence[str]) -> None:
    description = (
        "One row for each scan: its entities, the columns of participants.tsv, and "
        "METABOLITE_COLUMN "
        "for the columns of group_metabolites.tsv and the parameters of group_kinetics.tsv. Where "
        "`spectra` is more than 1, values are medians over the spectra."
    )
    write_json(
        {"Description": description, **column_entries([], {}), **_entity_entries(columns)},
        table.with_suffix(".json"),
    )


def _write_study_file(out: Path, records: Sequence[tuple[str, Record]]) -> None:
    scans: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for name, record in records:
        scans.setdefault(tuple(record.analysis.items()), []).append(name)
    analyses = [{**dict(analysis), "match": {"scan": names}} for analysis, names in scans.items()]
    comment = "Repeats this run: mrs-pipeline run BIDS_DIR NEW_OUT --study THIS_FILE"
    comment += " --derivatives DIR" * any(own.inputs.keys() & SEGMENTATION for _, own in records)
    write_text(out / CODE / "study.yaml", study_as_yaml(analyses, comment))
