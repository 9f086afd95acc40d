"""Lists what the installed release offers: `python tests/promises/surface.py > FILE`."""

import dataclasses
import inspect
import json
import sys

import mrs_pipeline as mrs
from mrs_pipeline import interfaces
from mrs_pipeline.cli.main import cli

SCALARS = (bool, int, float, str, type(None))


def arguments(function):
    """Each argument by its place or as a keyword, with a plain default."""
    for n, own in enumerate(inspect.signature(function).parameters.values()):
        if own.kind is not own.VAR_KEYWORD and not own.name.startswith("_"):
            place = "keyword" if own.kind is own.KEYWORD_ONLY else f"place {n}"
            yield f"{own.name} ({place})"
            if own.default is not own.empty:
                yield f"{own.name} is optional"
            if isinstance(own.default, SCALARS):
                yield f"{own.name} = {own.default!r}"


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = [field.name for field in fields] + list(vars(kind))
    return [f".{name}" for name in dict.fromkeys(names) if not name.startswith("_")]


def traits(spec, side):
    for name in sorted(spec.copyable_trait_names()):
        if not (trait := spec.trait(name)).hidden:
            yield f"{side} {name}"
            if side == "input" and not trait.mandatory:
                yield f"input {name} is optional"
            if side == "input" and trait.usedefault:
                yield f"input {name} = {getattr(spec, name)!r}"


def surface():
    offered = {}
    for name in mrs.__all__:
        found = getattr(mrs, name)
        if name == "Priors" or (inspect.isclass(found) and issubclass(found, Exception)):
            offered[f"mrs.{name}"] = []
        elif inspect.isclass(found):
            offered[f"mrs.{name}"] = members(found)
            offered[f"mrs.{name}"] += arguments(found) if name != "FitResult" else []
        else:
            offered[f"mrs.{name}"] = list(arguments(found))
    for name in interfaces.__all__:
        stage = getattr(interfaces, name)
        inputs, outputs = traits(stage.input_spec(), "input"), traits(stage.output_spec(), "output")
        offered[f"interfaces.{name}"] = [*inputs, *outputs]
    for name, command in cli.commands.items():
        offered[f"mrs-pipeline {name}"] = [flag for own in command.params for flag in own.opts]
    return offered


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(own)}" for name, own in surface().items()]
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
