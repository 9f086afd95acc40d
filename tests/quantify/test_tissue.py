"""Tissue fractions, against flat boundaries whose shares of a box have a closed form."""

import json
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mrs_pipeline as mrs
from fixtures.proton_scans import TNAA_MM, metabolites, noisy, water
from mrs_pipeline.core.table import FRACTIONS
from mrs_pipeline.io.segmentation import read_segmentation
from mrs_pipeline.quantify.tissue import fractions_in
from mrs_pipeline.simulate.study import VISIBLE_WATER_MM, visible_water_mM
from tests.support import read_table

# Flipped, permuted and anisotropic. Its first index runs against y, and its second against z.
IMAGE = np.array([[0, 0, 2.5, -51], [-0.8, 0, 0, 44], [0, -1.2, 0, 53], [0, 0, 0, 1]])
SHAPE = (110, 90, 40)
VOXEL = np.eye(4)
VOXEL[:3, :3] = Rotation.from_euler("xyz", [25, -15, 35], degrees=True).as_matrix() * [20, 25, 30]
VOXEL[:3, 3] = 1.3, 2.1, -0.7
SCAN, WATER = (replace(noisy(fid), affine=VOXEL) for fid in (metabolites(), water()))


def labels_at(x, y, z):
    """The borders lie between the image's voxels."""
    return np.where(z > 6.8, 3, np.where(y > -0.4, 1, 2))


LABELS = labels_at(
    *np.moveaxis(nib.affines.apply_affine(IMAGE, np.indices(SHAPE).transpose(1, 2, 3, 0)), 3, 0)
)


def true_fractions(affine, index=(0, 0, 0)):
    steps = np.random.default_rng(0).uniform(-0.5, 0.5, (400_000, 3)) + index
    return np.bincount(labels_at(*nib.affines.apply_affine(affine, steps).T), minlength=4)[
        1:
    ] / len(steps)


TRUE = true_fractions(VOXEL)


def save(path, values, affine=IMAGE, code=1):
    image = nib.Nifti1Image(values.astype("f4"), affine)
    image.set_sform(affine, code)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    nib.save(image, path)
    return Path(path)


def save_maps(names=("gm.nii", "wm.nii", "csf.nii"), scale=1, **more):
    return [save(name, scale * (n == LABELS), **more) for n, name in enumerate(names, start=1)]


def test_an_oblique_voxel_gets_its_fractions_its_mask_and_its_concentrations(fitted):
    done = fitted(SCAN, "--tissue", *save_maps(), basis=True, water_ref=WATER)
    assert done.rows.loc["tNAA", list(FRACTIONS)].tolist() == pytest.approx(TRUE, abs=0.004)
    assert done.rows.fraction_origin["tNAA"] == "segmentation"
    factor = visible_water_mM(TRUE, 0.03) / VISIBLE_WATER_MM
    assert done.rows.concentration_mM["tNAA"] == pytest.approx(factor * TNAA_MM, rel=0.04)
    mask = nib.load("out/scan_voxel_mask.nii.gz")
    inside = np.argwhere(mask.get_fdata())
    np.testing.assert_allclose(mask.affine, IMAGE, atol=1e-5)
    assert len(inside) * 0.8 * 1.2 * 2.5 == pytest.approx(20 * 25 * 30, rel=0.01)
    assert nib.affines.apply_affine(IMAGE, inside.mean(axis=0)) == pytest.approx(
        VOXEL[:3, 3], abs=0.1
    )


def test_each_voxel_of_a_grid_has_its_own_and_none_outside_the_image(cli):
    affine = VOXEL @ np.diag([0.5, 0.5, 0.4, 1])
    grid = replace(SCAN, fids=np.ones((9, 2, 2, 64)), affine=affine)
    found = fractions_in(grid, read_segmentation(save("dseg.nii", LABELS))).reshape(9, 2, 2, 3)
    for index in np.ndindex(2, 2, 2):
        assert found[index] == pytest.approx(true_fractions(affine, index), abs=0.01)
    assert np.isnan(found[-1]).all()


def test_labels_and_scaled_maps_of_other_tools_are_understood(cli):
    save("ants/sub-01_dseg.nii", np.array([0, 7, 5, 1])[LABELS])
    Path("ants/dseg.tsv").write_text("index\tname\n1\tCSF\n5\tWhite Matter\n7\tGray Matter\n")
    for maps in (
        read_segmentation(save("t1_seg.nii", np.array([0, 2, 3, 1])[LABELS])),
        read_segmentation(Path("ants/sub-01_dseg.nii")),
        read_segmentation(**dict(zip(("gm", "wm", "csf"), save_maps(scale=255), strict=True))),
    ):
        assert fractions_in(SCAN, maps)[0] == pytest.approx(TRUE, abs=0.004)


@pytest.mark.parametrize(
    ("maps", "said"),
    [
        (lambda: save_maps(code=4), "template space"),
        (lambda: save_maps([f"space-MNI152_{n}.nii" for n in "abc"]), "template space"),
        (lambda: save_maps([f"wc{n}t1.nii" for n in "123"]), "template space"),
        (lambda: save_maps(affine=IMAGE + np.outer([45, 0, 0, 0], [0, 0, 0, 1])), "does not cover"),
        (lambda: save_maps(scale=0.5), "add up to only 0.50"),
        (lambda: [save_maps()[n] for n in (0, 0, 2)], "more than 1"),
        (lambda: save_maps([f"t1_pve_{n}.nii" for n in "012"]), "pve_1 pve_2 pve_0"),
        (lambda: save_maps(scale=900), "no probability maps"),
    ],
)
def test_maps_that_cannot_be_right_are_refused_with_the_cause(fitted, maps, said):
    done = fitted(SCAN, "--tissue", *maps(), basis=True)
    assert (done.status, said in done.err) == (2, True)


def test_millimoles_per_kilogram_of_water_are_offered_and_named(fitted):
    molar, molal = (
        fitted(SCAN, "--set", f"quantify.concentration_per={per}", basis=True, water_ref=WATER)
        for per in ("litre-of-tissue", "kilogram-of-water")
    )
    ratio = molal.rows.concentration_mM["tNAA"] / molar.rows.concentration_mM["tNAA"]
    assert ratio == pytest.approx(2 / (0.78 + 0.65))
    assert "litre of tissue" in molar.sidecar["concentration_mM"]["Description"]
    assert molal.sidecar["concentration_mM"]["Units"] == "mmol/kg"


def test_a_study_takes_each_sessions_own_segmentation_and_shows_who_has_none(cli):
    for name in ("sub-01/ses-a", "sub-01/ses-b", "sub-02/ses-a", "sub-03/ses-a"):
        for suffix, scan in (("svs", SCAN), ("mrsref", WATER)):
            mrs.save(scan, f"bids/{name}/mrs/{name.replace('/', '_')}_{suffix}.nii")
    for start in ("sub-01/ses-a/anat/sub-01_ses-a", "sub-03/anat/sub-03_space-MNI152NLin2009cAsym"):
        save_maps([f"seg/{start}_label-{own}_probseg.nii.gz" for own in ("GM", "WM", "CSF")])
    save("seg/sub-02/anat/sub-02_dseg.nii.gz", np.array([0, 2, 1, 3])[LABELS])
    save("seg/sub-02/anat/sub-02_desc-aseg_dseg.nii.gz", 20 * LABELS)
    done = cli("run", "bids", "out", "--derivatives", "seg", "--no-report", "--plugin", "Linear")
    assert done.status == 0
    assert "only segmentations in the template space MNI152NLin2009cAsym" in done.err
    assert cli("run", "bids", "out", "group", "--no-report").status == 0
    wide = read_table("out/group_wide.tsv")
    assert wide.fraction_origin.tolist() == ["segmentation", "assumed"] * 2
    assert wide.fraction_gm.tolist() == pytest.approx([TRUE[0], 0.5, TRUE[1], 0.5], abs=0.004)
    sources = json.loads(Path("out/sub-02/ses-a/mrs/sub-02_ses-a_svs_metabolites.json").read_text())
    assert sources["Sources"][-1] == "../seg/sub-02/anat/sub-02_dseg.nii.gz"
    save("seg/sub-02/anat/sub-02_dseg.nii.gz", 0 * LABELS + 2 * (np.indices(SHAPE)[0] < 5))
    assert "add up to only" in cli("check", "bids", "--derivatives", "seg").err
