from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.healthy import healthy
from fixtures.proton_scans import LIKE, TNAA_MM, metabolites, noisy, water
from mrs_pipeline.simulate.series import MUSCLE
from mrs_pipeline.simulate.signals import clean_fids
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p
from tests.support import (
    assert_recovers,
)

M, W, NOTHING = metabolites(), water(), np.zeros(1024)
MUSCLE_LINES = disturbed(muscle_31p(49.9), broadening_hz=6)
P = clean_fids(MUSCLE_LINES, MUSCLE)


def assert_right(done, rel=0.04):
    assert done.rows.concentration_mM["tNAA"] == pytest.approx(TNAA_MM, rel=rel)
    assert done.verdict == "pass"


@pytest.mark.parametrize(
    ("fids", "named"),
    [
        ([W, M], "row 1 of 2"),
        ([M] * 7 + [W], "row 8 of 8"),
        ([W, M, M, M] * 2, "rows 1 and 5 of 8"),
        ([W] * 6 + [M] * 2, "rows 1 to 6 of 8"),
    ],
)
def test_water_among_the_transients_is_named_and_serves_as_the_reference(fitted, fids, named):
    done = fitted(noisy(fids), basis=True)
    assert_right(done)
    assert f"{named}: unsuppressed water" in done.err


@pytest.mark.parametrize("fids", [[NOTHING, M], [M] * 3 + [NOTHING], [NOTHING] * 5 + [M] * 3])
@pytest.mark.parametrize("empty", [False, True])
def test_noise_scans_and_empty_rows_do_not_dilute_the_mean(fitted, fids, empty):
    scan = noisy(fids)
    if empty:
        scan = replace(scan, fids=scan.fids * np.any(fids, axis=1)[:, None])
    done = fitted(scan, basis=True, water_ref=noisy([W, NOTHING, W], seed=1))
    assert_right(done)
    assert "water_ref.nii: row 2 of 3: only noise" in done.err
    assert done.err.count("left out") == 2


@pytest.mark.parametrize("cycle", [[1, -1], [1, 1j, -1, -1j], [1, 1, -1, -1]])
@pytest.mark.parametrize("sd", [1, 25])
def test_a_receivers_phase_steps_are_undone_even_where_no_row_shows_them(cycle, sd):
    coils = np.array([0.6, 0.8j])[:, None, None]
    steps = np.tile(cycle, 64 // len(cycle))[:, None]
    control = noisy(coils * np.tile(M, (64, 1)), "DIM_COIL", "DIM_DYN", sd=sd)
    with pytest.warns(mrs.MRSWarning, match="phase of its rows steps"):
        mean = mrs.average(
            mrs.align(mrs.combine_coils(replace(control, fids=control.fids * steps)))
        )
    expected = mrs.average(mrs.align(mrs.combine_coils(control)))
    np.testing.assert_allclose(np.abs(mean.fids), np.abs(expected.fids), atol=1e-6)


ON, GSH_ON = metabolites(NAA=0.3, NAAG=0), metabolites(Asp=22)


@pytest.mark.parametrize(
    "fids",
    [
        [ON, M],
        [M, ON] * 2,
        [M, M, ON] * 6,
        [ON, ON, M, M] * 8,
        [ON] * 8 + [M] * 8,
        ([M] * 40 + [ON] * 40) * 2,
        [M, GSH_ON] * 16,
    ],
    ids=["two", "four", "period 3", "period 4", "halves", "long blocks", "NAA kept"],
)
def test_untagged_editing_is_named_and_never_averaged(fitted, fids):
    drift = np.exp(2j * np.pi * np.outer(np.linspace(0, 3, len(fids)), LIKE.times_s))
    done = fitted(scan := noisy(fids * drift, sd=3), basis=True)
    assert done.status == 2
    assert "edited data" in done.err
    with pytest.raises(mrs.InputError, match="edited data"):
        mrs.average(mrs.align(scan))


def test_the_user_can_overrule_what_the_rows_look_like(fitted):
    done = fitted(noisy([M, ON]), "--set", "load.rows=repeats", basis=True)
    assert done.rows.amplitude["tNAA"] == pytest.approx((TNAA_MM + 0.3) / 2, rel=0.06)


@pytest.mark.parametrize(
    "sizes", [[1, 0.4], [1, 0.7, 0.5, 0.3], [0.3, 1, 0.45, 0.8, 0.6, 0.2, 0.9, 0.35], [1, 0.7] * 8]
)
def test_an_untagged_parameter_that_varies_is_not_averaged(fitted, sizes):
    done = fitted(noisy(np.outer(sizes, P), like=MUSCLE), "--priors", "31p-muscle")
    assert done.status == 2
    assert "--workflow series" in done.err


def test_a_mild_change_is_averaged_in_doubt(fitted):
    done = fitted(noisy(np.outer([1, 0.9, 0.7], P), like=MUSCLE), "--priors", "31p-muscle")
    assert "doubtful-input" in done.rows.status["PCr"]
    assert done.verdict == "warn"


def with_header(scan, **fields):
    return replace(scan, dims=(mrs.Dimension("DIM_DYN", header=fields),))


def test_b_values_stay_apart_each_with_its_own_water(fitted):
    sizes = {0: 1.0, 1000: 0.8, 3000: 0.4}
    eddy = {b: np.exp(1e-3j * b * -np.expm1(-LIKE.times_s / 0.05)) for b in sizes}
    order, waters = [0, 1000, 3000, 0, 1000, 3000, 3000], [3000, 0, 1000]
    scan = with_header(noisy([sizes[b] * eddy[b] * M for b in order], sd=0.3), Bval=order)
    reference = with_header(noisy([eddy[b] * W for b in waters]), Bval=waters)
    table = fitted(scan, basis=True, water_ref=reference).table.query("metabolite == 'tNAA'")
    assert table.Bval.tolist() == list(sizes)
    np.testing.assert_allclose(
        table.concentration_mM, TNAA_MM * np.array([*sizes.values()]), rtol=0.04
    )


def test_fields_that_are_constant_or_only_count_do_not_make_a_series(fitted):
    scan = with_header(
        replace(noisy([M] * 4), header={"RepetitionTime": 2.0}),
        EchoTime=[0.03] * 4,
        ScanIndex=[1, 2, 3, 4],
    )
    assert_right(fitted(scan, basis=True, water_ref=noisy(W)))


OUTSIDE = clean_fids(disturbed(muscle_31p(49.9, pcr=90), broadening_hz=14), MUSCLE)


def assert_muscle(scan):
    assert len(scan.batch) == 1
    assert_recovers(mrs.amares(scan, mrs.load_priors("31p-muscle")), MUSCLE_LINES)


@pytest.mark.filterwarnings("ignore::mrs_pipeline.MRSWarning")
@pytest.mark.parametrize("outside", [0, 0.3, 3])
@pytest.mark.parametrize("receiver", [1, -1])
def test_isis_gives_the_voxel_whether_or_not_the_receiver_followed(outside, receiver):
    steps = np.array([outside * OUTSIDE + P, receiver * (outside * OUTSIDE - P)])
    scan = noisy([steps] * 4, "DIM_DYN", "DIM_ISIS", like=MUSCLE)
    assert_muscle(mrs.average(mrs.understand(scan)[0]))
    untagged = noisy(np.tile(steps, (4, 1)), like=MUSCLE)
    assert_muscle(mrs.average(mrs.understand(untagged, rows="isis")[0]))


@pytest.mark.filterwarnings("ignore::mrs_pipeline.MRSWarning")
def test_eight_isis_steps_and_the_users_own_signs():
    x, y, z = (-1.0) ** np.indices((2, 2, 2)).reshape(3, 8, 1)
    steps = x * y * z * P + (6 + 2 * x + 2 * y * z + z) * OUTSIDE
    assert_muscle(mrs.understand(noisy(steps * x * y * z, "DIM_ISIS", like=MUSCLE))[0])
    shuffled = [0, 3, 1, 2, 7, 4, 6, 5]
    scan, signs = noisy(steps[shuffled], "DIM_ISIS", like=MUSCLE), (x * y * z)[shuffled, 0]
    assert_muscle(mrs.understand(scan, step_signs=signs)[0])


@pytest.mark.parametrize("tagged", [True, False])
def test_metabolite_cycling_gives_the_metabolites_and_their_water(fitted, tagged):
    rng, dry = np.random.default_rng(0), M * np.exp(-0.7j) - 2e-3j * W
    jitter = np.exp(1j * (rng.normal(0, 0.1, (16, 1)) + rng.normal(0, 3, (16, 1)) * LIKE.times_s))
    fids = np.array([W + dry, W - dry] * 8) * jitter
    scan = noisy(fids.reshape(8, 2, -1), "DIM_DYN", "DIM_METCYCLE") if tagged else noisy(fids)
    assert_right(fitted(scan, basis=True))


@pytest.mark.parametrize("receiver", [1, 1j, -1])
def test_a_tagged_phase_cycle_cancels_what_it_was_made_to_cancel(receiver):
    n = np.arange(4)[:, None]
    spurious = 0.3 * OUTSIDE * (1j * receiver) ** n
    scan = noisy([P * receiver**n + spurious] * 2, "DIM_DYN", "DIM_PHASE_CYCLE", like=MUSCLE)
    assert_muscle(mrs.average(mrs.understand(scan)[0]))


def test_two_dimensions_of_transients_are_one():
    scan = noisy(np.tile(P, (3, 2, 1)), "DIM_DYN", "DIM_DYN", like=MUSCLE)
    assert_muscle(mrs.average(mrs.understand(scan)[0]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(44))
def test_a_healthy_scan_is_left_as_it_is(seed):
    case = healthy(seed)
    priors = mrs.load_priors(case.model) if isinstance(case.model, str) else None
    scan, _ = mrs.understand(case.scan, case.water_ref, priors=priors)
    assert np.shares_memory(scan.fids, case.scan.fids)
    assert (scan.begin_time_s, scan.centre_ppm) == (case.scan.begin_time_s, case.scan.centre_ppm)
    mrs.average(scan)
