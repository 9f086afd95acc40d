import math
from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.agreement import DIFFERENCES, IDEAL, VENDORS, agreements
from mrs_pipeline.simulate.signals import acquisition
from mrs_pipeline.spins.density import Editing, lines_of
from mrs_pipeline.spins.molecules import MOLECULES, Part
from mrs_pipeline.spins.sequences import Timing, lines_under

J_HZ = 7.0
AX = Part((1.3, 4.1), ((0, 1, J_HZ),))
WEAK_MHZ = 2e4  # where the coupling is weak beyond doubt


def scan_with(**header):
    return replace(acquisition("1H", 127.7, 2000, 1024), header=header)


def doublet(timing, mhz=WEAK_MHZ):
    ppm, sizes = lines_of(AX, mhz, timing.events())
    return sizes[np.abs(ppm - 1.3) < 0.5].sum()


@pytest.mark.parametrize("echo_s", [0.02, 0.07, 1 / J_HZ])
@pytest.mark.parametrize(
    ("sequence", "shares"),
    [("spin-echo", [1]), ("press", [0.2, 0.8]), ("slaser", [0.2, 0.5, 0.3])],
)
def test_a_weakly_coupled_doublet_follows_the_cosine(sequence, shares, echo_s):
    found = doublet(Timing(sequence, tuple(echo_s * own for own in shares)))
    assert found == pytest.approx(np.cos(np.pi * J_HZ * echo_s), abs=2e-3)


@pytest.mark.parametrize("outside", [0.1, 0.3])
def test_press_gives_the_four_compartments_of_displaced_slices(outside):
    first_s, second_s = 0.02, 0.124
    timing = Timing("press", (first_s, second_s), 0, 2.8 * WEAK_MHZ / outside)
    # Yablonskiy et al. 1998: the coupling evolves for TE, TE1, TE2 or not at all.
    both, first, second = np.cos(np.pi * J_HZ * np.array([first_s + second_s, first_s, second_s]))
    expected = (1 - outside) ** 2 * both + outside * (1 - outside) * (first + second) + outside**2
    assert doublet(timing) == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("echo_s", [0.02, 0.1])
def test_steam_keeps_half_of_what_is_in_phase_at_each_pulse(echo_s):
    beat_s = 1 / (2.8 * WEAK_MHZ)
    offsets = np.arange(8) / 8 * beat_s
    found = np.mean(
        [doublet(Timing("steam", (echo_s + 2 * a,), 0.01 + b)) for a in offsets for b in offsets]
    )
    # With the zero-quantum terms that beat at the shift difference averaged out.
    assert found == pytest.approx(np.cos(np.pi * J_HZ * echo_s / 2) ** 2 / 2, abs=3e-3)


def test_a_strongly_coupled_pair_has_the_lines_of_an_ab_system():
    ppm, sizes = lines_of(Part((2.5, 2.7), ((0, 1, 15.0),)), 100.0, ())
    order, root = np.argsort(ppm), math.hypot(20, 15)
    np.testing.assert_allclose(
        100 * ppm[order] - 260, np.array([-root - 15, -root + 15, root - 15, root + 15]) / 2
    )
    np.testing.assert_allclose(sizes[order], (1 + 15 / root * np.array([-1, 1, 1, -1])) / 2)


def test_another_nucleus_splits_a_line_and_no_pulse_acts_on_it():
    part = Part((3.0,), heteronuclei=(("14N", (2.0,)),))
    ppm, sizes = lines_of(part, 100.0, Timing("press", (0.05, 0.1), 0, 1000).events())
    np.testing.assert_allclose(ppm, [2.98, 3.0, 3.02])
    np.testing.assert_allclose(sizes, 1 / 3, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "protons"), [("NAA", 6), ("NAAG", 11), ("GPC", 18), ("Glc", 7), ("GSH", 10)]
)
def test_a_fid_begins_with_the_molecules_protons(name, protons):
    sizes = lines_under(MOLECULES[name], Timing("pulse-acquire", ()), 123.2)[1]
    assert sizes.sum() == pytest.approx(protons, abs=2e-3)


@pytest.mark.parametrize("name", [*IDEAL, *VENDORS])
def test_other_simulators_agree(data, name):
    least, within = (0.997, 0.05) if name in IDEAL else (0.98 if "bruker" in name else 0.99, 0.1)
    file = data / f"simulation/reference/{name}.npz"
    for metabolite, r, size in agreements(file, *(IDEAL | VENDORS)[name]):
        if (name, metabolite) != ("vespa_fid_1p5T", "GABA"):  # another spin system
            assert (r > least, size) == (True, pytest.approx(1, abs=within)), (metabolite, r)


def test_lactate_at_144_ms_has_the_size_that_shaped_pulses_give(data):
    options = {"sequence": "press", "first_echo_s": 0.014, "refocusing_bandwidth_hz": 1156}
    found = agreements(data / "simulation/reference/fida_press_te144_shaped_3T.npz", 144, options)
    assert {name: size for name, _, size in found}["Lac"] == pytest.approx(1, abs=0.1)


def test_each_fact_has_its_origin_and_can_be_overridden():
    scan = scan_with(EchoTime=0.035, Manufacturer="GE MEDICAL", SequenceName="probe-p")
    facts = mrs.simulate_basis(scan, first_echo_s=0.012).simulated_for
    assert facts["sequence"] == ("press", "header")
    assert facts["first_echo_s"] == (0.012, "user")
    assert facts["refocusing_bandwidth_hz"] == (1110, "assumed")
    steam = mrs.simulate_basis(scan, sequence="steam", vendor="Philips", metabolites=["cre"])
    assert steam.simulated_for["mixing_time_s"] == (0.016, "assumed")
    assert (steam.names, steam.fids[0, 0]) == (("Cr",), pytest.approx(2.5))


@pytest.mark.parametrize(
    ("header", "sequence"),
    [
        ({"EchoTime": 0.03}, "PRESS"),
        ({"EchoTime": 0.008}, "STEAM"),
        ({"EchoTime": 0.03, "MixingTime": 0.02}, "STEAM"),
    ],
)
def test_a_guessed_sequence_is_said(header, sequence):
    with pytest.warns(mrs.MRSWarning, match=f"simulated for {sequence}"):
        mrs.simulate_basis(scan_with(**header), metabolites=["Cr"])


def test_scans_of_one_protocol_share_one_simulation():
    scan = scan_with(EchoTime=0.03, SequenceName="svs_se")
    assert mrs.simulate_basis(scan) is mrs.simulate_basis(replace(scan, spectrometer_mhz=127.7003))


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ({}, {}, "without TE"),
        ({"EchoTime": 0.008, "SequenceName": "eja_svs_slaser"}, {}, "first of its echoes"),
        ({"EchoTime": 0.03}, {"echo_time_s": 30}, "in seconds"),
        ({"EchoTime": 0.03}, {"first_echo_s": 0.04}, "shorter than TE"),
        ({"EchoTime": 0.03}, {"sequence": "press", "mixing_time_s": 0.01}, "press has none"),
        ({"EchoTime": 0.03}, {"sequence": "press", "metabolites": ["Glue"]}, '"Glu"'),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_the_cause(header, options, message):
    with pytest.raises(mrs.InputError, match=message):
        mrs.simulate_basis(scan_with(**header), **options)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ("{shifts_ppm: [2.222], weight: 6}", None),
        ("{shifts_ppm: [1, 2], j_hz: [[1, 2, 7]]}", "line 3.*numbered 0 to 1"),
        ("{shifts_ppm: [1, 2], j_hz: [[0, 1, 7], [1, 0, 7]]}", "each coupling once"),
        ("{shifts_ppm: [274]}", "up to 20"),
        ("{shifts_ppm: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]}", "1 to 9 protons"),
        ("{shift_ppm: [1]}", "shifts_ppm"),
    ],
)
def test_a_users_molecule_is_simulated_or_refused_by_line(tmp_path, part, message):
    (file := tmp_path / "own.yaml").write_text(f"metabolites:\n  Acn:\n    parts: [{part}]\n")
    scan = scan_with(EchoTime=0.03, SequenceName="svs_se")
    if message:
        with pytest.raises(mrs.InputError, match=message):
            mrs.simulate_basis(scan, file)
        return
    basis = mrs.simulate_basis(scan, file)
    expected = 6 * np.exp((2j * np.pi * (2.222 - 4.65) * 127.7 - 1.5 * np.pi) * scan.times_s)
    assert basis.names[-2:] == ("Thr", "Acn")
    np.testing.assert_allclose(basis.fids[-1], expected, atol=1e-6)


@pytest.mark.parametrize("name", DIFFERENCES)
def test_the_edited_difference_agrees_with_fid_a(data, name):
    file, made = data / f"simulation/reference/{name}.npz", DIFFERENCES[name]
    found = {own: r for own, r, _ in agreements(file, *made)}
    # Rectangular slices leave glutamate short of the others under FID-A's shaped pulses.
    assert found.pop("Glu") > (0.98 if "shaped" in name else 0.99)
    assert min(found.values()) > 0.99
    sizes = {own: size for own, _, size in agreements(file, *made, (2.8, 3.2))}
    assert sizes["GABA"] == pytest.approx(1, abs=0.1)


def test_editing_refocuses_a_weak_coupling_and_saturates_a_singlet():
    pair, singlet = (Part((3.0, 9.0), ((0, 1, 7.0),)),), (Part((9.0,)),)
    for pulse_ppm, at_3_ppm, at_9_ppm in ((9.0, 1, 0), (20.0, -1, 1)):
        timing = Timing(
            "spin-echo", (1 / 7,), editing=Editing(pulse_ppm, 0.004), first_edit_s=1 / 28
        )
        ppm, sizes = lines_under(pair, timing, 300.0)
        assert sizes[ppm < 4].sum() == pytest.approx(at_3_ppm, abs=0.02)
        assert lines_under(singlet, timing, 300.0)[1].sum() == pytest.approx(at_9_ppm, abs=0.02)
