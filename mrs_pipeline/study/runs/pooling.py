"""What is learned once from all scans of a kind: linewidths, or the background of 1H spectra."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.errors import collected_warnings, require, warn
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.fitting.series.background import FEWEST_SCANS, pooled_basis
from mrs_pipeline.fitting.series.learned_priors import taught
from mrs_pipeline.fitting.series.linewidths import Lesson, pooled
from mrs_pipeline.io.basis import load_basis
from mrs_pipeline.io.files import write_text
from mrs_pipeline.io.pooled import POOLED_SUFFIX, save_pooled
from mrs_pipeline.io.priors_yaml import priors_as_yaml
from mrs_pipeline.io.results import load_fit
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.io.simulation import RECIPE_SUFFIX
from mrs_pipeline.io.tables import read_columns
from mrs_pipeline.quantify.verdicts import FAIL, scan_verdict
from mrs_pipeline.study.planning.plan import Plan
from mrs_pipeline.study.planning.simulation import SIMULATE_BASIS
from mrs_pipeline.study.planning.workflow_file import COMMAND
from mrs_pipeline.study.runs.provenance import Record
from mrs_pipeline.study.runs.tasks import Task
from mrs_pipeline.study.scan.job import QUALITY, Job
from mrs_pipeline.study.scan.reporting import without_reports

Learn = Callable[[Sequence[Task], str], list[Record]]
"""Runs these tasks under a label, and gives their records."""
_WIDTHS, _BASIS_FIT = "estimate-linewidths", "fit-basis"
_FIT_FILE, _RECIPE = "fit.bin", f"basis{RECIPE_SUFFIX}"


def _job(task: Task) -> Job:
    assert task.job is not None
    return task.job


def _stage(task: Task, use: str) -> str:
    """The name of the task's first stage of this kind, or nothing."""
    steps = task.job.choice.plan.steps if task.job else {}
    return next((name for name, step in steps.items() if step.use == use), "")


def _by_priors(tasks: Sequence[Task]) -> dict[tuple[str, str, str], list[Task]]:
    kinds: dict[tuple[str, str, str], list[Task]] = {}
    for task in tasks:
        if (
            task.pool_linewidths
            and _stage(task, _WIDTHS)
            and _job(task).choice.priors
            and task.glimpse
        ):
            mhz, priors = task.glimpse.spectrometer_mhz, _job(task).choice.arguments["priors"]
            kinds.setdefault((task.glimpse.nucleus, f"{mhz:.0f}MHz", priors), []).append(task)
    require(
        kinds or not any(task.pool_linewidths for task in tasks),
        f"Linewidths are to be pooled, but no scan's workflow has the stage {_WIDTHS}. Use "
        "--workflow series.",
    )
    return dict(sorted(kinds.items()))


def _basis_file(task: Task) -> str:
    choice = _job(task).choice
    named = choice.plan.steps[_stage(task, _BASIS_FIT)].options.get("basis")
    return str(named or choice.arguments.get("basis", ""))


def _by_protocol(tasks: Sequence[Task]) -> list[list[Task]]:
    """The scans whose background is to be pooled, by what was acquired and how it is fitted."""
    kinds: dict[Hashable, list[Task]] = {}
    for task in tasks:
        scan, fit = task.glimpse, _stage(task, _BASIS_FIT)
        if not (task.pool_background and scan and fit and scan.nucleus == "1H"):
            continue
        known, steps = acquisition_of(scan), _job(task).choice.plan.steps
        if scan.fids.shape[:3] == (1, 1, 1) and not known.varied:
            times = (known.echo_time_s, known.repetition_time_s, known.mixing_time_s, scan.dwell_s)
            kind = (
                *(task.scan.entities.get(name) for name in ("acquisition", "volume")),
                *(known.sequence, known.vendor, round(scan.spectrometer_mhz)),
                *(f"{own or 0:.3g}" for own in times),
                _basis_file(task),
                *(
                    repr(own.options)
                    for own in steps.values()
                    if own.use in (_BASIS_FIT, SIMULATE_BASIS)
                ),
            )
            kinds.setdefault(kind, []).append(task)
    require(
        kinds or not any(task.pool_background for task in tasks),
        "The background is to be pooled, but no scan is a single 1H spectrum whose workflow has "
        f"the stage {_BASIS_FIT}.",
    )
    return [own for own in kinds.values() if not _basis_file(own[0]).endswith(POOLED_SUFFIX)]


def _too_few(alike: Sequence[Task], count: int) -> str:
    return (
        f"{alike[0].scan.file}: its protocol has {count} usable scan{'s' * (count != 1)} in this "
        f"run, and pooling needs {FEWEST_SCANS}. So they are fitted without it. To use what an "
        f"earlier run learned, give its {POOLED_SUFFIX} file as --basis."
    )


def pooling_doubts(tasks: Sequence[Task]) -> Iterator[str]:
    """What the headers already show of why a request to pool will not be met."""
    _by_priors(tasks)
    for alike in _by_protocol(tasks):
        if len(alike) < FEWEST_SCANS:
            yield _too_few(alike, len(alike))


def with_pooled(tasks: Sequence[Task], out: Path, lessons: Path, learn: Learn) -> list[Task]:
    """The tasks, with what their kind has taught as their priors or their basis."""
    changed: dict[Path, Task] = {}
    kinds = _by_priors(tasks)
    for n, (kind, alike) in enumerate(kinds.items(), 1):
        file = out / f"group_{f'desc-{kind[0]}{kind[1]}{n}_' * (len(kinds) > 1)}linewidths.yaml"
        write_text(file, _pooled_priors(alike, lessons, learn))
        changed |= {
            task.stem: _given(task, "priors", file, _job(task).choice.plan) for task in alike
        }
    protocols = [own for own in _by_protocol(tasks) if len(own) >= FEWEST_SCANS]
    for n, alike in enumerate(protocols, 1):
        file = out / f"group_{f'desc-{n}_' * (len(protocols) > 1)}background{POOLED_SUFFIX}"
        if _pool_background(alike, file, lessons, learn):
            changed |= {
                task.stem: _given(task, "basis", file, _reading_basis(task)) for task in alike
            }
    return [changed.get(task.stem, task) for task in tasks]


def _given(task: Task, argument: str, file: Path, plan: Plan) -> Task:
    old = _job(task).choice
    arguments, labels = {**old.arguments, argument: str(file)}, {**old.labels, argument: file.name}
    choice = replace(old, plan=plan, arguments=arguments, labels=labels)
    return replace(task, job=replace(_job(task), choice=choice))


def _teacher(task: Task, plan: Plan, folder: Path, kept: dict[str, tuple[str, str]]) -> Task:
    job, stem = _job(task), folder / task.scan.name
    job = replace(job, stem=stem, choice=replace(job.choice, plan=plan), kept=kept)
    return replace(task, stem=stem, job=job)


def _pooled_priors(alike: Sequence[Task], folder: Path, learn: Learn) -> str:
    teachers = []
    for task in alike:
        plan, last = _job(task).choice.plan, _stage(task, _WIDTHS)
        needed = plan.upstream(last) | {last}
        steps = {name: step for name, step in plan.steps.items() if name in needed}
        teachers.append(_teacher(task, replace(plan, steps=steps), folder, {}))
    lessons = [
        _lesson(task.stem)
        for task, record in zip(teachers, learn(teachers, "Learning linewidths"), strict=True)
        if "linewidths.json" in record.outputs
    ]
    first, choice = alike[0], _job(alike[0]).choice
    assert choice.priors is not None
    assert first.glimpse is not None
    t2_s = choice.plan.steps[_stage(first, _WIDTHS)].options.get("reference_t2_s")
    scan = replace(first.glimpse, source="the study")
    priors, account = taught(choice.priors, pooled(lessons) if lessons else None, scan, t2_s)
    return priors_as_yaml(priors, scan.nucleus, f"Pooled over {len(lessons)} scans.\n{account}")


def _lesson(stem: Path) -> Lesson:
    content = read_json(f"{stem}_linewidths.json")
    del content["FormatVersion"]
    content["moving_ppm"] = dict.fromkeys(content["moving_ppm"], (np.nan, np.nan))
    return Lesson(**content)


def _pool_background(alike: Sequence[Task], file: Path, folder: Path, learn: Learn) -> bool:
    """Fit each scan by itself, and write what the good ones teach, if there are enough."""
    teachers = []
    for task in alike:
        kept = {_FIT_FILE: (_stage(task, _BASIS_FIT), "fit_file")}
        kept |= {} if _basis_file(task) else {_RECIPE: (_stage(task, SIMULATE_BASIS), "basis")}
        teachers.append(_teacher(task, without_reports(_job(task).choice.plan), folder, kept))
    shapes = {
        task.stem: shape
        for task, record in zip(teachers, learn(teachers, "Learning the background"), strict=True)
        if _has_passed(task.stem, record)
        and (shape := _shape(load_fit(f"{task.stem}_{_FIT_FILE}")))
    }
    usual = max(counts := Counter(shapes.values()), key=counts.__getitem__, default=None)
    if len(good := [stem for stem, shape in shapes.items() if shape == usual]) < FEWEST_SCANS:
        warn(_too_few(alike, len(good)))
        return False
    with collected_warnings():  # each scan's own fit has said the same
        basis = load_basis(_basis_file(alike[0]) or f"{good[0]}_{_RECIPE}")
        fits = [partial(load_fit, f"{stem}_{_FIT_FILE}") for stem in good]
        save_pooled(pooled_basis(fits, basis, file.name), file)
    return True


def _has_passed(stem: Path, record: Record) -> bool:
    judged = QUALITY in record.outputs
    return not record.error and not (
        judged and scan_verdict(read_columns(f"{stem}_{QUALITY}")["verdict"]) == FAIL
    )


def _shape(fit: Fit) -> Hashable:
    """What fits must share to be added; nothing for one that cannot be."""
    if len(fit.model) > 1 or not np.nansum(fit.estimates.amplitude) > 0:
        return None
    return hash(fit.estimates.names), round(fit.scan.begin_time_s / fit.scan.dwell_s, 1)


def _reading_basis(task: Task) -> Plan:
    """The task's plan as it would be with `--basis FILE`."""
    plan, fit = _job(task).choice.plan, _stage(task, _BASIS_FIT)
    inputs = dict(sorted({**plan.steps[fit].inputs, "basis": (COMMAND, "basis")}.items()))
    options = {key: value for key, value in plan.steps[fit].options.items() if key != "basis"}
    steps = {**plan.steps, fit: replace(plan.steps[fit], inputs=inputs, options=options)}
    read = {source for step in steps.values() for source, _ in step.inputs.values()}
    return replace(
        plan, steps={n: own for n, own in steps.items() if own.use != SIMULATE_BASIS or n in read}
    )
