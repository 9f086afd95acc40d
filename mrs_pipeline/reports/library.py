"""plotly.js, taken from the installed package so that pages need no network."""

import importlib.util
import os
from pathlib import Path
from urllib.parse import quote

from mrs_pipeline.core.errors import InputError
from mrs_pipeline.io.files import write_text


def plotly_source() -> str:
    """The script. It is found without importing plotly, which takes longer than a report."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise InputError("Reports need the package plotly. Install it, or give --no-report.")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def write_plotly(path: Path) -> Path:
    """Write one copy for many pages to share."""
    source = plotly_source()
    is_there = path.is_file() and path.read_bytes() == source.encode()
    return path if is_there else write_text(path, source)


def relative_url(target: Path, folder: Path) -> str:
    """How a page in `folder` links to `target`, so that the two can be moved together."""
    return quote(os.fsencode(Path(os.path.relpath(target, folder)).as_posix()))
