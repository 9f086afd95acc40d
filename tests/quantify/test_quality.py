import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mrs_pipeline as mrs
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.core.status import Status
from mrs_pipeline.quantify.fit_parts import Parts
from mrs_pipeline.quantify.quality import quality_columns
from mrs_pipeline.quantify.verdicts import limits_for, scan_verdict
from mrs_pipeline.simulate.series import grid
from mrs_pipeline.simulate.signals import TrueLine, clean_fids, scan_of, simulate, white_noise
from mrs_pipeline.simulate.tissues import disturbed
from tests.support import BRAIN, BRAIN_LINES, PROTON, PROTON_LINES, read_table

pytestmark = pytest.mark.filterwarnings("ignore::mrs_pipeline.MRSWarning")

BRAIN_PRIORS, PROTON_PRIORS = map(mrs.load_priors, ("31p-brain", "1h-long-echo"))
NOISE = 0.15
# A Lorentzian line is A / (π · width · dwell) tall, less its decay before the first sample; the
# noise of a point of the spectrum is σ·√N.
PCR_SNR = 4.4 * np.exp(-np.pi * 15 * 3e-4) / (np.pi * 15 / 8000) / (NOISE * 32)


def quality(result, **limits):
    return pd.DataFrame(quality_columns(fit_of(result), limits_for(result.scan.nucleus, limits)))


def proton(*extra, lines=PROTON_LINES, **options):
    scan = simulate([*lines, *extra], PROTON, 2.0)
    return quality(mrs.amares(scan, PROTON_PRIORS, **options)).iloc[0]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_measures_match_the_closed_form_at_any_scale(scale):
    scan = simulate(BRAIN_LINES, BRAIN, NOISE, spectra=40)
    found = quality(mrs.amares(replace(scan, fids=scan.fids * scale), BRAIN_PRIORS))
    assert set(found.peak) == {"PCr"}
    assert found.snr.mean() == pytest.approx(PCR_SNR, rel=0.03)
    assert found.linewidth_hz.mean() == pytest.approx(15, rel=0.02)
    assert found.residual_ratio.mean() == pytest.approx(1, abs=0.03)
    assert set(found.verdict) == {"pass"}


def spoiled_start(scan):
    return replace(scan, fids=scan.fids * np.where(np.arange(1024) < 3, -5, 1))


@pytest.mark.parametrize(
    ("prepare", "method", "options"),
    [
        (mrs.zero_fill, mrs.amares, {}),
        (lambda scan: mrs.apodise(scan, lorentzian_hz=10), mrs.amares, {}),
        (spoiled_start, mrs.amares, {}),
        (spoiled_start, mrs.amares, {"skip_points": 3, "baseline": True}),
        (spoiled_start, mrs.amares, {"skip_points": 3, "weighted_points": 8}),
        (spoiled_start, mrs.hlsvd, {"skip_points": 3, "assign_only": True}),
        (mrs.zero_fill, mrs.pade, {"assign_only": True}),
        (mrs.zero_fill, mrs.cfit, {}),
        (replace, mrs.varpro, {"ppm_range": (-4, 8)}),
    ],
)
def test_what_a_fit_leaves_out_is_not_held_against_it(prepare, method, options):
    result = method(prepare(simulate(BRAIN_LINES, BRAIN, NOISE)), BRAIN_PRIORS, **options)
    found = quality(result).iloc[0]
    assert found.verdict == "pass", found.reason
    assert found.snr == pytest.approx(PCR_SNR, rel=0.1)
    assert found.residual_ratio == pytest.approx(1, abs=0.15)


def test_data_without_noise_pass():
    assert quality(mrs.amares(simulate(BRAIN_LINES, BRAIN), BRAIN_PRIORS)).verdict[0] == "pass"


@pytest.mark.parametrize("kind", ["echo", "uneven", "black box"])
def test_the_lines_add_up_to_the_model(kind):
    like = replace(BRAIN, begin_time_s=-0.01) if kind == "echo" else BRAIN
    times = like.times_s * (1 + like.times_s) if kind == "uneven" else like.times_s
    noise = white_noise((1024,), NOISE, np.random.default_rng(0))
    scan = scan_of(clean_fids(BRAIN_LINES, like, times) + noise, like)
    options = {"sample_times_s": times.tolist()} if kind == "uneven" else {}
    result = mrs.hlsvd(scan) if kind == "black box" else mrs.amares(scan, BRAIN_PRIORS, **options)
    every = np.ones((1, len(result._fit.estimates.names) + 1), bool)
    lines = Parts.of(fit_of(result)).lines(np.array([0]), every)
    np.testing.assert_allclose(lines, result.fitted.batch, atol=0.01 * NOISE)
    assert quality(result).verdict[0] == "pass"


def test_an_unfitted_peak_is_found_with_its_size_and_place():
    stranger = TrueLine("x", 4.4 / 4, 14.0, 15.0)
    found = quality(mrs.amares(simulate([*BRAIN_LINES, stranger], BRAIN, NOISE), BRAIN_PRIORS))
    assert found.unfitted_peak[0] == pytest.approx(0.25, abs=0.03)
    assert found.unfitted_ppm[0] == pytest.approx(14, abs=0.07)
    assert found.verdict[0] == "warn"


def test_residual_water_is_measured_against_the_peak():
    found = proton(TrueLine("water", 5 * 36.0, 4.65, 5.0), baseline=True)
    assert found.water == pytest.approx(5, rel=0.1)
    assert re.search(r"residual water is [\d.]+, above 2", found.reason)


@pytest.mark.parametrize("phase_deg", [0, 90, 180])
def test_lipid_is_found_although_the_baseline_hides_it(phase_deg):
    lipid = TrueLine("lipid", 300.0, 1.3, 30.0, phase_deg=phase_deg)
    assert "lipid" in proton(lipid, baseline=True).reason


def test_tall_lactate_is_not_lipid():
    lactate = [replace(line, amplitude=30.0) for line in PROTON_LINES if line.name == "Lac"]
    assert proton(*lactate, baseline=True).verdict == "pass"


def test_an_absent_metabolite_is_a_result_but_a_main_one_is_named():
    assert proton(lines=[line for line in PROTON_LINES if line.name != "Lac"]).verdict == "pass"
    present = [line for line in PROTON_LINES if line.name not in ("NAA", "Lac")]
    found = proton(lines=present, baseline=True)
    assert (found.verdict, found.peak, found.reason) == ("warn", "Cr", "NAA is not detected")


def test_noise_alone_does_not_pass():
    scan = simulate([TrueLine("none", 0.0, 0.0, 10.0)], BRAIN, 1.0, spectra=30)
    assert "pass" not in set(quality(mrs.amares(scan, BRAIN_PRIORS)).verdict)


def test_masked_and_empty_voxels_get_no_verdict_and_broken_ones_fail():
    scan = grid((4, 1, 1), 4.0, 0)[0]
    fids = scan.fids.copy()
    fids[1], fids[2, ..., 7] = 0, np.nan
    mask = np.array([True, True, True, False])
    found = quality(mrs.amares(replace(scan, fids=fids), mrs.load_priors("31p-muscle"), mask=mask))
    assert found.verdict.fillna("n/a").tolist() == ["pass", "n/a", "fail", "n/a"]
    assert found.reason[3] == "outside the mask"
    assert found.snr[1:].isna().all()


def test_drift_and_rejected_transients_come_from_the_processing():
    drifting = disturbed(PROTON_LINES, shift_ppm=np.linspace(0, 15 / 123.2, 20))
    fids = clean_fids(drifting, PROTON) + white_noise((20, 1024), 1.0, np.random.default_rng(0))
    fids[[4, 9, 14]] *= 0.3
    kept = mrs.reject_outliers(mrs.align(scan_of(fids, PROTON, "DIM_DYN")))
    found = quality(mrs.amares(mrs.average(kept), PROTON_PRIORS)).iloc[0]
    assert found.drift_hz == pytest.approx(15, abs=0.3)
    assert (found.rejected_transients, found.rejected_share) == (3, 0.15)
    assert "drift" in found.reason
    assert "rejected" in found.reason


@pytest.mark.parametrize(
    ("passing", "warning", "failing", "verdict"),
    [
        (19, 0, 1, "pass"),
        (9, 1, 0, "warn"),
        (6, 0, 4, "warn"),
        (5, 0, 5, "fail"),
        (0, 0, 0, "fail"),
    ],
)
def test_a_scan_is_judged_by_the_shares_of_its_spectra(passing, warning, failing, verdict):
    verdicts = ["pass"] * passing + ["warn"] * warning + ["fail"] * failing + [None] * 50
    assert scan_verdict(verdicts) == verdict


def test_limits_are_options_and_are_recorded(cli, brain_file, tmp_path):
    arguments = ("fit", brain_file, "-o", "out", "--no-report", "--set")
    assert cli(*arguments, "quality.snr=[9000, 10]").status == 0
    row = read_table("out/brain_quality.tsv").iloc[0]
    assert (row.verdict, row.reason[-10:]) == ("warn", "below 9000")
    assert json.loads((tmp_path / "out/brain_quality.json").read_text())["Limits"]["snr"] == [
        9e3,
        10,
    ]
    refused = cli(*arguments, "quality.snr=[3, 5]")
    assert refused.status == 2
    assert "warns first" in " ".join(refused.err.split())


def test_absent_peaks_whose_widths_ran_to_a_bound_do_not_set_the_error_bar():
    fit = fit_of(mrs.amares(simulate(BRAIN_LINES, BRAIN, NOISE), BRAIN_PRIORS))
    found = fit.estimates
    lost = np.array([name not in ("PCr", "gATP", "aATP") for name in found.names])
    sds = np.where(lost, 100.0, 0.044)
    changed = replace(
        found, covariance=np.diag(sds**2)[None], flags=lost[None] * int(Status.LINEWIDTH_AT_BOUND)
    )
    limits = limits_for("31P", {})
    error_bars = [
        quality_columns(replace(fit, estimates=own), limits)["error_bar"][0]
        for own in (changed, replace(changed, flags=0 * changed.flags))
    ]
    assert error_bars == pytest.approx([0.044 / 4.4, 100 / 4.4], rel=0.05)
