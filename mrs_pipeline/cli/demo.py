"""The command `demo`."""

from pathlib import Path

from mrs_pipeline.cli.study import Request, run_study
from mrs_pipeline.cli.terminal import say, say_table
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.io.files import write_text
from mrs_pipeline.io.segmentation import save_image
from mrs_pipeline.io.tables import read_rows
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.head import head_images
from mrs_pipeline.simulate.study import EDITED_SUBJECT, demo_scans
from mrs_pipeline.study.bids.conversion import Entry, add_to_study, complete_study
from mrs_pipeline.study.bids.derivatives import WORK, check_places
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.runs.scheduling import Execution

_STUDY_FILE = """\
version: 1
analyses:
  - match: {acq: mega}
    workflow: edited
  - match: {nucleus: 1H}
    workflow: short-echo
    basis: simulated.BASIS
    set: {quantify.tissue_fractions: [0.5, 0.5, 0]}
  - match: {acq: brain}
    workflow: peaks
    priors: 31p-brain
  - match: {acq: muscle}
    workflow: series
    priors: 31p-muscle
"""


def run_demo(out: Path, jobs: int | None, report: bool) -> int:
    """Simulate a small study in OUT/sourcedata, analyse it into OUT, and compare."""
    root = out / "sourcedata" / "demo"
    check_places(root, out, out / WORK)
    scans = list(demo_scans())
    for scan in scans:
        add_to_study(Entry("the demo", scan.entities, root, None, None), scan.scans, root)
    complete_study(root)
    derivatives = _save_head(root)
    save_basis(brain_basis(press=True), root / "code" / "simulated.BASIS")
    study_file = write_text(root / "code" / "study.yaml", _STUDY_FILE)
    say(f"Simulated a study in {root}. What follows is the same as:")
    say(f"  mrs-pipeline run {root} {out} --study {study_file} --derivatives {derivatives}")
    if status := run_study(
        Request(root, {}, Analysis(report=report), study_file, derivatives),
        out,
        None,
        None,
        Execution(jobs=jobs),
    ):
        return status
    fitted = list(read_rows(out / "group_wide.tsv"))
    rows = []
    for scan in sorted(scans, key=lambda own: own.entities["acquisition"]):
        row = next(row for row in fitted if scan.entities.items() <= row.items())
        name = f"sub-{row['subject']} {row['nucleus']} {row['acquisition']} {row['suffix']}"
        rows += [
            [
                name,
                key,
                *(
                    f"{float(v):.2f}" if v else ""
                    for v in (true, row[key], row.get(f"{key}_sd", ""))
                ),
            ]
            for key, true in scan.truth.items()
        ]
    say("\nFitted beside true values")
    say_table(["scan", "quantity", "true", "fitted", "sd"], rows)
    if report:
        say(f"\nOpen {out / 'group_report.html'} in a browser.")
    return 0


def _save_head(root: Path) -> Path:
    """Write one subject's T1w image and segmentation, and return the latter's dataset."""
    derivatives, subject = root / "derivatives" / "segmentation", f"sub-{EDITED_SUBJECT}"
    for name, image in head_images().items():
        folder, ending = (
            (root, "T1w") if name == "anat" else (derivatives, f"label-{name.upper()}_probseg")
        )
        save_image(image, folder / subject / "anat" / f"{subject}_{ending}.nii.gz")
    return derivatives
