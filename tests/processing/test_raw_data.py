from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.raw_data import raw_scan
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.scan import steps_applied
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.short_echo import HEALTHY_MM, SUMS
from mrs_pipeline.simulate.signals import TrueLine, clean_fids, scan_of, simulate, white_noise
from mrs_pipeline.simulate.tissues import disturbed
from tests.support import (
    BRAIN,
    BRAIN_LINES,
    PROTON,
    PROTON_LINES,
    assert_recovers,
    read_table,
    rows,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*rejected as outliers")
# Visible water over visible metabolite, at TE 30 ms and TR 2 s in pure white matter.
WATER_MM = 55510 * 0.65 * np.exp(-30 / 79.2) * (1 - np.exp(-2 / 0.832))
WATER_MM /= np.exp(-30 / 200) * (1 - np.exp(-2 / 1.3))


@pytest.fixture(scope="module")
def raw():
    return raw_scan(brain_basis(), HEALTHY_MM, WATER_MM, 6.0, seed=0)


def share_of_ideal_snr(raw, processed):
    """The height of NAA over the noise, as a share of what perfect processing gives."""
    cleaned = mrs.zero_fill(mrs.remove_water(processed), factor=8)
    near = np.abs(cleaned.ppm - 2.0) < 0.2
    height = np.abs(cleaned.spectra()[0, near]).max()
    ideal = np.abs(np.fft.fftshift(np.fft.fft(raw.signal, 8192))[near]).max()
    spectrum = np.fft.fftshift(
        np.fft.fft(processed.batch[0] * (np.arange(1024) > 300), norm="ortho")
    )
    noise = np.sqrt(np.mean(np.abs(spectrum[np.abs(processed.ppm - 3) > 3]) ** 2) / 2 * 1024 / 723)
    return height / noise / (ideal / raw.ideal_noise_sd)


def test_a_raw_scan_keeps_its_snr_and_gives_its_concentrations(cli, raw):
    mrs.save(raw.scan, "a.nii")
    mrs.save(raw.water_ref, "w.nii")
    save_basis(replace(brain_basis(), fids=brain_basis().fids * 0.003), "b.BASIS")
    fractions = ("--set", "quantify.tissue_fractions=[0, 1, 0]")
    done = cli(
        "fit",
        "a.nii",
        "--water-ref",
        "w.nii",
        "--basis",
        "b.BASIS",
        "-o",
        "out",
        "--no-report",
        *fractions,
    )
    assert done.err == "Warning: a.nii: 3 of 64 transients were rejected as outliers.\n"
    processed = mrs.load("out/a_processed.nii.gz")
    assert dict(steps_applied(processed))["Outlier removal"]["rejected_indices"] == raw.spoiled
    assert share_of_ideal_snr(raw, processed) > 0.95
    found = rows(read_table("out/a_metabolites.tsv")).concentration_mM
    for name, parts in SUMS.items():
        assert found[name] == pytest.approx(sum(HEALTHY_MM[part] for part in parts), rel=0.03)


def test_without_a_reference_the_weights_come_from_the_data(raw):
    with_reference, without = (
        mrs.combine_coils(raw.scan, ref).batch for ref in (raw.water_ref, None)
    )
    snr = [np.abs(fids[:, :8]).mean() / noise_sd(fids).mean() for fids in (with_reference, without)]
    assert snr[1] == pytest.approx(snr[0], rel=0.02)


def test_dimensions_may_come_in_any_order_with_ones_of_size_one(raw):
    fids = np.swapaxes(raw.scan.fids, 3, 4)[..., None, :]
    other = replace(raw.scan, fids=fids, dims=(*raw.scan.dims[::-1], mrs.Dimension("DIM_EDIT")))
    one, two = (
        mrs.average(mrs.align(mrs.combine_coils(scan, raw.water_ref))) for scan in (raw.scan, other)
    )
    np.testing.assert_allclose(two.batch, one.batch, rtol=1e-4, atol=1e-4)


def test_the_real_32_coil_scan_beats_its_best_coil(data):
    scan = mrs.load(data / "scanner/siemens/water_7t_32_coils.nii.gz")

    def snr(own):
        return np.abs(own.spectra()).max(axis=1) / noise_sd(own.batch)

    assert snr(mrs.combine_coils(scan))[0] > 1.5 * snr(scan).max()


def test_alignment_finds_the_true_shifts_and_phases():
    rng = np.random.default_rng(0)
    hz, degrees = rng.normal(0, 5, 32), rng.uniform(-180, 180, 32)
    fids = clean_fids(disturbed(PROTON_LINES, hz / 123.2, 0, degrees), PROTON) + white_noise(
        (32, 1024), 3, rng
    )
    record = steps_applied(mrs.align(scan_of(fids, PROTON, "DIM_DYN")))[0][1]
    assert np.std(record["offset_hz"] - hz) < 0.1
    assert abs(np.mean(np.exp(1j * np.radians(record["phase_deg"] - degrees)))) > 0.999


@pytest.mark.parametrize("noise", [0.5, 3.0, 8.0])
def test_steady_transients_are_neither_rejected_nor_inflated_by_alignment(noise):
    scan = scan_of(simulate(BRAIN_LINES, BRAIN, noise, spectra=128).batch, BRAIN, "DIM_DYN")
    kept = mrs.reject_outliers(mrs.align(scan))
    priors = mrs.load_priors("31p-brain")
    plain, aligned = (rows(mrs.amares(mrs.average(s), priors)).loc["PCr"] for s in (scan, kept))
    assert len(kept.batch) == 128
    assert abs(aligned.amplitude - plain.amplitude) < 0.5 * plain.amplitude_sd


def test_stages_with_nothing_to_do_pass_the_data_on_and_say_so():
    scan = simulate(PROTON_LINES, PROTON, 1.0)
    done = mrs.correct_eddy_currents(
        mrs.average(mrs.reject_outliers(mrs.align(mrs.combine_coils(scan)))), None
    )
    np.testing.assert_array_equal(done.fids, scan.fids)
    assert [list(details) for _, details in steps_applied(done)] == [["skipped"]] * 5


@pytest.mark.parametrize("stage", [mrs.align, mrs.reject_outliers, mrs.average, mrs.sum_spectra])
def test_edited_data_are_refused(stage):
    with pytest.raises(mrs.InputError, match="DIM_EDIT"):
        stage(scan_of(np.ones((4, 2, 1024)), PROTON, "DIM_DYN", "DIM_EDIT"))


def test_a_changing_signal_is_not_averaged_in_silence():
    fids = simulate(BRAIN_LINES, BRAIN, 0.2, spectra=32).batch * np.linspace(1, 0.5, 32)[:, None]
    with pytest.warns(mrs.MRSWarning, match="--workflow series"):
        mrs.average(scan_of(fids, BRAIN, "DIM_DYN"))


def test_eddy_correction_spares_metabolites_that_outlast_the_water():
    eddy = np.exp(2j * (1 - np.exp(-PROTON.times_s / 0.02)))
    water = clean_fids([TrueLine("W", 3000, 4.65, 16)], PROTON) * eddy
    water += white_noise((1024,), 1, np.random.default_rng(0))
    scan = simulate(PROTON_LINES, PROTON, 0.3)
    corrected = mrs.correct_eddy_currents(
        replace(scan, fids=scan.fids * eddy), scan_of(water, PROTON)
    )
    assert_recovers(mrs.amares(corrected, mrs.load_priors("1h-long-echo")), PROTON_LINES, rtol=0.01)


def test_swapped_data_and_reference_are_refused_and_water_alone_is_named(cli, raw):
    mrs.save(raw.scan, "a.nii")
    mrs.save(raw.water_ref, "w.nii")
    swapped = cli("fit", "w.nii", "--water-ref", "a.nii", "-o", "out")
    assert (swapped.status, "swapped" in swapped.err) == (2, True)
    assert (
        "looks like an unsuppressed water scan"
        in cli("fit", "w.nii", "-o", "out", "--no-report").err
    )


def test_truncation_moves_the_begin_time():
    scan = mrs.truncate(simulate(BRAIN_LINES, BRAIN, 0.05), first=5, samples=700)
    assert scan.fids.shape[-1] == 700
    assert_recovers(mrs.amares(scan, mrs.load_priors("31p-brain")), BRAIN_LINES)


@pytest.mark.parametrize(
    ("model", "tolerance"), [(mrs.load_priors("1h-long-echo"), 0.1), (None, 0.35)]
)
def test_a_baseline_can_be_subtracted_by_itself(model, tolerance):
    hump = simulate([TrueLine("B", 900, 2.4, 5, 200)], PROTON)
    scan = simulate(PROTON_LINES, PROTON, 0.5)
    flat = mrs.remove_baseline(
        replace(scan, fids=scan.fids + hump.fids), model, ppm_range=(0.5, 4.2)
    )
    inside = (scan.ppm > 0.6) & (scan.ppm < 4.1)
    assert (
        np.abs(flat.spectra() - scan.spectra())[0, inside].max()
        < tolerance * np.abs(hump.spectra()).max()
    )
