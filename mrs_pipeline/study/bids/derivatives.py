"""The output folder as a BIDS derivative."""

from pathlib import Path

from mrs_pipeline.core.errors import InputError, require, warn
from mrs_pipeline.core.version import VERSION
from mrs_pipeline.io.files import check_folder, write_text
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.io.tables import write_json
from mrs_pipeline.reports.library import write_plotly

BIDS_VERSION = "1.10.0"
WORK = ".work"
PLOTLY = "plotly.min.js"
# BIDS defines no derivatives of MRS data, and none at the level of a group.
_IGNORED = ("*_svs_*", "*_mrsi_*", "*_unloc_*", "/group_*", f"/{PLOTLY}")


def check_places(root: Path, out: Path, work_dir: Path) -> None:
    """Refuse folders that would put our files among the study's own, or among another tool's."""
    study = root.resolve()
    for folder in (out, work_dir):
        place = folder.resolve()
        require(
            not place.is_relative_to(study)
            or (place.is_relative_to(study / "derivatives") and place != study / "derivatives"),
            f"{folder}: this lies within the study, which is never written to. Choose a folder "
            f"outside it, or {root / 'derivatives' / 'mrs-pipeline'}.",
        )
        check_folder(folder)
    if (description := out / "dataset_description.json").exists():
        try:
            maker = read_json(description)["GeneratedBy"][0]["Name"]
        except (InputError, LookupError, TypeError):
            maker = None
        require(
            maker == "mrs-pipeline", f"{out}: this folder holds another dataset. Choose a new one."
        )


def describe(root: Path, out: Path, reports: bool) -> None:
    """Write the files that make `out` a derivative of `root`, and what its `reports` share."""
    description = {
        "Name": "mrs-pipeline results",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mrs-pipeline", "Version": VERSION}],
        "SourceDatasets": [{"URL": root.resolve().as_uri()}],
        "DatasetLinks": {"raw": root.resolve().as_uri()},
    }
    write_json(description, out / "dataset_description.json")
    write_text(out / ".bidsignore", "\n".join(_IGNORED) + "\n")
    write_text(
        out / "README",
        "Results of mrs-pipeline, for research use. Start with group_report.html or\n"
        "group_metabolites.tsv; each scan's own results are in sub-*/[ses-*/]mrs/.\n"
        "code/mrs-pipeline/ holds the workflows, priors and package versions that were used,\n"
        "and a study file that repeats the run.\n",
    )
    if reports:
        try:
            write_plotly(out / PLOTLY)
        except InputError as error:
            warn(f"{error} The reports will show no figures.")


def departed(root: Path, out: Path) -> list[str]:
    """The subjects' folders in `out` that the study no longer has."""
    return sorted(
        own.name for own in out.glob("sub-*") if own.is_dir() and not (root / own.name).is_dir()
    )
