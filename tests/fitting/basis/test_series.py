from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.proton_scans import BASIS, LIKE, TNAA_MM, noisy
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.short_echo import HEALTHY_MM, mixture, skewed_line
from tests.support import column, read_table

SHAPE = np.exp(2j + (20j - 5) * LIKE.times_s) * skewed_line(LIKE.times_s, 4, 0.5)


def along(key, values, fids, **header):
    dims = (mrs.Dimension("DIM_USER_0", header={key: list(values)}),)
    return replace(noisy(fids, sd=1.5), dims=dims, header={"RepetitionTime": 10.0, **header})


def constant(table, name, parameter):
    return table[(table.metabolite == name) & (table.parameter == parameter)].iloc[0]


def test_an_inversion_recovery_has_signed_amplitudes_and_one_phase_through_the_null():
    delays_s = np.array([3.0, 0.05, 0.3, 0.6, 1.4 * np.log(2), 1.5, 2.0, 6.0])
    t1_s = {name: 1.4 if name.startswith("NAA") else 1.35 for name in HEALTHY_MM}
    fids = [
        SHAPE
        * mixture(BASIS, {k: v * (1 - 2 * np.exp(-own / t1_s[k])) for k, v in HEALTHY_MM.items()})
        for own in delays_s
    ]
    fit = mrs.fit_basis(along("InversionTime", delays_s, fids, EchoTime=0.03), BASIS)
    np.testing.assert_allclose(
        column(fit).tNAA, TNAA_MM * (1 - 2 * np.exp(-delays_s / 1.4)), atol=0.6
    )
    assert np.ptp(column(fit, "offset_hz").NAA) < 0.5
    assert np.ptp(column(fit, "phase_deg").NAA) < 5
    t1 = constant(mrs.kinetics(fit), "tNAA", "t1_s")
    assert abs(t1.value - 1.4) < 3 * t1.sd < 0.15


@pytest.fixture(scope="module")
def echoes():
    echoes_s = [0.03, 0.05, 0.08, 0.12, 0.2]
    fids = [SHAPE * mixture(brain_basis(echo_s=s), HEALTHY_MM) * np.exp(-s / 0.2) for s in echoes_s]
    return along("EchoTime", echoes_s, fids)


def test_a_series_of_echo_times_gets_a_basis_for_each_and_gives_t2(cli, echoes):
    mrs.save(echoes, "a.nii")
    ideal = ("--set", "basis.sequence=spin-echo")
    stated = ("--set", "basis.metabolites=[" + ",".join(HEALTHY_MM) + "]")
    assert cli("fit", "a.nii", "-o", "out", "--basis", "simulate", *ideal, *stated).status == 0
    for name in ("tNAA", "tCr", "tCho", "Glu"):
        t2 = constant(read_table("out/a_kinetics.tsv"), name, "t2_s")
        assert t2.value == pytest.approx(0.2, rel=0.1)
    assert "only one" in cli("basis", "a.nii", "-o", "a.BASIS").err


def test_with_the_right_basis_for_each_echo_coupled_metabolites_have_their_t2_too(echoes):
    later = tuple(brain_basis(echo_s=s) for s in (0.05, 0.08, 0.12, 0.2))
    t2 = constant(mrs.kinetics(mrs.fit_basis(echoes, replace(BASIS, later=later))), "Glu", "t2_s")
    assert abs(t2.value - 0.2) < 3 * t2.sd < 0.1


def test_one_basis_for_several_echo_times_puts_coupled_metabolites_in_doubt(echoes):
    with pytest.warns(mrs.MRSWarning, match="is for only one"):
        status = column(mrs.fit_basis(echoes, BASIS), "status")
    assert status.Glu.str.contains("doubtful").all()
    assert not status.Cr.str.contains("doubtful").any()
