"""From a template and its values to a file. All text is escaped on its way in."""

import base64
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from mrs_pipeline.core.version import VERSION
from mrs_pipeline.io.files import write_text
from mrs_pipeline.reports.library import plotly_source
from mrs_pipeline.reports.tables import number

_TEMPLATES = Path(__file__).parent / "templates"
# From a root, up to the last separator. A folder's name may hold single spaces, but no punctuation
# that ends a phrase.
_FOLDERS = re.compile(
    r"""(?<![^\s("'=\[])(?:[A-Za-z]:\\|/)(?:[^\s/\\"]+(?:(?<![.,:;]) [^\s/\\",:;]+){0,3}[/\\])+"""
)


def write_page(file: Path, template: str, plotly_url: str | None, **values: Any) -> Path:
    """Write a page that links to plotly.js at `plotly_url`, or else holds it."""
    plotly = None if plotly_url else Markup(plotly_source())
    pieces = (
        _environment()
        .get_template(template)
        .generate(version=VERSION, plotly_url=plotly_url, plotly=plotly, **values)
    )
    return write_text(file, pieces)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        finalize=_without_folders,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"as_json": _as_json, "number": number}
    environment.globals["asset"] = lambda name: Markup((_TEMPLATES / name).read_text("utf-8"))
    return environment


def _without_folders(value: Any) -> Any:
    """Pages get shared, and an absolute path tells of the machine and often of people."""
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return _FOLDERS.sub("", value) if is_text else value


def _as_json(content: Any) -> Markup:
    """JSON for a script element, which no text within it can end."""
    text = json.dumps(content, default=_encoded, separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c"))


def _encoded(array: Any) -> Any:
    """Real arrays in plotly's binary form, which is compact and can hold NaN."""
    if array.dtype.kind != "f" or not array.ndim:
        return array.tolist()
    return {"dtype": "f4", "bdata": base64.b64encode(array.astype("<f4").tobytes()).decode()}
