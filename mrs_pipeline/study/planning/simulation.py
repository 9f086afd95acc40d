"""Where a workflow simulates its basis: put in on request, and left out when a file is given."""

from dataclasses import replace
from pathlib import Path

from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.interfaces.specs import data_traits
from mrs_pipeline.io.basis import basis_files
from mrs_pipeline.study.planning.registry import stage_class
from mrs_pipeline.study.planning.workflow_file import COMMAND, Workflow

SIMULATE = "simulate"
SIMULATE_BASIS = "simulate-basis"
_BASIS = "basis"


def is_simulate(basis: str | None, folder: Path = Path()) -> bool:
    """Whether `--basis` asks for a simulation, and not for a basis of that name."""
    if (basis or "").lower() != SIMULATE:
        return False
    try:
        return not basis_files(folder / str(basis))
    except InputError:
        return True


def _readers(workflow: Workflow) -> list[str]:
    """The stages that take a basis, and name no file of their own."""
    return [
        name
        for name, own in workflow.stages.items()
        if _BASIS in data_traits(stage_class(own.use, own.where).input_spec())
        and not (_BASIS in own.options and own.options[_BASIS].value)
    ]


def with_simulation(workflow: Workflow) -> Workflow:
    """`workflow` with a stage that simulates, before the first that reads a basis."""
    readers = _readers(workflow)
    require(readers, f"--basis is given, but no stage of the workflow {workflow.name} reads it.")
    if any(own.use == SIMULATE_BASIS for own in workflow.stages.values()):
        return workflow
    stages, new = {}, SIMULATE_BASIS if _BASIS in workflow.stages else _BASIS
    for name, own in workflow.stages.items():
        if name == readers[0]:
            scan = {key: source for key, source in own.inputs.items() if key == "in_file"}
            stages[new] = replace(own, use=SIMULATE_BASIS, options={}, inputs=scan)
        given = _BASIS in own.inputs and _source(own.inputs[_BASIS].value) == COMMAND
        inputs = {key: source for key, source in own.inputs.items() if key != _BASIS or not given}
        stages[name] = replace(own, inputs=inputs)
    return replace(workflow, stages=stages)


def _source(connection: object) -> str:
    return str(connection).partition(".")[0]


def without_idle_simulation(workflow: Workflow, has_file: bool) -> Workflow:
    """`workflow` without a simulation that a basis file replaces."""
    named = {_source(s.value) for own in workflow.stages.values() for s in own.inputs.values()}
    idle = [n for n, own in workflow.stages.items() if own.use == SIMULATE_BASIS and n not in named]
    if not idle or (not has_file and _readers(workflow)):
        return workflow
    for setting in (own for name in idle for own in workflow.stages[name].options.values()):
        require(
            setting.shipped or not setting.value,
            f"{setting.where}: this would do nothing, because no stage reads a simulated basis. "
            "Leave it out, or give no basis file.",
        )
    return replace(workflow, stages={n: own for n, own in workflow.stages.items() if n not in idle})
