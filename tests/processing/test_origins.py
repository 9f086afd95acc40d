from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.proton_scans import LIKE, TNAA_MM, metabolites, noisy, water
from mrs_pipeline.simulate.series import MUSCLE
from mrs_pipeline.simulate.signals import TrueLine, acquisition, clean_fids, simulate
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p
from tests.support import (
    BRAIN,
    BRAIN_LINES,
    PROTON,
    PROTON_LINES,
    assert_recovers,
    rows,
)

MUSCLE_LINES = disturbed(muscle_31p(49.9), broadening_hz=6)


@pytest.mark.parametrize("early", [3, 5, 9, 60, 300])
def test_samples_before_the_top_of_the_echo_are_found(fitted, early):
    done = fitted(noisy([metabolites(early)] * 2), basis=True, water_ref=noisy(water(early)))
    assert f"{early} samples" in done.err
    assert done.rows.concentration_mM["tNAA"] == pytest.approx(TNAA_MM, rel=0.04)
    assert done.sidecar["Acquisition"]["begin_time_s"]["Origin"] == "seen in the data"


def test_a_stated_whole_echo_serves_a_basis_fit(fitted):
    like = replace(LIKE, begin_time_s=-40 * LIKE.dwell_s)
    done = fitted(
        noisy(metabolites(40), like=like), basis=True, water_ref=noisy(water(40), like=like)
    )
    assert done.rows.concentration_mM["tNAA"] == pytest.approx(TNAA_MM, rel=0.04)


@pytest.mark.parametrize("delay", [6, 68, 76])
@pytest.mark.parametrize("ringing", [0, 0.08])
def test_a_filters_delay_is_dropped(fitted, delay, ringing):
    def delayed(fid):
        precursor = ringing * fid[0] * (-0.7) ** np.arange(delay)[::-1]
        return noisy(np.concatenate([precursor, fid[:-delay]]))

    done = fitted(delayed(metabolites()), basis=True, water_ref=delayed(water()))
    assert f"only after {delay} samples" in done.err
    assert done.rows.concentration_mM["tNAA"] == pytest.approx(TNAA_MM, rel=0.04)


def test_a_stated_begin_time_is_left_alone(fitted):
    done = fitted(noisy(metabolites(9)), "--set", "load.begin_time_s=0", basis=True)
    assert "top of the echo" not in done.err


@pytest.mark.parametrize("workflow", ["peaks", "series", "fit-only"])
@pytest.mark.parametrize(
    ("true_s", "header"), [(2.3e-3, {"SequenceName": "*csi_fid"}), (1.2e-3, {}), (0, {})]
)
def test_the_echo_time_of_a_fid_is_its_delay_unless_the_phases_deny_it(
    fitted, workflow, true_s, header
):
    scan = simulate(MUSCLE_LINES, replace(MUSCLE, begin_time_s=true_s), 0.3, spectra=3)
    scan = replace(scan, begin_time_s=0, header={"EchoTime": true_s or 1e-3, **header})
    done = fitted(scan, "--priors", "31p-muscle", "--workflow", workflow)
    assert_recovers(done.table, MUSCLE_LINES, rtol=0.02)


@pytest.mark.parametrize("true_s", [0.6e-3, 2.5e-3])
def test_a_series_finds_its_delay_in_the_sum(fitted, true_s):
    scan = simulate(MUSCLE_LINES, replace(MUSCLE, begin_time_s=true_s), 2.0, spectra=48)
    done = fitted(replace(scan, begin_time_s=0), "--priors", "31p-muscle", "--workflow", "series")
    assert done.table.PCr_ATP.mean() == pytest.approx(33 / 8.2, rel=0.04)
    assert "the FID begins at" in done.err


CARBON = [
    TrueLine("Pyr", 10, 171, 10),
    TrueLine("Lac", 3, 183.3, 12),
    TrueLine("PyrH", 1, 179.35, 10),
]
XENON = [
    TrueLine("Gas", 1, 0, 60),
    TrueLine("Membrane", 10, 197.5, 280, 0, 80),
    TrueLine("RBC", 3, 217, 330),
]


@pytest.mark.parametrize(
    ("lines", "like", "centre", "mirrored"),
    [
        (CARBON, acquisition("13C", 32.1, 5000, 1024), 178, False),
        (CARBON, acquisition("13C", 32.1, 5000, 1024), 130, False),
        (XENON, acquisition("129Xe", 34.1, 40000, 512), 218, False),
        (XENON, acquisition("129Xe", 34.1, 40000, 512), 110, True),
        (BRAIN_LINES, BRAIN, -14, False),
        (PROTON_LINES, PROTON, 1.9, False),
    ],
)
def test_an_unstated_centre_is_found_anywhere_in_the_bandwidth(
    fitted, lines, like, centre, mirrored
):
    scan = simulate(lines, replace(like, centre_ppm=centre), 0.1)
    done = fitted(
        replace(scan, centre_ppm=like.centre_ppm, fids=scan.fids.conj() if mirrored else scan.fids),
        "--workflow",
        "peaks",
    )
    assert_recovers(done.table, lines, rtol=0.02)
    assert done.sidecar["Acquisition"]["centre_ppm"]["Origin"] == "seen in the data"


def _by_spectrum(fid):
    """Zero-filled, and then phased by a tool that works on the spectrum."""
    return np.fft.ifft(np.fft.fft(fid, 2048) * np.exp(0.2j * np.fft.fftfreq(2048)))


@pytest.mark.parametrize(
    "filtered",
    [
        lambda fid: np.concatenate([fid, 1e-9 * fid[::-1]]),
        lambda fid: np.fft.ifft(np.fft.fft(fid, 4096).astype(np.complex64)),
        lambda fid: fid * np.exp(-np.pi * 5 * BRAIN.times_s),
        lambda fid: fid * np.exp(-np.pi * 25 * BRAIN.times_s),
        lambda fid: fid * np.exp(-((15 * BRAIN.times_s) ** 2)),
        lambda fid: _by_spectrum(fid * np.exp(-np.pi * 8 * BRAIN.times_s)),
    ],
    ids=["faint tail", "rounded tail", "5 Hz", "25 Hz", "Gaussian", "both"],
)
def test_another_tools_filters_do_not_shrink_the_error_bars(fitted, filtered):
    plain = simulate(BRAIN_LINES, BRAIN, 0.2)
    expected = rows(mrs.amares(plain, mrs.load_priors("31p-brain")))
    scan = replace(plain, fids=filtered(plain.batch[0]))
    done = fitted(scan, "--workflow", "fit-only")
    with pytest.warns(mrs.MRSWarning, match="zero-filled|apodisation"):
        direct = rows(mrs.amares(scan, mrs.load_priors("31p-brain")))
    for found in (done.rows, direct):
        assert found.amplitude_sd["PCr"] == pytest.approx(expected.amplitude_sd["PCr"], rel=0.2)
        assert found.amplitude["PCr"] == pytest.approx(expected.amplitude["PCr"], rel=0.03)
    assert done.verdict == "pass"


@pytest.mark.parametrize("water_size", [0, 300])
@pytest.mark.parametrize("ppm", [3.92, 4.03])
def test_water_removal_spares_a_metabolite_that_is_the_tallest_line(water_size, ppm):
    line = TrueLine("Cr39", 20, ppm, 6)
    scan = simulate(
        [line, TrueLine("NAA", 3, 2.01, 5), TrueLine("water", water_size, 4.65, 8, 4)], PROTON, 0.05
    )
    kept = mrs.remove_water(scan).batch[0]
    wave = clean_fids([line], PROTON)
    assert (np.vdot(wave, kept) / np.vdot(wave, wave)).real == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("width_hz", [2500, 4000])
def test_a_misfit_is_not_taken_for_bad_first_points(width_hz):
    like = replace(acquisition("129Xe", 34.1, 51000, 512), centre_ppm=218)
    lines = [*XENON, TrueLine("broad", -2.5, 205, width_hz), TrueLine("shoulder", 0.6, 189, 200)]
    table = mrs.amares(simulate(lines, like, 0.02), mrs.load_priors("129xe-lung")).table()
    assert table.skipped_points[0] <= 1


@pytest.mark.parametrize("radians", [0.4, -1.0])
@pytest.mark.parametrize("corrected_already", [False, True])
def test_eddy_currents_are_not_corrected_twice(fitted, radians, corrected_already):
    eddy = np.exp(1j * radians * np.sin(60 * LIKE.times_s) * np.exp(-8 * LIKE.times_s))
    scan = noisy(metabolites() * (1 if corrected_already else eddy))
    done = fitted(scan, basis=True, water_ref=noisy(water() * eddy))
    assert ("corrected eddy currents already" in done.err) == corrected_already
    assert done.rows.concentration_mM["tNAA"] == pytest.approx(TNAA_MM, rel=0.04)
