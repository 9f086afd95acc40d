"""Each scan's anatomical image in the study, and its segmentation among the derivatives."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from mrs_pipeline.core.companions import TISSUE_NAMES
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.io.files import base_name
from mrs_pipeline.io.segmentation import OWN_SPACES
from mrs_pipeline.study.bids.discovery import Found, path_in_study

# These say how an image was derived, and not from which.
_OF_DERIVATIVES = {"space", "label", "desc", "res", "seg"}
_PARCELLATIONS = ("aseg", "aparc", "ribbon")
_Files = dict[str, Path]


def _pairs(file: Path) -> dict[str, str]:
    return dict(part.partition("-")[::2] for part in base_name(file).split("_")[:-1])


def _images(folder: Path, suffix: str) -> list[Path]:
    endings = (f"_{suffix}.nii", f"_{suffix}.nii.gz")
    names = sorted(os.listdir(folder)) if folder.is_dir() else []
    return [folder / name for name in names if name.endswith(endings) and name[0] != "."]


def with_images(root: Path, scans: Sequence[Found], derivatives: Path | None) -> list[Found]:
    """The scans with their images among their companions."""
    if derivatives:
        require(
            any(own.is_dir() for own in derivatives.glob("sub-*")),
            f"{derivatives}: it has no sub-* folders. Give the folder of one pipeline's "
            "derivatives, such as derivatives/smriprep.",
        )
    listed, found = cache(_images), []
    for scan in scans:
        if not scan.problem:
            scan = _with_anatomy(root, scan, listed(root / scan.file.parent.parent / "anat", "T1w"))
        try:
            found.append(_with_segmentation(root, scan, derivatives) if derivatives else scan)
        except InputError as error:
            found.append(replace(scan, problem=scan.problem or str(error)))
    return found


def _with_anatomy(root: Path, scan: Found, beside: Sequence[Path]) -> Found:
    """That which `AnatomicalImage` names, else the first T1w of the scan's own session."""
    file = beside[0].relative_to(root) if beside else None
    if stated := scan.sidecars["in_file"].get("AnatomicalImage"):
        uri = str(stated[0] if isinstance(stated, list) else stated)
        try:
            file = path_in_study(root, scan.file, uri, "AnatomicalImage")
        except InputError as error:
            return replace(scan, notes=(*scan.notes, f"{error} The report shows no anatomy."))
    return replace(scan, companions={**scan.companions, "anat": file}) if file else scan


def _segmentations(folder: Path) -> dict[tuple[tuple[str, str], ...], _Files]:
    """The whole ones in a folder, by their entities. Probability maps go before labels."""
    maps: dict[tuple[tuple[str, str], ...], _Files] = {}
    for file in _images(folder, "probseg"):
        pairs = _pairs(file)
        if (name := pairs.pop("label", "").lower()) in TISSUE_NAMES:
            maps.setdefault(tuple(pairs.items()), {})[name] = file
    labels = {
        tuple(_pairs(file).items()): {"dseg": file}
        for file in _images(folder, "dseg")
        if not _pairs(file).get("desc", "").startswith(_PARCELLATIONS)
    }
    return labels | {key: own for key, own in maps.items() if len(own) == len(TISSUE_NAMES)}


def _with_segmentation(root: Path, scan: Found, derivatives: Path) -> Found:
    """That of the scan's own session, else the subject's."""
    session = scan.file.parent.parent
    own, spaces, notes = {}, set(), list(scan.notes)
    for folder in dict.fromkeys((session, Path(scan.file.parts[0]))):
        every = _segmentations(derivatives / folder / "anat")
        spaces |= {dict(key).get("space", "") for key in every}
        if own := {
            k: v for k, v in every.items() if dict(k).get("space", "").lower() in OWN_SPACES
        }:
            break
    if not own:
        cause = f"only segmentations in the template space {', '.join(sorted(spaces))}"
        cause = cause if spaces else "no three probseg maps (GM, WM, CSF) and no dseg"
        note = f"{scan.file}: {derivatives} has {cause} for it, so the default fractions apply."
        return replace(scan, notes=(*notes, note))
    if folder != session and len(list((root / folder).glob("ses-*"))) > 1:
        notes.append(
            f"{scan.file}: its segmentation is the subject's, not this session's. The fractions "
            "are right only if the head lay in the same place: look at the report."
        )
    files = _the_one(scan, list(own.values()))
    # The file itself is not resolved: DataLad links it to a name without its entities.
    relative = {
        name: Path(os.path.relpath(file.parent.resolve(), root.resolve()), file.name)
        for name, file in files.items()
    }
    return replace(scan, companions={**scan.companions, **relative}, notes=tuple(notes))


def _the_one(scan: Found, candidates: list[_Files]) -> _Files:
    def source(files: _Files) -> set[tuple[str, str]]:
        pairs = _pairs(next(iter(files.values())))
        return {pair for pair in pairs.items() if pair[0] not in _OF_DERIVATIVES}

    if scan.sidecars.get("in_file", {}).get("AnatomicalImage") and "anat" in scan.companions:
        named = set(_pairs(scan.companions["anat"]).items())
        candidates = [own for own in candidates if source(own) <= named] or candidates
    candidates = [own for own in candidates if "dseg" not in own] or candidates
    names = " or ".join(next(iter(own.values())).name for own in candidates)
    require(
        len(candidates) == 1,
        f"{scan.file}: its segmentation is ambiguous: it could be {names}. Name its image as "
        "AnatomicalImage in the scan's sidecar, or remove the other.",
    )
    return candidates[0]
