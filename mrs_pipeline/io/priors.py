"""Prior knowledge from a shipped name or from a file in any of its formats."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from mrs_pipeline.core import limits
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.io.files import PathLike, read_bytes
from mrs_pipeline.io.priors_sheet import read_sheet
from mrs_pipeline.io.priors_yaml import priors_from_tree
from mrs_pipeline.io.shipped import locate, shipped
from mrs_pipeline.io.yaml_tree import parse_yaml, read_yaml

_SHEETS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")


def load_priors(name_or_file: PathLike) -> Priors:
    """Read shipped priors by name, a YAML priors file, or a pyAMARES CSV or XLSX sheet."""
    file = locate("priors", name_or_file)
    return _parsed(file, str(name_or_file), read_bytes(file, 8 * limits.CONFIGURATION_BYTES))


@lru_cache(maxsize=8)
def _parsed(file: Path, source: str, _content: bytes) -> Priors:
    """Every stage of every scan asks again, so the result is kept while the content stays."""
    if file.suffix.lower() in _SHEETS:
        return read_sheet(file)
    priors = priors_from_tree(read_yaml(file), source)
    return replace(priors, is_shipped=file in shipped("priors").values())


def parse_priors(text: str, source: str = "priors") -> Priors:
    """Read priors from YAML text."""
    return priors_from_tree(parse_yaml(text, source), source)
