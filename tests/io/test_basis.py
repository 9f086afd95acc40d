import json
from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.simulate.basis import brain_basis

BASIS = brain_basis()
TIMES = BASIS.dwell_s * np.arange(1024)


def write_jmrui(folder, basis=BASIS, encoding="utf-8"):
    folder.mkdir()
    for name, fid in zip(basis.names, basis.fids, strict=True):
        head = (
            "jMRUI Data Textfile\n\nPointsInDataset: 1024\nSamplingInterval: 5E-1\n"
            "TransmitterFrequency: 1.232E8\nBeginTime: 0E0\n\nSignal 1 out of 1 in file\n"
        )
        rows = "".join(f"{v.real:.9f}\t{v.imag:.9f}\t0\t0\n" for v in fid)
        (folder / f"{name}.txt").write_text(head + rows, encoding, newline="\r\n")
    return folder


def write_fsl(folder, basis=BASIS):
    folder.mkdir()
    for name, fid in zip(basis.names, basis.fids, strict=True):
        own = {"basis_re": fid.real.tolist(), "basis_im": fid.imag.tolist(), "basis_name": name}
        own |= {"basis_dwell": 5e-4, "basis_centre": 123.2}
        (folder / f"{name}.json").write_text(json.dumps({"basis": own}))
    return folder


def assert_same(found, expected=BASIS):
    assert sorted(found.names) == sorted(expected.names)
    order = [found.names.index(name) for name in expected.names]
    np.testing.assert_allclose(found.fids[order], expected.fids, atol=1e-5)
    assert (found.dwell_s, found.spectrometer_mhz) == (5e-4, 123.2)


def test_all_three_formats_give_the_same_signals(tmp_path):
    save_basis(BASIS, tmp_path / "a.BASIS")
    utf16 = write_jmrui(tmp_path / "u", encoding="utf-16")
    for path in (
        tmp_path / "a.BASIS",
        write_jmrui(tmp_path / "j"),
        utf16,
        write_fsl(tmp_path / "f"),
    ):
        assert_same(mrs.load_basis(path))


def test_lcmodels_scale_and_shift_are_applied(tmp_path):
    save_basis(BASIS, tmp_path / "a.BASIS")
    text = (
        (tmp_path / "a.BASIS")
        .read_text()
        .replace(
            "'Lac',\n CONC = 1.0,\n TRAMP = 1.0,\n VOLUME = 1.0,\n ISHIFT = 0",
            "'Lac', CONC = 4., TRAMP = 2.D0, ISHIFT = 3",
        )
    )
    (tmp_path / "a.BASIS").write_text(text)
    found, at = mrs.load_basis(tmp_path / "a.BASIS"), BASIS.names.index("Lac")
    np.testing.assert_allclose(
        found.fids[at], BASIS.fids[at] / 2 * np.exp(2j * np.pi * 3 * 2000 / 2048 * TIMES), atol=1e-5
    )


def test_the_sense_the_centre_and_a_marker_line_are_put_right(tmp_path):
    marker = 0.1 * np.exp((-2j * np.pi * 4.65 * 123.2 - 6) * TIMES)
    moved = np.exp(2j * np.pi * 0.3 * 123.2 * TIMES)
    found = mrs.load_basis(
        write_fsl(tmp_path / "f", replace(BASIS, fids=((BASIS.fids + marker) * moved).conj()))
    )
    assert found.centre_ppm == pytest.approx(4.35, abs=1e-3)
    order = [found.names.index(name) for name in BASIS.names]
    np.testing.assert_allclose(found.fids[order], BASIS.fids * moved, atol=1e-3)


def test_the_challenge_basis_is_its_text_without_the_marker(data):
    for path in ("press3T_30ms.BASIS", "basis_jmrui"):
        basis = mrs.load_basis(data / "challenge" / path)
        for name in ("NAA", "Glu", "Lac"):
            text = np.loadtxt(data / f"challenge/basis_text/{name}.txt") @ [1, -1j]
            np.testing.assert_allclose(basis.fids[basis.names.index(name)], text, atol=2e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-300], "cut off"),
        (lambda text: text.replace("'NAAG'", "'NAA'"), "same metabolite twice"),
        (lambda text: text.replace("BADELT = ", "BADELT = -"), "encrypted"),
        (lambda text: text.replace("HZPPPM", "X"), "HZPPPM is missing"),
        (lambda text: "hello", "not an LCModel basis"),
    ],
)
def test_a_bad_basis_is_named(tmp_path, change, message):
    save_basis(BASIS, tmp_path / "a.BASIS")
    (tmp_path / "a.BASIS").write_text(change((tmp_path / "a.BASIS").read_text()))
    with pytest.raises(mrs.InputError, match=f"a.BASIS.*{message}"):
        mrs.load_basis(tmp_path / "a.BASIS")
