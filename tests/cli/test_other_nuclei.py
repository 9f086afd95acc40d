import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.bolus import bolus
from fixtures.heart import MYOCARDIUM, heart
from mrs_pipeline.quantify import kinetics
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.signals import simulate
from mrs_pipeline.simulate.tissues import brain_31p, disturbed, muscle_31p
from tests.support import BRAIN, column, outcome, read_table


def parameters(folder="out"):
    (file,) = Path(folder).glob("*_kinetics.tsv")
    return read_table(file).set_index(["metabolite", "parameter"])


@pytest.mark.parametrize(("kpl", "flips"), [(0.01, 25), (0.05, 8), (0.03, np.linspace(5, 40, 40))])
def test_a_bolus_gives_its_rates_and_area_ratios_and_no_medians(fitted, kpl, flips):
    scan, signals = bolus(kpl, flips, 0, noise_sd=0.1)
    done, found = fitted(scan), parameters().value
    assert found["Lac", "kpl_per_s"] == pytest.approx(kpl, rel=0.05)
    assert found["Ala", "kpa_per_s"] == pytest.approx(0.008, rel=0.05)
    assert found["Lac", "auc_ratio"] == pytest.approx(
        signals[:, 1].sum() / signals[:, 0].sum(), rel=0.03
    )
    assert "not-detected" in parameters().status["Bic", "auc_ratio"]
    assert "medians" not in done.out


@pytest.mark.parametrize(
    ("file", "parameter", "true", "within"),
    [
        ("known_truth/pyruvate", "kpl_per_s", 0.03, 0.05),
        ("measured/pyruvate/rat_1", "auc_ratio", 0.112, 0.15),
        ("measured/pyruvate/rat_4", "auc_ratio", 0.159, 0.15),
    ],
)
def test_the_reference_boluses_need_no_options(cli, data, file, parameter, true, within):
    assert cli("fit", data / f"{file}.nii.gz", "-o", "out", "--no-report").status == 0
    assert parameters().value["Lac", parameter] == pytest.approx(true, rel=within)


def test_the_xenon_calibration_needs_no_options(cli, data):
    done = outcome(
        cli("fit", data / "measured/xenon/calibration.nii.gz", "-o", "out", "--no-report")
    )
    assert "set aside" in done.err
    assert column(done.table, "ratio").RBC.median() == pytest.approx(0.207, rel=0.08)
    assert column(done.table, "ppm_referenced").RBC.median() == pytest.approx(218, abs=1)


@pytest.mark.parametrize(
    ("file", "more", "name", "t1_s"),
    [("inversion_peaks/m", (), "Cr39", 1.0), ("inversion_basis/b", ("--basis",), "tNAA", 1.4)],
)
def test_the_inversion_faults_give_their_t1(cli, data, file, more, name, t1_s):
    basis = [data / "challenge/press3T_30ms.BASIS"] * len(more)
    done = outcome(
        cli("fit", data / f"faults/{file}.nii.gz", "-o", "out", "--no-report", *more, *basis)
    )
    assert parameters().value[name, "t1_s"] == pytest.approx(t1_s, rel=0.04)
    assert column(done.table)[name][0] < 0


@pytest.mark.parametrize("grid", MYOCARDIUM)
def test_chosen_voxels_of_a_measured_heart_give_one_corrected_ratio(cli, data, grid):
    chosen = ("--set", f"select.voxels={MYOCARDIUM[grid]}", "--set", "select.average=true")
    file = data / f"measured/heart/{grid}.nii.gz"
    assert cli("fit", file, "-o", "grid", "--no-report", "--priors", "31p-heart").status == 0
    learned = ("--priors", f"grid/{grid}_linewidths.yaml")
    done = outcome(cli("fit", file, "-o", "out", "--no-report", *learned, *chosen))
    assert done.table.spectrum.nunique() == 1
    found = done.rows.loc["PCr"]
    # Healthy hearts have about 2; some chest wall adds to that.
    assert abs(found.PCr_ATP_corrected - 2) < 0.3 + 2 * found.PCr_ATP_corrected_sd
    assert 0 < found.PCr_ATP_corrected_sd < found.PCr_ATP_corrected / 2


def test_cardiac_pcr_over_atp_is_corrected_for_blood_and_saturation(fitted):
    done = fitted(heart(), "--priors", "31p-heart")
    left = [(1 - e) / (1 - e * np.cos(np.radians(40))) for e in np.exp(-1 / np.array([5.8, 3.1]))]
    true = 6 / left[0] / ((4.1 - 0.15 * 8) / left[1])
    assert done.rows.PCr_ATP_corrected["PCr"] == pytest.approx(true, rel=0.03)
    assert "5.8" in json.dumps(done.sidecar["Settings"])


def test_the_default_priors_say_when_they_do_not_suit_and_only_then(fitted):
    assert "most like 31p-heart" in fitted(heart()).err
    assert (
        "most like 31p-muscle" in fitted(simulate(disturbed(muscle_31p(120), 0, 9), BRAIN, 1)).err
    )
    assert "most like" not in fitted(simulate(brain_31p(120), BRAIN, 0.3)).err


def test_free_magnesium_follows_from_the_shifts_of_atp(fitted):
    constants = ("--set", "quantify.magnesium_constants=[0.05, 10.8, 8.3]")
    done = fitted(simulate(disturbed(brain_31p(120), 0.7), BRAIN, 0.02), *constants)
    assert done.rows.Mg_mM["PCr"] == pytest.approx(0.05 * (10.8 - 8.58) / (8.58 - 8.3), rel=0.03)
    assert done.rows.ppm_referenced["bATP"] == pytest.approx(-16.12, abs=0.01)


def test_recovery_gives_adp_and_qmax_by_the_kinase_equilibrium(fitted):
    scan = series.exercise(35, 3, 0)[0]
    done, found = fitted(scan, "--set", "quantify.reference_mM=8.2"), parameters()
    pcr, ph = 33 - 16 * (1 - np.exp(-4)), column(done.table, "pH").Pi[86:91].mean()
    adp_uM = 1e6 * 8.2e-3 * (42.5 - pcr) / pcr / (10**-ph * 1.66e9)
    assert found.value["PCr", "adp_end_uM"] == pytest.approx(adp_uM, rel=0.1)
    qmax = (33 - pcr) / 35 * (1 + 30 / adp_uM)
    assert found.value["PCr", "qmax_mM_per_s"] == pytest.approx(qmax, rel=0.1)
    assert "Kemp" in Path("out/scan_kinetics.json").read_text()


def test_frames_are_chosen_by_time_and_keep_it_or_are_aligned_and_averaged(fitted):
    scan = series.exercise(35, 6, 0)[0]
    chosen = ("--set", "select.time_range_s=[10, 50]")
    assert column(fitted(scan, *chosen).table, "time_s").PCr.tolist() == list(range(10, 51, 2))
    Path("out").rename("first")
    done = fitted(scan, *chosen, "--set", "select.average=true")
    assert done.rows.amplitude["PCr"] == pytest.approx(33, rel=0.03)
    assert not list(Path("out").glob("*kinetics*"))
    assert "numbered 0 to 209" in fitted(scan, "--set", "select.frames=[210]").err


class Line(mrs.KineticModel):
    def fit(self, courses):
        course = courses.course("PCr")
        slope, level = np.polyfit(course.at, course.values, 1)
        yield mrs.KineticFit("PCr", {"slope": (slope, 0.0), "level": (level, 0.0)})

    def predict(self, courses, fit, at):
        return fit.parameters["level"][0] + fit.parameters["slope"][0] * at


def test_another_package_adds_a_kinetic_model_that_is_fitted_and_drawn(cli, monkeypatch):
    monkeypatch.setattr(kinetics, "_foreign", lambda: {"line": SimpleNamespace(load=lambda: Line)})
    mrs.save(series.exercise(35, 3, 0, count=25)[0], "a.nii")
    given = ("fit", "a.nii", "-o", "out", "--workflow", "series", "--set")
    assert cli(*given, "kinetics.model=line").status == 0
    assert parameters().value["PCr", "level"] == pytest.approx(33, rel=0.03)
    assert "PCr slope" in Path("out/a_report.html").read_text()
    assert 'Did you mean "line"' in cli(*given, "kinetics.model=lin").err
