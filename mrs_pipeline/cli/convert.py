"""The command `convert`."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mrs_pipeline.cli.terminal import say, say_error, say_warning
from mrs_pipeline.core.errors import InputError, collected_warnings
from mrs_pipeline.core.execution import allowed_cores
from mrs_pipeline.study.bids.conversion import add_to_study, complete_study, converted, read_entries


def convert_table(table: Path, root: Path, jobs: int | None) -> int:
    """Convert every row, and return the exit status."""
    failed, workers = 0, jobs or allowed_cores()
    with collected_warnings() as notes, ThreadPoolExecutor(workers) as pool:
        entries = read_entries(table, root)
        for at in range(0, len(entries), workers):  # a few at a time, since raw scans are large
            some = entries[at : at + workers]
            for entry, future in zip(
                some, [pool.submit(converted, own) for own in some], strict=True
            ):
                try:
                    say(
                        f"{entry.file} -> "
                        f"{', '.join(map(str, add_to_study(entry, future.result(), root)))}"
                    )
                except InputError as error:
                    say_error(str(error))
                    failed += 1
        if failed < len(entries):
            complete_study(root)
    for note in notes:
        say_warning(note)
    if failed == len(entries):
        return 2
    say(f"{len(entries) - failed} of {len(entries)} rows converted into {root}.")
    return 1 if failed else 0
