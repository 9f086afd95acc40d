"""YAML as a tree of text that remembers its lines.

Every scalar stays text until its reader knows what it should be. So `1e-3` is a number, `01`
keeps its zero and `no` can name a peak, whatever YAML 1.1 would have made of them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.io.files import PathLike, read_text


@dataclass(frozen=True)
class Node:
    """A mapping, a list or text, and where it was written."""

    value: "dict[str, Node] | list[Node] | str"
    where: str
    size: int = 1
    """The number of nodes below and including this one, with aliases expanded."""

    def text(self, what: str) -> str:
        """The scalar that this node must be."""
        if not isinstance(self.value, str) or not self.value:
            raise InputError(f"{self.where}: {what} needs a single value.")
        return self.value

    def items(self, what: str) -> "list[Node]":
        """The list that this node must be."""
        if not isinstance(self.value, list):
            raise InputError(f"{self.where}: {what} must be a list, as in [1, 2].")
        return self.value

    def entries(self, what: str) -> "dict[str, Node]":
        """The mapping that this node must be. An empty value is an empty mapping."""
        if self.value == "":
            return {}
        if not isinstance(self.value, dict):
            raise InputError(f"{self.where}: {what} must hold entries of the form `name: value`.")
        return self.value

    def fields(self, what: str, allowed: Iterable[str]) -> "dict[str, Node]":
        """A mapping with keys from `allowed`, in any letter case."""
        known = list(allowed)
        fields: dict[str, Node] = {}
        for key, node in self.entries(what).items():
            name = key.lower().replace("-", "_")
            if name not in known:
                raise InputError(f'{node.where}: {what} has no "{key}". {suggestion(key, known)}')
            require(name not in fields, f'{node.where}: "{key}" is given twice.')
            fields[name] = node
        return fields

    def choice(self, what: str, allowed: Iterable[str]) -> str:
        """One of the words in `allowed`, in any letter case."""
        word, known = self.text(what).lower(), list(allowed)
        if word not in known:
            raise InputError(f'{self.where}: {what} cannot be "{word}". {suggestion(word, known)}')
        return word

    def switch(self, what: str) -> bool:
        """True or false, or yes or no."""
        return self.choice(what, ("true", "yes", "false", "no")) in ("true", "yes")

    def plain(self) -> Any:
        """The tree as dicts, lists and text."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return self.value if isinstance(self.value, str) else [n.plain() for n in self.value]


def read_yaml(path: PathLike, limit: int = limits.CONFIGURATION_BYTES) -> Node:
    """The one document of a YAML file."""
    return parse_yaml(read_text(path, limit), str(path))


def parse_yaml(text: str, source: str) -> Node:
    """The one document of YAML text."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    # YAML forbids tabs as indentation, but editors insert them and their meaning is plain.
    events = yaml.parse(text.expandtabs(8), loader)
    builder = _Builder(events, source, max(limits.CONFIGURATION_NODES, len(text) // 8))
    try:
        nodes = [builder.node(event, 0) for event in events if isinstance(event, yaml.NodeEvent)]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{source}, line {mark.line + 1}" if mark else source
        cause = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
        raise InputError(f"{where}: this is not valid YAML ({cause}).") from None
    documents = [node for node in nodes if node.value != ""]
    require(len(documents) == 1, f"{source}: holds {len(documents)} YAML documents; 1 is needed.")
    return documents[0]


def check_format_version(fields: dict[str, Node], newest: int) -> None:
    """Refuse a file that a later release wrote. A file without `version` is version 1."""
    if node := fields.get("version"):
        require(
            node.text("version") in map(str, range(1, newest + 1)),
            f"{node.where}: this release reads format versions up to {newest}, "
            f"not {node.value}. Upgrade mrs-pipeline.",
        )


def description_in(fields: dict[str, Node]) -> str:
    """A file's `description`, which may be absent or empty."""
    node = fields.get("description")
    return node.text("description") if node and node.value else ""


class _Builder:
    """Builds nodes from parser events, within the limits on size and nesting."""

    def __init__(self, events: Iterator[Any], source: str, most: int) -> None:
        self.events, self.source, self.most = events, source, most
        self.anchors: dict[str, tuple[Node, int]] = {}
        self.deepest = 0

    def node(self, event: Any, depth: int) -> Node:
        where = f"{self.source}, line {event.start_mark.line + 1}"
        if isinstance(event, yaml.AliasEvent):
            require(event.anchor in self.anchors, f"{where}: *{event.anchor} is not defined.")
            node, height = self.anchors[str(event.anchor)]
            self.reach(depth + height, where)
            return node
        outer, self.deepest = self.deepest, 0
        self.reach(depth, where)
        if isinstance(event, yaml.ScalarEvent):
            null = not event.style and event.value in ("~", "null")
            node = Node("" if null else event.value.strip(), where)
        else:
            children, size = [], 1
            while not isinstance(child := next(self.events), yaml.CollectionEndEvent):
                children.append(self.node(child, depth + 1))
                size += children[-1].size
                require(
                    size <= self.most,
                    f"{where}: expands to more than {self.most} entries.",
                )
            is_list = isinstance(event, yaml.SequenceStartEvent)
            node = Node(children if is_list else _paired(children), where, size)
        if event.anchor:
            self.anchors[event.anchor] = node, self.deepest - depth
        self.deepest = max(self.deepest, outer)
        return node

    def reach(self, depth: int, where: str) -> None:
        require(
            depth <= limits.CONFIGURATION_DEPTH,
            f"{where}: nested more than {limits.CONFIGURATION_DEPTH} levels deep.",
        )
        self.deepest = max(self.deepest, depth)


def _paired(children: list[Node]) -> dict[str, Node]:
    merged: dict[str, Node] = {}
    own: dict[str, Node] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        name = key.text("a key")
        if name == "<<":
            for part in value.value if isinstance(value.value, list) else [value]:
                merged = {**part.entries("<<"), **merged}
        else:
            require(name not in own, f'{key.where}: "{name}" is given twice.')
            own[name] = value
    return {**merged, **own}
