"""Study files: which analysis each kind of scan gets."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import yaml

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import require, suggestion
from mrs_pipeline.io.shipped import locate, shipped
from mrs_pipeline.io.yaml_tree import Node, check_format_version, read_yaml
from mrs_pipeline.study.bids.discovery import Found, entity_name, has_label, label_key
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.planning.simulation import is_simulate

FORMAT_VERSION = 1
_KEYS = (
    "match",
    "skip",
    "workflow",
    "priors",
    "basis",
    "method",
    "set",
    "pool_linewidths",
    "pool_background",
)


@dataclass(frozen=True)
class Rule:
    """The analysis of the scans that match. Without an analysis they are skipped."""

    match: Mapping[str, Collection[str]]
    analysis: Analysis | None
    where: str = ""

    def covers(self, scan: Found, nucleus: str) -> bool:
        """Whether the scan matches. Its nucleus is that of its header, whatever its name says."""
        return all(
            scan.name in labels
            if key == "scan"
            else nucleus.lower() in map(str.lower, labels)
            if key == "nucleus"
            else has_label(scan.entities, key, labels)
            for key, labels in self.match.items()
        )


def load_rules(file: Path, command: Analysis) -> list[Rule]:
    """The rules of a study file. What the command line gives overrides each of them."""
    root = read_yaml(file, limits.STUDY_FILE_BYTES)
    if isinstance(root.value, dict):
        check_format_version(root.value, FORMAT_VERSION)
    top = root.fields("a study file", ("version", "description", "analyses"))
    require("analyses" in top, f'{file}: "analyses" is missing.')
    return [
        _rule(node, file.absolute().parent, command) for node in top["analyses"].items("analyses")
    ]


def _rule(node: Node, folder: Path, command: Analysis) -> Rule:
    fields = node.fields("an analysis", _KEYS)

    def switch(key: str) -> bool:
        return key in fields and fields[key].switch(key)

    def named(key: str) -> str | None:
        """A shipped name, or an absolute path."""
        if getattr(command, key) or key not in fields:
            return getattr(command, key)  # type: ignore[no-any-return]
        text = fields[key].text(key)
        if key == "method" or (key != "basis" and text.lower() in shipped(key)):
            return text
        if key == "basis" and is_simulate(text, folder):
            return text
        return str(folder / text if key == "basis" else locate(key, text, folder))

    match = {
        key if key == "scan" else entity_name(key, value.where): dict.fromkeys(
            item.text(key) for item in (value.value if isinstance(value.value, list) else [value])
        )
        for key, value in (fields["match"].entries("match") if "match" in fields else {}).items()
    }
    settings = tuple(
        (f"{key}={_as_written(value)}", folder)
        for key, value in (fields["set"].entries("set") if "set" in fields else {}).items()
    )
    analysis = replace(
        command,
        workflow=named("workflow"),
        priors=named("priors"),
        basis=named("basis"),
        method=named("method"),
        study_settings=settings,
        pool_linewidths=command.pool_linewidths or switch("pool_linewidths"),
        pool_background=command.pool_background or switch("pool_background"),
    )
    return Rule(match, None if switch("skip") else analysis, node.where)


def idle_rules(
    rules: Sequence[Rule],
    used: Collection[int],
    everything: Callable[[], Sequence[Mapping[str, str]]],
    is_whole: bool,
) -> Iterator[str]:
    """What in the rules does nothing. `everything` gives each scan's name and entities."""
    for n, rule in enumerate(rules):
        named = {key: labels for key, labels in rule.match.items() if key != "nucleus"}
        unknown = False
        for key, labels in (
            named.items() if n not in used or max(map(len, named.values()), default=0) > 1 else ()
        ):
            present = {own[key] for own in everything() if key in own}
            keys = {label_key(key, own) for own in present}
            if absent := [own for own in labels if label_key(key, own) not in keys]:
                unknown, loose = True, absent[0].casefold().lstrip("0")
                alike = [own for own in present if own.casefold().lstrip("0") == loose]
                hint = (
                    f'Did you mean "{alike[0]}"?'
                    if alike
                    else suggestion(absent[0], sorted(present)[:200])
                )
                more = f" (nor {len(absent) - 1} more)" * (len(absent) > 1)
                yield f'{rule.where}: no scan has the {key} "{absent[0]}"{more}. {hint}'.rstrip()
        if is_whole and rule.match and n not in used and not unknown:
            yield f"{rule.where}: no scan gets this analysis. Each gets the first that matches it."


def _as_written(node: Node) -> str:
    if isinstance(node.value, str):
        return node.value
    return yaml.safe_dump(node.plain(), default_flow_style=True, width=10**6).strip()


def study_as_yaml(analyses: Sequence[Mapping[str, object]], comment: str) -> str:
    """The text of a study file. Scans that no analysis matches are skipped."""
    content = {"version": FORMAT_VERSION, "analyses": [*analyses, {"skip": True}]}
    return f"# {comment}\n" + yaml.safe_dump(
        content, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
