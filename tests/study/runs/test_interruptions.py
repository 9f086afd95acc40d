"""Whole processes: killed, run side by side, and sent to a scheduler."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support import has_slurm

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
SCANS = 8


def start(folder, out, *more):
    command = [sys.executable, "-m", "mrs_pipeline", "run", "bids", out, "--no-report", *more]
    return subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def finish(process):
    said = process.communicate(timeout=600)[0]
    assert process.returncode == 0, said


def tables(out):
    return {
        file.relative_to(out): file.read_bytes()
        for file in out.glob("**/*.tsv")
        if ".work" not in file.parts
    }


def wait_for(condition, process):
    while not condition() and process.poll() is None:
        time.sleep(0.002)


def workers_of(process):
    return [
        int(pid)
        for task in Path(f"/proc/{process.pid}/task").iterdir()
        for pid in (task / "children").read_text().split()
    ]


@pytest.fixture
def undisturbed(add_scan, tmp_path):
    for n in range(SCANS):
        add_scan(f"sub-{n:02}_svs", seed=n)
    finish(start(tmp_path, "plain", "--jobs", "1"))
    return tables(tmp_path / "plain")


def test_after_a_kill_at_any_of_ten_moments_the_next_run_ends_alike(undisturbed, tmp_path):
    out = tmp_path / "out"
    stages = [
        f".work/scans/sub-0{n}_svs/stages/{stage}"
        for n, stage in enumerate(("load", "reference", "phase", "fit", "quantify"))
    ]
    moments = [
        "dataset_description.json",
        *stages,
        "sub-05/mrs",
        "sub-06/mrs/sub-06_svs_metabolites.tsv",
        "sub-07/mrs/sub-07_svs_record.json",
        "group_metabolites.tsv",
    ]
    for moment in moments:  # each run also takes up what the last one left
        process = start(tmp_path, "out", "--jobs", "1")
        wait_for((out / moment).exists, process)
        process.kill()
        process.communicate(timeout=60)  # ends only when the workers have gone too
        assert all(content == undisturbed[name] for name, content in tables(out).items())
    finish(start(tmp_path, "out"))
    assert tables(out) == undisturbed


def test_a_killed_worker_costs_nothing(undisturbed, tmp_path):
    process = start(tmp_path, "out", "--jobs", "2")
    wait_for((tmp_path / "out/.work/scans/sub-02_svs/stages/fit").exists, process)
    os.kill(workers_of(process)[0], signal.SIGKILL)
    finish(process)
    assert tables(tmp_path / "out") == undisturbed


def test_participant_runs_share_one_output_folder(undisturbed, tmp_path):
    shares = (range(5), range(3, SCANS))
    for process in [
        start(tmp_path, "out", "participant", "--participant-label", *(f"{n:02}" for n in own))
        for own in shares
    ]:
        finish(process)
    finish(start(tmp_path, "out", "group"))
    assert tables(tmp_path / "out") == undisturbed


@pytest.mark.skipif(
    not has_slurm(),
    reason="there is no SLURM for tests",
)
def test_slurm_gives_the_same_tables(undisturbed, tmp_path):
    finish(
        start(
            tmp_path,
            "out",
            "--plugin",
            "SLURM",
            "--batch-size",
            "4",
            "--scheduler-args",
            "-p test --comment=mine",
        )
    )
    assert tables(tmp_path / "out") == undisturbed
    jobs = subprocess.run(
        ["scontrol", "show", "jobs"], capture_output=True, text=True, check=True
    ).stdout
    assert jobs.count("Comment=mine") == 2
    refused = start(tmp_path, "other", "--plugin", "SLURM", "--scheduler-args", "-p nowhere")
    assert "invalid partition" in refused.communicate(timeout=120)[0].lower()
    assert refused.returncode == 2
