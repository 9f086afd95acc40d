"""Writes stages.md from the interfaces: `make docs`."""

from pathlib import Path

from mrs_pipeline.cli.describe import stage_rows
from mrs_pipeline.interfaces.catalogue import BUILT_IN
from mrs_pipeline.study.planning.registry import stage_class, summary_of

PAGE = Path(__file__).with_name("stages.md")
_HEAD = """\
# Stages

Generated from the interfaces by `make docs`. `mrs-pipeline show STAGE` prints the same options.
Beside each stage's name for `use:` stands its class in `mrs_pipeline.interfaces`. Every stage also
has the output `notes`, which lists its warnings.
"""


def _section(name: str) -> str:
    stage = stage_class(name, name)
    outputs = stage.output_spec()
    rows = stage_rows(stage) + [
        [key, "output", "", outputs.trait(key).desc]
        for key in sorted(set(outputs.copyable_trait_names()) - {"notes"})
    ]
    lines = [f"\n## {name} (`{stage.__name__}`)\n", f"{summary_of(stage)}\n"]
    lines += ["| Name | Kind | Default | Meaning |", "| --- | --- | --- | --- |"]
    lines += [f"| `{key}` | {' | '.join(cells)} |" for key, *cells in rows]
    return "\n".join(lines) + "\n"


def reference() -> str:
    """The page, for the built-in stages."""
    return _HEAD + "".join(map(_section, sorted(BUILT_IN)))


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
