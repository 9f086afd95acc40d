"""The scans of a BIDS study, with their metadata, water references and events."""

import os
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.io.files import base_name
from mrs_pipeline.io.sidecars import read_json

ENTITIES = {
    "subject": "sub",
    "session": "ses",
    "task": "task",
    "acquisition": "acq",
    "nucleus": "nuc",
    "volume": "voi",
    "reconstruction": "rec",
    "run": "run",
    "echo": "echo",
    "inv": "inv",
    "suffix": "suffix",
}
"""The full names of the entities of MRS files, in the standard's order, and their keys."""
INDICES = ("run", "echo", "inv")
DATA_SUFFIXES, REFERENCE_SUFFIX = ("svs", "mrsi", "unloc"), "mrsref"
# A reference serves scans that differ from it in these entities, if there is no closer one.
_MAY_DIFFER = ("task", "acquisition", "reconstruction", "run", "echo", "inv")

_FOR_EDDY_CURRENTS = re.compile(r"_acq-[a-z0-9]*(ecc|eddy)", re.IGNORECASE)
Filters = Mapping[str, Collection[str]]
"""For each entity, the labels to keep."""


@dataclass(frozen=True)
class Found:
    """One scan. Paths are relative to the study's folder."""

    file: Path
    entities: Mapping[str, str]
    companions: Mapping[str, Path] = field(default_factory=dict)
    events: Path | None = None
    sidecars: Mapping[str, Any] = field(default_factory=dict)
    """The inherited metadata of in_file and of its companions."""
    problem: str = ""
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The file's name without its extension."""
        return base_name(self.file)


def entity_name(key: str, where: str) -> str:
    """The full name of an entity that may be given by its key, such as `acq`."""
    names = {
        **{short: name for name, short in ENTITIES.items()},
        **{name: name for name in ENTITIES},
    }
    names |= {"participant": "subject", "inversion": "inv"}
    if key.lower() not in names:
        raise InputError(
            f'{where}: "{key}" is not an entity of MRS files. {suggestion(key, ENTITIES)}'
        )
    return names[key.lower()]


def label_key(name: str, label: str) -> str:
    """What two spellings of one label share. It may carry its key, and an index needs no zeros."""
    label = unicodedata.normalize("NFC", label).removeprefix(f"{ENTITIES.get(name, name)}-")
    return label.lstrip("0") or label[:1] if name in INDICES else label


def has_label(entities: Mapping[str, str], name: str, labels: Collection[str]) -> bool:
    """Whether an entity is among `labels`."""
    return label_key(name, entities.get(name, "")) in [label_key(name, own) for own in labels]


def _parsed(file: Path) -> tuple[dict[str, str], str]:
    """The entities of a name, each with its whole label; and why that is not all, if it is not.

    An entity that MRS files do not have is kept as `entity_KEY`.
    """
    *parts, suffix = base_name(file).split("_")
    names, found, problem = (
        {key: name for name, key in ENTITIES.items() if name != "suffix"},
        {},
        "",
    )
    for part in parts:
        key, _, label = part.partition("-")
        name = names.get(key, f"entity_{key}")
        if not (label and key.isalnum()):
            problem = f'"{part}" is not of the form key-label, and a label can hold no underscore'
        elif name in found:
            problem = f"it has {key} twice"
        elif name in INDICES and not (label.isascii() and label.isdigit()):
            problem = f'its {key} must be a number, not "{label}"'
        elif key not in names and key.lower() in (*names, *ENTITIES):
            problem = (
                f'"{key}" is not the key of an entity. {suggestion(key.lower(), names)}'.rstrip(
                    ". "
                )
            )
        else:
            found[name] = label
    for folder in file.parts[:-2]:
        found[names[folder[:3]]] = folder[4:]
    found["suffix"] = suffix
    ordered = {name: found[name] for name in (*ENTITIES, *found) if name in found}
    return ordered, problem and f"{file}: its name cannot be read: {problem}."


def every_name(root: Path) -> list[dict[str, str]]:
    """The entities of all the study's scans, and their names as `scan`."""
    tree = _Tree(root)
    files = (file for subject in tree.subjects() for file in tree.images(subject))
    return [
        {**entities, "scan": base_name(file)}
        for file in files
        if (entities := _parsed(file)[0])["suffix"] != REFERENCE_SUFFIX
    ]


class _Tree:
    """A study's folders, each listed once. A bad sidecar costs only its own scans."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.names, self.split = cache(self._names), cache(self._split)

    def _names(self, folder: Path) -> list[str]:
        try:
            return sorted(
                name for name in os.listdir(self.root / folder) if not name.startswith(".")
            )
        except (FileNotFoundError, NotADirectoryError):
            return []

    def _split(self, folder: Path, extension: str) -> dict[str, list[str]]:
        names = [name for name in self.names(folder) if name.lower().endswith(extension)]
        return {name: name[: -len(extension)].split("_") for name in names}

    def subjects(self) -> list[str]:
        """The names of their folders."""
        names = self.names(Path())
        return [name for name in names if name.startswith("sub-") and (self.root / name).is_dir()]

    def images(self, subject: str) -> list[Path]:
        """The NIfTI files in the subject's `mrs` folders."""
        sessions = [
            Path(subject, name) for name in self.names(Path(subject)) if name.startswith("ses-")
        ]
        folders = [folder / "mrs" for folder in (Path(subject), *sessions)]
        return [
            folder / name
            for folder in folders
            for name in self.names(folder)
            if name.lower().endswith((".nii", ".nii.gz"))
        ]

    def inherited(self, file: Path, suffix: str, extension: str) -> list[Path]:
        """The files that apply to `file` by the inheritance principle, the most specific last."""
        own, found = set(base_name(file).split("_")[:-1]), []
        for folder in file.parents[::-1]:
            parts = self.split(folder, extension)
            fitting = [
                name
                for name, (*pairs, last) in parts.items()
                if last == suffix and set(pairs) <= own
            ]
            found += [folder / name for name in sorted(fitting, key=lambda name: len(parts[name]))]
        return found

    def metadata(self, file: Path, suffix: str) -> dict[str, Any]:
        """The merged sidecars of `file`."""
        return {
            k: v
            for own in self.inherited(file, suffix, ".json")
            for k, v in read_json(self.root / own).items()
        }


def discover(root: Path, filters: Filters) -> list[Found]:
    """The scans that pass `filters`, in the order of their names."""
    require(root.is_dir(), f"{root}: there is no such folder.")
    tree = _Tree(root)
    subjects = tree.subjects()
    require(
        subjects,
        f"{root}: this is not a BIDS study: it has no sub-* folders. Make one with `mrs-pipeline "
        "convert`.",
    )
    if "subject" in filters:
        labels = [name.removeprefix("sub-") for name in subjects]
        for label in filters["subject"]:
            if not has_label({"subject": label}, "subject", labels):
                raise InputError(
                    f'{root}: there is no participant "{label}". {suggestion(label, labels[:200])}'
                )
        subjects = [
            name
            for name in subjects
            if has_label({"subject": name[4:]}, "subject", filters["subject"])
        ]
    scans = []
    for subject in subjects:
        images = {file: _parsed(file) for file in tree.images(subject)}
        references = {
            file: own
            for file, (own, problem) in images.items()
            if own["suffix"] == REFERENCE_SUFFIX and not problem
        }
        for file, (entities, problem) in images.items():
            if file not in references and all(
                has_label(entities, *each) for each in filters.items()
            ):
                scans.append(
                    Found(file, entities, problem=problem)
                    if problem
                    else _described(tree, file, entities, references, images)
                )
    chosen = (
        f" that match {', '.join(f'{k}={list(v)}' for k, v in filters.items())}" if filters else ""
    )
    require(scans, f"{root}: there are no svs, mrsi or unloc scans in sub-*/[ses-*/]mrs/{chosen}.")
    return scans


def _described(
    tree: _Tree,
    file: Path,
    entities: dict[str, str],
    references: Mapping[Path, Mapping[str, str]],
    images: Collection[Path],
) -> Found:
    try:
        folders = "_".join(file.parts[:-2])
        require(
            entities.get("suffix") in DATA_SUFFIXES and file.name.startswith(f"{folders}_"),
            f"{file}: a scan in this folder must be named {folders}_..., and end in _svs, _mrsi, "
            "_unloc or _mrsref.",
        )
        twins = [
            other
            for other in images
            if other != file and other.parent / base_name(other) == file.parent / base_name(file)
        ]
        require(not twins, f"{file}: it exists both compressed and not. Remove one.")
        sidecars = {"in_file": tree.metadata(file, entities["suffix"])}
        companions = _references(tree, file, entities, sidecars["in_file"], references)
        for name, own in companions.items():
            sidecars[name] = tree.metadata(own, base_name(own).rpartition("_")[2])
    except InputError as error:
        return Found(file, entities, problem=str(error))
    return Found(
        file,
        entities,
        companions,
        next(iter(tree.inherited(file, "events", ".tsv")[::-1]), None),
        sidecars,
    )


def _references(
    tree: _Tree,
    file: Path,
    entities: Mapping[str, str],
    metadata: Mapping[str, Any],
    references: Mapping[Path, Mapping[str, str]],
) -> dict[str, Path]:
    """Those that `ReferenceSignal` names, or else the ones that agree in most entities."""
    nucleus = metadata.get("ResonantNucleus", entities.get("nucleus", "1H"))
    if "1H" not in (nucleus if isinstance(nucleus, list) else [nucleus]):
        return {}  # only 1H data have a use for water
    if stated := metadata.get("ReferenceSignal"):
        candidates = [
            path_in_study(tree.root, file, str(uri), "ReferenceSignal")
            for uri in (stated if isinstance(stated, list) else [stated])
        ]
        remedy = "Name only one in its ReferenceSignal, or call that for eddy currents acq-ecc."
    else:

        def agreement(own: Mapping[str, str]) -> tuple[int, int]:
            clashes = sum(
                own[key] != entities.get(key, own[key]) for key in own.keys() & set(_MAY_DIFFER)
            )
            differences = sum(own.get(key) != entities.get(key) for key in _MAY_DIFFER)
            return -clashes, -differences

        able = {
            other: own
            for other, own in references.items()
            if other.parent == file.parent
            and other.name.startswith("_".join(file.parts[:-2]) + "_")
            and own.get("nucleus", "1H") == "1H"
            and own.get("volume", entities.get("volume")) == entities.get("volume")
        }
        best = max(map(agreement, able.values()), default=(0, 0))
        candidates = [other for other, own in able.items() if agreement(own) == best]
        if best[0] and len(candidates) == 1 and _has_own_scan(tree, candidates[0]):
            return {}
        remedy = "Name the right one as ReferenceSignal in the scan's sidecar."
    for_eddy = [own for own in candidates if _FOR_EDDY_CURRENTS.search(own.name)]
    if len(candidates) == 2 and len(for_eddy) == 1:
        candidates.remove(for_eddy[0])
        return {"water_ref": candidates[0], "eddy_ref": for_eddy[0]}
    require(
        len(candidates) <= 1,
        f"{file}: its water reference is ambiguous: it could be "
        f"{' or '.join(c.name for c in candidates)}. {remedy}",
    )
    return {"water_ref": candidates[0]} if candidates else {}


def _has_own_scan(tree: _Tree, reference: Path) -> bool:
    """Whether the reference belongs to another scan, which has exactly its entities."""
    start = base_name(reference).removesuffix(REFERENCE_SUFFIX)
    return any(
        base_name(name) in [start + suffix for suffix in DATA_SUFFIXES]
        for name in tree.names(reference.parent)
    )


def path_in_study(root: Path, file: Path, uri: str, field: str) -> Path:
    """A BIDS URI, or a path from the study, the subject or the scan, as a path in the study."""
    text = re.sub(r"^bids::/?", "", uri)
    options = [
        Path(os.path.normpath(folder / text))
        for folder in (Path(), Path(file.parts[0]), file.parent)
    ]
    inside = [own for own in options if not own.is_absolute() and ".." not in own.parts]
    found = next((own for own in inside if os.path.lexists(root / own)), None)
    if found is None:
        raise InputError(f'{file}: its {field}, "{uri}", is not a file of this study.')
    return found
