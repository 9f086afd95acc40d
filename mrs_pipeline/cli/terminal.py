"""Messages, tables and progress. Users' text is printed as it is, never as markup."""

import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mrs_pipeline.core.execution import Progress

_QUIET_S = 1.0
_LOG_EVERY_S = 10.0


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str = "") -> None:
    """Print a result."""
    print(_printable(text), flush=True)


def say_aside(text: str) -> None:
    """Print something that is not a result."""
    print(_printable(text), file=sys.stderr, flush=True)


def say_warning(text: str) -> None:
    """Print something that whoever uses the numbers should know."""
    say_aside(f"Warning: {text}")


def say_error(text: str) -> None:
    """Print why something was refused or failed."""
    say_aside(f"Error: {text}")


def say_table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns: numbers to the right, text to the left."""
    columns = list(zip(head, *rows, strict=True))
    widths = [max(map(len, column)) for column in columns]
    numeric = [
        all(re.match(r"[-+]?\.?\d[^a-df-zA-Z]*$|n/a|$", cell) for cell in c[1:]) for c in columns
    ]
    for row in (head, *rows):
        cells = (
            c.rjust(w) if n else c.ljust(w) for c, w, n in zip(row, widths, numeric, strict=True)
        )
        say("  " + "  ".join(cells).rstrip())


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar on a terminal, or an occasional line in a log, once work has lasted a second."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeRemainingColumn
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
    )
    bar = Bar(*columns, console=console, transient=True, redirect_stdout=False)
    task, due = bar.add_task(""), time.monotonic() + _QUIET_S

    def report(label: str, done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() < due or total == 1:
            return
        if console.is_terminal:
            bar.update(task, description=label, completed=done, total=total)
            bar.start()
        elif done < total:
            say_aside(f"{label}: {done} of {total}")
            due = time.monotonic() + _LOG_EVERY_S

    try:
        yield report
    finally:
        if console.is_terminal:
            bar.stop()


@contextmanager
def compilation_notice() -> Iterator[None]:
    """Say so when the kernels have to be compiled, since that looks like a hang."""
    from mrs_pipeline.fitting.kernel.jit import on_compilation

    with on_compilation(
        lambda: say_aside("Compiling the numerical kernels. This takes some seconds, once.")
    ):
        yield
