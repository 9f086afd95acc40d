"""A methods paragraph and the MRSinMRS items, from the records of what was done to the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from mrs_pipeline.core.acquisition import Origin, basis_rows
from mrs_pipeline.core.editing import GABA_PLUS
from mrs_pipeline.core.fit import Fit, StatedLevel, WaterScaling
from mrs_pipeline.core.scan import steps_applied
from mrs_pipeline.core.stages import public_declarations
from mrs_pipeline.core.table import FRACTION_ORIGIN, TYING_GAIN, Columns, FractionOrigin
from mrs_pipeline.core.tissues import UNITS, Triple
from mrs_pipeline.core.version import VERSION
from mrs_pipeline.fitting.model.inputs import APODISATION
from mrs_pipeline.quantify.fit_parts import Parts
from mrs_pipeline.quantify.kinetics import EXCHANGE
from mrs_pipeline.quantify.verdicts import MEASURES, Limits
from mrs_pipeline.reports.tables import median, number

_CHECKLIST = (
    "Lin A, Andronesi O, Bogner W, et al. Minimum Reporting Standards for in vivo Magnetic "
    "Resonance Spectroscopy (MRSinMRS): experts' consensus recommendations. NMR Biomed "
    "2021;34:e4484."
)


@dataclass(frozen=True)
class Methods:
    """Plain text for a paper."""

    paragraph: str
    checklist: dict[str, str]
    references: list[str]
    errors: str
    """What the error bars cover."""


def methods_of(
    parts: Parts, quality: Columns, limits: Mapping[str, Limits], kinetics: Columns
) -> Methods:
    """The methods of a fit. `limits` are those that judged it, and are empty if not known."""
    fit = parts.fit
    steps = [_step(method, details) for method, details in steps_applied(fit.scan)]
    processing = _joined(steps)
    model = _joined([*_model(parts), *_scaling(fit), _kinetics(kinetics)])
    errors = (
        "Errors are SDs that cover the noise and what the model leaves open."
        if fit.knowledge.mismatch
        else "Errors are absolute Cramér-Rao bounds."
    )
    paragraph = _joined(
        [f"Spectra were analysed with mrs-pipeline {VERSION}.", processing, model, errors]
    )
    checklist = {
        "3a. Analysis software": f"mrs-pipeline {VERSION}",
        "3b. Processing steps": processing or "None: the spectra were fitted as stored.",
        "3c. Output measure": _outputs(fit),
        "3d. Quantification references and assumptions, fitting model": model,
        "4a. Reported variables": _variables(quality),
        "4b. Data exclusion criteria": _criteria(quality, limits),
        "4c. Quality measures of the model fit": f"{errors} The residual is "
        f"{number(median(quality['residual_ratio']))} times the noise.",
        "4d. Sample spectrum": "See the figure of the fit on this page.",
    }
    works = {key: work for own in public_declarations() for key, work in own.works.items()}
    cited = sorted(
        [_CHECKLIST, *(work for key, work in works.items() if key in paragraph)], key=str.casefold
    )
    return Methods(paragraph, checklist, cited, errors)


def _joined(sentences: Sequence[str]) -> str:
    return " ".join(filter(None, sentences))


def _step(method: str, details: Mapping[str, Any]) -> str:
    """A sentence for a recorded step, or nothing if it changed nothing."""
    if "skipped" in details or details.get("transients") == 1 or method == f"{APODISATION} undone":
        return ""
    for said in (said for declared in public_declarations() for said in declared.sentences):
        if said.step == method and said.key in details:
            return said.text.format(**details) if isinstance(said.text, str) else said.text(details)
    return f"{method} was applied."


def _model(parts: Parts) -> list[str]:
    fit = parts.fit
    known, window, skipped = fit.knowledge, fit.window, fit.skipped_points.max()
    called = dict(own.estimator for own in public_declarations() if own.estimator)
    opening = f"The data were fitted by {called.get(fit.method, fit.method)}"
    if parts.ppm_range:
        opening += f" from {parts.ppm_range[0]:.2f} to {parts.ppm_range[1]:.2f} ppm"
    origin = f" ({PurePath(known.source).name})" if known.source and not known.learned else ""
    facts = ", ".join(
        f"{label[0].lower() + label[1:] if label[1].islower() else label} {value}"
        + " (assumed)" * (source == Origin.ASSUMED)
        for label, value, source in basis_rows(known.simulated_for)
    )
    return [
        opening + (", over a penalised spline baseline." if window.has_spline else "."),
        f"The signals{origin * (not facts)} were {', '.join(fit.estimates.names)}.",
        f"The metabolites were simulated with density matrices: {facts}." * bool(facts),
        f"Of these, {', '.join(known.added)} were added by the software." * bool(known.added),
        "The macromolecules' shape, the basis's mismatch and each metabolite's width were learned "
        f"from the aligned sum of {known.pooled_scans} scans." * bool(known.pooled_scans),
        "The macromolecules and the moieties of the main metabolites could depart from their "
        "shapes under Gaussian priors." * known.mismatch,
        "GABA+ is the whole edited signal at 3 ppm, with macromolecules, in units of GABA."
        * (GABA_PLUS in fit.estimates.sums),
        "Soft priors steadied the amplitudes of weak metabolites." * known.amplitude_priors,
        f"Linewidths were held at {'learned' if known.learned else 'stated'} differences from each "
        "other, leaving one broadening free in each spectrum (Purvis et al. 2014)."
        * ("broadening_hz" in fit.estimates.columns),
        "Offsets, phases and widths were tied along the series by soft priors."
        * (TYING_GAIN in fit.estimates.columns),
        f"Up to {skipped:g} first points of the FID were left out." * bool(skipped),
        f"The first {window.weighted_points} points were faded in." * bool(window.weighted_points),
    ]


def _scaling(fit: Fit) -> list[str]:
    used, estimates = fit.scaling, fit.estimates
    sentences = [f"Ratios are to {estimates.reference}." * bool(estimates.reference)]
    if used is None:
        return sentences
    scaled = used.concentrations
    for kind, given in (("T1", used.t1_s), ("T2", isinstance(scaled, WaterScaling) and used.t2_s)):
        if given:
            times = ", ".join(f"{name} {value:g} s" for name, value in given.items())
            sentences.append(f"Corrections for relaxation used a {kind} of {times}.")
    if isinstance(scaled, StatedLevel):
        sentences.append(f"Concentrations assume {scaled.level_mM:g} mM of {scaled.metabolite}.")
    elif isinstance(scaled, WaterScaling):
        sentences.append(_water_scaling(scaled, estimates.columns.get(FRACTION_ORIGIN, ())))
    if used.ph_constants and np.isfinite(estimates.columns.get("pH", np.nan)).any():
        sentences.append(
            "pH follows from the shift between Pi and PCr, for a pK of {:g} and limiting shifts of "
            "{:g} and {:g} ppm.".format(*used.ph_constants)
        )
    if "heart_t1_s" in used.constants:
        t1_s, share = (used.constants[name][0] for name in ("heart_t1_s", "blood_atp_per_dpg"))
        sentences.append(
            f"For cardiac PCr/ATP, {share:g} times DPG was taken off γ-ATP, and saturation was "
            f"corrected for a T1 of {t1_s['PCr']:g} s (PCr) and {t1_s['gATP']:g} s (γ-ATP)."
        )
    if np.isfinite(estimates.columns.get("Mg_mM", np.nan)).any():
        sentences.append(
            "Free Mg²⁺ follows from the distance of α- from β-ATP, for a dissociation constant of "
            "{:g} mM and limits of {:g} and {:g} ppm.".format(
                *used.constants["magnesium_constants"][0]
            )
        )
    return sentences


def _water_scaling(scaled: WaterScaling, origins: Any) -> str:
    tissue, segmented = scaled.tissue, FractionOrigin.SEGMENTATION in origins
    source = " from a segmentation" * segmented + " (means over the voxels)" * (
        segmented and len(origins) > 1
    )

    def each(values: Triple) -> str:
        return "/".join(f"{value:g}" for value in values)

    return (
        f"Concentrations, in {UNITS[scaled.per]}, were scaled to unsuppressed water (Gasparovic "
        "et al. 2006). Grey matter, white matter and CSF were taken to have fractions of "
        f"{each(tissue.tissue_fractions)}{source}, "
        f"water contents of {each(tissue.water_content)}, a water T1 of {each(tissue.water_t1_s)} "
        f"s and a water T2 of {each(tissue.water_t2_s)} s; metabolites without values of their "
        f"own, a T1 of {tissue.metabolite_t1_s:g} s and a T2 of {tissue.metabolite_t2_s:g} s."
    )


def _kinetics(kinetics: Columns) -> str:
    if not kinetics or not len(kinetics["model"]):
        return ""
    names = ", ".join(dict.fromkeys(kinetics["metabolite"]))
    model = kinetics["model"][0]
    what = (
        f"A mono-exponential {model}"
        if model.endswith(("recovery", "decay"))
        else f"The model {model}"
    )
    what = "The inputless two-site model of exchange from pyruvate" if model == EXCHANGE else what
    return f"{what} was fitted to the amplitudes of {names}."


def _outputs(fit: Fit) -> str:
    estimates = fit.estimates
    kinds = [
        "Multiples of the basis signals"
        if fit.knowledge.kind == "basis"
        else "Amplitudes at time zero",
        f"ratios to {estimates.reference}" * bool(estimates.reference),
        "ratios corrected for saturation" * ("ratio_corrected" in estimates.columns),
        "concentrations in mM" * ("concentration_mM" in estimates.columns),
    ]
    return "; ".join(filter(None, kinds)) + "."


def _variables(quality: Columns) -> str:
    peaks = " or ".join(dict.fromkeys(filter(None, quality["peak"])))
    if not peaks:
        return "None: no spectrum was fitted."
    return (
        f"SNR {number(median(quality['snr']))} (fitted height over the SD of the noise) and "
        f"linewidth {number(median(quality['linewidth_hz']))} Hz, of {peaks}"
        + ("; medians over the spectra." if len(quality["snr"]) > 1 else ".")
    )


def _criteria(quality: Columns, limits: Mapping[str, Limits]) -> str:
    rules = ", ".join(
        f"{MEASURES[name].label} {'below' if MEASURES[name].high_is_good else 'above'} {fail:g}"
        for name, (_, fail) in limits.items()
        if np.isfinite(quality[name]).any()
    )
    unfitted = sum(verdict is None for verdict in quality["verdict"])
    kept = f"{unfitted} spectra that were masked or empty were not fitted. " * bool(unfitted)
    kept += "No result was excluded, and no cut-off on the relative CRLB was used."
    return f"{kept} A spectrum is marked as failed for: {rules}." if rules else kept
