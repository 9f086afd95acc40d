from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.proton_scans import LIKE, TNAA_MM, metabolites, noisy, water
from mrs_pipeline.core.tissues import TissueOptions
from mrs_pipeline.simulate.signals import TrueLine, simulate
from tests.support import (
    PROTON,
    PROTON_LINES,
    rows,
)

M, W = metabolites(), water()
PLACE = np.array([[20, 0, 0, 5], [0, 25, 0, -30], [0, 0, 15, 12], [0, 0, 0, 1.0]])
TURN = np.array([[0.866, -0.5, 0, 0], [0.5, 0.866, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
SHIFT = np.eye(4) + np.eye(4, k=3)


def tnaa(done):
    return done.table.query("metabolite == 'tNAA'").concentration_mM.to_numpy()


@pytest.mark.parametrize(
    ("affine", "reason"),
    [
        (PLACE @ SHIFT, "lies elsewhere"),
        (PLACE @ np.diag([1, 1, 1.2, 1]), "measures 20 × 25 × 18"),
        (np.c_[(TURN @ PLACE)[:, :3], PLACE[:, 3]], "turned by 30°"),
    ],
)
def test_water_of_another_voxel_gives_ratios_only_and_the_reason(fitted, affine, reason):
    scan, reference = replace(noisy(M), affine=PLACE), replace(noisy(W), affine=affine)
    done = fitted(scan, basis=True, water_ref=reference)
    assert np.isnan(tnaa(done)).all()
    assert reason in done.sidecar["Settings"]["quantify"]["no_concentrations"]
    assert done.rows.ratio["tNAA"] == pytest.approx(12.5 / 8, rel=0.05)
    overruled = fitted(scan, "--set", "load.same_voxel=true", basis=True, water_ref=reference)
    assert tnaa(overruled) == pytest.approx(TNAA_MM, rel=0.04)


def test_a_water_grid_is_matched_by_position_and_not_by_index(fitted):
    gains = np.array([[1, 2, 3], [4, 5, 6.0]])[..., None, None] * np.exp(1j)
    scan = replace(LIKE, fids=gains * noisy(M).batch[0], affine=PLACE)
    reordered = np.array([[0, -1, 0, 1], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    reference = replace(
        LIKE, fids=(gains * noisy(W).batch[0])[::-1].swapaxes(0, 1), affine=PLACE @ reordered
    )
    assert tnaa(fitted(scan, basis=True, water_ref=reference)) == pytest.approx(
        [TNAA_MM] * 6, rel=0.04
    )


def seen(te, tr, flip, tm, t1, t2):
    left, alpha = np.exp(-tr / t1), np.radians(flip)
    return np.sin(alpha) * (1 - left) / (1 - left * np.cos(alpha)) * np.exp(-te / t2 - tm / t1)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ((0.03, 0.4, 35, 0, 0), (0.03, 0.4, 35, 0, 0)),
        ((0.03, 0.6, 50, 0, 0), (0.03, 0.6, 10, 0, 0)),
        ((0.03, 2.0, 90, 0, 20), (0.03, 2.0, 90, 0, 8)),
        ((0.03, 2.0, 90, 0, 0), (0.1, 10.0, 90, 0, 0)),
        ((0.0, 2.0, 90, 0.3, 0), (0.0, 2.0, 90, 0.3, 0)),
    ],
    ids=["small flip", "two flips", "gains", "timings", "TE 0 and TM"],
)
def test_flip_angles_gains_and_timings_enter_the_scaling(ours, theirs):
    keys = ("EchoTime", "RepetitionTime", "ExcitationFlipAngle", "MixingTime", "ReceiveGain")
    tissue = TissueOptions().at(123)
    naa = 3 * 12 * seen(*ours[:4], 1.3, 0.2) * 10 ** (ours[4] / 20)
    each = seen(*theirs[:4], np.array(tissue.water_t1_s), np.array(tissue.water_t2_s))
    signal = 2 * 55510 * each @ [0.78, 0.65, 0] / 2 * 10 ** (theirs[4] / 20)
    lines = [replace(line, amplitude=line.amplitude * naa / 36) for line in PROTON_LINES]
    scan, reference = (
        simulate(own, replace(PROTON, header=dict(zip(keys, facts, strict=True))), 0.01)
        for own, facts in ((lines, ours), ([TrueLine("water", signal, 4.65, 6)], theirs))
    )
    with pytest.warns(mrs.MRSWarning, match="half grey"):
        result = mrs.quantify_fit(mrs.amares(scan, mrs.load_priors("1h-long-echo")), reference)
    assert rows(result).concentration_mM["NAA"] == pytest.approx(12, rel=0.01)


def test_a_separate_scan_corrects_the_eddy_currents(fitted):
    eddy = np.exp(4j * -np.expm1(-LIKE.times_s / 0.04))
    done = fitted(noisy(M * eddy), basis=True, water_ref=noisy(W), eddy_ref=noisy(0.6 * W * eddy))
    assert tnaa(done) == pytest.approx(TNAA_MM, rel=0.04)
    assert done.verdict == "pass"


def test_the_signal_overrules_a_wrong_flag(fitted):
    flagged = [
        replace(noisy(fid), header={**LIKE.header, "WaterSuppressed": flag})
        for fid, flag in ((M, False), (W, True))
    ]
    done = fitted(flagged[0], basis=True, water_ref=flagged[1])
    assert tnaa(done) == pytest.approx(TNAA_MM, rel=0.04)
    assert "looks like an unsuppressed" not in done.err


@pytest.mark.parametrize("factor", [1 / 13, 60])
def test_impossible_concentrations_fail(fitted, factor):
    done = fitted(noisy(M), basis=True, water_ref=noisy(factor * W))
    assert done.verdict == "fail"
    assert done.rows.status.str.contains("implausible").all()
