"""The faulty and the measured reference files, with the right results that come with them."""

import json
import shlex

import nibabel as nib
import numpy as np
import pytest

from tests.support import outcome, read_table

B = "--basis ../../challenge/press3T_30ms.BASIS"
W = f"m.nii.gz --water-ref w.nii.gz {B}"
MM = "concentration_mM"


@pytest.fixture
def fit_in(cli, data, tmp_path, monkeypatch):
    def run(folder, arguments):
        monkeypatch.chdir(data / folder)
        out = tmp_path / f"out{len(list(tmp_path.iterdir()))}"
        done = outcome(cli("fit", *shlex.split(arguments), "--no-report", "-o", out), out)
        done.folder = out
        return done

    return run


@pytest.mark.parametrize(
    ("folder", "arguments", "row", "column", "right"),
    [
        ("isis", "p.nii.gz --priors 31p-muscle", "PCr", "PCr_ATP", 1.75),
        *(
            ("dimensions", f"{name}.nii.gz", "NAA", "ratio", 1.5)
            for name in ("isis", "metcycle", "phasecycle", "twodyn")
        ),
        *(
            (name, W, "tNAA", MM, 11.5)
            for name in (
                "water_among_transients",
                "early_samples",
                "filter_delay",
                "water_noise_scan",
                "water_grid_flipped",
            )
        ),
        ("alternating_sign", f"m.nii.gz {B}", "tNAA", "amplitude", 9.9),
        *(
            (
                "water_scaling",
                f"{name}.nii.gz --water-ref {name}_w.nii.gz --workflow peaks",
                "NAA",
                MM,
                12,
            )
            for name in ("flip30", "flipref", "echo", "te0")
        ),
        ("built_in_water", "cmrr --workflow peaks", "NAA", MM, 12),
        ("tall_marker", "m.nii.gz --basis marker.BASIS", "tNAA", "ratio", 1.375),
        *(
            ("basis_31p", f"p31.nii.gz --basis {name}", "Pi", "amplitude", 5)
            for name in ("fsl", "p31.BASIS")
        ),
        ("jmrui", "p.txt --priors 31p-muscle --workflow fit-only", "bATP", "amplitude", 8),
        ("jmrui", "c.txt", "Pyr", "amplitude", 10),
        ("header_forms", "constte.nii.gz", "NAA", "ratio", 1.5),
        ("header_forms", "width.nii.gz", "NAA", "ratio", 1.5),
    ],
)
def test_a_faulty_file_gives_its_right_number(fit_in, folder, arguments, row, column, right):
    done = fit_in(f"faults/{folder}", arguments)
    values = done.table[done.table.metabolite == row][column].to_numpy()
    assert values == pytest.approx([right] * (1 + ("grid" in folder)), rel=0.04)
    assert set(done.quality.verdict) == {"pass"}


@pytest.mark.parametrize(
    ("folder", "arguments", "status", "said"),
    [
        ("faults/edited_rows", f"m.sdat {B}", 2, "edited data"),
        ("measured/mega_press", "untagged.nii.gz --workflow peaks", 2, "edited data"),
        ("faults/philips_grid", f"m.sdat {B}", 2, "MRSI"),
        ("faults/short_rda", f"m.rda {B}", 2, "states 32768 bytes"),
        ("faults/philips_dicom", "philips.dcm", 2, "SDAT/SPAR"),
        ("faults/water_other_voxel", W, 0, "only ratios are given, because the water scan"),
        (
            "faults/built_in_water",
            "xa.nii.gz --water-ref xa_ref.nii.gz",
            0,
            "concentrations assume",
        ),
        ("faults/dicom_no_extension", f"series {B}", 0, "Quality: pass"),
        ("faults/header_forms", "bvec.nii.gz", 0, "medians of 4 spectra"),
        ("faults/lipid_line", "t.nii.gz", 0, "Lac is far broader"),
        ("faults/one_line_phantom", "p.nii.gz", 0, "is the only line"),
        ("faults/one_line_phantom", "at_37C.nii.gz", 0, "Quality: warn (Cho is the only line"),
        ("faults/qform", "grid.nii.gz --mask mask.nii.gz --workflow fit-only", 0, "Quality: pass"),
        ("measured/brain_31p", "svs.nii.gz", 0, "looks mirrored"),
        ("measured/brain_31p", "svs.nii.gz --set load.conjugate=true", 0, "Quality: pass"),
    ],
)
def test_what_cannot_be_mended_is_said(fit_in, folder, arguments, status, said):
    done = fit_in(folder, arguments)
    assert done.status == status
    assert said in done.err + done.out


def test_water_removal_spares_the_line_at_its_edge(fit_in):
    kinetics = read_table(fit_in("faults/inversion_peaks", "m.nii.gz").folder / "m_kinetics.tsv")
    assert kinetics.query("metabolite == 'Cr39'").value.iloc[0] == pytest.approx(1.0, rel=0.03)


def test_every_bids_key_is_honoured(cli, data):
    assert cli("run", data / "faults/bids_keys", "out", "--no-report").status == 0
    wide = read_table("out/group_wide.tsv").set_index("subject")
    assert wide["GABA+_status"].dropna().to_dict() == {"edit": "not-detected"}
    assert wide.NAA_concentration_mM[["gain", "tworefs"]].tolist() == pytest.approx(
        [wide.NAA_concentration_mM["plain"]] * 2, rel=0.01
    )
    assert (wide.spectra["tearray"], wide.PCr_tau_s["timing"]) == pytest.approx((6, 35), rel=0.05)
    ppm = read_table("out/group_metabolites.tsv").groupby(["subject", "metabolite"]).ppm.first()
    assert (ppm["offset1h", "NAA"], ppm["offset31p", "PCr"]) == pytest.approx((2.01, 0), abs=0.01)


def test_conversion_keeps_a_list_of_echo_times_and_the_standards_spelling(cli, data, tmp_path):
    folder = data / "faults/header_forms"
    (tmp_path / "files.tsv").write_text(
        f"subject\tfile\n01\t{folder}/short.nii.gz\n02\t{folder}/xe.nii.gz\n"
    )
    assert cli("convert", "files.tsv", "bids").status == 0
    sidecar = json.loads((tmp_path / "bids/sub-01/mrs/sub-01_svs.json").read_text())
    assert sidecar["EchoTime"] == pytest.approx([0.03, 0.04, 0.05, 0.06])
    assert b'"129XE"' in nib.load("bids/sub-02/mrs/sub-02_svs.nii.gz").header.extensions[0].content


def test_measured_xenon_and_deuterium_agree_with_their_authors(fit_in, tmp_path):
    assert fit_in("measured/xenon", "mean_133_199.nii.gz").rows.ratio["RBC"] == pytest.approx(
        0.202, rel=0.04
    )
    # The reference SD is that of four peaks with widths of their own, too narrow to be a baseline.
    peaks = {"Water": 4.8, "Glc": 3.85, "Glx": 2.4, "Lac": 1.35}
    width = "{start: 12, bounds: [3, 60]}"
    lines = [f"  {name}: {{ppm: {ppm}, linewidth: {width}}}\n" for name, ppm in peaks.items()]
    (free := tmp_path / "free.yaml").write_text(
        "version: 1\nnucleus: 2H\npeaks:\n" + "".join(lines)
    )
    assert fit_in("measured/deuterium", f"voxel.nii.gz --priors {free}").rows.amplitude_sd[
        "Water"
    ] == pytest.approx(0.00030, rel=0.03)


@pytest.mark.parametrize("grid", ["csi_1", "csi_2"])
def test_the_heart_grids_need_no_begin_time(fit_in, grid):
    plain, given = (
        fit_in("measured/heart", f"{grid}.nii.gz --priors 31p-heart {more}").table
        for more in ("", "--set load.begin_time_s=0.0025")
    )
    sound = plain.PCr_ATP_status == "ok"
    assert sound.any()
    np.testing.assert_allclose(plain.PCr_ATP[sound], given.PCr_ATP[sound], rtol=0.04)


def test_a_varian_scan_agrees_with_lcmodel(fit_in):
    ratios = fit_in("measured", "varian_7t.fid --basis bases/steam_4.5ms_7t.BASIS").rows.ratio
    assert (ratios["tNAA"], ratios["Glx"]) == pytest.approx((1.40, 1.53), rel=0.1)
