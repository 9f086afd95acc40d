from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.proton_scans import BASIS, LIKE, metabolites, noisy
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.series import MUSCLE
from mrs_pipeline.simulate.signals import TrueLine, clean_fids, simulate
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p
from tests.support import (
    assert_recovers,
)

LINES = disturbed(muscle_31p(49.9), broadening_hz=6)
AMOUNTS = {"Pi": 4.5, "PDE": 3.0, "PCr": 33.0, "gATP": 8.2, "aATP": 8.2, "bATP": 8.2}


def phosphorus_basis(centre_ppm=0.0):
    like = replace(MUSCLE, begin_time_s=0, centre_ppm=centre_ppm)
    fids = [
        clean_fids([own for own in muscle_31p(49.9, pi_ppm=4.8) if own.name == name], like) / size
        for name, size in AMOUNTS.items()
    ]
    return mrs.Basis(tuple(AMOUNTS), np.array(fids), like.dwell_s, 49.9, "31P")


@pytest.mark.parametrize(
    ("centre_ppm", "mirrored", "marker"), [(0, False, 0), (4.65, True, 0), (4.65, False, 3)]
)
@pytest.mark.parametrize("delay_s", [0, 1.2e-3])
def test_a_phosphorus_basis_file_is_recognised_and_put_right(
    fitted, centre_ppm, mirrored, marker, delay_s
):
    basis = phosphorus_basis(centre_ppm)
    fids = basis.fids + clean_fids(
        [TrueLine("marker", marker, 15, 3)], replace(MUSCLE, begin_time_s=0)
    )
    save_basis(replace(basis, fids=fids.conj() if mirrored else fids), "p.BASIS")
    scan = simulate(LINES, replace(MUSCLE, begin_time_s=delay_s), 0.3)
    done = fitted(replace(scan, begin_time_s=0), "--basis", "p.BASIS")
    assert_recovers(done.table, LINES, rtol=0.03)
    assert done.rows.linewidth_hz["PCr"] == pytest.approx(8, rel=0.15)


@pytest.mark.parametrize("size", [2, 12, 100])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_marker_taller_than_every_line_is_removed(tmp_path, size, mirrored):
    fids = BASIS.fids + clean_fids([TrueLine("marker", size, 0, 1.5)], LIKE)
    save_basis(replace(BASIS, fids=fids.conj() if mirrored else fids), tmp_path / "a.BASIS")
    found = mrs.load_basis(tmp_path / "a.BASIS")
    np.testing.assert_allclose(found.fids, BASIS.fids, atol=0.02)


def test_a_basis_with_nothing_in_the_range_is_refused_instead_of_hanging():
    far = replace(
        BASIS, centre_ppm=11.0, fids=BASIS.fids * np.exp(-30 * LIKE.times_s) * np.hanning(1024)
    )
    with pytest.raises(mrs.InputError, match="none of the expected signals"):
        mrs.fit_basis(noisy(metabolites()), far, lipids=False, macromolecules=False)


@pytest.mark.parametrize(("mhz", "bandwidth"), [(123.2, 2000), (127.73, 2500), (297.2, 5000)])
def test_a_folder_of_raw_files_shows_its_own_sampling(tmp_path, mhz, bandwidth):
    basis = brain_basis(mhz, 0.03, bandwidth, 2048)
    signals = {
        **dict(zip(basis.names, basis.fids, strict=True)),
        "Sum": basis.fids[0] + basis.fids[2],
    }
    for name, fid in signals.items():
        samples = "\n".join(f"{own.real:+.6E} {own.imag:+.6E}" for own in fid)
        (tmp_path / f"{name}.raw").write_text(f" $NMID\n ID='{name}'\n $END\n{samples}\n")
    with pytest.warns(mrs.MRSWarning, match="add up to Sum"):
        found = mrs.load_basis(tmp_path)
    assert (found.spectrometer_mhz, 1 / found.dwell_s) == pytest.approx((mhz, bandwidth), rel=2e-3)


@pytest.mark.filterwarnings("ignore::mrs_pipeline.MRSWarning")
@pytest.mark.parametrize("shortened", ["basis", "data"])
def test_the_saved_parts_add_up_and_do_not_ring_beyond_the_fitted_samples(shortened):
    hump = clean_fids([TrueLine("hump", 150, 2.5, 200)], LIKE)
    ramp = np.exp(2j * np.pi * np.fft.fftfreq(1024) * 0.1 * (shortened == "basis"))
    scan = mrs.remove_water(noisy(np.fft.ifft(np.fft.fft(metabolites() + hump) * ramp), sd=0.3))
    basis = replace(BASIS, fids=BASIS.fids[:, :400]) if shortened == "basis" else BASIS
    scan = scan if shortened == "basis" else mrs.zero_fill(scan, factor=3)
    result = mrs.fit_basis(scan, basis)
    np.testing.assert_allclose(result.fitted.fids + result.residual.fids, scan.fids, atol=1e-9)
    inside = (scan.ppm > 0.5) & (scan.ppm < 3.9)
    baseline, residual = (own.spectra()[0, inside] for own in (result.baseline, result.residual))
    assert np.abs(np.diff(baseline, 2)).max() < 0.01 * np.abs(baseline).max()
    assert residual.std() < 1.4 * 0.3 * np.sqrt(2 * 1024)
