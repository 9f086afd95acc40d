"""nipype's input specs, made from the declarations of stages."""

import hashlib
import types
import typing
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal

from nipype.interfaces.base import BaseInterfaceInputSpec, File, traits

from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.result import FitResult
from mrs_pipeline.core.stages import Argument, Declaration, Input, Usual
from mrs_pipeline.core.version import VERSION
from mrs_pipeline.io.basis import basis_files
from mrs_pipeline.io.files import checksum
from mrs_pipeline.io.shipped import shipped

_SCALARS = {bool: traits.Bool, int: traits.Int, float: traits.Float, str: traits.Str}
_NAMED_BY_KIND = {Priors: "priors", Basis: "basis", FitResult: "fit_file"}


class _UsualFloat(traits.BaseFloat):  # type: ignore[misc]
    """A number whose default stays marked as such when the inputs are copied."""

    def validate(self, inputs: Any, name: str, value: Any) -> Any:
        return value if isinstance(value, Usual) else super().validate(inputs, name, value)


class StageInput(BaseInterfaceInputSpec):  # type: ignore[misc]
    """Inputs marked `hidden` are set by the product and are not options."""

    labels = traits.Dict(
        traits.Str(),
        traits.Str(),
        usedefault=True,
        hash_files=False,
        hidden=True,
        desc="what messages call each input, in place of its working file",
    )
    product_version = traits.Str(
        VERSION, usedefault=True, hidden=True, desc="makes cached results expire with a release"
    )

    def get_hashval(self, hash_method: str | None = None) -> Any:
        """Add the files that an input brings along, such as a sidecar or a folder's content."""
        described, digest = super().get_hashval(hash_method)
        for name, trait in data_traits(self).items():
            if trait.also_reads and isinstance(path := getattr(self, name), str):
                for file in trait.also_reads(Path(path)):
                    text = f"{digest} {file.name!r} {checksum(file)}"
                    digest = hashlib.sha256(text.encode()).hexdigest()[:32]
        return described, digest


def file_inputs(declared: Declaration) -> Iterator[tuple[str, Argument, Any]]:
    """Each file input's name in the interface, its argument, and the type that it is read as."""
    unused = dict(_NAMED_BY_KIND)
    for n, argument in enumerate(declared.inputs.values()):
        for kind in (kind for kind in argument.kinds if kind is not types.NoneType):
            yield unused.pop(kind, argument.name if n else "in_file"), argument, kind


def declared_traits(declared: Declaration) -> dict[str, Any]:
    """The inputs and options of a stage."""
    return {
        **{name: _file_trait(argument, kind) for name, argument, kind in file_inputs(declared)},
        **{name: _option_trait(argument) for name, argument in declared.options.items()},
    }


def priors_trait(**metadata: Any) -> Any:
    """An input that takes a priors file or the name of shipped priors."""
    return traits.Either(File(exists=True), traits.Enum(*shipped("priors")), data=True, **metadata)


def _file_trait(argument: Argument, kind: Any) -> Any:
    note = argument.note
    assert isinstance(note, Input)
    reads = basis_files if kind is Basis else note.also_reads
    metadata = {"desc": note.help, "mandatory": argument.required, "also_reads": reads}
    if kind is Priors:
        return priors_trait(**metadata)
    if kind is Basis or note.folder:
        return traits.Either(
            File(exists=True), traits.Directory(exists=True), data=True, **metadata
        )
    return File(exists=True, **metadata)


def _option_trait(argument: Argument) -> Any:
    default, text = argument.default, argument.note.help
    stated = isinstance(default, bool | int | float | str)
    if default and not stated:
        text += f"; by default [{', '.join(map(str, default))}]"
    metadata = {"desc": text, "declared": argument, "usedefault": stated}
    kinds = [kind for kind in argument.kinds if kind is not types.NoneType]
    if isinstance(default, Usual):
        return _UsualFloat(default, **metadata)
    if len(kinds) > 1:
        return traits.Either(*map(_trait, kinds), default=default, **metadata)
    return _trait(kinds[0], *[default] * stated, **metadata)


def _trait(kind: Any, *default: Any, **metadata: Any) -> Any:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return traits.Enum(*default, list(parts), **metadata)
    if origin is tuple:
        return traits.List(_trait(parts[0]), minlen=len(parts), maxlen=len(parts), **metadata)
    if origin in (Sequence, Collection):
        return traits.List(_trait(parts[0]), **metadata)
    if origin is Mapping:
        return traits.Dict(*map(_trait, parts), **metadata)
    return _SCALARS[kind](*default, **metadata)


@cache
def _public_traits(kind: type) -> dict[str, Any]:
    spec = kind()
    traits_by_name = {name: spec.trait(name) for name in sorted(spec.copyable_trait_names())}
    return {name: trait for name, trait in traits_by_name.items() if not trait.hidden}


def data_traits(spec: Any) -> dict[str, Any]:
    """The inputs of any interface that take files, and so can be connected to another stage."""
    return {
        name: trait
        for name, trait in _public_traits(spec.__class__).items()
        if trait.data or isinstance(trait.trait_type, File)
    }


def option_traits(spec: Any) -> dict[str, Any]:
    """The other inputs, which a workflow file or `--set` gives values to."""
    data = data_traits(spec)
    return {
        name: trait for name, trait in _public_traits(spec.__class__).items() if name not in data
    }
