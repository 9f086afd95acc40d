"""How a function declares that it is a stage.

Its annotations say what it reads and which options it has. The checks, the nipype interface, the
help, the reference page and the methods text are all made from them.
"""

import functools
import importlib
import inspect
import textwrap
import types
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, cast

from mrs_pipeline.core.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])
_DECLARED: dict[str, "Declaration"] = {}


@dataclass(frozen=True)
class Option:
    """Annotates a keyword argument that users can set. Its help must make sense by itself."""

    help: str
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None


class Usual(float):
    """A default that the stage adapts to the scan. The same number, if given, is taken as it is."""


@dataclass(frozen=True)
class Input:
    """Annotates an argument that a workflow hands over as a file."""

    help: str
    also_reads: Callable[[Path], Sequence[Path]] | None = None
    """The other files that the result depends on."""
    folder: bool = False
    """Whether a folder may stand in for the file."""


@dataclass(frozen=True)
class Argument:
    """One argument of a stage's function."""

    name: str
    kinds: tuple[Any, ...]
    """The types that it may have, which include NoneType if it can be None."""
    default: Any
    note: Option | Input

    @property
    def required(self) -> bool:
        """Whether the function cannot do without it."""
        return self.default is inspect.Parameter.empty and types.NoneType not in self.kinds

    def fault(self, value: Any) -> str:
        """What is wrong with a value for this option, if anything is."""
        if value is None or not isinstance(note := self.note, Option):
            return ""
        kinds = [kind for kind in self.kinds if kind is not types.NoneType]
        if (listed := _choices(kinds[0])) and len(kinds) == 1:
            many = typing.get_origin(kinds[0]) is not Literal
            if all(item in listed for item in (value if many else [value])):
                return ""
            words = f"{', '.join(map(str, listed[:-1]))} or {listed[-1]}"
            return f'{self.name} must be {"among " * many}{words}, not "{value}"'
        if isinstance(value, str):
            words = " or ".join(word for kind in kinds for word in _choices(kind))
            known = str in kinds or any(value in _choices(kind) for kind in kinds)
            return f'{self.name} cannot be "{value}"; its only word is {words}' * (
                not known and bool(words)
            )
        for limit, holds, words in (
            (note.at_least, lambda: value >= note.at_least, "at least {:g}"),
            (note.above, lambda: value > note.above, "above {:g}" if note.above else "positive"),
            (note.at_most, lambda: value <= note.at_most, "at most {:g}"),
        ):
            if limit is not None and not holds():  # type: ignore[no-untyped-call]
                return f"{self.name} must be {words.format(limit)}, not {value}"
        return ""


def _choices(kind: Any) -> tuple[Any, ...]:
    """The values of a Literal, or of the items of a sequence of them."""
    if typing.get_origin(kind) is Sequence:
        kind = typing.get_args(kind)[0]
    return typing.get_args(kind) if typing.get_origin(kind) is Literal else ()


@dataclass(frozen=True)
class Sentence:
    """The methods text of a step that is recorded as `step`, with `key` among its details."""

    step: str
    key: str
    text: str | Callable[[Mapping[str, Any]], str]
    """Text in which {fields} are details, or a function of the details."""


@dataclass(frozen=True, eq=False)
class Declaration:
    """All that is said of a stage."""

    name: str
    interface: str
    """The name of its class in `mrs_pipeline.interfaces`."""
    function: Callable[..., Any]
    returns: Any
    inputs: Mapping[str, Argument]
    options: Mapping[str, Argument]
    sentences: Sequence[Sentence] = ()
    estimator: tuple[str, str] | None = None
    """The `method` of its fits, and what the methods text calls that."""
    works: Mapping[str, str] = field(default_factory=dict)
    """The full references, by the way in which its text cites them."""


def stage(
    name: str,
    *sentences: Sentence,
    interface: str = "",
    options: type | None = None,
    estimator: tuple[str, str] | None = None,
    works: Mapping[str, str] | None = None,
) -> Callable[[F], F]:
    """Declare a function as the stage `name`. The first line of its docstring is the summary.

    `options` is a dataclass whose fields the function takes as `**options`.
    """

    def declare(function: F) -> F:
        arguments = [*_arguments(function), *(_arguments(options) if options else ())]
        declared = _DECLARED[name] = Declaration(
            name,
            interface or name.title().replace("-", ""),
            _checked(function, arguments),
            inspect.signature(function).return_annotation,
            {a.name: a for a in arguments if isinstance(a.note, Input)},
            {a.name: a for a in arguments if isinstance(a.note, Option)},
            sentences,
            estimator,
            works or {},
        )
        return cast(F, declared.function)

    return declare


def _arguments(described: Callable[..., Any]) -> Iterator[Argument]:
    for name, parameter in inspect.signature(described).parameters.items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            if typing.get_origin(parameter.annotation) is not Annotated:
                raise TypeError(f"{described.__name__}: annotate {name} as an Input or an Option.")
            kind, *_, note = typing.get_args(parameter.annotation)
            several = typing.get_origin(kind) in (typing.Union, types.UnionType)
            yield Argument(
                name, typing.get_args(kind) if several else (kind,), parameter.default, note
            )


def _checked(function: Callable[..., Any], arguments: Sequence[Argument]) -> Callable[..., Any]:
    """`function`, refusing values that its options do not allow, and with them in its help."""

    @functools.wraps(function)
    def checked(*given: Any, **named: Any) -> Any:
        for argument in arguments:
            if fault := argument.fault(named.get(argument.name)):
                first = given[0] if given else named.get(arguments[0].name)
                raise InputError(
                    f"{getattr(getattr(first, 'scan', first), 'source', first)}: {fault}."
                )
        return function(*given, **named)

    lines = [
        textwrap.fill(
            f"{a.name}: {a.note.help}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8
        )
        for a in arguments
    ]
    checked.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Args:", *lines])
    checked.__signature__ = _plain_signature(function, arguments)  # type: ignore[attr-defined]
    return checked


def _plain_signature(
    function: Callable[..., Any], arguments: Sequence[Argument]
) -> inspect.Signature:
    """Each argument with its default, as `help` shows them."""
    own, keyword = inspect.signature(function).parameters, inspect.Parameter.KEYWORD_ONLY
    return inspect.Signature(
        [
            inspect.Parameter(
                a.name, own[a.name].kind if a.name in own else keyword, default=a.default
            )
            for a in arguments
        ]
    )


def declaration_of(function: Callable[..., Any]) -> Declaration | None:
    """What `stage` declared of a function."""
    return next((own for own in _DECLARED.values() if own.function is function), None)


@functools.cache
def public_declarations() -> list[Declaration]:
    """Those of the package's public functions. To be public is to be a built-in stage."""
    package = importlib.import_module(__name__.partition(".")[0])
    found = (declaration_of(getattr(package, name)) for name in package.__all__)
    return [own for own in found if own]
