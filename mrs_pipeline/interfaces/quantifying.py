"""Stages that follow a fit."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from mrs_pipeline.core.result import fit_of, result_of
from mrs_pipeline.core.tissues import PH_CONSTANTS, Tissue
from mrs_pipeline.interfaces.base import Stage, StageInput, StageOutput
from mrs_pipeline.interfaces.fitting import TableOutput, table_outputs
from mrs_pipeline.io.maps import save_maps
from mrs_pipeline.io.results import column_entries, load_fit
from mrs_pipeline.io.tables import write_json, write_table
from mrs_pipeline.quantify import kinetics
from mrs_pipeline.quantify.concentrations import quantify_fit


class ResultInput(StageInput):
    """The inputs of a stage that reads a fit."""

    fit_file = File(exists=True, mandatory=True, desc="the fit_file of a fitting stage")


def _triple(desc: str, default: Any) -> Any:
    return traits.List(
        traits.Float(), minlen=3, maxlen=3, desc=f"{desc}; by default {list(default)}"
    )


def _by_metabolite(desc: str) -> Any:
    return traits.Dict(traits.Str(), traits.Float(), desc=desc)


class _QuantifyInput(ResultInput):
    water_ref = File(exists=True, desc="a water reference, combined as the data were")
    reference = traits.Str(desc="the metabolite that ratios are taken to")
    reference_mM = traits.Float(
        desc="the stated level of concentration_reference, such as 8.2 for ATP"
    )
    concentration_reference = traits.Str(desc="by default gATP for 31P, else the ratios' reference")
    t1_s = _by_metabolite("T1 by metabolite, as {PCr: 6.6}; it turns on saturation correction")
    t2_s = _by_metabolite("T2 by metabolite, for water scaling")
    protons = _by_metabolite("the nuclei behind each peak, where its name does not tell")
    ph_constants = _triple("the pK of Pi, and the shifts of its acid and base", PH_CONSTANTS)
    tissue_fractions = _triple(
        "the voxel's grey matter, white matter and CSF", Tissue.tissue_fractions
    )
    water_content = _triple("the water content of those three", Tissue.water_content)
    water_t1_s = _triple("water's T1 in those three", Tissue.water_t1_s)
    water_t2_s = _triple("water's T2 in those three", Tissue.water_t2_s)
    pure_water_mM = traits.Float(
        Tissue.pure_water_mM, usedefault=True, desc="the molarity of water"
    )
    metabolite_t1_s = traits.Float(
        Tissue.metabolite_t1_s, usedefault=True, desc="for those not in t1_s"
    )
    metabolite_t2_s = traits.Float(
        Tissue.metabolite_t2_s, usedefault=True, desc="for those not in t2_s"
    )


class Quantify(Stage):
    """Add concentrations, saturation correction, pH and PCr/ATP to the table."""

    input_spec = _QuantifyInput
    output_spec = TableOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        fit = fit_of(
            quantify_fit(
                result_of(load_fit(self.inputs.fit_file)), self._water_ref(), **self._options()
            )
        )
        return table_outputs(fit, folder)


class _KineticsInput(ResultInput):
    metabolite = traits.Str("PCr", usedefault=True, desc="the one whose recovery is fitted")
    recovery_start = traits.Float(desc="seconds from the first spectrum; by default detected")
    recovery_end = traits.Float(desc="seconds after which spectra are ignored")
    exercise_start = traits.Float(
        desc="seconds until which the level is that of rest; by default detected"
    )


class _KineticsOutput(StageOutput):
    kinetics_file = File(
        exists=True, publish="kinetics.tsv", desc="the time constants, for a series"
    )
    kinetics_sidecar = File(exists=True, publish="kinetics.json", desc="what its columns mean")


class Kinetics(Stage):
    """Fit PCr recovery, or T1 or T2 where an inversion, repetition or echo time varies."""

    input_spec = _KineticsInput
    output_spec = _KineticsOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        fit = load_fit(self.inputs.fit_file)
        if np.prod(fit.scan.fids.shape[3:-1]) == 1:
            return {}
        columns = kinetics.kinetics_columns(kinetics.fit_kinetics(fit, **self._options()))
        sidecar = {**column_entries(columns, kinetics.DESCRIPTIONS), "Settings": self._options()}
        return {
            "kinetics_file": write_table(columns, folder / "kinetics.tsv"),
            "kinetics_sidecar": write_json(sidecar, folder / "kinetics.json"),
        }


class _MapsOutput(StageOutput):
    map_files = traits.List(File(exists=True), publish="maps/*.gz", desc="NIfTI maps, for a grid")


class Maps(Stage):
    """Write NIfTI maps of a grid's results, in the geometry of the input."""

    input_spec = ResultInput
    output_spec = _MapsOutput

    def _compute(self, folder: Path) -> dict[str, Any]:
        fit = load_fit(self.inputs.fit_file)
        is_grid = np.prod(fit.scan.fids.shape[:3]) > 1
        return {"map_files": save_maps(fit, folder) if is_grid else []}
