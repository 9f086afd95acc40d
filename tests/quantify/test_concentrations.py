from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.io.settings import settings_of
from mrs_pipeline.simulate.series import MUSCLE, pi_shift_ppm
from mrs_pipeline.simulate.signals import TrueLine, simulate
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p
from tests.support import PROTON, PROTON_LINES, column, rows

TIMED = replace(PROTON, header={"EchoTime": 0.1, "RepetitionTime": 3.0})
WATER = simulate(
    [TrueLine("W", 5e4, 4.65, 4, 5)],
    replace(PROTON, header={"EchoTime": 0.02, "RepetitionTime": 10.0}),
    0.1,
)


def proton_fit(like=TIMED):
    return mrs.amares(simulate(PROTON_LINES, like, 0.01), mrs.load_priors("1h-long-echo"))


def muscle_fit(noise=0.01, spectra=0, ph=6.8, **header):
    lines = disturbed(muscle_31p(49.9, pi=9, pi_ppm=pi_shift_ppm(ph)), 0.3, 6)
    return mrs.amares(
        simulate(lines, replace(MUSCLE, header=header), noise, spectra),
        mrs.load_priors("31p-muscle"),
    )


def test_water_scaling_follows_its_equation_and_records_every_constant():
    result = mrs.quantify_fit(
        proton_fit(), WATER, tissue_fractions=(0.6, 0.3, 0.1), t2_s={"Cho": 0.25}
    )
    tissues = [(0.6, 0.78, 1.331, 0.11), (0.3, 0.65, 0.832, 0.0792), (0.1, 0.97, 3.817, 0.503)]
    water = sum(
        f * 55510 * c * np.exp(-0.02 / t2) * (1 - np.exp(-10 / t1)) for f, c, t1, t2 in tissues
    )
    for name, per_proton, t2 in (("NAA", 12, 0.2), ("Cho", 2, 0.25)):
        expected = per_proton / 2.5e4 * water / 0.9 / (np.exp(-0.1 / t2) * (1 - np.exp(-3 / 1.3)))
        assert rows(result).concentration_mM[name] == pytest.approx(expected, rel=2e-3)
    assert settings_of(fit_of(result))["quantify"]["water_t2_s"] == (0.11, 0.0792, 0.503)


@pytest.mark.parametrize("header", [{"EchoTime": 0.1}, {"EchoTime": 1.5, "RepetitionTime": 3.0}])
def test_missing_or_implausible_timing_gives_ratios_only_with_the_reason(header):
    with pytest.warns(
        mrs.MRSWarning, match="only ratios.*Time of the scan is missing or not plausible"
    ):
        table = mrs.quantify_fit(proton_fit(replace(PROTON, header=header)), WATER).table()
    assert table.concentration_mM.isna().all()
    assert table.ratio.notna().all()


def test_ph_saturation_and_a_stated_atp_level():
    t1 = {"PCr": 6.0, "gATP": 3.0}
    result = muscle_fit(RepetitionTime=2.0, ExcitationFlipAngle=60.0)
    found = rows(mrs.quantify_fit(result, t1_s=t1, reference_mM=8.2))
    kept = {name: (1 - np.exp(-2 / t)) / (1 - 0.5 * np.exp(-2 / t)) for name, t in t1.items()}
    assert found.pH["Pi"] == pytest.approx(6.8, abs=1e-3)
    assert found.PCr_ATP["PCr"] == pytest.approx(33 / 8.2 * kept["gATP"] / kept["PCr"], rel=1e-3)
    assert found.concentration_mM["PCr"] == pytest.approx(33 * kept["gATP"] / kept["PCr"], rel=1e-3)
    assert np.isnan(found.concentration_mM["Pi"])  # it has no T1, so it cannot be corrected


def test_derived_errors_match_the_scatter():
    table = mrs.quantify_fit(muscle_fit(1.5, 400), reference_mM=8.2).table()
    for name in ("pH", "PCr_ATP", "concentration_mM"):
        assert column(table, f"{name}_sd").PCr.mean() == pytest.approx(
            column(table, name).PCr.std(), rel=0.12
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t1_s": {"PCR2": 1}}, "Did you mean"),
        ({"t1_s": {"PCr": 6000}}, "not plausible"),
        ({"t1_s": {"PCr": 6}}, "needs TR"),
        ({"reference": "Cr"}, "not a metabolite"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(mrs.InputError, match=message):
        mrs.quantify_fit(muscle_fit(), **options)
