"""The stages that installed packages offer, and values for their options from text."""

import inspect
from collections.abc import Iterator
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from nipype.interfaces.base import BaseInterface, traits

from mrs_pipeline.core.errors import InputError, suggestion
from mrs_pipeline.core.expression import parse_quantity
from mrs_pipeline.core.scan import PROGRAM
from mrs_pipeline.core.version import VERSION
from mrs_pipeline.interfaces.catalogue import BUILT_IN

GROUP = "mrs_pipeline.stages"
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@cache
def _foreign() -> dict[str, EntryPoint]:
    """The stages of other packages, which cannot replace a built-in one."""
    return {entry.name: entry for entry in entry_points(group=GROUP) if entry.name not in BUILT_IN}


def stage_names() -> list[str]:
    """Every name that `use:` accepts."""
    return sorted([*BUILT_IN, *_foreign()])


@cache
def maker_of(name: str) -> tuple[str, str]:
    """The name and the version of the package that a stage comes from."""
    if name in BUILT_IN:
        return PROGRAM, VERSION
    package = _foreign()[name].dist
    return (package.name, package.version) if package else (name, "unknown")


def stage_class(name: str, where: str) -> Any:
    """The interface that is registered as `name`."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name not in _foreign():
        raise InputError(f'{where}: there is no stage "{name}". {suggestion(name, stage_names())}')
    entry = _foreign()[name]
    try:
        found = entry.load()
    except Exception as error:  # another package's import can raise anything
        raise InputError(
            f'{where}: the stage "{name}" ({entry.value}) does not load: {error}'
        ) from None
    if not (inspect.isclass(found) and issubclass(found, BaseInterface)):
        raise InputError(f'{where}: the stage "{name}" ({entry.value}) is not a nipype interface.')
    return found


def summary_of(stage: Any) -> str:
    """The first line of a stage's own docstring."""
    return inspect.cleandoc(stage.__doc__ or "").partition("\n")[0]


def _readings(value: Any) -> Iterator[Any]:
    """What text, or lists and mappings of it, could mean; the most specific first."""
    if isinstance(value, str):
        if value.lower() in _TRUTH:
            yield _TRUTH[value.lower()]
        if (quantity := parse_quantity(value)) and not quantity.unit:
            if quantity.value.is_integer():
                yield int(quantity.value)
            yield quantity.value
        yield value
        yield value.lower()
        yield [item.strip() for item in value.split(",")]
        yield [next(_readings(item.strip())) for item in value.split(",")]
    elif isinstance(value, dict):
        yield {key: next(_readings(item)) for key, item in value.items()}
        yield value
    elif isinstance(value, list):
        items = [next(_readings(item)) for item in value]
        yield from (items, tuple(items), [items], value)
    else:
        yield value


def option_value(stage: Any, option: str, given: Any, where: str) -> Any:
    """`given` as the type that the stage's input spec declares for `option`."""
    spec = stage.input_spec()
    for reading in _readings(given):
        try:
            setattr(spec, option, reading)
        except traits.TraitError:
            continue
        if (declared := spec.trait(option).declared) and (fault := declared.fault(reading)):
            raise InputError(f"{where}: {fault}.")
        return reading
    trait = spec.trait(option)
    raise InputError(
        f'{where}: {option} cannot be "{given}". It takes {kind_of(trait)}: {trait.desc}.'
    )


def kind_of(trait: Any) -> str:
    """What an option takes, in a few words."""
    handler = getattr(trait, "handler", None) or trait
    if parts := getattr(handler, "handlers", None):
        return " or ".join(kind_of(part) for part in parts)
    if isinstance(handler, traits.Enum):
        return " or ".join(map(str, handler.values))
    if isinstance(handler, traits.List):
        return f"{handler.minlen} numbers" if handler.minlen == handler.maxlen else "a list"
    words = {traits.Bool: "true or false", traits.Int: "a whole number", traits.Float: "a number"}
    words |= {traits.Dict: "a mapping", traits.Str: "text"}
    return next((word for kind, word in words.items() if isinstance(handler, kind)), "a value")
