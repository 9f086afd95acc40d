"""Jobs for files that are named one by one, outside any study."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from mrs_pipeline.core.companions import SCAN_COMPANIONS
from mrs_pipeline.core.errors import collected_warnings, warn
from mrs_pipeline.io.files import base_name, readable
from mrs_pipeline.io.loading import glimpse_of, is_nifti
from mrs_pipeline.io.nifti import save
from mrs_pipeline.io.scanner import read_any
from mrs_pipeline.io.sidecars import sidecar_of
from mrs_pipeline.study.planning.analysis import Analysis, choose, samples_of, traits_of
from mrs_pipeline.study.scan.job import Job


def output_names(files: Sequence[Path]) -> list[str]:
    """Each file's base name, led by as many of its folders as make it unique."""
    parts = [(*file.absolute().parent.parts[1:], base_name(file)) for file in files]
    names: list[str] = []
    for n, own in enumerate(parts):
        rivals = [other for other in parts if other != own]
        depth = 1
        while depth < len(own) and any(
            _folded(other[-depth:]) == _folded(own[-depth:]) for other in rivals
        ):
            depth += 1
        name = re.sub(r"^\.+_?", "", "_".join(own[-depth:])) or "scan"
        while name.casefold() in _folded(names):  # the same name but for its extension or case
            name = f"{name}_{n + 1}"
        names.append(name)
    return names


def _folded(names: Sequence[str]) -> list[str]:
    return [name.casefold() for name in names]


def plan_file(
    file: Path,
    companions: Mapping[str, Path],
    analysis: Analysis,
    stem: Path,
    work_dir: Path,
    format: str | None = None,
) -> Job:
    """Check one file and plan its analysis. A scanner file is converted into `work_dir` first.

    The water scans that it holds serve where none is given.
    """
    given = {"in_file": file, **companions}
    labels = {key: str(path) for key, path in given.items()}
    scans = ("in_file", *SCAN_COMPANIONS)
    files: dict[str, Path] = {}
    for key, path in given.items():
        if key not in scans or is_nifti(path, format):
            files[key] = readable(path)
            continue
        scan, included = read_any(path, format=format)
        included = included if key == "in_file" and "water_ref" not in given else {}
        for name, own in {
            **{k: v for k, v in included.items() if k not in given},
            key: scan,
        }.items():
            files[name], labels[name] = work_dir / "converted" / f"{name}.nii", own.source
            save(own, files[name])
    with collected_warnings():  # the stage that loads them will say the same
        glimpses = {
            key: glimpse_of(files[key], labels[key], sidecar_of(files[key]))
            for key in files
            if key in scans
        }
    samples = samples_of(analysis, files["in_file"], sidecar_of(files["in_file"]))
    choice = choose(analysis, traits_of(glimpses["in_file"], samples), files.keys() - {"in_file"})
    choice.check(glimpses["in_file"])
    if "eddy_ref" in given and not any(
        step.use == "correct-eddy-currents" for step in choice.plan.steps.values()
    ):
        warn(
            f"{given['eddy_ref']}: it is not used, since the workflow {choice.plan.name} corrects "
            "no eddy currents."
        )
    if "anat" in given and not choice.plan.reads("anat"):
        warn(f"{given['anat']}: it is not used, since no report is drawn.")
    return Job(choice, {key: str(path.absolute()) for key, path in files.items()}, labels, stem)
