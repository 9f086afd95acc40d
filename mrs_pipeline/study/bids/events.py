"""Exercise and recovery, as a BIDS events file marks them."""

from pathlib import Path

from mrs_pipeline.core.errors import InputError, warn
from mrs_pipeline.core.expression import parse_quantity
from mrs_pipeline.io.records import read_records


def exercise_times(file: Path) -> dict[str, float]:
    """The options of the stage `kinetics` for the first bout.

    Rows whose `trial_type` holds "exercise" or "recovery" count. Without a recovery row,
    recovery begins when the exercise ends.
    """
    bouts, recoveries = [], []
    for line, row in read_records(
        file, ["onset"], {"duration": "duration", "trial_type": "trial_type"}
    )[1]:
        kind = row.get("trial_type", "").lower()
        if "recover" in kind or "exercise" in kind:
            onset, duration = (
                parse_quantity(row.get(key, default))
                for key, default in (("onset", ""), ("duration", "0"))
            )
            if onset is None or duration is None:
                raise InputError(
                    f"{file}, line {line}: onset and duration must be numbers of seconds."
                )
            if "recover" in kind or "post" in kind:
                recoveries.append(onset.value)
            elif not kind.startswith("pre"):
                bouts.append((onset.value, duration.value))
    times = {"exercise_start": min(bouts)[0]} if bouts else {}
    if recoveries or (bouts and min(bouts)[1]):
        times["recovery_start"] = min(recoveries) if recoveries else sum(min(bouts))
        if later := [onset for onset, _ in bouts if onset > times["recovery_start"]]:
            times["recovery_end"] = min(later)
    if "recovery_start" not in times:
        lacking = (
            "a row of recovery, or a duration of the exercise"
            if bouts
            else 'a trial_type that holds "exercise" or "recovery"'
        )
        warn(f"{file}: it lacks {lacking}, so the start of recovery is found from the data.")
    return times
