"""The other tests use an editable install, which hides what a wheel leaves out."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
INSTALLED_AS = {
    "mrs_pipeline": "mrs_pipeline",
    "configs": "mrs_pipeline/configs",
    "workflows": "mrs_pipeline/workflows",
}


def test_a_wheel_holds_every_file_of_the_product(tmp_path):
    source, expected = tmp_path / "source", set()
    for folder, place in INSTALLED_AS.items():
        copy = shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
        files = (file for file in copy.rglob("*") if file.is_file())
        expected |= {f"{place}/{file.relative_to(copy).as_posix()}" for file in files}
    for name in ("LICENSE", "README.md", "pyproject.toml", "setup.cfg"):
        shutil.copy(ROOT / name, source)
    build = (sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path)
    subprocess.run([*build, source], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
