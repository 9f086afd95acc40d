import resource
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import read_table

RUN = ("run", "bids", "out", "--plugin", "Linear")
TABLE = Path("out/sub-01/mrs/sub-01_svs_metabolites.tsv")
MARK = TABLE.with_name("sub-01_svs_outdated.json")


def test_a_rerun_that_cannot_write_keeps_the_earlier_results_as_outdated(cli, study):
    assert cli(*RUN).status == 0
    before = {
        file: file.read_bytes() for file in TABLE.parent.iterdir() if "record" not in file.name
    }
    again = (*RUN, "--set", "fit.skip_points=1")
    done = subprocess.run(
        [sys.executable, "-m", "mrs_pipeline", *again],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "out/.work/scans/sub-01_svs" in done.stderr
    assert "earlier results are kept" in done.stderr
    assert {file: file.read_bytes() for file in before} == before
    assert MARK.exists()
    assert read_table("out/group_metabolites.tsv").empty
    assert cli(*again).status == 0
    assert not MARK.exists()
    assert TABLE.read_bytes() != before[TABLE]


def test_a_scan_that_went_bad_keeps_its_results_outside_the_group_table(cli, study):
    assert cli(*RUN, "--no-report").status == 0
    (study / "sub-01/mrs/sub-01_svs.nii.gz").write_bytes(b"damaged")
    for level in ((), (), ("group",)):
        assert cli(*RUN, *level, "--no-report").status == 1
        assert (TABLE.exists(), MARK.exists()) == (True, True)
        assert read_table("out/group_wide.tsv").subject.tolist() == ["02", "03"]


def test_the_folder_of_a_subject_who_left_is_named_and_kept(cli, study):
    assert "no longer" not in cli(*RUN, "--no-report").err
    shutil.rmtree(study / "sub-01")
    assert "the study no longer has sub-01" in cli(*RUN, "--no-report").err
    assert TABLE.exists()
