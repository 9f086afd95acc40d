import json
import struct
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest

import mrs_pipeline as mrs
from fixtures.proton_scans import metabolites, noisy
from mrs_pipeline.io.scanner import _sorted_out
from mrs_pipeline.io.vendors import Call
from mrs_pipeline.simulate.signals import simulate
from tests.support import (
    PROTON,
    PROTON_LINES,
    write_raw,
    write_rda,
)

SCAN = noisy(metabolites())
FID = SCAN.batch[0]


def assert_same(scan, fids=FID, mhz=123.2, dwell_s=5e-4):
    np.testing.assert_allclose(scan.batch, np.atleast_2d(fids), rtol=1e-4, atol=1e-3)
    assert (scan.spectrometer_mhz, scan.dwell_s) == pytest.approx((mhz, dwell_s))


def write_sdat(folder, fids, **changed):
    """VAX floats: a quarter of the IEEE value with the two halves of each word swapped."""
    words = (4 * np.atleast_2d(fids).astype("<c8")).view("<u2").reshape(-1, 2)
    (folder / "a.SDAT").write_bytes(words[:, ::-1].tobytes())
    fields = {"samples": 1024, "rows": len(np.atleast_2d(fids)), "synthesizer_frequency": 123200000}
    fields |= {"sample_frequency": 2000, "nucleus": "1H", "echo_time": 30, "repetition_time": 2000}
    (folder / "a.SPAR").write_text(
        "".join(f"{k} : {v}\r\n\r\n" for k, v in (fields | changed).items())
    )
    return folder / "a.SDAT"


def write_jmrui(file, fids, mhz, tesla, code, begin_ms=0.0):
    head = {
        "PointsInDataset": fids.shape[1],
        "SamplingInterval": 0.5,
        "BeginTime": begin_ms,
        "TransmitterFrequency": 1e6 * mhz,
    }
    head |= {
        "MagneticField": tesla,
        "TypeOfNucleus": code,
        "SignalNames": "PRIVATE",
        "NameOfPatient": "PRIVATE",
    }
    lines = ["jMRUI Data Textfile", *(f"{k}: {v}" for k, v in head.items()), "Signal and FFT"]
    for n, fid in enumerate(fids, start=1):
        lines += [
            f"Signal {n} out of {len(fids)} in file",
            *(f"{v.real:E}\t{v.imag:E}\t0\t0" for v in fid),
        ]
    file.write_text("\n".join(lines))
    return file


def test_an_old_spar_file_needs_only_its_sampling_and_timing(tmp_path):
    scan = mrs.load(write_sdat(tmp_path, FID, scan_id=35))
    assert_same(scan)
    assert scan.header["EchoTime"] == 0.03
    assert (
        mrs.load(write_sdat(tmp_path, FID, spectrum_inversion_time=600)).header["InversionTime"]
        == 0.6
    )


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"phase_encoding_enable": '"yes"'}, "MRSI"),
        ({"rows": 2}, "states 2 rows"),
        ({"echo_time": ""}, "lacks the field echo_time"),
    ],
)
def test_a_philips_file_that_cannot_be_read_is_refused_with_the_cause(tmp_path, changed, cause):
    with pytest.raises(mrs.InputError, match=f"a.SDAT.*{cause}"):
        mrs.load(write_sdat(tmp_path, FID, **changed))


@pytest.mark.parametrize("name", ["no_extension", "wrong.dat"])
def test_files_are_known_by_their_content(tmp_path, name):
    write_rda(file := tmp_path / name, SCAN)
    assert_same(mrs.load(file))
    mrs.save(SCAN, tmp_path / "a.nii.gz")
    assert_same(mrs.load((tmp_path / "a.nii.gz").replace(file)))


@pytest.mark.parametrize("share", [0.5, 1.5])
def test_an_rda_file_of_the_wrong_size_is_refused(tmp_path, share):
    write_rda(file := tmp_path / "a.rda", SCAN)
    file.write_bytes((2 * file.read_bytes())[: int(share * file.stat().st_size)])
    with pytest.raises(mrs.InputError, match="states 16384 bytes"):
        mrs.load(file)


def test_a_folder_of_single_transients_is_one_scan_in_natural_order(tmp_path):
    for n in (1, 2, 10):
        write_rda(tmp_path / f"t{n}.rda", replace(SCAN, fids=n * FID))
    (tmp_path / "notes.txt").write_text("moved a little")
    assert_same(scan := mrs.load(tmp_path), np.outer([1, 2, 10], FID))
    assert scan.dims[0].tag == "DIM_DYN"


def test_a_folders_files_keep_the_settings_in_which_they_differ(tmp_path):
    for te in (0.03, 0.06):
        mrs.save(replace(SCAN, header={"EchoTime": te}), tmp_path / f"{te}.nii")
    assert mrs.load(tmp_path).dims[0].header == {"EchoTime": [0.03, 0.06]}
    mrs.save(replace(SCAN, dwell_s=1e-3), tmp_path / "other.nii")
    with pytest.raises(mrs.InputError, match="not the transients of one scan"):
        mrs.load(tmp_path)


@pytest.mark.parametrize(
    ("mhz", "code", "nucleus"),
    [(49.9, 2, "31P"), (32.1, 0, "13C"), (19.6, 0, "2H"), (35.3, 1, "129Xe")],
)
def test_jmrui_text_keeps_its_begin_time_and_nucleus_and_loses_its_names(
    tmp_path, mhz, code, nucleus
):
    scan = mrs.load(write_jmrui(tmp_path / "a.txt", np.array([FID, 2 * FID]), mhz, 3.0, code, 0.5))
    assert_same(scan, [FID, 2 * FID], mhz)
    assert (scan.nucleus, scan.begin_time_s) == (nucleus, 5e-4)
    assert "PRIVATE" not in str(scan.header)


def test_a_binary_jmrui_file_does_too(tmp_path):
    head = struct.pack(">8d", 0, 1024, 0.5, 0.4, 0, 32.1e6, 3, 0).ljust(512, b"\0")
    (tmp_path / "a.mrui").write_bytes(head + FID.astype(">c16").tobytes() + b"PRIVATE")
    assert_same(scan := mrs.load(tmp_path / "a.mrui"), mhz=32.1)
    assert (scan.nucleus, scan.begin_time_s) == ("13C", 4e-4)
    mrs.save(scan, tmp_path / "b.nii")
    assert b"PRIVATE" not in (tmp_path / "b.nii").read_bytes()


def test_lcmodel_raw_takes_what_it_lacks_from_a_control_file(tmp_path):
    samples = "\n".join(f"{own.real:15.6E}{own.imag:15.6E}" for own in FID)
    (tmp_path / "a.RAW").write_text(
        " $SEQPAR\n ECHOT=30.\n HZPPPM=123.2\n $END\n $NMID ID='x', VOLUME=1, TRAMP=1 "
        f"$END\n{samples}"
    )
    with pytest.raises(mrs.InputError, match="control file"):
        mrs.load(tmp_path / "a.RAW")
    (tmp_path / "a.control").write_text(" $LCMODL\n nunfil=1024\n deltat=5e-04\n $END")
    assert_same(scan := mrs.load(tmp_path / "a.RAW"))
    assert scan.header["EchoTime"] == 0.03


def test_a_varian_folder_has_its_own_echo_time(tmp_path):
    fields = {
        "sw": 2000,
        "sfrq": 123.2,
        "np": 2048,
        "te": 0.006,
        "tr": 5,
        "tm": 0.032,
        "pw": 800,
        "alfa": 6,
        "arraydim": 1,
    }
    fields |= {"tn": '"H1"', "seqfil": '"steam"', "array": '""'}
    (tmp_path / "procpar").write_text(
        "".join(
            f"{k} {'2 2' if isinstance(v, str) else '1 1'} 1 0 0 2 1 0 1 64\n1 {v}\n0 \n"
            for k, v in fields.items()
        )
    )
    head = struct.pack(">6lhhl", 1, 1, 2048, 4, 8192, 8220, 0, 0x9, 1) + struct.pack(
        ">4hl4f", 0, 0x9, 1, 0, 1, 0, 0, 0, 0
    )
    (tmp_path / "fid").write_bytes(head + FID.conj().astype(">c8").tobytes())
    for given in (tmp_path, tmp_path / "fid"):
        assert_same(scan := mrs.load(given))
        assert (scan.header["EchoTime"], scan.header["MixingTime"]) == (0.006, 0.032)


def write_dicom(file, maker, kind="1.2.840.10008.5.1.4.1.1.4.2"):
    head = pydicom.Dataset()
    head.Manufacturer, head.SOPClassUID, head.SOPInstanceUID, head.Rows = maker, kind, "1.2.3", 1
    head.save_as(file, implicit_vr=True, little_endian=True, enforce_file_format=True)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda f: write_dicom(f, "Philips Medical Systems"), "Philips DICOM.*SDAT/SPAR"),
        (lambda f: write_dicom(f, "SIEMENS"), "Siemens DICOM.*Export"),
        (lambda f: write_dicom(f, "GE MEDICAL SYSTEMS"), "P-file"),
        (
            lambda f: write_dicom(f, "SIEMENS", "1.2.840.10008.5.1.4.1.1.4"),
            "an image, not a spectrum",
        ),
        (lambda f: f.write_bytes(bytes(range(256))), "--format"),
        (
            lambda f: [f.mkdir(), *((f / n).write_text("x") for n in ("acqp", "method", "fid"))],
            "Bruker.*folder",
        ),
    ],
)
def test_a_failure_names_the_format_and_a_way_out_and_no_python_error(tmp_path, make, said):
    make(tmp_path / "scan")
    with pytest.raises(mrs.InputError, match=said) as raised:
        mrs.load(tmp_path / "scan")
    assert "Error" not in str(raised.value)


def test_the_format_can_be_given(cli, tmp_path):
    (tmp_path / "scan").write_bytes(bytes(4096))
    assert "GE P-file" in cli("fit", "scan", "-o", "out", "--format", "GE").err
    assert 'Did you mean "twix"' in cli("fit", "scan", "-o", "out", "--format", "twics").err


@pytest.mark.parametrize(
    ("water_ref", "eddy_ref"),
    [
        ("_rf_grads_ovs_off", "_rf_off"),
        ("_quant", "_ecc"),
        ("_ref_no_ovs", "_ref_ecc"),
        ("_ref_ecc", None),
        ("_ref", None),
    ],
)
def test_the_water_scans_that_spec2nii_splits_off_get_their_roles(tmp_path, water_ref, eddy_ref):
    sizes = {"": 1, water_ref: 2, **({eddy_ref: 3} if eddy_ref else {})}
    for ending, size in sizes.items():
        mrs.save(replace(SCAN, fids=size * FID), tmp_path / f"converted{ending}.nii")
    scan, companions = _sorted_out(sorted(tmp_path.iterdir()), Call([]), Path("P1.7"))
    found = {
        name: round(abs(own.batch[0, 0] / scan.batch[0, 0])) for name, own in companions.items()
    }
    assert found == {"water_ref": 2, **({"eddy_ref": 3} if eddy_ref else {})}


def test_the_dwell_time_wins_over_the_spectral_width(tmp_path):
    with pytest.warns(mrs.MRSWarning, match="SpectralWidth is 4000"):
        assert mrs.load(write_raw(tmp_path / "a.nii", FID, SpectralWidth=4000)).dwell_s == 5e-4


def test_written_headers_spell_the_nucleus_as_the_standard_and_hold_no_weight_or_sex(tmp_path):
    personal = {"PatientWeight": 70.0, "PatientSex": "F", "SignalNames": {"Value": "PRIVATE"}}
    mrs.save(replace(SCAN, nucleus="129Xe", header=personal), tmp_path / "a.nii")
    header = json.loads(nib.load(tmp_path / "a.nii").header.extensions[0].content.rstrip(b"\0"))
    assert header["ResonantNucleus"] == ["129XE"]
    assert not header.keys() & personal.keys()


def test_the_qform_is_the_position_and_outputs_keep_the_sform_too(cli):
    qform, sform = np.diag([20.0, 20, 20, 1]), np.diag([18.0, 21, 20, 1]) + 40 * np.eye(4, k=3)
    image = nib.load(
        write_raw("a.nii", np.tile(simulate(PROTON_LINES, PROTON, 0.1).batch.conj(), (2, 2, 1, 1)))
    )
    image.set_qform(qform, 1)
    image.set_sform(sform, 4)
    nib.save(image, "grid.nii")
    for affine in (qform, sform):
        nib.save(nib.Nifti1Image(np.eye(2)[..., None], affine), "mask.nii")
        assert (
            cli(
                "fit",
                "grid.nii",
                "--mask",
                "mask.nii",
                "--workflow",
                "fit-only",
                "--no-report",
                "-o",
                "out",
            ).status
            == 0
        )
    for file in ("out/grid_fitted.nii.gz", "out/grid_maps/NAA_amplitude.nii.gz"):
        header = nib.load(file).header
        np.testing.assert_allclose(
            [header.get_qform(), header.get_sform()], [qform, sform], atol=1e-4
        )
        assert (header["qform_code"], header["sform_code"]) == (1, 4)
