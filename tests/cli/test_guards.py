"""Limits, full disks and stale files. Commands run as processes, under the system's own caps."""

import gzip
import resource
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.support import write_raw

ALIASES = "a0: &a0 [x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)
)
CHAIN = "".join(f"  P{n + 1}: {{ppm: P{n}}}\n" for n in range(200))


def capped(folder, *arguments, file_bytes=resource.RLIM_INFINITY):
    """Run a command within 1.5 GB of data and 60 s of processor time."""
    caps = {"DATA": 1500 * 2**20, "CPU": 60, "FSIZE": file_bytes}
    code = (
        "import resource, sys\n"
        f"for name, most in {caps}.items():\n"
        "    resource.setrlimit(getattr(resource, 'RLIMIT_' + name), (most, most))\n"
        "from mrs_pipeline.cli.main import main\n"
        "sys.exit(max(main(call.split()) for call in sys.argv[1:]))"
    )
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def claiming(file, *shape):
    """A small compressed NIfTI-2 file whose header claims this shape."""
    content = bytearray(write_raw(file.with_suffix(""), np.ones(64, np.complex64)).read_bytes())
    struct.pack_into("<8q", content, 16, len(shape), *shape, *[1] * (7 - len(shape)))
    file.write_bytes(gzip.compress(bytes(content) + np.random.default_rng(0).bytes(2**17)))


def test_what_exceeds_a_limit_is_refused_within_a_cap_on_memory_and_time(brain_file, tmp_path):
    shapes = {
        "samples": ((4096, 4096, 4096, 2048), "the header claims"),
        "fid": ((1, 1, 1, 2**19), "limit of 262144 samples"),
        "spectra": ((4096, 2048, 1, 1), "4194304 spectra"),
        "absent": ((512, 512, 1, 2048), "cut off"),
    }
    priors = {
        "aliases": (ALIASES, "expands to more than"),
        "nested": ("peaks: " + "[" * 30 + "]" * 30, "nested more than"),
        "abyss": ("peaks: " + "[" * 20000 + "]" * 20000, "nest"),
        "large": ("# " + "x" * 2**21, "larger than the limit"),
        "peaks": (
            "nucleus: 31P\npeaks:\n" + "".join(f"  P{n}: {{ppm: 1}}\n" for n in range(300)),
            "limit of 256",
        ),
        "chain": ("nucleus: 31P\npeaks:\n  P0: {ppm: 0}\n" + CHAIN, "chain of more than"),
        "power": (
            "nucleus: 31P\npeaks:\n  A: {ppm: 0}\n  B:\n    ppm: " + "*".join(["(A+1)"] * 60),
            "too many terms",
        ),
    }
    calls = {}
    for name, (shape, cause) in shapes.items():
        claiming(tmp_path / f"{name}.nii.gz", *shape)
        calls[f"fit {name}.nii.gz -o out"] = f"{name}.nii.gz", cause
    for name, (text, cause) in priors.items():
        (tmp_path / f"{name}.yaml").write_text(text)
        calls[f"fit brain.nii.gz -o out --priors {name}.yaml"] = f"{name}.yaml", cause
    (tmp_path / "long.yaml").write_text(
        "stages:\n" + "".join(f"  s{n}: phase\n" for n in range(5000))
    )
    calls["fit brain.nii.gz -o out --workflow long.yaml"] = "long.yaml", "limit of 200"
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2**27)
    calls["fit brain.nii.gz -o out --priors packed.xlsx"] = "packed.xlsx", "unpacks to more"

    done = capped(tmp_path, *calls)
    assert done.returncode == 2
    for said, (file, cause) in zip(done.stderr.splitlines(), calls.values(), strict=True):
        assert said.startswith(f"Error: {file}")
        assert cause in said
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("room", [2000, 12000, 30000])
def test_a_disk_that_fills_is_named_and_spoils_no_earlier_result(cli, brain_file, tmp_path, room):
    assert cli("fit", brain_file, "-o", "out", "--no-report").status == 0
    before = {file: file.read_bytes() for file in Path("out").iterdir()}
    done = capped(tmp_path, "fit brain.nii.gz -o out --method varpro --no-report", file_bytes=room)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "File too large" in done.stderr
    assert {file: file.read_bytes() for file in Path("out").iterdir()} == before


def test_no_page_or_baseline_of_an_earlier_fit_stays_beside_a_new_table(cli, brain_file):
    assert cli("fit", brain_file, "-o", "out", "--method", "cfit").status == 0
    earlier = [Path("out/brain_report.html"), Path("out/brain_baseline.nii.gz")]
    assert all(file.exists() for file in earlier)
    assert cli("fit", brain_file, "-o", "out", "--no-report").status == 0
    assert not any(file.exists() for file in earlier)


def test_text_in_files_is_never_run(cli, brain_file):
    Path("a.csv").write_text(
        "Index,A\nInitial Values,\nchemicalshift,__import__('os').mkdir('ran')\n"
    )
    Path("b.yaml").write_text("nucleus: 31P\npeaks: !!python/object/apply:os.mkdir [ran]\n")
    for priors in ("a.csv", "b.yaml"):
        assert cli("fit", brain_file, "-o", "out", "--priors", priors).status == 2
    Path("$(mkdir ran).dat").write_text("not a scan")
    assert "spec2nii cannot read" in cli("fit", "$(mkdir ran).dat", "-o", "out").err
    assert not Path("ran").exists()


def test_a_folder_in_the_reports_place_costs_no_number(cli, brain_file):
    Path("out/brain_report.html").mkdir(parents=True)
    done = cli("fit", brain_file, "-o", "out")
    assert done.status == 0
    assert "the report failed" in done.err
    assert Path("out/brain_metabolites.tsv").is_file()
