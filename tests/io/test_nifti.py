import gzip
import json

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nifti_mrs.nifti_mrs import NIFTI_MRS
from nifti_mrs.validator import validate_nifti_mrs

import mrs_pipeline as mrs
from tests.support import write_raw

TIMES = 5e-4 * np.arange(512)
LINE = np.exp((2j * np.pi * 250 - 10) * TIMES).astype(np.complex64)


def peak_ppm(scan):
    return scan.ppm[np.abs(scan.spectra()[0]).argmax()]


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize(
    ("dwell", "unit"), [(5e-4, "sec"), (0.5, "msec"), (500, "usec"), (5e-4, 0)]
)
def test_ppm_is_the_centre_less_the_stored_frequency(tmp_path, kind, dwell, unit):
    scan = mrs.load(write_raw(tmp_path / "a.nii.gz", LINE, dwell, unit, kind))
    assert scan.dwell_s == pytest.approx(5e-4, rel=1e-12)
    assert peak_ppm(scan) == pytest.approx(4.65 - 250 / 123.2)


@pytest.mark.parametrize(
    ("fields", "centre"),
    [
        ({"ResonantNucleus": ["2H"]}, 4.8),
        ({"ResonantNucleus": "31P", "SpectrometerFrequency": 123}, 0),
        ({"ResonantNucleus": ["129XE"], "SpecFreqChemShift": 200, "RxOffset": 18}, 218),
    ],
)
def test_the_centre_follows_the_header(tmp_path, fields, centre):
    assert mrs.load(write_raw(tmp_path / "a.nii", LINE, **fields)).centre_ppm == centre


def test_seven_dimensions_survive_and_validate(tmp_path):
    stored = np.random.default_rng(0).normal(size=(2, 3, 1, 16, 4, 5, 2, 2)).view(complex)[..., 0]
    tags = {"dim_5": "DIM_DYN", "dim_6": "DIM_COIL", "dim_7": "DIM_EDIT", "dim_5_info": "time"}
    tags["dim_7_header"] = {"EditCondition": ["ON", "OFF"], "Mine": [1, 2]}
    affine = np.array([[0, -8, 3, 5], [10, 0, 0, -7], [0, 3, 8, 2], [0, 0, 0, 1.0]])
    scan = mrs.load(write_raw(tmp_path / "a.nii", stored, affine=affine, Bare=3, **tags))
    assert scan.fids.shape == (2, 3, 1, 4, 5, 2, 16)
    mrs.save(scan, tmp_path / "b.nii.gz")
    written = NIFTI_MRS(str(tmp_path / "b.nii.gz"))
    validate_nifti_mrs(written)
    assert written.dim_tags == ["DIM_DYN", "DIM_COIL", "DIM_EDIT"]
    np.testing.assert_array_equal(np.asarray(nib.load(tmp_path / "b.nii.gz").dataobj), stored)
    np.testing.assert_allclose(nib.load(tmp_path / "b.nii.gz").affine, affine)


@given(shape=st.lists(st.integers(1, 3), min_size=3, max_size=6), samples=st.integers(1, 33))
def test_any_shape_survives_a_round_trip(tmp_path_factory, shape, samples):
    fids = np.random.default_rng(0).normal(size=(*shape, samples, 2)).view(complex)[..., 0]
    scan = mrs.Scan(fids, 1 / 3000, 49.9, "31P", centre_ppm=-2.0, begin_time_s=4e-4)
    file = tmp_path_factory.mktemp("trip") / "a.nii.gz"
    mrs.save(scan, file)
    back = mrs.load(file)
    np.testing.assert_array_equal(back.fids, fids)
    assert (back.dwell_s, back.centre_ppm, back.begin_time_s) == (1 / 3000, -2, 4e-4)
    assert (back.dims, back.affine) == (scan.dims, None)


def test_written_files_have_provenance_and_no_personal_fields(tmp_path):
    personal = {"PatientName": "N", "PatientDoB": "1", "InstitutionName": "I", "private_x": 1}
    nested = {"Extra": {"Description": "d", "private_y": 2}}
    scan = mrs.load(write_raw(tmp_path / "a.nii", LINE, EchoTime=0.03, **personal, **nested))
    mrs.save(mrs.remove_water(scan), tmp_path / "b.nii")
    header = json.loads(nib.load(tmp_path / "b.nii").header.extensions[0].content)
    assert not header.keys() & personal.keys()
    assert (header["EchoTime"], header["Extra"]) == (0.03, {"Description": "d"})
    assert [step["Program"] for step in header["ProcessingApplied"]] == ["mrs-pipeline"]


def test_an_old_real_file_is_written_back_valid(data, tmp_path):
    mrs.save(mrs.load(data / "scanner/siemens/water_7t_32_coils.nii.gz"), tmp_path / "b.nii")
    written = NIFTI_MRS(str(tmp_path / "b.nii"))
    validate_nifti_mrs(written)
    assert written.shape == (1, 1, 1, 2048, 32)


def test_a_frequency_in_hz_is_converted_with_a_warning(tmp_path):
    with pytest.warns(mrs.MRSWarning, match="must be Hz"):
        scan = mrs.load(write_raw(tmp_path / "a.nii", LINE, SpectrometerFrequency=[123.2e6]))
    assert scan.spectrometer_mhz == pytest.approx(123.2)


@pytest.mark.parametrize("key", ["EchoTime", "RepetitionTime"])
def test_a_time_in_ms_is_ignored_with_a_warning(tmp_path, key):
    with pytest.warns(mrs.MRSWarning, match=f"{key} is 144.*--set load"):
        assert key not in mrs.load(write_raw(tmp_path / "a.nii", LINE, **{key: 144})).header


@pytest.mark.parametrize("affine", [np.zeros((4, 4)), np.full((4, 4), np.nan)])
def test_a_degenerate_orientation_is_no_position(tmp_path, affine):
    image = nib.load(write_raw(tmp_path / "a.nii", LINE))
    header = image.header.copy()
    header["srow_x"], header["srow_y"], header["srow_z"], header["qform_code"] = *affine[:3], 0
    content = (tmp_path / "a.nii").read_bytes()
    header["vox_offset"] = image.dataobj.offset
    (tmp_path / "a.nii").write_bytes(header.binaryblock + content[540:])
    scan = mrs.load(tmp_path / "a.nii")
    assert scan.affine is None
    np.testing.assert_array_equal(scan.batch[0], LINE.conj())


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"kSpace": [True, True, False]}, "k-space"),
        ({"ResonantNucleus": None}, "lacks ResonantNucleus"),
        ({"SpectrometerFrequency": ["high"]}, "must be a number"),
        ({"dim_5": "DIM_DYNN"}, 'Did you mean "DIM_DYN"'),
        ({"dim_5": "DIM_DYN", "dim_5_header": {"EchoTime": [1, 2]}}, "list of 1 values"),
        ({"dwell": 0}, "dwell time"),
    ],
)
def test_a_bad_header_is_named(tmp_path, fields, cause):
    with pytest.raises(mrs.InputError, match=f"a.nii.*{cause}"):
        mrs.load(write_raw(tmp_path / "a.nii", LINE, **fields))


def test_files_that_are_not_the_data_are_named(tmp_path):
    whole = write_raw(tmp_path / "whole.nii", LINE).read_bytes()
    image = nib.Nifti1Image(np.ones((4, 4, 4), np.float32), np.eye(4)).to_bytes()
    cases = {
        "cut off": gzip.compress(whole)[:-200],
        "cut off or damaged": whole[:-9],
        "ordinary NIfTI image": image,
        "not a NIfTI file": b"hello" * 200,
        "empty": b"",
        "git lfs pull": b"version https://git-lfs.github.com/spec/v1\n",
        "git-annex pointer": b"/annex/objects/MD5E-s1--0.nii.gz\n",
    }
    for cause, content in cases.items():
        (tmp_path / "a.nii.gz").write_bytes(content)
        with pytest.raises(mrs.InputError, match=f"a.nii.gz.*{cause}"):
            mrs.load(tmp_path / "a.nii.gz")
    (tmp_path / "link.nii").symlink_to("gone")
    with pytest.raises(mrs.InputError, match="datalad get"):
        mrs.load(tmp_path / "link.nii")
