"""Scanner files into a BIDS study, from a table of subject, session and file."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from mrs_pipeline.core.axes import varied_values
from mrs_pipeline.core.errors import InputError, require, warn
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.io.files import check_folder, write_text
from mrs_pipeline.io.loading import is_nifti, load
from mrs_pipeline.io.nifti import save
from mrs_pipeline.io.records import read_records
from mrs_pipeline.io.scanner import Scans, read_any
from mrs_pipeline.io.sidecars import ECHO_TIME_STAND_IN, read_json
from mrs_pipeline.io.tables import write_json
from mrs_pipeline.processing.water_reference import looks_unsuppressed
from mrs_pipeline.study.bids.derivatives import BIDS_VERSION
from mrs_pipeline.study.bids.discovery import DATA_SUFFIXES, ENTITIES, INDICES, REFERENCE_SUFFIX
from mrs_pipeline.study.bids.people import add_people

_FOR_EDDY = "ecc"
"""In place of a suffix: a second reference, whose acq label ends so."""
_ALIASES = {
    **{name: name for name in (*ENTITIES, "water_ref", "format")},
    **{key: name for name, key in ENTITIES.items()},
    **{"participant_id": "subject", "participant": "subject", "path": "file", "type": "suffix"},
    **dict.fromkeys(("ref", "reference", "water", "water_reference", "mrsref"), "water_ref"),
}
# Our choice: a column whose name is this like a known one is taken as misspelt, and not as extra.
_MISSPELT = 0.82
_IN_SIDECAR = {
    **{key: key for key in ("EchoTime", "RepetitionTime", "MixingTime", "InversionTime")},
    **{key: key for key in ("Manufacturer", "SoftwareVersions", "SequenceName")},
    "ExcitationFlipAngle": "FlipAngle",
    "WaterSuppressed": "WaterSuppression",
}


@dataclass(frozen=True)
class Entry:
    """One row of the table."""

    where: str
    entities: Mapping[str, str]
    file: Path
    water_ref: Path | None
    format: str | None

    def path(self, suffix: str) -> Path:
        """The path in the study, without an extension."""
        entities = dict(self.entities)
        if suffix == _FOR_EDDY:
            entities["acquisition"], suffix = (
                entities.get("acquisition", "") + suffix,
                REFERENCE_SUFFIX,
            )
        pairs = [
            f"{key}-{entities[n]}" for n, key in ENTITIES.items() if n in entities and n != "suffix"
        ]
        return Path(*pairs[: 1 + ("session" in self.entities)], "mrs", "_".join([*pairs, suffix]))


def read_entries(table: Path, root: Path) -> list[Entry]:
    """Check the whole table. Its paths start from its own folder."""
    check_folder(root)
    columns, records = read_records(table, ["subject", "file"], _ALIASES)
    known = ["file", *dict.fromkeys(_ALIASES.values())]
    for name in (name for name in columns if name not in known):
        if near := get_close_matches(name.lower(), [*known, *_ALIASES], 1, _MISSPELT):
            raise InputError(
                f'{table}: the column "{name}" is not known. Did you mean "{near[0]}"? If not, '
                "give it another name."
            )
        warn(
            f'{table}: the column "{name}" is passed over. Those that count are {", ".join(known)}.'
        )
    entries = []
    for line, row in records:
        where = f"{table}, line {line}"
        require("subject" in row and "file" in row, f"{where}: a subject and a file are needed.")
        entities = {
            name: row[name].removeprefix(f"{key}-") for name, key in ENTITIES.items() if name in row
        }
        # A spreadsheet may have made a decimal of an index.
        entities |= {n: re.sub(r"[.,]0+$", "", entities[n]) for n in INDICES if n in entities}
        for name, label in entities.items():
            allowed = {
                "suffix": "|".join((*DATA_SUFFIXES, REFERENCE_SUFFIX)),
                "run": "[0-9]+",
                "echo": "[0-9]+",
                "inv": "[0-9]+",
            }
            what = f"match {allowed[name]}" if name in allowed else "hold only letters and digits"
            require(
                re.fullmatch(allowed.get(name, "[A-Za-z0-9]{1,64}"), label),
                f'{where}: the {name} "{label}" must {what}.',
            )
        file, water_ref = (
            _beside(table, row[key]) if key in row else None for key in ("file", "water_ref")
        )
        assert file is not None
        entries.append(Entry(where, entities, file, water_ref, row.get("format")))
    require(entries, f"{table}: there are no files to convert.")
    return entries


def _beside(table: Path, text: str) -> Path:
    file = table.parent / os.path.expanduser(text)
    if os.path.exists(file) or "\\" not in text:
        return file
    return table.parent / PureWindowsPath(text).as_posix()


def converted(entry: Entry) -> dict[str, Scan]:
    """The scans of one row, by their BIDS suffix."""
    data, included = _read(entry.file, entry.format)
    if entry.water_ref:
        included = {"water_ref": _read(entry.water_ref, entry.format)[0]}
    water = included.get("water_ref")
    suffix = entry.entities.get("suffix")
    if suffix is None:
        is_water = water is None and looks_unsuppressed(data)
        suffix = (
            REFERENCE_SUFFIX if is_water else "svs" if data.fids.shape[:3] == (1, 1, 1) else "mrsi"
        )
    scans = {REFERENCE_SUFFIX: water, _FOR_EDDY: included.get("eddy_ref"), suffix: data}
    return {kind: scan for kind, scan in scans.items() if scan}


def _read(file: Path, kind: str | None) -> Scans:
    return (load(file), {}) if is_nifti(file, kind) else read_any(file, format=kind)


def add_to_study(entry: Entry, scans: Mapping[str, Scan], root: Path) -> list[Path]:
    """Write one row's scans. Other data that already have their name are never replaced."""
    files = {suffix: Path(f"{entry.path(suffix)}.nii.gz") for suffix in scans}
    for suffix, file in files.items():
        require(
            not (root / file).exists()
            or np.array_equal(load(root / file).fids, scans[suffix].fids, equal_nan=True),
            f"{entry.where}: {root / file} already holds other data. Tell the scans apart with a "
            "column run, acq or suffix, or give a water scan as water_ref.",
        )
    for suffix, scan in scans.items():
        references = [
            files[own]
            for own in (REFERENCE_SUFFIX, _FOR_EDDY)
            if own in files and suffix in DATA_SUFFIXES
        ]
        sidecar = root / f"{entry.path(suffix)}.json"
        ours, theirs = (
            _sidecar(scan, entry, references),
            read_json(sidecar) if sidecar.exists() else {},
        )
        if not theirs or "ReferenceSignal" in ours.keys() - theirs.keys():  # the user's edits stay
            write_json(ours | theirs, sidecar)
        if not (root / files[suffix]).exists():
            save(scan, root / files[suffix])
    return list(files.values())


def _sidecar(scan: Scan, entry: Entry, references: Sequence[Path]) -> dict[str, Any]:
    sidecar: dict[str, Any] = {
        "ResonantNucleus": [scan.nucleus.upper()],
        "SpectrometerFrequency": [scan.spectrometer_mhz],
        "SpectralWidth": 1 / scan.dwell_s,
        "NumberOfSpectralPoints": scan.fids.shape[-1],
        **{
            theirs: scan.header[ours]
            for ours, theirs in _IN_SIDECAR.items()
            if scan.header.get(ours)
        },
    }
    for dim, size in zip(scan.dims, scan.fids.shape[3:], strict=False):
        for key, values in varied_values(dim, size, scan.source).items():
            if key in ("EchoTime", "ExcitationFlipAngle") and values.dtype.kind == "f":
                sidecar[_IN_SIDECAR[key]] = values.tolist() if len(set(values)) > 1 else values[0]
    if "EchoTime" not in sidecar:  # a FID has none, and some formats do not say
        sidecar |= dict.fromkeys(
            ("EchoTime", ECHO_TIME_STAND_IN), max(scan.begin_time_s, scan.dwell_s)
        )
    if "task" in entry.entities:
        sidecar["TaskName"] = entry.entities["task"]
    if "volume" in entry.entities:
        sidecar |= dict.fromkeys(("BodyPart", "BodyPartDetails"), entry.entities["volume"])
    uris = [f"bids::{reference.as_posix()}" for reference in references]
    return {**sidecar, "ReferenceSignal": uris if len(uris) > 1 else uris[0]} if uris else sidecar


def complete_study(root: Path) -> None:
    """Add the files that a valid study needs, and any new subjects to participants.tsv."""
    if not (root / "dataset_description.json").exists():
        write_json(
            {"Name": root.resolve().name, "BIDSVersion": BIDS_VERSION, "DatasetType": "raw"},
            root / "dataset_description.json",
        )
    if not list(root.glob("README*")):
        write_text(
            root / "README",
            "MR spectroscopy data, converted to NIfTI-MRS by spec2nii through mrs-pipeline.\n",
        )
    add_people(root)
