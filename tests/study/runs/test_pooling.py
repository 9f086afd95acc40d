import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.lifelike import SITES, lifelike, ratio_errors
from tests.support import has_slurm, read_table

RUN = ("run", "bids", "--no-report")
FILE = "out/group_background.pooled"


@pytest.fixture
def cohort(add_scan):
    def add(count, first=0):
        scan, truth = lifelike(SITES["PRESS 3 T"], 14, 3, snr=(60, 120))
        for n in range(first, count):
            add_scan(f"sub-{n:02}_svs", replace(scan, fids=scan.batch[n], dims=()))
        return truth[:count]

    return add


def errors(folder, truth):
    table = read_table(f"{folder}/group_metabolites.tsv")
    return ratio_errors(table.assign(spectrum=table.subject.astype(int)), truth)


def test_a_cohort_teaches_a_file_that_steadies_its_fits_and_serves_later_subjects(
    cli, cohort, add_scan
):
    truth = cohort(12)
    noise = mrs.load("bids/sub-00/mrs/sub-00_svs.nii.gz")
    bad = add_scan(
        "sub-99_svs", replace(noise, fids=np.random.default_rng(0).normal(size=(1024, 2)) @ [1, 1j])
    )
    cli(*RUN, "out", "--pool-background")
    assert mrs.load_basis(FILE)._pooled.scans == 12
    shutil.rmtree(bad.parents[1])
    taught = Path(FILE).read_bytes()
    assert "12 already up to date" in cli(*RUN, "out", "--pool-background", "--jobs", "1").out
    assert Path(FILE).read_bytes() == taught
    assert cli(*RUN, "free").status == 0
    (pooled, sds), (free, _) = errors("out", truth), errors("free", truth)
    assert pooled.std().mean() < free.std().mean()
    assert (pooled.abs() < 2.5 * sds).mean(axis=None) > 0.85
    cohort(13, 12)
    assert (
        "13 of 13 scans processed (12 already up to date)" in cli(*RUN, "out", "--basis", FILE).out
    )


def test_pooled_numbers_depend_on_neither_jobs_nor_the_scheduler(cli, cohort):
    cohort(8)
    Path("study.yaml").write_text("analyses:\n- {pool_background: true}\n")
    other = ("--plugin", "SLURM", "--batch-size", "4") if has_slurm() else ("--jobs", "2")
    assert cli(*RUN, "out", "--pool-background", "--jobs", "1").status == 0
    assert cli(*RUN, "other", "--study", "study.yaml", *other).status == 0
    tables = [Path(own, "group_metabolites.tsv").read_text() for own in ("out", "other")]
    assert tables[0] == tables[1]
    assert "\tMM\t" in tables[0]


def test_too_few_scans_are_fitted_without_pooling_and_say_so(cli, cohort):
    cohort(2)
    for call in (("check", "bids"), (*RUN, "out")):
        assert (
            "has 2 usable scans in this run, and pooling needs 8"
            in cli(*call, "--pool-background").err
        )
    assert not Path(FILE).exists()


def test_pooling_with_nothing_to_pool_is_refused(cli, study):
    for call in (("check", "bids"), (*RUN, "out")):
        done = cli(*call, "--pool-background")
        assert (done.status, "no scan is a single 1H spectrum" in done.err) == (2, True)


def test_a_damaged_pooled_file_is_refused(tmp_path):
    (file := tmp_path / "a.pooled").write_text('{"facts": {"version": 1}, "arrays": {}}\n')
    with pytest.raises(mrs.InputError, match="damaged"):
        mrs.load_basis(file)


def test_scans_under_one_label_that_differ_in_protocol_or_constants_are_named(
    cli, cohort, add_scan
):
    cohort(2)
    scan = mrs.load("bids/sub-00/mrs/sub-00_svs.nii.gz")
    assert " mix " not in cli(*RUN, "out").err
    add_scan("sub-02_svs", replace(scan, header={**scan.header, "EchoTime": 0.035}))
    Path("study.yaml").write_text(
        "analyses:\n- {match: {subject: 01}, set: {quantify.t1_s: {NAA: 1.2}}}\n- {set: "
        "{quantify.t1_s: {NAA: 1.4}}}\n"
    )
    said = cli("run", "bids", "out", "--study", "study.yaml").err
    assert "mix protocols under the same labels. The TE is 0.03 in 2" in said
    assert "mix assumed constants" in said
    assert "The TE is 0.03 in 2" in Path("out/group_report.html").read_text()
