"""A methods paragraph and the MRSinMRS items, from the records of what was done to the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from mrs_pipeline.core.fit import Fit, StatedLevel, WaterScaling
from mrs_pipeline.core.scan import steps_applied
from mrs_pipeline.core.table import Columns
from mrs_pipeline.core.tissues import Tissue, Triple
from mrs_pipeline.core.version import VERSION
from mrs_pipeline.fitting.model.inputs import APODISATION
from mrs_pipeline.processing import coils, eddy, phasing, referencing, transients, water
from mrs_pipeline.quantify.fit_parts import Parts
from mrs_pipeline.quantify.verdicts import MEASURES, Limits
from mrs_pipeline.reports.tables import median, number

_WORKS = {
    "Gabr et al. 2006": "Gabr RE, Ouwerkerk R, Bottomley PA. Quantifying in vivo MR spectra with "
    "circles. J Magn Reson 2006.",
    "Gasparovic et al. 2006": "Gasparovic C, Song T, Devier D, et al. Use of tissue water as a "
    "concentration reference for proton spectroscopic imaging. Magn Reson Med 2006;55:1219–1226.",
    "Klose 1990": "Klose U. In vivo proton spectroscopy in presence of eddy currents. Magn Reson "
    "Med 1990;14:26–30.",
    "Lin et al. 2021": "Lin A, Andronesi O, Bogner W, et al. Minimum Reporting Standards for in "
    "vivo Magnetic Resonance Spectroscopy (MRSinMRS): experts' consensus recommendations. NMR "
    "Biomed 2021;34:e4484.",
    "Pijnappel et al. 1992": "Pijnappel WWF, van den Boogaart A, de Beer R, van Ormondt D. "
    "SVD-based quantification of magnetic resonance signals. J Magn Reson 1992;97:122–134.",
    "Purvis et al.": "Purvis LAB, Clarke WT, Biasioli L, Robson MD, Rodgers CT. Linewidth "
    "constraints in Matlab AMARES using per-metabolite T2 and per-voxel ΔB0. Abstract.",
    "Sima and Van Huffel 2007": "Sima DM, Van Huffel S. Separable nonlinear least squares fitting "
    "with linear bound constraints and its application in magnetic resonance spectroscopy data "
    "quantification. J Comput Appl Math 2007;203:264–278.",
    "Vanhamme et al. 1997": "Vanhamme L, van den Boogaart A, Van Huffel S. Improved method for "
    "accurate and efficient quantification of MRS data with use of prior knowledge. J Magn Reson "
    "1997;129:35–43.",
    "Williamson and Thacker 2003": "Williamson DC, Thacker NA. Assessment of the Padé approximant "
    "as a method for quantifying 1H magnetic resonance spectroscopic data. University of "
    "Manchester, 2003.",
}
_ESTIMATORS = {
    "amares": "AMARES (Vanhamme et al. 1997)",
    "varpro": "variable projection (Vanhamme et al. 1997)",
    "cfit": "circle fitting with a free-form baseline (Gabr et al. 2006)",
    "hlsvd": "HLSVD (Pijnappel et al. 1992)",
    "pade": "the Padé approximant (Williamson and Thacker 2003)",
    "basis": "a linear combination of basis signals (after Sima and Van Huffel 2007)",
}
_STEPS = {
    (coils.METHOD, "coils"): "{coils} coils were combined, with weights from the {weights_from}.",
    (referencing.METHOD, "offset_hz"): "Transients were aligned in frequency and phase.",
    (referencing.METHOD, "shift_ppm"): "The chemical shift axis was referenced.",
    (transients.REJECTION, "rejected"): "{rejected} of {transients} transients were rejected as "
    "outliers.",
    (transients.AVERAGING, "transients"): "{transients} transients were averaged.",
    (eddy.METHOD, "method"): "Eddy currents were corrected by the phase of a water reference "
    "(Klose 1990).",
    (water.METHOD, "bands_ppm"): "Signal from {bands} ppm was removed by HLSVD (Pijnappel et al. "
    "1992), with up to {components} components.",
    (phasing.METHOD, "zero_order_deg"): "The spectra were phased.",
    (APODISATION, "lorentzian_hz"): "Apodisation was applied for display, and undone for the fit.",
    ("Binning", "size"): "Dynamics were averaged in bins of {size}.",
    ("Zero-filling", "factor"): "The FIDs were zero-filled; the fit ignored the zeros.",
    ("Truncation", "first"): "The FIDs were cut to {samples} samples, from sample {first}.",
    ("Baseline removal", "baseline_order"): "A spline baseline was subtracted before the fit.",
}


@dataclass(frozen=True)
class Methods:
    """Plain text for a paper."""

    paragraph: str
    checklist: dict[str, str]
    references: list[str]


def methods_of(
    parts: Parts, quality: Columns, limits: Mapping[str, Limits], kinetics: Columns
) -> Methods:
    """The methods of a fit. `limits` are those that judged it, and are empty if not known."""
    fit = parts.fit
    steps = [_step(method, details) for method, details in steps_applied(fit.scan)]
    processing = _joined(steps)
    model = _joined([*_model(parts), *_scaling(fit), _kinetics(kinetics)])
    errors = "Errors are absolute Cramér-Rao bounds."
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
    cited = [work for key, work in _WORKS.items() if key in paragraph or key.startswith("Lin ")]
    return Methods(paragraph, checklist, cited)


def _joined(sentences: Sequence[str]) -> str:
    return " ".join(filter(None, sentences))


def _step(method: str, details: Mapping[str, Any]) -> str:
    """A sentence for a recorded step, or nothing if it changed nothing."""
    if "skipped" in details or details.get("transients") == 1 or method == f"{APODISATION} undone":
        return ""
    bands = " and ".join(f"{low:.3g} to {high:.3g}" for low, high in details.get("bands_ppm", ()))
    for (known, key), sentence in _STEPS.items():
        if known == method and key in details:
            return sentence.format(**details, bands=bands)
    return f"{method} was applied."


def _model(parts: Parts) -> list[str]:
    fit = parts.fit
    known, window, skipped = fit.knowledge, fit.window, fit.skipped_points.max()
    opening = f"The data were fitted by {_ESTIMATORS.get(fit.method, fit.method)}"
    if parts.ppm_range:
        opening += f" from {parts.ppm_range[0]:.2f} to {parts.ppm_range[1]:.2f} ppm"
    origin = f" ({PurePath(known.source).name})" if known.source and not known.learned else ""
    return [
        opening + (", over a penalised spline baseline." if window.has_spline else "."),
        f"The signals{origin} were {', '.join(fit.estimates.names)}.",
        "Soft priors steadied the amplitudes of weak metabolites." * known.amplitude_priors,
        f"Linewidths were held at {'learned' if known.learned else 'stated'} differences from each "
        "other, leaving one broadening free in each spectrum (Purvis et al.)."
        * ("broadening_hz" in fit.estimates.columns),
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
        sentences.append(_water_scaling(scaled.tissue))
    if used.ph_constants and np.isfinite(estimates.columns.get("pH", np.nan)).any():
        sentences.append(
            "pH follows from the shift between Pi and PCr, for a pK of {:g} and limiting shifts of "
            "{:g} and {:g} ppm.".format(*used.ph_constants)
        )
    return sentences


def _water_scaling(tissue: Tissue) -> str:
    def each(values: Triple) -> str:
        return "/".join(f"{value:g}" for value in values)

    return (
        "Concentrations were scaled to unsuppressed water (Gasparovic et al. 2006). Grey matter, "
        f"white matter and CSF were taken to have fractions of {each(tissue.tissue_fractions)}, "
        f"water contents of {each(tissue.water_content)}, a water T1 of {each(tissue.water_t1_s)} "
        f"s and a water T2 of {each(tissue.water_t2_s)} s; metabolites without values of their "
        f"own, a T1 of {tissue.metabolite_t1_s:g} s and a T2 of {tissue.metabolite_t2_s:g} s."
    )


def _kinetics(kinetics: Columns) -> str:
    if not kinetics or not len(kinetics["model"]):
        return ""
    names = ", ".join(dict.fromkeys(kinetics["metabolite"]))
    return f"A mono-exponential {kinetics['model'][0]} was fitted to the amplitudes of {names}."


def _outputs(fit: Fit) -> str:
    estimates = fit.estimates
    kinds = [
        "Multiples of the basis signals" if fit.method == "basis" else "Amplitudes at time zero",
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
