"""Stages that bring in a scan with its companions, and its basis."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from mrs_pipeline.core.companions import COMPANIONS, SCAN_COMPANIONS
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.interfaces.base import ScanOutput, Stage, StageOutput, saved
from mrs_pipeline.interfaces.specs import StageInput
from mrs_pipeline.io.loading import Corrections, load_understood, taken_in
from mrs_pipeline.io.scanner import Scans, read_any
from mrs_pipeline.io.sidecars import sidecar_files
from mrs_pipeline.io.simulation import RECIPE_SUFFIX, recipe_from, save_recipe, simulate_basis
from mrs_pipeline.processing.coils import combine_coils, combine_with_references


def _companion_traits(**metadata: Any) -> dict[str, Any]:
    return {
        name: File(exists=True, desc=COMPANIONS[name].help, **metadata) for name in SCAN_COMPANIONS
    }


_WithCompanions = type(
    "_WithCompanions", (ScanOutput,), {**_companion_traits(), "__module__": __name__}
)
_CoilsInput = type("_CoilsInput", (StageInput,), _companion_traits())
_LoadInput = type(
    "_LoadInput",
    (StageInput,),
    {
        **_companion_traits(also_reads=sidecar_files),
        "sidecars": traits.Dict(
            hidden=True,
            hash_files=False,
            desc="BIDS metadata by input, in place of the files beside them",
        ),
    },
)


def _saved_together(scans: Scans, folder: Path) -> dict[str, Any]:
    outputs = saved(scans[0], folder)
    for name, companion in scans[1].items():
        outputs |= saved(companion, folder, name)
    return outputs


class Load(Stage, function=load_understood):
    input_spec, output_spec = _LoadInput, _WithCompanions

    def _compute(self, folder: Path) -> dict[str, Any]:
        files = {
            name: Path(file)
            for name in ("in_file", *SCAN_COMPANIONS)
            if (file := self._given(name))
        }
        sidecars, given = self._given("sidecars") or {}, Corrections(**self._options())
        return _saved_together(
            taken_in(files, self.inputs.labels, sidecars, self._read("priors", Priors), given),
            folder,
        )


class Spec2nii(Stage, function=read_any):
    output_spec = _WithCompanions

    def _compute(self, folder: Path) -> dict[str, Any]:
        return _saved_together(self._call(), folder)


class CombineCoils(Stage, function=combine_coils):
    input_spec, output_spec = _CoilsInput, _WithCompanions

    def _compute(self, folder: Path) -> dict[str, Any]:
        references = {name: self._read(name, Scan) for name in SCAN_COMPANIONS if self._given(name)}
        return _saved_together(
            combine_with_references(self._read("in_file", Scan), references), folder
        )


class _BasisOutput(StageOutput):
    basis = File(exists=True, desc="a recipe of the basis, which load_basis and fit-basis take")


class SimulateBasis(Stage, function=simulate_basis):
    output_spec = _BasisOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        recipe = recipe_from(**self._files(), **self._options())
        return {"basis": save_recipe(recipe, folder / f"basis{RECIPE_SUFFIX}")}
