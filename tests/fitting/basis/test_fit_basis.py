from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mrs_pipeline as mrs
from benchmarks import sima
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.short_echo import (
    HEALTHY_MM,
    LIPID,
    SUMS,
    TUMOUR_MM,
    acquired_as,
    brain_spectra,
    mixture,
)
from mrs_pipeline.simulate.signals import TrueLine, scan_of, simulate
from tests.support import column, read_table, rows

BASIS = brain_basis()
LIKE = acquired_as(BASIS)


def dried(scan):
    """As the workflow short-echo removes water."""
    return mrs.remove_water(scan, bands_ppm=[(4.4, 5.15)])


def sums_of(truth):
    truth = pd.DataFrame(truth)
    return pd.DataFrame({name: truth[list(parts)].sum(axis=1) for name, parts in SUMS.items()})


def fitted(amounts, noise, extra=None, basis=BASIS, **options):
    return mrs.fit_basis(
        dried(brain_spectra(BASIS, amounts, noise, 0, extra)),
        basis,
        **options,
    )


def test_both_scores_beat_lcmodels_and_the_intervals_cover(data):
    scan = dried(mrs.load(data / "known_truth/brain_1h_3t.nii.gz"))
    truth = read_table(data / "known_truth/brain_1h_3t_truth.tsv").set_index("spectrum")
    table = mrs.fit_basis(scan, mrs.load_basis(data / "challenge/press3T_30ms.BASIS")).table()
    error = column(table)[list(SUMS)] - sums_of(truth)
    assert abs(column(table)[truth.columns] - truth).mean(axis=None) < 0.35
    assert abs(error / sums_of(truth)).mean(axis=None) < 0.0473
    assert (abs(error) < 1.96 * column(table, "amplitude_sd")[list(SUMS)]).mean().min() >= 0.9


def test_the_challenge_agrees_with_lcmodel_in_either_format(data):
    theirs = read_table(data / "challenge/lcmodel.tsv").pivot(
        index="dataset", columns="metabolite", values="amplitude"
    )
    basis, numbers = mrs.load_basis(data / "challenge/press3T_30ms.BASIS"), list(range(1, 22, 2))
    scans = [
        dried(mrs.load(data / f"challenge/bids/sub-{n:02}/mrs/sub-{n:02}_svs.nii.gz"))
        for n in numbers
    ]
    ours = pd.concat([column(mrs.fit_basis(scan, basis)) for scan in scans]).set_axis(numbers)
    assert abs(ours[list(SUMS)] / sums_of(theirs.loc[numbers]) - 1).median(axis=None) < 0.1
    other = column(
        mrs.fit_basis(scans[0], mrs.load_basis(data / "challenge/basis_jmrui"), omit=["Ace"])
    )
    np.testing.assert_allclose(other[ours.columns].iloc[0], ours.iloc[0], atol=0.02)


@pytest.mark.parametrize("subject", ["sub-01", "sub-02"])
def test_the_philips_ratios_agree_with_lcmodel(cli, data, subject):
    folder = data / "scanner/philips"
    files = (
        folder / f"{subject}_PRESS_35_act.sdat",
        "--water-ref",
        folder / f"{subject}_PRESS_35_ref.sdat",
    )
    assert (
        cli(
            "fit", *files, "--basis", folder / "press_35ms.BASIS", "-o", "out", "--no-report"
        ).status
        == 0
    )
    ours = rows(read_table(f"out/{subject}_PRESS_35_act_metabolites.tsv"))
    theirs = read_table(folder / "lcmodel_ratio_to_tCr.tsv").set_index("subject").loc[subject]
    np.testing.assert_allclose(ours.ratio[["tNAA", "tCho"]], theirs[["tNAA", "tCho"]], rtol=0.15)
    assert 5 < ours.concentration_mM["tCr"] < 12


def test_a_tumour_is_recovered_and_the_priors_hide_nothing():
    found = column(fitted([TUMOUR_MM] * 8, 2.0, LIPID)).mean()
    assert found.tNAA < 0.1 * 12.5
    for name, true in {"tCho": 4.8, "tCr": 8.0, "Lac": 15.0, "Gln": 8.0}.items():
        assert found[name] == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("absent", ["Tau", "Gln", "Ins", "NAA"])
def test_an_absent_metabolite_is_near_zero_and_upsets_nothing(absent):
    amounts = {**HEALTHY_MM, absent: 0.0}
    found = column(fitted([amounts] * 6, 1.5)).mean()
    assert found[absent] < 0.15 * HEALTHY_MM[absent]
    np.testing.assert_allclose(found[list(SUMS)], sums_of([amounts]).iloc[0], rtol=0.05, atol=0.25)


def test_values_that_the_priors_decide_say_so_and_the_priors_can_be_switched_off():
    led, plain = (rows(fitted([HEALTHY_MM], 12.0, amplitude_priors=on)) for on in (True, False))
    assert "prior-led" in led.status["Ala"]
    assert led.status["tCr"] == "ok"
    assert not plain.prior_weight.any()
    assert plain.amplitude_sd["PCr"] > 1.5 * led.amplitude_sd["PCr"]


def test_the_papers_noise_free_set_is_recovered():
    assert np.mean(sima.noise_free_errors(20) < 1e-5) >= 0.95


def test_the_pseudo_jacobian_reaches_the_minimum_of_numerical_differences():
    ours, numerical = sima.against_differences(3, snr=200)
    np.testing.assert_allclose(ours, numerical, atol=0.01)  # a tenth of the smallest SD


def test_free_phases_and_every_correction_in_groups_are_recovered():
    amounts, times = {"NAA": 10, "Cr": 4, "PCr": 4, "Lac": 5}, LIKE.times_s
    exponents = {
        "NAA": 0.4j + (2j - 9) * times - 30 * times**2,
        "Cr": -0.5j - 14 * times + (25j - 60) * times**2,
        "Lac": 1j - 7 * times - 20 * times**2,
    }
    exponents["PCr"] = exponents["Cr"]
    fid = sum(mixture(BASIS, {name: a}) * np.exp(exponents[name]) for name, a in amounts.items())
    options = {"corrections": ["shift", "damping", "gaussian", "eddy"], "groups": [["Cr", "PCr"]]}
    options |= {"omit": set(BASIS.names) - set(amounts), "lipids": False, "macromolecules": False}
    found = rows(
        mrs.fit_basis(
            scan_of(fid, LIKE), BASIS, phases="free", baseline=False, lineshape="voigt", **options
        )
    )
    assert found.amplitude[list(amounts)].tolist() == pytest.approx(
        list(amounts.values()), rel=1e-3
    )
    assert found.phase_deg[["NAA", "Cr", "Lac"]].tolist() == pytest.approx(
        np.degrees([0.4, -0.5, 1]), abs=0.1
    )


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_basis_of_another_sampling_centre_and_scale_gives_the_same(scale):
    other = brain_basis(123.9, 0.03, 3300, 4096)
    moved = np.exp(2j * np.pi * 1.2 * 123.9 * other.dwell_s * np.arange(4096))
    other = replace(other, fids=other.fids * moved * scale, centre_ppm=3.45)
    same, resampled = (
        column(fitted([HEALTHY_MM], 1.0, basis=b))[list(SUMS)] for b in (BASIS, other)
    )
    np.testing.assert_allclose(resampled * scale, same, rtol=0.01)


def test_a_far_offset_a_first_order_phase_and_a_halved_first_point_are_fitted():
    scan = brain_spectra(BASIS, [HEALTHY_MM], 1.0, 0)
    scan = mrs.reference(mrs.phase(dried(scan), first_order_deg_per_ppm=10), shift_ppm=-0.17)
    found = column(mrs.fit_basis(replace(scan, fids=scan.fids * np.r_[0.5, np.ones(1023)]), BASIS))
    np.testing.assert_allclose(found[list(SUMS)], sums_of([HEALTHY_MM]), rtol=0.05)


def test_the_baseline_bends_as_far_as_the_data_ask_and_widens_the_errors():
    humps = [TrueLine("B", 150, 3.4, 5, 60), TrueLine("B", 200, 2.3, 5, 70, 150)]
    flat, bent = (rows(fitted([HEALTHY_MM], 2.0, extra)) for extra in (None, humps))
    assert bent.baseline_smoothness_ppm["NAA"] < 0.4 * flat.baseline_smoothness_ppm["NAA"]
    assert bent.amplitude_sd["Glx"] > flat.amplitude_sd["Glx"]
    assert (
        abs(bent.amplitude[list(SUMS)] - sums_of([HEALTHY_MM]).iloc[0])
        < 3 * bent.amplitude_sd[list(SUMS)]
    ).all()


def test_sums_know_other_spellings():
    spelled = {"PCho": "PCh", "Ins": "mI", "NAAG": "naag"}
    basis = replace(BASIS, names=tuple(spelled.get(name, name) for name in BASIS.names))
    found = rows(fitted([HEALTHY_MM], 1.0, basis=basis)).amplitude
    assert (found.tCho, found.tNAA) == pytest.approx(
        (found.GPC + found.PCh, found.NAA + found.naag)
    )


@pytest.mark.parametrize(
    "change", [{"spectrometer_mhz": 297.0}, {"spectrometer_mhz": 63.9}, {"nucleus": "31P"}]
)
def test_a_basis_for_another_field_or_nucleus_is_refused(change):
    with pytest.raises(mrs.InputError, match="the basis is for"):
        fitted([HEALTHY_MM], 1.0, basis=replace(BASIS, **change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"echo_time_s": 0.08}, "echo time of 80 ms"),
        ({"spectrometer_mhz": 127.7, "dwell_s": BASIS.dwell_s * 123.2 / 127.7}, "--basis simulate"),
        ({"fids": BASIS.fids[:, :600]}, "only the first 601"),
    ],
)
def test_another_echo_time_and_a_short_basis_are_warned_of(change, message):
    with pytest.warns(mrs.MRSWarning, match=message):
        found = column(fitted([HEALTHY_MM] * 4, 1.0, basis=replace(BASIS, **change))).mean()
    np.testing.assert_allclose(found[list(SUMS)], sums_of([HEALTHY_MM]).iloc[0], rtol=0.05)


def test_a_mirrored_spectrum_noise_and_empty_spectra_are_named():
    scan = dried(brain_spectra(BASIS, [HEALTHY_MM], 1.0, 0))
    with pytest.warns(mrs.MRSWarning, match="mirrored"):
        assert (
            "mirrored"
            in mrs.fit_basis(replace(scan, fids=scan.fids.conj()), BASIS).table().status[0]
        )
    fids = np.vstack([scan.batch, 0 * scan.batch, simulate([], LIKE, 1.0, spectra=4).batch])
    status = column(mrs.fit_basis(scan_of(fids, LIKE), BASIS), "status")
    assert status.tNAA[:2].tolist() == ["ok", "no-signal"]
    assert not (status.iloc[2:] == "ok").any(axis=None)
