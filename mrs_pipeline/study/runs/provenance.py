"""What went into each result: enough to know when it is out of date, and to repeat it."""

import hashlib
import json
import platform
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

from mrs_pipeline.core.companions import IMAGES
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.core.version import VERSION
from mrs_pipeline.io.basis import basis_digest, basis_files
from mrs_pipeline.io.files import base_name, checksum
from mrs_pipeline.io.shipped import locate
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.io.tables import write_json
from mrs_pipeline.study.bids.discovery import Found
from mrs_pipeline.study.planning.registry import maker_of
from mrs_pipeline.study.scan.job import Job
from mrs_pipeline.study.scan.publish import publish

FORMAT_VERSION = 1
RECORD = "record.json"
OUTDATED = "outdated.json"
"""What a record is renamed to before its scan is redone. While it exists, the results are old."""
CODE = Path("code", "mrs-pipeline")


@dataclass(frozen=True)
class Record:
    """How one scan's outputs came about. It is written last, so it vouches for them."""

    inputs: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each input: its `path` in the study and its `sha256`."""
    metadata_sha256: str = ""
    """Of the inherited sidecars and the events."""
    analysis: Mapping[str, str] = field(default_factory=dict)
    """The workflow, priors and basis, as kept in `CODE` under names that hold their digests."""
    versions: Mapping[str, str] = field(default_factory=dict)
    """Of the packages whose stages ran."""
    environment: str = ""
    """The file in `CODE` that lists every package's version."""
    outputs: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    error: str = ""

    def same_inputs(self, other: "Record") -> bool:
        """Whether both are of the same data."""
        return (self.inputs, self.metadata_sha256) == (other.inputs, other.metadata_sha256)

    def same_work(self, other: "Record") -> bool:
        """Whether both are also of the same analysis, by the same release."""
        return self.same_inputs(other) and (self.analysis, self.versions) == (
            other.analysis,
            other.versions,
        )

    def is_complete(self, stem: Path) -> bool:
        """Whether the scan succeeded and all its outputs are still there."""
        return not self.error and all(Path(f"{stem}_{ending}").is_file() for ending in self.outputs)


def read_record(stem: Path) -> Record | None:
    """The record of the scan whose outputs begin with `stem`, if there is a readable one."""
    file = Path(f"{stem}_{RECORD}")
    try:
        content = read_json(file)
    except InputError:
        return None
    require(
        content.get("version") in range(1, FORMAT_VERSION + 1),
        f"{file}: a later release wrote this record. Upgrade mrs-pipeline.",
    )
    known = {f.name: content[f.name] for f in fields(Record) if f.name in content}
    return Record(**{k: tuple(v) if isinstance(v, list) else v for k, v in known.items()})  # type: ignore[arg-type]


def write_record(record: Record, stem: Path) -> None:
    """Write the record of the scan whose outputs begin with `stem`."""
    write_json({"version": FORMAT_VERSION, **asdict(record)}, f"{stem}_{RECORD}")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def data_record(root: Path, scan: Found, keys: Collection[str]) -> Record:
    """The part of a record that describes the data: the inputs of a scan that `keys` names."""
    files = {k: file for k, file in {"in_file": scan.file, **scan.companions}.items() if k in keys}
    inputs = {
        key: {"path": file.as_posix(), "sha256": checksum(root / file)}
        for key, file in files.items()
    }
    metadata = json.dumps(
        [scan.sidecars.get(key) for key in files if key not in IMAGES], sort_keys=True
    )
    events = checksum(root / scan.events) if scan.events else ""
    return Record(inputs, _digest(metadata + events), versions={"mrs-pipeline": VERSION})


class Archive:
    """The copies of workflows, priors and bases in an output folder."""

    def __init__(self, out: Path) -> None:
        self.folder = out.absolute() / CODE
        self._pending: dict[Path, Path | str] = {}
        self._workflows: dict[int, tuple[Any, str]] = {}
        self._argument = lru_cache(None)(self._copy_of)
        text = json.dumps(environment(), indent=2) + "\n"
        self._environment = self._add(f"environment-{_digest(text)[:12]}.json", text)

    def _add(self, name: str, content: Path | str) -> str:
        self._pending[self.folder / name] = content
        return name

    def _copy_of(self, kind: str, given: str) -> str:
        file = locate("priors", given) if kind == "priors" else Path(given)
        if not file.is_dir():
            extension = file.name.removeprefix(base_name(file))
            return self._add(f"{kind}-{checksum(file)[:12]}{extension}", file)
        name = f"{kind}-{basis_digest(file)[:12]}"
        for member in basis_files(file):
            self._add(f"{name}/{member.name}", member)
        return name

    def analysis_of(self, job: Job) -> dict[str, Any]:
        """The fields of a record that describe the analysis. `store` then writes what they name."""
        plan = job.choice.plan
        if id(plan) not in self._workflows:
            text = plan.with_files(self._argument).as_yaml
            self._workflows[id(plan)] = plan, self._add(f"workflow-{_digest(text)[:12]}.yaml", text)
        analysis = {
            kind: self._argument(kind, given) for kind, given in job.choice.arguments.items()
        }
        return {
            "analysis": {"workflow": self._workflows[id(plan)][1], **analysis},
            "versions": {
                **dict(maker_of(step.use) for step in plan.steps.values()),
                "mrs-pipeline": VERSION,
            },
            "environment": self._environment,
        }

    def store(self) -> None:
        """Write the copies that are not there yet."""
        publish(
            {target: content for target, content in self._pending.items() if not target.exists()}
        )


@cache
def environment() -> dict[str, Any]:
    """The versions of Python and of every installed package."""
    packages: dict[str, str] = {}
    for package in metadata.distributions():
        # Only the first lines are parsed: the whole of each description would take half a second.
        head = dict(
            re.findall(r"(?m)^(Name|Version): (.+)$", (package.read_text("METADATA") or "")[:2000])[
                :2
            ]
        )
        if len(head) == 2:
            packages.setdefault(head["Name"], head["Version"])
    return {
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "packages": dict(sorted(packages.items(), key=lambda item: item[0].lower())),
    }
