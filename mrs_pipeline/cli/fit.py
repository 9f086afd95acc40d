"""The command `fit`."""

import statistics
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from mrs_pipeline.cli.terminal import (
    compilation_notice,
    progress_display,
    say,
    say_error,
    say_table,
    say_warning,
)
from mrs_pipeline.core.companions import COMPANIONS, SCAN_COMPANIONS
from mrs_pipeline.core.errors import InputError, collected_warnings, require
from mrs_pipeline.core.execution import using
from mrs_pipeline.io.files import check_folder
from mrs_pipeline.io.formats import checked_format
from mrs_pipeline.io.tables import MISSING, read_columns, read_rows
from mrs_pipeline.quantify.kinetics import EXCHANGE
from mrs_pipeline.quantify.verdicts import scan_verdict
from mrs_pipeline.reports.tables import DERIVED, with_sd
from mrs_pipeline.reports.verdict import explanation
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.scan.job import KINETICS, QUALITY, TABLE, Finished, Job, run_job
from mrs_pipeline.study.scan.loose_files import output_names, plan_file

_SHOWN = {
    "amplitude": ".4g",
    "amplitude_sd": ".2g",
    "ppm": ".3f",
    "linewidth_hz": ".1f",
    "ratio": ".3f",
    "concentration_mM": ".2f",
}


def fit_files(
    files: Sequence[Path],
    out: Path,
    analysis: Analysis,
    companions: Mapping[str, Path],
    jobs: int | None,
    format: str | None,
) -> int:
    """Analyse each file in turn, and return the exit status."""
    files = list(dict.fromkeys(files))
    for name in companions.keys() & SCAN_COMPANIONS:
        require(
            len(files) == 1,
            f"{COMPANIONS[name].flag} {companions[name]} can serve one scan, but {len(files)} are "
            "given. Fit them one at a time, or as a study with `mrs-pipeline run`.",
        )
    check_folder(out)
    format = format and checked_format(format, "--format")
    ends, told = [], set()
    for file, name in zip(files, output_names(files), strict=True):
        with tempfile.TemporaryDirectory(prefix="mrs-pipeline-") as work_dir:
            try:
                with collected_warnings() as notes:
                    job = plan_file(
                        file, companions, analysis, out.absolute() / name, Path(work_dir), format
                    )
            except InputError as error:
                end = Finished(error=str(error), refused=True)
            else:
                for reason in job.choice.reasons:
                    say(f"{file}: using the {reason}.")
                with compilation_notice(), progress_display() as progress, using(jobs, progress):
                    end = run_job(job, Path(work_dir))
                for note in (*notes, *end.notes):
                    say_warning(note)
                if not end.error:
                    _say_results(job, end, out)
        if end.error and end.error not in told:
            say_error(end.error)
        told.add(end.error)
        ends.append(end)
    failed = sum(bool(end.error) for end in ends)
    if 0 < failed < len(ends):
        say(f"{failed} of {len(ends)} scans failed.")
    return 2 if all(end.refused for end in ends) else 1 if failed else 0


def _say_results(job: Job, end: Finished, out: Path) -> None:
    kinetics = list(read_rows(job.output(KINETICS))) if KINETICS in end.outputs else []
    if len({(row["x"], row["y"], row["z"]) for row in kinetics}) > 1:
        kinetics = []
    if TABLE in end.outputs and not (kinetics and kinetics[0]["model"] == EXCHANGE):
        say_metabolites(job.output(TABLE), job.labels["in_file"])
    if kinetics:
        _say_kinetics(kinetics, job.labels["in_file"])
    if QUALITY in end.outputs:
        quality = read_columns(job.output(QUALITY))
        reason = explanation(quality)
        say(f"Quality: {scan_verdict(quality['verdict'])}" + (f" ({reason})." if reason else "."))
    main = [ending for ending in end.outputs if ending.endswith((".tsv", ".html"))] or end.outputs[
        :1
    ]
    others = len(end.outputs) - len(main)
    listed = ", ".join(str(out / job.output(ending).name) for ending in main)
    say(f"Wrote {listed}" + (f" and {others} more file{'s' * (others > 1)}." if others else "."))


def _say_kinetics(kinetics: Sequence[Mapping[str, str]], title: str) -> None:
    """The parameters that are reported, without the sizes that only draw the curve."""
    say(f"{title}: {kinetics[0]['model']}")
    rows = [
        [
            row["metabolite"],
            row["parameter"],
            *(
                f"{float(row[k]):.{n}g}" if row[k] else MISSING
                for k, n in (("value", 4), ("sd", 2))
            ),
            row["status"],
        ]
        for row in kinetics
        if not row["parameter"].endswith(("amplitude", "magnetisation", "inversion"))
    ]
    say_table(["metabolite", "parameter", "value", "sd", "status"], rows)


def _derived(row: Mapping[str, str]) -> list[str]:
    return [
        f"{title} {with_sd(float(row[name]), float(row[f'{name}_sd'] or 'nan'))} "
        f"({row[f'{name}_status']})"
        for name, title in DERIVED.items()
        if row.get(name)
    ]


def say_metabolites(table: Path, title: str) -> None:
    """Print a table's main columns; for many spectra, their medians."""
    values: dict[str, dict[str, list[float]]] = {}
    statuses: dict[str, Counter[str]] = {}
    for row in read_rows(table):
        statuses.setdefault(row["metabolite"], Counter())[row["status"]] += 1
        own = values.setdefault(row["metabolite"], {name: [] for name in _SHOWN})
        for name in filter(row.get, _SHOWN):
            own[name].append(float(row[name]))
    shown = [name for name in _SHOWN if any(own[name] for own in values.values())]
    spectra = max(counts.total() for counts in statuses.values())
    rows = [
        [
            metabolite,
            *(format(statistics.median(own[n]), _SHOWN[n]) if own[n] else MISSING for n in shown),
            next(iter(statuses[metabolite]))
            if spectra == 1
            else f"{statuses[metabolite]['ok']} ok",
        ]
        for metabolite, own in values.items()
    ]
    say(title if spectra == 1 else f"{title}: medians of {spectra} spectra")
    say_table(["metabolite", *shown, "status"], rows)
    if spectra == 1 and (derived := _derived(row)):
        say("  " + "; ".join(derived))
