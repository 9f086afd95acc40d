"""The scans of a study, each summed up from its outputs, and sorted into those that compare."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.errors import InputError
from mrs_pipeline.core.table import FRACTION_ORIGIN, FRACTIONS, Columns
from mrs_pipeline.io.nifti import peek
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.io.tables import read_columns
from mrs_pipeline.quantify.verdicts import MEASURES, scan_verdict
from mrs_pipeline.reports.tables import DERIVED, median
from mrs_pipeline.reports.verdict import explanation

QUANTITIES = ("concentration_mM", "ratio", "amplitude")
"""What metabolites are compared by: the first that every scan of a cohort has."""
_TIME_CONSTANTS = (
    "tau_s",
    "t1_s",
    "t2_s",
    "qmax_mM_per_s",
    "kpl_per_s",
    "kpa_per_s",
    "kpb_per_s",
    "auc_ratio",
)

Measured = tuple[float, float]
"""A value and its SD."""


@dataclass(frozen=True)
class GroupScan:
    """One scan of a study. Its outputs are named `{stem}_metabolites.tsv` and so on."""

    name: str
    entities: Mapping[str, str]
    stem: Path
    person: Mapping[str, str] = field(default_factory=dict)
    """Its subject's row of participants.tsv."""

    def output(self, ending: str) -> Path | None:
        """The output whose name ends so, if it exists."""
        file = self.stem.with_name(f"{self.stem.name}_{ending}")
        return file if file.exists() else None


@dataclass(frozen=True)
class Best:
    """The spectrum of a scan with the highest SNR, and how the fit found it to lie."""

    spectrum: int = 0
    phase_deg: float = 0.0
    offset_hz: float = 0.0


@dataclass(frozen=True, eq=False)
class Summary:
    """One scan in a few numbers. For a series or a grid they are medians over its spectra."""

    scan: GroupScan
    protocol: str
    """Scans are compared only with those that agree in this."""
    reference: str | None
    verdict: str | None
    reason: str
    measures: dict[str, float]
    limits: Mapping[str, Sequence[float]]
    levels: dict[str, dict[str, Measured]]
    """By quantity, and then by metabolite."""
    derived: dict[str, Measured]
    best: Best


def cohorts_of(scans: Sequence[GroupScan]) -> tuple[list[list[Summary]], list[tuple[str, str]]]:
    """The scans by protocol, the commonest first; and those whose outputs cannot be read."""
    by_protocol: dict[str, list[Summary]] = {}
    unreadable = []
    for scan in scans:
        try:
            summary = _summary(scan)
        except (InputError, ValueError, KeyError, OSError) as error:
            unreadable.append((scan.name, f"Its outputs cannot be read ({error})."))
        else:
            by_protocol.setdefault(summary.protocol, []).append(summary)
    return sorted(by_protocol.values(), key=len, reverse=True), unreadable


def _summary(scan: GroupScan) -> Summary:
    table, quality, kinetics = (
        read_columns(file) if (file := scan.output(f"{name}.tsv")) else {}
        for name in ("metabolites", "quality", "kinetics")
    )
    sidecar, judged = (
        read_json(file) if (file := scan.output(f"{name}.json")) else {}
        for name in ("metabolites", "quality")
    )
    derived = {
        title: (median(table[name]), median(table[f"{name}_sd"]))
        for name, title in DERIVED.items()
        if name in table
    }
    return Summary(
        scan,
        _protocol(scan, sidecar, table),
        sidecar.get("RatioReference"),
        scan_verdict(quality["verdict"]) if quality else None,
        explanation(quality) if quality else "",
        {name: median(quality[name]) for name in ("linewidth_hz", *MEASURES) if name in quality}
        | _measured_fractions(table),
        judged.get("Limits", {}),
        _levels(table, sidecar.get("Sums", ())) if table else {},
        derived | _time_constants(kinetics),
        _best(table, quality),
    )


def _measured_fractions(table: Columns) -> dict[str, float]:
    if FRACTION_ORIGIN not in table or table[FRACTION_ORIGIN][0] == "assumed":
        return {}
    return {name: median(table[name]) for name in FRACTIONS}


def _protocol(scan: GroupScan, sidecar: Mapping[str, object], table: Columns) -> str:
    words = []
    if file := scan.output("processed.nii.gz"):
        glimpse = peek(file)
        words.append(f"{glimpse.nucleus} at {glimpse.spectrometer_mhz:.0f} MHz")
        if echo_s := acquisition_of(glimpse).echo_time_s:
            words.append(f"TE {1e3 * echo_s:.3g} ms")
    if table:
        voxels = any(table[key].max() > 0 for key in "xyz")
        words.append("grid" if voxels else "series" if table["spectrum"].max() else "single voxel")
    words += [
        f"{key} {scan.entities[key]}"
        for key in ("task", "acquisition", "acq", "volume", "voi")
        if scan.entities.get(key)
    ]
    if method := sidecar.get("Method"):
        words.append(f"method {method}")
    if reference := sidecar.get("RatioReference"):
        words.append(f"reference {reference}")
    return ", ".join(words) or "Scans without results"


def _levels(table: Columns, sums: Collection[str]) -> dict[str, dict[str, Measured]]:
    """The sums come first: they are what papers quote."""
    names = list(dict.fromkeys(table["metabolite"]))
    order, levels = sorted(range(len(names)), key=lambda m: names[m] not in sums), {}
    for quantity in (name for name in QUANTITIES if np.isfinite(table[name]).any()):
        values, sds = (table[key].reshape(-1, len(names)).T for key in (quantity, f"{quantity}_sd"))
        levels[quantity] = {names[m]: (median(values[m]), median(sds[m])) for m in order}
    return levels


def _time_constants(kinetics: Columns) -> dict[str, Measured]:
    """Only those that the kinetic fit stands by: a group table has no room for their status."""
    found: dict[str, list[int]] = {}
    for row, parameter in enumerate(kinetics.get("parameter", ())):
        if parameter in _TIME_CONSTANTS and kinetics["status"][row] == "ok":
            found.setdefault(f"{kinetics['metabolite'][row]} {parameter}", []).append(row)
    return {
        name: (median(kinetics["value"][rows]), median(kinetics["sd"][rows]))
        for name, rows in found.items()
    }


def _best(table: Columns, quality: Columns) -> Best:
    if not table or not quality:
        return Best()
    spectrum = int(np.nan_to_num(quality["snr"]).argmax())
    own = (table["spectrum"] == spectrum) & (table["metabolite"] == quality["peak"][spectrum])
    phase_deg, offset_hz = (
        float(np.nansum(table[name][own])) if name in table else 0.0
        for name in ("phase_deg", "offset_hz")
    )
    return Best(spectrum, phase_deg, offset_hz)
