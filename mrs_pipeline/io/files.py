"""Opening users' files and writing ours: the checks and the decoding that all formats share."""

import hashlib
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mrs_pipeline.core.errors import InputError
from mrs_pipeline.io.encodings import decoded

PathLike = str | os.PathLike[str]


def readable(path: PathLike) -> Path:
    """`path`, after checking that it is a file with content of its own."""
    file = Path(path)
    try:
        if file.is_symlink() and not file.exists():
            raise InputError(
                f"{file}: this link leads nowhere. In a DataLad or git-annex dataset, fetch the "
                "content with `datalad get`."
            )
        if not file.is_file():
            cause = "this is a folder, not a file" if file.is_dir() else "there is no such file"
            raise InputError(f"{file}: {cause}.")
        with file.open("rb") as stream:
            start = stream.read(256)
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}).") from None
    if not start:
        raise InputError(f"{file}: the file is empty.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{file}: this is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if start.lstrip(b"./").startswith((b"annex/objects/", b"git/annex/objects/")):
        raise InputError(f"{file}: this is a git-annex pointer, not the data. Run `datalad get`.")
    return file


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    file = readable(path)
    if file.stat().st_size > limit:
        raise InputError(f"{file}: larger than the limit of {limit >> 20} MB for such a file.")
    return file.read_bytes()


def read_text(path: PathLike, limit: int) -> str:
    """Text in any encoding, with any line ends turned into newlines."""
    text = decoded(read_bytes(path, limit), str(path))[0]
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\u00a0", " ").replace("\ufeff", "").rstrip("\x1a")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only if the block completes."""
    target = Path(path)
    scratch = target.with_name(f".{target.name[:150]}.partial-{uuid.uuid4().hex[:12]}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror or error}).") from None


def write_text(path: PathLike, text: str | Iterable[str]) -> Path:
    """Write UTF-8 text, or its pieces in turn, whole or not at all."""
    with replacing(path) as scratch, scratch.open("wb") as out:
        for piece in [text] if isinstance(text, str) else text:
            out.write(piece.encode("utf-8", errors="replace"))
    return Path(path)


def base_name(path: PathLike) -> str:
    """The file's name without `.nii.gz` or its last extension."""
    name = Path(path).name
    return name[:-7] if name.lower().endswith(".nii.gz") else Path(name).stem


def check_folder(path: PathLike) -> None:
    """Refuse an output folder that could not be made or written to, without making it."""
    existing = next(
        place
        for place in (Path(path).absolute(), *Path(path).absolute().parents)
        if os.path.lexists(place)
    )
    if not existing.is_dir():
        raise InputError(
            f"{path}: cannot be the output folder, because {existing} is not a folder."
        )
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot be the output folder, because {existing} is read-only.")


def checksum(file: PathLike) -> str:
    """The SHA-256 of a file's content."""
    try:
        with open(file, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}).") from None
