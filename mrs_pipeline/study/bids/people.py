"""participants.tsv: read for the group tables, and extended by `convert`."""

import shutil
from collections import Counter
from collections.abc import Collection
from pathlib import Path

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, warn
from mrs_pipeline.io.encodings import decoded
from mrs_pipeline.io.files import read_bytes, replacing, write_text
from mrs_pipeline.io.records import read_records
from mrs_pipeline.study.bids.discovery import label_key

People = dict[str, dict[str, str]]
"""By subject, the cells by column. One without a value is empty."""
PARTICIPANTS, _ID = "participants.tsv", "participant_id"
_MOST_NAMED = 5


def _listed(subjects: Collection[str]) -> str:
    more = f" and {len(subjects) - _MOST_NAMED} more" * (len(subjects) > _MOST_NAMED)
    return ", ".join(f"sub-{own}" for own in list(subjects)[:_MOST_NAMED]) + more


def read_people(root: Path, subjects: Collection[str]) -> People:
    """The rows of these subjects. One with no row, or with two, gets none, and a warning."""
    if not (file := root / PARTICIPANTS).exists():
        return {}
    columns, records = read_records(file, [_ID])
    labelled = [(label_key("subject", row.get(_ID, "")), row) for _, row in records]
    counts, rows = Counter(label for label, _ in labelled), dict(labelled)
    keys = {own: label_key("subject", own) for own in sorted(subjects)}
    if absent := [own for own, key in keys.items() if key not in counts]:
        warn(
            f"{file}: it has no row for {_listed(absent)}, whose columns stay empty. A row's {_ID} "
            "must be the name of the subject's folder."
        )
    if twice := [own for own, key in keys.items() if counts[key] > 1]:
        warn(
            f"{file}: it has more than one row for {_listed(twice)}, whose columns stay empty. "
            "Keep one row for each participant."
        )
    return {
        own: {
            name: rows[key].get(name, "") if counts[key] == 1 else ""
            for name in columns
            if name != _ID
        }
        for own, key in keys.items()
    }


def add_people(root: Path) -> None:
    """Append a row for each subject that has none. Every byte that is there stays."""
    file, subjects = (
        root / PARTICIPANTS,
        sorted(own.name for own in root.glob("sub-*") if own.is_dir()),
    )
    if not file.exists() or not file.stat().st_size:
        write_text(file, "\n".join([_ID, *subjects, ""]))
        return
    try:
        known = {label_key("subject", row.get(_ID, "")) for _, row in read_records(file, [_ID])[1]}
    except InputError as error:
        warn(f"{error} It was left as it is: add any new subjects to it yourself.")
        return
    if new := [own for own in subjects if label_key("subject", own) not in known]:
        raw = read_bytes(file, limits.TABLE_BYTES)
        text, encoding = decoded(raw, str(file))
        with replacing(file) as scratch:
            scratch.write_bytes(raw + _rows_for(new, text).encode(encoding))
            shutil.copymode(file, scratch)


def _rows_for(subjects: Collection[str], text: str) -> str:
    """In the columns, delimiter and line ends of `text`."""

    def is_id(cell: str) -> bool:
        return cell.strip('\ufeff" ').lower().replace(" ", "_") == _ID

    delimiter, header = next(
        (own, line.split(own))
        for line in text.splitlines()
        for own in "\t,;|"
        if any(map(is_id, line.split(own))) and not line.lstrip("\ufeff ").startswith("#")
    )
    end = next((own for own in ("\r\n", "\n", "\r") if own in text), "\n")
    rows = (
        delimiter.join(own if is_id(cell) else "n/a" * bool(cell.strip()) for cell in header) + end
        for own in subjects
    )
    return end * (not text.endswith(("\n", "\r"))) + "".join(rows)
