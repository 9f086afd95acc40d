"""Workflow files: named stages, their options and their connections."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.io.files import PathLike
from mrs_pipeline.io.shipped import locate, shipped
from mrs_pipeline.io.yaml_tree import (
    Node,
    check_format_version,
    description_in,
    parse_yaml,
    read_yaml,
)

FORMAT_VERSION = 1
FIT, LOAD, COMMAND = "fit", "load", "input"
"""The names of the fitting stage, of the first stage, and of the command's own arguments."""
REPORT = "report"
"""The stage that runs after the numbers are published."""
_STRUCTURE = ("use", "inputs", "options", "after", "before")
_DEEPEST_EXTENDS = 16


@dataclass(frozen=True)
class Setting:
    """A value as it was written, where, and the folder that a relative path starts from."""

    value: Any
    where: str
    folder: Path = Path()
    shipped: bool = False


@dataclass(frozen=True)
class StageEntry:
    """One stage of a workflow, before any checking against its interface."""

    use: str
    where: str
    options: Mapping[str, Setting] = field(default_factory=dict)
    inputs: Mapping[str, Setting] = field(default_factory=dict)


@dataclass(frozen=True)
class Workflow:
    """Stages by name, in the order written."""

    name: str
    description: str
    stages: Mapping[str, StageEntry]


def load_workflow(name_or_file: PathLike, start: Path = Path()) -> Workflow:
    """Read a shipped workflow by name, or a file, with all that it extends."""
    workflow = _read(locate("workflow", name_or_file, start), ())
    stages = dict(workflow.stages)
    if not any(stage.use == LOAD for stage in stages.values()):
        require(
            LOAD not in stages, f'{name_or_file}: the name "{LOAD}" is kept for the stage {LOAD}.'
        )
        stages = {LOAD: StageEntry(LOAD, str(name_or_file)), **stages}
    first = next(name for name, stage in stages.items() if stage.use == LOAD)
    stages = {first: stages[first], **stages}
    return replace(workflow, name=str(name_or_file), stages=stages)


def _read(file: Path, extended_by: tuple[Path, ...]) -> Workflow:
    require(
        file.resolve() not in extended_by and len(extended_by) < _DEEPEST_EXTENDS,
        f"{file}: `extends` leads in a circle, or through more than {_DEEPEST_EXTENDS} files.",
    )
    root = read_yaml(file)
    if isinstance(root.value, dict):
        check_format_version(root.value, FORMAT_VERSION)
    top = root.fields("a workflow", ("version", "description", "extends", "stages"))
    stages: dict[str, StageEntry] = {}
    if "extends" in top:
        parent = locate("workflow", top["extends"].text("extends"), file.parent)
        stages = dict(_read(parent, (*extended_by, file.resolve())).stages)
    entries = top["stages"].entries("stages") if "stages" in top else {}
    require(
        len(entries) + len(stages) <= limits.STAGES,
        f"{file}: more stages than the limit of {limits.STAGES}.",
    )
    for name, node in entries.items():
        stages = _with_entry(stages, name, node, file)
    require(stages, f"{file}: there are no stages.")
    description = description_in(top)
    return Workflow(str(file), description, stages)


def _with_entry(
    stages: dict[str, StageEntry], name: str, node: Node, file: Path
) -> dict[str, StageEntry]:
    """Add, change or remove one stage."""
    require(
        re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name) and name != COMMAND,
        f'{node.where}: "{name}" cannot name a stage. '
        f'Use letters, digits, - and _, and not "{COMMAND}".',
    )
    if node.value in ("", "remove"):
        if name not in stages:
            raise InputError(
                f"{node.where}: {name} needs `use: STAGE`, as there is none to remove."
            )
        return {other: stage for other, stage in stages.items() if other != name}
    fields = {"use": node} if isinstance(node.value, str) else node.entries(name)
    fields = {key.lower(): value for key, value in fields.items()}
    old = stages.get(name, StageEntry(LOAD * (name == LOAD), node.where))
    use = fields["use"].text("use").lower() if "use" in fields else old.use
    if not use:
        hint = f" {suggestion(name, stages)}" if stages else ""
        raise InputError(f"{node.where}: the new stage {name} needs `use: STAGE`.{hint}")

    def settings(nodes: Mapping[str, Node]) -> dict[str, Setting]:
        ours = file in shipped("workflow").values()
        return {
            key.lower().replace("-", "_"): Setting(value.plain(), value.where, file.parent, ours)
            for key, value in nodes.items()
        }

    options = {key: value for key, value in fields.items() if key not in _STRUCTURE}
    options |= fields["options"].entries("options") if "options" in fields else {}
    inputs = fields["inputs"].entries("inputs") if "inputs" in fields else {}
    entry = StageEntry(
        use, node.where, {**old.options, **settings(options)}, {**old.inputs, **settings(inputs)}
    )
    order = list({**stages, name: entry})
    for side, key in enumerate(("before", "after")):
        if key in fields:
            order.remove(name)
            if (anchor := fields[key].text(key)) not in order:
                raise InputError(
                    f'{node.where}: there is no stage "{anchor}". {suggestion(anchor, order)}'
                )
            order.insert(order.index(anchor) + side, name)
    return {other: entry if other == name else stages[other] for other in order}


def with_method(workflow: Workflow, method: str) -> Workflow:
    """`workflow` with another fitting stage."""
    require(FIT in workflow.stages, f'{workflow.name}: --method needs a stage named "{FIT}".')
    swapped = replace(workflow.stages[FIT], use=method.lower(), where=f"--method {method}")
    return replace(workflow, stages={**workflow.stages, FIT: swapped})


def with_setting(workflow: Workflow, text: str, folder: Path = Path()) -> Workflow:
    """`workflow` with one `STAGE.OPTION=VALUE` applied."""
    where = f"--set {text}"
    match = re.fullmatch(r"\s*([^.=\s]+)\.([^=\s]+)\s*=(.*)", text, re.DOTALL)
    if not match:
        raise InputError(f"{where}: write STAGE.OPTION=VALUE, as in fit.skip_points=2.")
    name, option, value = match[1], match[2].lower().replace("-", "_"), match[3].strip()
    if name not in workflow.stages:
        hint = suggestion(name, workflow.stages)
        raise InputError(f'{where}: the workflow {workflow.name} has no stage "{name}". {hint}')
    given = parse_yaml(value, where).plain() if value[:1] in ("[", "{") else value
    stage = workflow.stages[name]
    stage = replace(stage, options={**stage.options, option: Setting(given, where, folder)})
    return replace(workflow, stages={**workflow.stages, name: stage})


def workflow_as_yaml(description: str, stages: Mapping[str, Mapping[str, Any]]) -> str:
    """The text of a workflow file with these stages."""
    head = {"version": FORMAT_VERSION, **({"description": description} if description else {})}
    lines = [yaml.safe_dump(head, sort_keys=False, allow_unicode=True, width=10**6) + "stages:"]
    for name, entry in stages.items():
        text = yaml.safe_dump(
            dict(entry), default_flow_style=True, sort_keys=False, allow_unicode=True, width=10**6
        )
        lines.append(f"  {name}: {text.strip()}")
    return "\n".join(lines) + "\n"
