from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.lifelike import BRAIN_MM, SITES, lifelike, ratio_errors, without_water
from mrs_pipeline.simulate.signals import TrueLine, clean_fids, white_noise
from tests.support import column, read_table, rows

SITE = SITES["sLASER 3 T"]


def fit(scan, basis=None, **options):
    return mrs.fit_basis(without_water(scan), basis or mrs.simulate_basis(scan), **options).table()


@pytest.mark.parametrize(
    ("name", "basis", "limit"),
    [
        ("philips", "scanner/philips/press_35ms.BASIS", 0.07),
        ("ge", "measured/bases/press_30ms_128mhz.basis", 0.104),
        ("philips", None, 0.065),
        ("ge", None, 0.065),
    ],
)
def test_real_pulses_and_macromolecules_are_fitted_with_honest_errors(data, name, basis, limit):
    scan = mrs.load(data / f"known_truth/lifelike_{name}.nii.gz")
    truth = read_table(data / f"known_truth/lifelike_{name}_truth.tsv")
    errors, sds = ratio_errors(fit(scan, basis and mrs.load_basis(data / basis)), truth)
    assert errors.abs().mean(axis=None) < limit
    assert (errors.abs() < 1.96 * sds).mean().min() >= 0.85


def test_expecting_mismatch_pays_on_other_macromolecules():
    scores = []
    for options in ({}, {"mismatch": False}):
        sets = [lifelike(SITE, 3, seed) for seed in range(6)]
        errors, sds = np.hstack([ratio_errors(fit(scan, **options), truth) for scan, truth in sets])
        scores.append((np.abs(errors).mean(), (np.abs(errors) < 1.96 * sds).mean()))
    assert scores[0][0] < min(0.1, scores[1][0])
    assert scores[0][1] > scores[1][1] + 0.1


@pytest.mark.parametrize("name", ["GSH", "GABA", "Gln"])
def test_four_fifths_of_a_doubling_shows(name):
    before, after = (
        column(fit(lifelike(SITE, 4, 0, own, snr=(200, 200), spread=0)[0]))[name].mean()
        for own in (BRAIN_MM, BRAIN_MM | {name: 2 * BRAIN_MM[name]})
    )
    assert after - before > 0.8 * BRAIN_MM[name]


def test_the_crlb_is_the_scatter_from_noise_and_the_sd_is_wider():
    scan, _ = lifelike(SITE, 1, 0, snr=(1e4, 1e4))
    noise = white_noise((40, scan.fids.shape[-1]), 1.5, np.random.default_rng(0))
    table = fit(replace(scan, fids=scan.batch + noise, dims=()))
    names = ["tNAA", "tCr", "tCho", "Glx", "Ins", "Ins+Gly"]
    crlb, sd = (column(table, own)[names].mean() for own in ("amplitude_crlb", "amplitude_sd"))
    assert (column(table)[names].std() / crlb).between(0.65, 1.5).all()
    assert (sd > 1.1 * crlb).all()


def test_glycine_that_a_basis_lacks_is_added_and_not_taken_for_inositol():
    scan, _ = lifelike(SITE, 1, 0, BRAIN_MM | {"Gly": 5}, snr=(200, 200), spread=0)
    names = [name for name in BRAIN_MM if name not in ("Gly", "GSH", "Ser")]
    basis = replace(mrs.simulate_basis(scan, metabolites=names), simulated_for=None)
    found, plain = (rows(fit(scan, basis, add_missing=on)).amplitude for on in (True, False))
    assert found["Gly"] == pytest.approx(5, rel=0.3)
    assert abs(found["Ins"] - BRAIN_MM["Ins"]) < abs(plain["Ins"] - BRAIN_MM["Ins"])
    assert found["Ins+Gly"] == pytest.approx(found["Ins"] + found["Gly"])
    assert "GSH" in found
    assert "Gly" not in plain


@pytest.mark.parametrize(("ppm", "degrees"), [(1.3, 180), (1.3, 90), (1.05, 200), (4.0, 120)])
def test_signal_from_outside_the_voxel_hardly_moves_the_ratios(ppm, degrees):
    scan, _ = lifelike(SITE, 1, 3, snr=(100, 100))
    stray = clean_fids([TrueLine("stray", 60, ppm, 5, 28, degrees)], scan)
    clean, spoiled = (rows(fit(replace(scan, fids=scan.fids + own))) for own in (0, stray))
    names = ["tNAA", "tCho", "Glx", "Ins"]
    assert ((spoiled.ratio - clean.ratio).abs() < spoiled.ratio_sd)[names].all()
