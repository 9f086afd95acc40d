"""Compilation, and a cache for it that works when the installation is read-only."""

import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event

from mrs_pipeline.core.execution import allowed_cores

F = TypeVar("F", bound=Callable[..., Any])

COMPILING_APART = "mrs_pipeline:compile"

# Reassociation lets sums vectorise. Infinite bounds and NaN keep their meaning.
OPTIONS: Any = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
}


@cache
def cache_folder() -> Path | None:
    """A writable folder of this user's own, or None if there is none.

    Its name holds a digest of all kernel sources, because numba itself notices a change only in
    the file of the function that it loads, not in the files of the functions that this one calls.
    """
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    digest = hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    user = os.getuid() if hasattr(os, "getuid") else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = (
        os.environ.get("MRS_PIPELINE_CACHE"),
        os.path.join(home, "mrs-pipeline") if os.path.isabs(home) else None,
        os.path.join(tempfile.gettempdir(), f"mrs-pipeline-{user}"),
    )
    for root in map(Path, filter(None, roots)):
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that someone else made is not trusted.
            if user in (None, root.lstat().st_uid):
                (root / digest).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=root / digest).close()
                return root / digest
        except OSError:
            continue
    return None


def compiled(function: F) -> F:
    """Compile on first use, without the GIL, and keep the machine code on disk."""
    folder, config = cache_folder(), cast(Any, numba).config
    theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        return cast(F, numba.njit(function, nogil=True, cache=bool(folder), **OPTIONS))
    finally:
        config.CACHE_DIR = theirs


def inner(function: F) -> F:
    """Compile a function that only compiled code calls, which spares its Python wrappers."""
    options: Any = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(function, **options))


def inlined(function: F) -> F:
    """Paste a function into its compiled callers.

    Each level of calls is optimised anew with all below it, so even a thin one takes seconds.
    """
    return cast(F, numba.njit(function, inline="always", **OPTIONS))


@contextmanager
def on_compilation(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once if, within the block, a kernel is not in the cache and gets compiled."""

    class Listener(event.Listener):
        told = False

        def on_start(self, started: Any) -> None:
            ours = started.kind == COMPILING_APART or started.data[
                "dispatcher"
            ].py_func.__module__.startswith(__package__)
            if ours and not self.told:
                self.told = True
                tell()

        def on_end(self, ended: Any) -> None:
            """Nothing to add."""

    listener = Listener()
    with (
        event.install_listener("numba:compile", listener),
        event.install_listener(COMPILING_APART, listener),
    ):
        yield


# The parts of `fitting/warm_up.py` that each kind of work needs, in two lanes for two cores. A
# later part finds in the cache what the other lane has compiled meanwhile.
LANES = {
    "algebra": (("lanczos",), ("steps", "inverse", "roots")),
    "peaks": (("sums", "points", "steps", "inverse", "models"), ("amplitudes", "starts", "fids")),
    "windows": (("windowed",), ("jacobians",)),
}
WARMING_UP = "MRS_PIPELINE_WARMING_UP"


@cache
def ready(*kinds: str) -> None:
    """Fill the cache with the kernels of these `LANES`, from other processes, unless that is done.

    Code that was just compiled rounds otherwise than the same code loaded from the cache, so a
    first run would differ from all later ones in its last digits.
    """
    folder = cache_folder()
    if not folder or os.environ.get(WARMING_UP) or all((folder / own).exists() for own in kinds):
        return
    with FileLock(folder / "lock"):
        if not (due := [own for own in kinds if not (folder / own).exists()]):
            return
        first, second = ([part for own in due for part in LANES[own][n]] for n in (0, 1))
        # Whoever tells the user of compilations listens for this event.
        with event.trigger_event(COMPILING_APART):
            running = [
                subprocess.Popen(
                    [sys.executable, "-P", "-m", "mrs_pipeline.fitting.warm_up", *lane],
                    env={**os.environ, WARMING_UP: "1"},
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                for lane in ((first, second) if allowed_cores() > 1 else (second + first,))
            ]
            failed = [own.wait() for own in running]
        for own in () if any(failed) else due:
            (folder / own).touch()
