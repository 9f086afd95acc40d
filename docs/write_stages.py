"""Writes stages.md from the interfaces: `make docs`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from mrs_pipeline.cli.describe import stage_rows
from mrs_pipeline.interfaces.base import FitOutput, ScanOutput, TableOutput
from mrs_pipeline.interfaces.catalogue import BUILT_IN
from mrs_pipeline.study.planning.registry import stage_class, summary_of

PAGE = Path(__file__).with_name("stages.md")
_HEAD = """\
# Stages

Generated from the interfaces by `make docs`. `mrs-pipeline show STAGE` prints the same options.
Beside each stage's name for `use:` stands its class in `mrs_pipeline.interfaces`. Every stage also
has the output `notes`, which lists its warnings.
"""


_TABLE = ["| Name | Kind | Default | Meaning |", "| --- | --- | --- | --- |"]
_SHARED = {
    "a scan": ScanOutput,
    "a fit": FitOutput,
    "a table": TableOutput,
}


def _outputs(spec: type) -> dict[str, str]:
    outputs = spec()
    names = sorted(set(outputs.copyable_trait_names()) - {"notes"})
    return {name: outputs.trait(name).desc for name in names}


def _rows(rows: Iterable[Sequence[str]]) -> list[str]:
    return _TABLE + [f"| `{key}` | {' | '.join(cells)} |" for key, *cells in rows]


def _shared() -> str:
    lines = ["\n## Shared outputs\n", "| Of | Name | Meaning |", "| --- | --- | --- |"]
    for kind in ("a scan", "a table", "a fit"):
        above = _outputs(TableOutput) if kind == "a fit" else {}
        own = {key: text for key, text in _outputs(_SHARED[kind]).items() if key not in above}
        lines += [f"| {kind} | `{key}` | {text} |" for key, text in own.items()]
    return "\n".join([*lines, "", "A fit has the outputs of a table too.", ""])


def _section(name: str) -> str:
    stage = stage_class(name, name)
    outputs, summary = _outputs(stage.output_spec), summary_of(stage)
    for kind, spec in _SHARED.items():
        if (shared := _outputs(spec)).items() <= outputs.items():
            outputs = {key: text for key, text in outputs.items() if key not in shared}
            summary += f" It gives [{kind}](#shared-outputs)."
    rows = stage_rows(stage) + [[key, "output", "", text] for key, text in outputs.items()]
    return "\n".join([f"\n## {name} (`{stage.__name__}`)\n", f"{summary}\n", *_rows(rows), ""])


def reference() -> str:
    """The page, for the built-in stages."""
    return _HEAD + _shared() + "".join(map(_section, sorted(BUILT_IN)))


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
