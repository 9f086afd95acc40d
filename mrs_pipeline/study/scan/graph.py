"""A plan as a nipype graph, and its execution in this process."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nipype.pipeline import engine

from mrs_pipeline.core.companions import COMPANIONS, SCAN_COMPANIONS
from mrs_pipeline.core.errors import InputError
from mrs_pipeline.interfaces.base import Stage
from mrs_pipeline.study.planning.plan import Plan
from mrs_pipeline.study.planning.registry import stage_class
from mrs_pipeline.study.planning.workflow_file import COMMAND, LOAD
from mrs_pipeline.study.scan.node import StageNode

Outputs = dict[str, dict[str, Any]]
"""The defined outputs of each step."""

_EXECUTION = {
    "check_version": False,
    "create_report": False,
    "crashfile_format": "txt",
    "remove_unnecessary_outputs": False,
    "stop_on_first_crash": True,
}


class StageFailure(RuntimeError):
    """A stage failed for a reason other than refused input."""


def build_graph(
    plan: Plan,
    arguments: Mapping[str, str],
    labels: Mapping[str, str],
    sidecars: Mapping[str, Any] | None = None,
) -> Any:
    """The nipype workflow that runs `plan` on the command's `arguments`."""
    graph, nodes = engine.Workflow("stages"), {}
    for name, step in plan.steps.items():
        interface = stage_class(step.use, name)()
        given = {
            key: arguments[source[1]] for key, source in step.inputs.items() if source[0] == COMMAND
        }
        interface.inputs.trait_set(**step.options, **given)
        if isinstance(interface, Stage):
            interface.inputs.labels = _labels(plan, name, labels)
        if step.use == LOAD and sidecars:
            interface.inputs.sidecars = dict(sidecars)
        nodes[name] = StageNode(interface, name=name)
    graph.add_nodes(list(nodes.values()))
    graph.connect(
        [
            (nodes[source], nodes[name], [(output, key)])
            for name, step in plan.steps.items()
            for key, (source, output) in step.inputs.items()
            if source != COMMAND
        ]
    )
    return graph


def _labels(plan: Plan, name: str, labels: Mapping[str, str]) -> dict[str, str]:
    """Working files go by the names of the user's files that they came from."""
    own = {}
    for key, (source, output) in plan.steps[name].inputs.items():
        if source == COMMAND or output in SCAN_COMPANIONS:
            own[key] = labels.get(output) or f"{labels['in_file']} ({COMPANIONS[output].called})"
        elif key in COMPANIONS and key not in SCAN_COMPANIONS:
            own[key] = f"the {COMPANIONS[key].called}"
        else:
            own[key] = f"the priors from {source}" if key == "priors" else labels["in_file"]
    return own


@contextmanager
def quiet_nipype() -> Iterator[None]:
    """nipype logs every node to the terminal; we report for ourselves."""
    loggers = [
        logging.getLogger(f"nipype{part}") for part in ("", ".workflow", ".interface", ".utils")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def run_graph(graph: Any, folder: Path, label: str) -> Outputs:
    """Run `graph` with its working files in `folder`, reusing the results that are still valid."""
    graph.base_dir = str(folder)
    graph.config["execution"] = {**_EXECUTION, "crashdump_dir": str(folder)}
    started: list[str] = []

    def note(node: Any, _: str) -> None:
        started.append(node.name)

    with quiet_nipype():
        try:
            done = graph.run(plugin="Linear", plugin_args={"status_callback": note})
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"{label}: cannot write to {error.filename or folder} ({error.strerror or error})."
            ) from None
        except Exception as error:
            stage = f"the stage {started[-1]}" if started else "the workflow"
            raise StageFailure(
                f"{label}: {stage} failed ({type(error).__name__}: {error})."
            ) from error
    return {node.name: dict(node.made) for node in done.nodes()}


def graph_as_text(plan: Plan) -> str:
    """Each step with what it reads."""
    width = max(len(f"{name} ({step.use})") for name, step in plan.steps.items())
    lines = []
    for name, step in plan.steps.items():
        reads = ", ".join(
            source if key == "in_file" else f"{key}: {source}"
            for key, (source, _) in step.inputs.items()
        )
        lines.append(f"{f'{name} ({step.use})':{width}}  <- {reads}")
    return "\n".join(lines) + "\n"


def graph_as_dot(plan: Plan) -> str:
    """The plan in Graphviz's language. Names are plain words, so they need no escaping."""
    lines = [
        "digraph workflow {",
        "  node [shape=box, style=rounded];",
        f'  "{COMMAND}" [shape=oval];',
    ]
    for name, step in plan.steps.items():
        lines.append(f'  "{name}" [label="{name}\\n({step.use})"];')
        for key, (source, _) in step.inputs.items():
            style = "" if key in ("in_file", "fit_file") else f' [label="{key}", style=dashed]'
            lines.append(f'  "{source}" -> "{name}"{style};')
    return "\n".join([*lines, "}"]) + "\n"
