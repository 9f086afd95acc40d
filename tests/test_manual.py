"""Runs each page's commands and examples in order, and keeps its lists in step with the code."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import mrs_pipeline as mrs
from fixtures.heart import heart_grid
from mrs_pipeline.core.status import Status, status_text
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.io.segmentation import save_image
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.head import head_images
from mrs_pipeline.simulate.short_echo import HEALTHY_MM
from mrs_pipeline.simulate.signals import simulate
from mrs_pipeline.simulate.study import demo_scans
from tests.support import (
    BRAIN,
    BRAIN_LINES,
    PROTON,
    PROTON_LINES,
    has_slurm,
    read_table,
    rows,
    write_rda,
)

ROOT = Path(__file__).parents[1]
PAGES = {file.name: file for file in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
# A block, and the name of the file to save it as if that stands on a line of its own above it.
BLOCK = re.compile(r"(?:^`([\w.]+)`\n\n)?^```(\w+)\n(.*?)^```", re.M | re.S)
SHEET = "Index,PCr,Pi\nInitial Values,,\nchemicalshift,0,4.88\nlinewidth,10,14\n"


def text_of(page):
    return PAGES[page].read_text("utf-8")


def bring_the_readers_files():
    """Everything that the manual takes for granted."""
    mrs.save(simulate(BRAIN_LINES, BRAIN, 0.05), "svs.nii.gz")
    mrs.save(simulate(PROTON_LINES, PROTON, 0.1), "proton.nii.gz")
    mrs.save(series.exercise(35, 6, 0)[0], "exercise.nii.gz")
    mrs.save(heart_grid(), "heart.nii.gz")
    Path("sheet.csv").write_text(SHEET)
    save_basis(brain_basis(press=True), "press30.BASIS")
    Path("raw").mkdir()
    names = {"anat": "T1w", "gm": "T1w_pve_1", "wm": "T1w_pve_2", "csf": "T1w_pve_0"}
    for name, image in head_images().items():
        save_image(image, Path(f"{names[name]}.nii.gz"))
    Path("bids/derivatives/smriprep/sub-01").mkdir(parents=True)
    for scan in demo_scans():
        subject, kind = scan.entities["subject"], scan.entities["acquisition"]
        stem = f"bids/sub-{subject}/mrs/sub-{subject}"
        if kind == "press":
            write_rda(Path(f"raw/{subject}_press.rda"), scan.scans["svs"])
            write_rda(Path(f"raw/{subject}_water.rda"), scan.scans["mrsref"])
        elif kind == "mega":
            mrs.save(scan.scans["svs"], "mega.nii.gz")
            mrs.save(scan.scans["mrsref"], "mega_water.nii.gz")
        elif "svs" in scan.scans:
            task = "_task-exercise" * (kind == "muscle")
            mrs.save(scan.scans["svs"], f"{stem}{task}_acq-{kind}_svs.nii.gz")


def follow(page, cli):
    """Save the page's files, and run its commands and its Python."""
    bring_the_readers_files()
    for name, language, code in BLOCK.findall(text_of(page)):
        if name:
            Path(name).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, page, "exec"), {"__name__": "manual"})
        elif language == "sh":
            for command, *arguments in (
                shlex.split(line, comments=True) for line in code.splitlines()
            ):
                if command == "mrs-pipeline" and ("SLURM" not in arguments or has_slurm()):
                    done = cli(*arguments)
                    assert done.status == 0, (arguments, done.err)


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if page != "tutorial.md" and re.search("^```python|^mrs-pipeline ", text_of(page), re.M)
    ],
)
def test_the_examples_run(cli, page):
    follow(page, cli)


def test_the_tutorial_leads_from_scanner_files_to_the_true_concentrations(cli):
    follow("tutorial.md", cli)
    table = read_table("results/group_metabolites.tsv").set_index("metabolite")
    # The truth holds for the default tissue; the last step gave another, with 10 % CSF.
    first = rows(read_table("first/01_press_metabolites.tsv")).concentration_mM
    assert first["tNAA"] == pytest.approx(HEALTHY_MM["NAA"] + HEALTHY_MM["NAAG"], rel=0.05)
    assert table.subject["tNAA"].tolist() == ["01", "02"]
    assert table.concentration_mM["tNAA"].iloc[0] > 1.05 * first["tNAA"]
    assert "PatientName" not in mrs.load("study/sub-01/ses-1/mrs/sub-01_ses-1_svs.nii.gz").header


def test_the_stage_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs/write_stages.py"))["reference"]()
    assert text_of("stages.md") == written, "run make docs"


def test_every_public_name_and_status_is_described():
    assert not [name for name in mrs.__all__ if f"`{name}`" not in text_of("python.md")]
    for flag in Status:
        assert f"| `{status_text(flag)}` | {int(flag)} |" in text_of("outputs.md")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.is_file()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]
