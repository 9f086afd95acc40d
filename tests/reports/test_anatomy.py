from dataclasses import replace
from pathlib import Path

import numpy as np

import mrs_pipeline as mrs
from mrs_pipeline.io.segmentation import save_image
from mrs_pipeline.reports.anatomy import voxel_panels
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.edited import EDITED_MM, Protocol, edited_scan
from mrs_pipeline.simulate.head import head_images, voxel_affine
from tests.support import PROTON

HEAD = head_images()["anat"]


def test_a_nose_is_not_shown_even_beside_a_frontal_voxel():
    x, y, z = (np.indices(HEAD.values.shape).T * 2.0 + HEAD.affine[:3, 3]).T
    head = 1.0 * (np.sqrt(x**2 + y**2 + z**2) < 68)
    nose = (abs(x) < 10) & (y > 60) & (y < 95) & (abs(z) < 10)
    affine = np.diag([20.0, 20, 20, 1])
    affine[:3, 3] = 0, 45, 10
    sagittal = voxel_panels(
        replace(PROTON, affine=affine), replace(HEAD, values=np.maximum(head, nose))
    )[0]
    picture, outline = sagittal.figure["data"]
    shown = np.flatnonzero(np.any(picture["z"], axis=0))
    assert 64 < picture["x0"] + picture["dx"] * shown.max() < 74
    assert (outline["x"].min(), outline["x"].max()) == (35, 55)


def test_an_edited_scan_shows_its_conditions_and_its_voxel(cli, opened):
    scan = edited_scan(Protocol(transients=16), EDITED_MM, 0)
    mrs.save(replace(scan, affine=voxel_affine()), "mega.nii")
    assert (
        cli("fit", "mega.nii", "--anat", save_image(HEAD, Path("t1.nii.gz")), "-o", "out").status
        == 0
    )
    text = opened(Path("out/mega_report.html").absolute()).inner_text("body")
    for words in (
        "Sagittal",
        "Axial",
        "(ON − OFF)",
        "Fit of the difference",
        "subtraction artefact",
    ):
        assert words in text


def test_maps_lie_over_the_anatomy_with_their_sides_named(cli, opened):
    affine = np.diag([-20.0, 20, 20, 1])
    affine[:3, 3] = 50, -40, 10
    mrs.save(replace(series.grid((6, 5, 1), 3.0, 0)[0], affine=affine), "grid.nii")
    cli(
        "fit",
        "grid.nii",
        "--priors",
        "31p-muscle",
        "--anat",
        save_image(HEAD, Path("t1.nii.gz")),
        "-o",
        "out",
    )
    page = opened(Path("out/grid_report.html").absolute())
    plot = "document.getElementById('map')"
    assert page.evaluate(f"{plot}.layout.annotations.map(own => own.text).join('')") == "RLPA"
    assert page.evaluate(f"{plot}.data.slice(0, 2).map(own => own.type)") == ["heatmap"] * 2


def test_an_image_elsewhere_costs_only_its_pictures(cli):
    affine = voxel_affine()
    affine[0, 3] = 400
    mrs.save(replace(series.grid((2, 2, 1), 3.0, 0)[0], affine=affine), "grid.nii")
    done = cli("fit", "grid.nii", "--anat", save_image(HEAD, Path("t1.nii.gz")), "-o", "out")
    assert "does not cover" in done.err
    assert "shows no anatomy" in Path("out/grid_report.html").read_text("utf-8")
