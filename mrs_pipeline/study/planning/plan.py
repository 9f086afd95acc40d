"""A workflow checked against its stages' interfaces, with every connection made explicit."""

import graphlib
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from nipype.interfaces.base import isdefined

from mrs_pipeline.core.companions import COMPANIONS, SCAN_COMPANIONS
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.stages import Usual
from mrs_pipeline.interfaces.specs import data_traits, option_traits
from mrs_pipeline.io.shipped import locate, shipped
from mrs_pipeline.study.planning.registry import option_value, stage_class
from mrs_pipeline.study.planning.workflow_file import (
    COMMAND,
    LOAD,
    Setting,
    Workflow,
    workflow_as_yaml,
)

ARGUMENTS = {
    "in_file": "FILE",
    "priors": "--priors",
    "basis": "--basis",
    **{name: companion.flag for name, companion in COMPANIONS.items()},
}
"""The inputs that a command can supply, and how."""


_NO_SCANS = {"fit_file", *ARGUMENTS} - {"in_file", *SCAN_COMPANIONS}


@dataclass(frozen=True)
class Step:
    """One stage, ready to become a nipype node."""

    use: str
    options: Mapping[str, Any]
    """Typed values, and the files that the workflow itself names."""
    inputs: Mapping[str, tuple[str, str]]
    """For each connected input: the stage, or "input" for the command, and its output."""


@dataclass(frozen=True)
class Plan:
    """Steps by name, each after those that it reads."""

    name: str
    description: str
    steps: Mapping[str, Step]

    def upstream(self, name: str) -> set[str]:
        """The steps that `name` depends on, however indirectly."""
        found: set[str] = set()
        pending = [name]
        while pending:
            new = (
                {source for source, _ in self.steps[pending.pop()].inputs.values()}
                - found
                - {COMMAND}
            )
            found |= new
            pending += new
        return found

    def reads(self, argument: str) -> bool:
        """Whether a step uses this argument of the command. Loading only peeks at priors."""
        steps = [step for step in self.steps.values() if (step.use, argument) != (LOAD, "priors")]
        return any((COMMAND, argument) in step.inputs.values() for step in steps)

    def with_files(self, replaced: Callable[[str, str], str]) -> "Plan":
        """This plan with each file that it names `replaced`, by its input's name and path."""
        steps = {}
        for name, step in self.steps.items():
            data = data_traits(stage_class(step.use, name).input_spec())
            options = {k: replaced(k, v) if k in data else v for k, v in step.options.items()}
            steps[name] = replace(step, options=options)
        return replace(self, steps=steps)

    @cached_property
    def as_yaml(self) -> str:
        """A workflow file that states every option and connection."""
        stages = {
            name: {
                "use": step.use,
                "inputs": {key: ".".join(source) for key, source in step.inputs.items()},
                "options": {**_defaults(step.use), **step.options},
            }
            for name, step in self.steps.items()
        }
        pruned = {name: {k: v for k, v in entry.items() if v} for name, entry in stages.items()}
        return workflow_as_yaml(self.description, pruned)


def _defaults(use: str) -> dict[str, Any]:
    spec = stage_class(use, use).input_spec()
    values = {name: getattr(spec, name) for name in option_traits(spec)}
    return {
        k: v
        for k, v in values.items()
        if isinstance(v, bool | int | float | str) and not isinstance(v, Usual)
    }


def make_plan(workflow: Workflow, supplied: Collection[str]) -> Plan:
    """Check `workflow`, given which of `ARGUMENTS` the command supplies.

    An input that the workflow does not connect reads the nearest earlier stage that has an output
    of its name (`out_file` for `in_file`), and failing that the command's argument.
    """
    classes = {name: stage_class(entry.use, entry.where) for name, entry in workflow.stages.items()}
    offered = {name: _outputs(stage) for name, stage in classes.items()}
    steps: dict[str, Step] = {}
    for name, entry in workflow.stages.items():
        spec = classes[name].input_spec()
        data = data_traits(spec)
        options = _options(name, entry.use, classes[name], entry.options)
        inputs = {}
        for key, setting in entry.inputs.items():
            if key not in data and key not in option_traits(spec):
                raise InputError(
                    f'{setting.where}: {entry.use} has no input "{key}". {suggestion(key, data)}'
                )
            inputs[key] = _stated_source(key, setting, offered)
        for key in data.keys() - inputs.keys() - options.keys():
            wanted = "out_file" if key == "in_file" else key
            earlier = [other for other in steps if wanted in offered[other]]
            inputs[key] = (earlier[-1], wanted) if earlier else (COMMAND, key)
        inputs = {
            key: source
            for key, source in sorted(inputs.items())
            if key not in options and (source[0] != COMMAND or source[1] in supplied)
        }
        for key in spec.copyable_trait_names():
            trait = spec.trait(key)
            if (
                trait.mandatory
                and not trait.xor
                and key not in (*inputs, *options)
                and not isdefined(getattr(spec, key))
            ):
                how = (
                    f"Give {ARGUMENTS[key]}"
                    if key in ARGUMENTS
                    else "Set it, or put a stage that gives it before"
                )
                raise InputError(
                    f"{entry.where}: the stage {name} ({entry.use}) needs {key}. {how}."
                )
        steps[name] = Step(entry.use, options, inputs)
    return Plan(
        workflow.name,
        workflow.description,
        {name: steps[name] for name in _ordered(steps, workflow)},
    )


def idle_stages(workflow: Workflow, plan: Plan) -> Iterator[str]:
    """The stages that change a scan, but none that is fitted."""
    kinds = {name: _outputs(stage_class(step.use, name)) for name, step in plan.steps.items()}
    fits = [name for name in plan.steps if "fit_file" in kinds[name]]
    read = set().union(*map(plan.upstream, fits))
    for name in plan.steps if fits else ():
        if "out_file" in kinds[name] and name not in read:
            source = plan.steps[fits[0]].inputs.get("in_file", (LOAD,))[0]
            yield (
                f"{workflow.stages[name].where}: no fit reads the stage {name}, so it changes no "
                f"number. The stage {fits[0]} reads {source}: to change that, give {name} `after: "
                f"{source}`, and {fits[0]} `inputs: {{in_file: {name}}}`."
            )


def _outputs(stage: Any) -> list[str]:
    return list(stage.output_spec().copyable_trait_names()) if stage.output_spec else []


def _options(name: str, use: str, stage: Any, settings: Mapping[str, Setting]) -> dict[str, Any]:
    spec = stage.input_spec()
    known, data = option_traits(spec), data_traits(spec)
    options = {}
    spelled = {key.lower(): key for key in (*known, *data)}
    for folded, setting in settings.items():
        key = spelled.get(folded, folded)
        if setting.value == "":
            continue  # an empty value restores the default
        if key in data:
            options[key] = _file(key, setting)
        elif key in known:
            options[key] = option_value(stage, key, setting.value, setting.where)
        elif not setting.shipped:  # a shipped option lapses when its stage is swapped for another
            hint = suggestion(key, known)
            raise InputError(
                f'{setting.where}: the stage {name} ({use}) has no option "{key}". {hint}'
            )
    return options


def _file(key: str, setting: Setting) -> str:
    require(isinstance(setting.value, str), f"{setting.where}: {key} needs a file name.")
    if key == "priors" and setting.value.lower() in shipped("priors"):
        return str(setting.value.lower())
    file = (
        locate("priors", setting.value, setting.folder)
        if key == "priors"
        else setting.folder / setting.value
    )
    require(os.path.exists(file), f"{setting.where}: there is no file {file}.")
    return str(file.absolute())


def _stated_source(key: str, setting: Setting, offered: Mapping[str, list[str]]) -> tuple[str, str]:
    require(isinstance(setting.value, str), f"{setting.where}: {key} needs the name of one stage.")
    source, _, output = setting.value.partition(".")
    if source != COMMAND and source not in offered:
        hint = suggestion(source, [*offered, COMMAND])
        raise InputError(f'{setting.where}: {key} reads "{source}", which is not a stage. {hint}')
    outputs = list(ARGUMENTS) if source == COMMAND else offered[source]
    # An input that takes a scan under another name, such as the second of a join, reads out_file.
    scan = "in_file" if source == COMMAND else "out_file"
    output = output or (key if key in outputs else scan if key not in _NO_SCANS else key)
    if output not in outputs:
        hint = suggestion(output, outputs)
        raise InputError(f'{setting.where}: {source} gives no "{output}" for {key}. {hint}')
    return source, output


def _ordered(steps: Mapping[str, Step], workflow: Workflow) -> list[str]:
    """The order written, except where a stage reads a later one."""
    needs = {
        name: {source for source, _ in step.inputs.values()} - {COMMAND}
        for name, step in steps.items()
    }
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        ring = error.args[1]
        raise InputError(
            f"{workflow.stages[ring[0]].where}: the stages form a cycle: {' -> '.join(ring)}. "
            "A stage cannot read its own result."
        ) from None
    order: list[str] = []
    while len(order) < len(steps):
        order.append(
            next(name for name in steps if name not in order and needs[name] <= set(order))
        )
    return order
