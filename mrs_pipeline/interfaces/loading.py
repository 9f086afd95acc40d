"""Stages that hand on a scan together with its companions."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from mrs_pipeline.core.companions import COMPANIONS, SCAN_COMPANIONS
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.interfaces.base import ScanOutput, Stage, saved
from mrs_pipeline.interfaces.specs import StageInput
from mrs_pipeline.io.loading import Corrections, load_corrected, read_corrected
from mrs_pipeline.io.scanner import converted_scans
from mrs_pipeline.io.sidecars import sidecar_files, sidecar_of
from mrs_pipeline.processing.coils import combine_coils, combine_with_reference
from mrs_pipeline.processing.water_reference import check_pair, warn_if_unsuppressed


def _companion_traits(**metadata: Any) -> dict[str, Any]:
    return {
        name: File(exists=True, desc=COMPANIONS[name].help, **metadata) for name in SCAN_COMPANIONS
    }


_WithCompanions = type(
    "_WithCompanions", (ScanOutput,), {**_companion_traits(), "__module__": __name__}
)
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


class Load(Stage, function=load_corrected):
    input_spec, output_spec = _LoadInput, _WithCompanions

    def _compute(self, folder: Path) -> dict[str, Any]:
        scan = self._corrected("in_file")
        outputs = saved(scan, folder)
        for name in filter(self._given, SCAN_COMPANIONS):
            check_pair(scan, companion := self._corrected(name))
            outputs |= saved(companion, folder, name)
        warn_if_unsuppressed(scan)
        return outputs

    def _corrected(self, name: str) -> Scan:
        file, sidecars = Path(self._given(name)), self._given("sidecars") or {}
        sidecar = sidecars[name] if name in sidecars else sidecar_of(file)
        return read_corrected(
            file, self._label(name), sidecar, Corrections(**self._options()), name != "in_file"
        )


class Spec2nii(Stage, function=converted_scans):
    output_spec = _WithCompanions

    def _compute(self, folder: Path) -> dict[str, Any]:
        scan, water_ref = self._call()
        return saved(scan, folder) | saved(water_ref, folder, "water_ref")


class CombineCoils(Stage, function=combine_coils):
    output_spec = _WithCompanions

    def _compute(self, folder: Path) -> dict[str, Any]:
        scan, water_ref = combine_with_reference(**self._files())
        return saved(scan, folder) | saved(water_ref, folder, "water_ref")
