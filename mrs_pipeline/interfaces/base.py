"""What all stages share: an interface loads, calls one function, and saves."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, isdefined, traits

from mrs_pipeline.core.arrays import Booleans
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.errors import collected_warnings
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.result import FitResult, fit_of, result_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Declaration, Usual, declaration_of
from mrs_pipeline.interfaces.specs import StageInput, declared_traits, file_inputs, option_traits
from mrs_pipeline.io.basis import load_basis
from mrs_pipeline.io.maps import load_mask
from mrs_pipeline.io.nifti import read_scan, save
from mrs_pipeline.io.priors import load_priors
from mrs_pipeline.io.results import load_fit, save_fit, write_metabolites
from mrs_pipeline.io.tables import plain


class StageOutput(TraitedSpec):  # type: ignore[misc]
    """An output with `publish` is copied to the output folder under a name that ends so."""

    notes = traits.List(traits.Str(), desc="what the user should know about this stage's work")


class ScanOutput(StageOutput):
    """The outputs of a stage that gives a scan."""

    out_file = File(exists=True, desc="the processed NIfTI-MRS file")


class TableOutput(StageOutput):
    """The outputs of a stage that extends a fit."""

    fit_file = File(exists=True, desc="the whole fit, for later stages")
    table_file = File(exists=True, publish="metabolites.tsv", desc="the metabolite table")
    sidecar_file = File(
        exists=True, publish="metabolites.json", desc="the JSON sidecar that describes the table"
    )


class FitOutput(TableOutput):
    """The outputs of a stage that fits."""

    processed_file = File(exists=True, publish="processed.nii.gz", desc="the data as fitted")
    fitted_file = File(exists=True, publish="fitted.nii.gz", desc="the model, with its baseline")
    residual_file = File(exists=True, publish="residual.nii.gz", desc="the data less the model")
    baseline_file = File(
        exists=True, publish="baseline.nii.gz", desc="the fitted baseline, if there is one"
    )


SPECTRA = ("processed", "fitted", "residual", "baseline")
EditedOutput = type(
    "EditedOutput",
    (FitOutput,),
    {
        f"difference_{name}_file": File(
            exists=True,
            publish=f"difference_{name}.nii.gz",
            desc=f"as {name}_file, for ON less OFF",
        )
        for name in SPECTRA
    }
    | {"__module__": __name__},
)


class Stage(SimpleInterface):  # type: ignore[misc]
    """A nipype interface for one declared `function`.

    A function that gives a scan or a fit needs nothing more. For any other, a subclass names its
    `output_spec` and writes those outputs in `_compute`.
    """

    stage_name: ClassVar[str]
    input_spec: ClassVar[type] = StageInput
    output_spec: ClassVar[type | None] = None
    _declared: ClassVar[Declaration]

    def __init_subclass__(cls, function: Callable[..., Any] | None = None) -> None:
        if not (declared := function and declaration_of(function)):
            return
        cls._declared, cls.stage_name = declared, declared.name
        cls.__doc__ = (declared.function.__doc__ or "").partition("\n")[0]
        # nipype pickles the spec, which must therefore be found under its name.
        names = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.input_spec"}
        cls.input_spec = type(
            f"{cls.__name__}Input", (cls.input_spec,), declared_traits(declared) | names
        )
        by_result = FitOutput if declared.estimator else TableOutput
        cls.output_spec = (
            cls.output_spec or {Scan: ScanOutput, FitResult: by_result}[declared.returns]
        )

    def _run_interface(self, runtime: Any) -> Any:
        self._results.update(outputs_of(self, Path(runtime.cwd)))
        return runtime

    def _compute(self, folder: Path) -> dict[str, Any]:
        """Do the work and return the outputs."""
        made = self._call()
        if isinstance(made, Scan):
            return saved(made, folder)
        outputs = saved_fit(made, folder)
        for prefix, own in (("", made), ("difference_", made.difference)):
            if own and self._declared.estimator:
                parts = own.scan, own.fitted, own.residual, own.baseline
                for name, part in zip(SPECTRA, parts, strict=True):
                    outputs |= saved(part, folder, f"{prefix}{name}_file")
        return outputs

    def _call(self) -> Any:
        return self._declared.function(**self._files(), **self._options())

    def _given(self, name: str) -> Any:
        value = getattr(self.inputs, name)
        return value if isdefined(value) else None

    def _label(self, name: str) -> str:
        return str(self.inputs.labels.get(name, self._given(name)))

    def _files(self) -> dict[str, Any]:
        """The file inputs, read, by the names of the function's arguments."""
        read: dict[str, Any] = dict.fromkeys(self._declared.inputs)
        for name, argument, kind in file_inputs(self._declared):
            if self._given(name):
                read[argument.name] = self._read(name, kind, next(iter(read.values())))
        return read

    def _read(self, name: str, kind: Any, scan: Any = None) -> Any:
        file = self._given(name)
        readers: dict[Any, Callable[[], Any]] = {
            Scan: lambda: read_scan(file, name=self._label(name)),
            Priors: lambda: replace(load_priors(file), source=self._label(name)),
            Basis: lambda: load_basis(file),
            FitResult: lambda: result_of(load_fit(file)),
            Booleans: lambda: load_mask(file, scan),
            Path: lambda: Path(file),
        }
        return readers[kind]() if file else None

    def _options(self) -> dict[str, Any]:
        given = {name: self._given(name) for name in option_traits(self.inputs)}
        return {k: plain(v) for k, v in given.items() if not (v is None or isinstance(v, Usual))}


def outputs_of(interface: Stage, folder: Path) -> dict[str, Any]:
    """The work of `run`, without nipype's record of the machine and the clock."""
    with collected_warnings() as notes:
        outputs = interface._compute(folder)
    return {**{name: _as_text(made) for name, made in outputs.items() if made}, "notes": notes}


def saved(scan: Scan | None, folder: Path, output: str = "out_file") -> dict[str, Any]:
    """Write a scan as an output. It is not compressed: that would take longer than most stages."""
    if scan is None:
        return {}
    save(scan, file := folder / f"{output}.nii")
    return {output: file}


def saved_fit(result: FitResult, folder: Path) -> dict[str, Any]:
    """Write the outputs of `TableOutput`."""
    table, sidecar = write_metabolites(fit_of(result), folder / "metabolites.tsv")
    archive = save_fit(fit_of(result), folder / "fit.bin")
    return {"fit_file": archive, "table_file": table, "sidecar_file": sidecar}


def _as_text(value: Any) -> Any:
    return [str(item) for item in value] if isinstance(value, list) else str(value)
