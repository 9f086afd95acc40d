"""The commands `list`, `show` and `graph`."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mrs_pipeline.cli.terminal import say, say_table
from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, suggestion
from mrs_pipeline.interfaces.specs import data_traits, option_traits
from mrs_pipeline.io.files import read_text
from mrs_pipeline.io.priors import load_priors
from mrs_pipeline.io.priors_yaml import priors_as_yaml
from mrs_pipeline.io.shipped import shipped
from mrs_pipeline.io.yaml_tree import read_yaml
from mrs_pipeline.study.planning.analysis import Analysis, configured
from mrs_pipeline.study.planning.plan import ARGUMENTS, make_plan
from mrs_pipeline.study.planning.registry import kind_of, stage_class, stage_names, summary_of
from mrs_pipeline.study.planning.workflow_file import load_workflow
from mrs_pipeline.study.scan.graph import graph_as_dot, graph_as_text


def _stage_summary(name: str) -> str:
    try:
        return summary_of(stage_class(name, "broken"))
    except InputError as error:  # one broken package must not hide the other stages
        return str(error)


def list_things(kind: str | None) -> None:
    """Print the names that `--workflow`, `--priors` and `use:` accept."""
    kinds: dict[str, tuple[Iterable[str], Callable[[str], str]]] = {
        "workflows": (shipped("workflow"), lambda name: load_workflow(name).description),
        "priors": (shipped("priors"), lambda name: load_priors(name).description),
        "stages": (stage_names(), _stage_summary),
    }
    for title, (names, describe) in kinds.items():
        if kind in (None, title):
            say_table([title.upper(), ""], [[name, describe(name)] for name in names])
            say()


def stage_rows(stage: Any) -> list[list[str]]:
    """The name, kind, default and meaning of each input and option of an interface."""
    spec = stage.input_spec()
    rows = [
        [name, "input" if trait.mandatory else "optional input", "", trait.desc or ""]
        for name, trait in data_traits(spec).items()
    ]
    for name, trait in option_traits(spec).items():
        default = getattr(spec, name) if trait.usedefault else ""
        text = str(default).lower() if isinstance(default, bool) else str(default)
        rows.append([name, kind_of(trait), text, trait.desc or ""])
    return rows


def show_thing(name: str) -> None:
    """Print a stage's options, or a workflow or priors after checking them."""
    files = {**shipped("workflow"), **shipped("priors")}
    file = files.get(name.lower(), Path(name))
    if name.lower() in stage_names() and name.lower() not in files:
        stage = stage_class(name.lower(), name)
        say(f"{name}: {summary_of(stage)}")
        for option, kind, default, meaning in stage_rows(stage):
            say(
                f"\n  {option} ({kind}{f'; default {default}' if default else ''})\n      {meaning}"
            )
    elif not file.suffix and not file.exists():
        hint = suggestion(name, [*files, *stage_names()])
        raise InputError(f'"{name}" is no file, workflow, priors or stage. {hint}')
    elif file.suffix.lower() not in (".yaml", ".yml"):
        comment = "Converted from a sheet, which names no nucleus: fill it in."
        say(priors_as_yaml(load_priors(file), "NUCLEUS", comment).rstrip())
    else:
        if any(key.lower() in ("stages", "extends") for key in read_yaml(file).entries(name)):
            make_plan(load_workflow(file), ARGUMENTS)
        else:
            load_priors(file)
        say(read_text(file, limits.CONFIGURATION_BYTES).rstrip())


def show_graph(analysis: Analysis, dot: bool) -> None:
    """Print the checked graph of a workflow."""
    plan = make_plan(configured(analysis, str(analysis.workflow)), ARGUMENTS)
    say((graph_as_dot(plan) if dot else graph_as_text(plan)).rstrip())
