"""Jobs for files that are named one by one, outside any study."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from mrs_pipeline.core.companions import SCAN_COMPANIONS
from mrs_pipeline.core.errors import collected_warnings
from mrs_pipeline.io.files import base_name, readable
from mrs_pipeline.io.nifti import peek
from mrs_pipeline.io.scanner import convert, is_scanner_file
from mrs_pipeline.study.planning.analysis import Analysis, choose, traits_of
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
) -> Job:
    """Check one file and plan its analysis. A scanner file is converted into `work_dir` first."""
    given = {"in_file": file, **companions}
    labels = {key: str(path) for key, path in given.items()}
    scans = ("in_file", *SCAN_COMPANIONS)
    files: dict[str, Path] = {}
    for key, path in given.items():
        if key in scans and is_scanner_file(path):
            (work_dir / key).mkdir(parents=True)
            files[key], included = convert(path, work_dir / key)
            if included and "water_ref" not in companions:
                files["water_ref"], labels["water_ref"] = included, f"{path} (water reference)"
        else:
            files[key] = readable(path)
    with collected_warnings():  # the stage that loads them will say the same
        glimpses = {key: peek(files[key], labels[key]) for key in files if key in scans}
    choice = choose(analysis, traits_of(glimpses["in_file"]), files.keys() - {"in_file"})
    choice.check(glimpses["in_file"])
    return Job(choice, {key: str(path.absolute()) for key, path in files.items()}, labels, stem)
