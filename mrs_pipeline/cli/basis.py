"""The command `basis`."""

import tempfile
from pathlib import Path

from mrs_pipeline.cli.terminal import say, say_table, say_warning
from mrs_pipeline.core.acquisition import basis_rows
from mrs_pipeline.core.errors import collected_warnings, require
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.io.files import check_folder
from mrs_pipeline.io.formats import checked_format
from mrs_pipeline.io.loading import Corrections, taken_in
from mrs_pipeline.io.simulation import simulate_basis
from mrs_pipeline.processing.pairing import pair_conditions
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.planning.simulation import SIMULATE
from mrs_pipeline.study.scan.loose_files import plan_file


def write_basis(file: Path, out: Path, settings: tuple[str, ...], format: str | None) -> None:
    """Write the basis that `fit` would simulate for a scan."""
    require(out.suffix.lower() == ".basis", f"{out}: the name of the output must end in .BASIS.")
    for text in settings:
        require(
            text.strip().lower().startswith(("basis.", "load.", "pair.")),
            f"--set {text}: only the options of basis, load and pair bear on a basis.",
        )
    analysis = Analysis(basis=SIMULATE, settings=settings, report=False)
    format = format and checked_format(format, "--format")
    with tempfile.TemporaryDirectory(prefix="mrs-pipeline-") as work, collected_warnings() as notes:
        job = plan_file(file, {}, analysis, out, Path(work), format)
        steps, files = job.choice.plan.steps, {"in_file": Path(job.files["in_file"])}
        scan, _ = taken_in(files, job.labels, {}, None, Corrections(**steps["load"].options))
        scan = pair_conditions(scan, **steps["pair"].options) if "pair" in steps else scan
        basis = simulate_basis(scan, **steps["basis"].options)
    require(
        not basis.later,
        f"{file}: its echo time varies, and a basis file holds only one. Choose it with --set "
        "basis.echo_time_s=VALUE, in seconds.",
    )
    for note in notes:
        say_warning(note)
    check_folder(out.parent)
    save_basis(basis, out)
    say_table(["fact", "value", "from"], [list(row) for row in basis_rows(basis.simulated_for)])
    say(f"Wrote {out}, with {', '.join(basis.names)}.")
    if basis.on:
        save_basis(basis.on, other := out.with_stem(f"{out.stem}_on"))
        say(f"That is the condition OFF. Wrote {other} for ON: give it as --set fit.on_basis=FILE.")
