"""YAML text as a tree of texts with line numbers.

The tree is built from the parser's events. So no tag can construct an object, nothing recurses on deep input,
and YAML 1.1 gets no chance to read `on` as true, `010` as eight or `1:30` as ninety.

>>> root, duplicates = parse_yaml("{seed: 010}", "model.yaml")
>>> root.value["seed"]
YamlNode(value='010', line=1, bare=True)
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location, Problem
from nml_bridge.model.typography import INVISIBLE, SPACES

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STANDARD = "tag:yaml.org,2002:"
_TAGS = {None, "!", *(_STANDARD + kind for kind in ("str", "int", "float", "bool", "null", "map", "seq"))}
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Only where they are layout: in a description they are the author's text.
_ODD_LAYOUT = re.compile(rf"^[ {SPACES}{INVISIBLE}]*(\w+:[{SPACES}{INVISIBLE}]+)?", re.MULTILINE)
_PLAIN_LAYOUT = str.maketrans(SPACES, " " * len(SPACES), INVISIBLE)
_HINTS = {
    "nesting": f"keep within the limit of {limits.YAML_NESTING} levels",
    "end of stream": "is the file cut off, or a bracket or quote left open?",
    "cannot start any token": "indent with spaces, not tabs, and put quotes round an expression",
    "tab character": "indent with spaces, not tabs",
    "mapping values": "check the indentation, and put quotes round text that holds ': '",
    "flow": "close the bracket, and put quotes round an expression; or is the file cut off?",
    "expected ':'": "write 'key: value', with a space after the colon; or is the file cut off?",
    "block": "check the indentation and the quotes",
}


@dataclass(slots=True)
class YamlNode:
    """A scalar, a list or a mapping, with its line.

    `bare` marks a scalar without quotes. A collection under a key has that key's line.
    """

    value: str | list[YamlNode] | dict[str, YamlNode]
    line: int
    bare: bool = False

    @property
    def is_null(self) -> bool:
        return self.bare and self.value in ("", "~", "null", "Null", "NULL")


@dataclass(slots=True)
class _OpenCollection:
    """A collection whose end has not been read yet."""

    node: YamlNode
    anchor: str | None
    size_before: int
    key: YamlNode | None = None
    merged: list[YamlNode] = field(default_factory=list)
    depth: int = 0


def parse_yaml(text: str, file: str) -> tuple[YamlNode, list[Problem]]:
    """Parse the one document in `text`, and list its duplicate keys. Any other mistake is raised."""
    builder = _Builder(file)
    # Joined files have byte-order marks inside, and text copied from a web page has no-break spaces.
    text = text.replace("\n\ufeff", "\n").replace("\xa0", " ")
    if not text.isascii():
        text = _ODD_LAYOUT.sub(lambda match: match[0].translate(_PLAIN_LAYOUT), text)
    loader = None
    try:
        loader = _LOADER(text)
        while (event := loader.get_event()) is not None:
            builder.take(event)
    except yaml.MarkedYAMLError as error:
        raise BridgeError([*builder.duplicates, _syntax_problem(error, text, file)]) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, max(0, text.find(chr(int(error.character) & 0xFFFF)))) + 1
        raise BridgeError(
            "a control character", Location(file, line), "remove it, or save as UTF-8"
        ) from None
    except (ValueError, OverflowError):
        raise BridgeError("an escape that stands for no character", Location(file, builder.line)) from None
    finally:
        if loader is not None:
            loader.dispose()
    documents = [document for document in builder.documents if not document.is_null]
    if not documents:
        raise BridgeError("the file is empty, apart from comments", Location(file))
    if len(documents) > 1:
        raise BridgeError(
            "a second YAML document", Location(file, documents[1].line), "keep one model a file"
        )
    return documents[0], builder.duplicates


def _syntax_problem(error: yaml.MarkedYAMLError, text: str, file: str) -> Problem:
    cause = " ".join(filter(None, (error.problem, error.context)))
    # An open bracket or quote is noticed lines later; the place to look is where it opened.
    opened = error.context_mark if re.search("flow|quoted|simple key", error.context or "") else None
    mark = opened or error.problem_mark
    line = min(mark.line, text.rstrip().count("\n")) + 1 if mark else None
    hint = next((hint for words, hint in _HINTS.items() if words in cause), "")
    source_line = text.split("\n")[line - 1] if line else ""
    if re.search("[\u201c\u201d\u2018\u2019]", source_line):
        hint = "this line has curly quotes: use plain ones"
    elif source_line.startswith("```"):
        hint = "remove the lines of backticks, which belong to Markdown"
    return Problem(f"not valid YAML: {cause}", Location(file, line), hint)


class _Builder:
    """Builds the tree from parser events, and holds it to the limits.

    `values` counts nodes, `size` counts characters with aliases expanded, and `expansion` is the part of that
    which aliases add.
    """

    def __init__(self, file: str) -> None:
        self.file, self.line = file, 1
        self.documents: list[YamlNode] = []
        self.duplicates: list[Problem] = []
        self.open = [_OpenCollection(YamlNode(self.documents, 1), None, 0)]
        self.anchors: dict[str, tuple[YamlNode, int, int]] = {}  # with its size and depth, aliases expanded
        self.values = self.size = self.expansion = 0

    def error(self, cause: str, hint: str = "") -> BridgeError:
        return BridgeError(cause, Location(self.file, self.line), hint)

    def take(self, event: Any) -> None:
        if isinstance(event, yaml.NodeEvent):
            self.line = event.start_mark.line + 1  # type: ignore[union-attr]
            self.values += 1
            if self.values > limits.YAML_VALUES:
                raise self.error(f"more than the limit of {limits.YAML_VALUES} keys and values")
            if isinstance(event, yaml.AliasEvent):
                self.alias(str(event.anchor))
            else:
                self.start(event)
        elif isinstance(event, yaml.CollectionEndEvent):
            done = self.open.pop()
            self.merge(done)
            self.finish(done.node, done.anchor, self.size - done.size_before, done.depth + 1)

    def start(self, event: Any) -> None:
        if event.tag not in _TAGS:
            raise self.error(f"the tag '{event.tag.replace(_STANDARD, '!!')[:80]}' is not allowed")
        if isinstance(event, yaml.ScalarEvent):
            bare = not event.style and event.tag != _STANDARD + "str"
            if event.style == '"' and _NOT_TEXT.search(event.value):
                raise self.error("an escape for a control character", "write a backslash as \\\\")
            self.size += len(event.value) + 1
            self.finish(YamlNode(event.value, self.line, bare), event.anchor, len(event.value) + 1, 0)
            return
        self.check_depth(1)
        key = self.open[-1].key
        node = YamlNode(
            {} if isinstance(event, yaml.MappingStartEvent) else [], key.line if key else self.line
        )
        self.open.append(_OpenCollection(node, event.anchor, self.size))
        self.size += 1

    def check_depth(self, added: int) -> None:
        if len(self.open) - 1 + added > limits.YAML_NESTING:
            raise self.error(f"nested deeper than the limit of {limits.YAML_NESTING} levels")

    def alias(self, anchor: str) -> None:
        if anchor not in self.anchors:
            raise self.error(
                f"the alias '*{anchor[:80]}' has no finished anchor above it",
                "an anchor cannot contain its own alias; put quotes round text that starts with '*'",
            )
        node, size, depth = self.anchors[anchor]
        self.size += size
        self.expansion += size
        if self.expansion > limits.YAML_EXPANSION:
            raise self.error(f"aliases expand to more than the limit of {limits.YAML_EXPANSION} characters")
        self.check_depth(depth)
        self.finish(node, None, size, depth)

    def finish(self, node: YamlNode, anchor: str | None, size: int, depth: int) -> None:
        """Put a complete node into the open collection, as an item, a key or the waiting key's value."""
        if anchor:
            self.anchors[anchor] = node, size, depth
        parent = self.open[-1]
        if depth > parent.depth:
            parent.depth = depth
        content, key = parent.node.value, parent.key
        if isinstance(content, list):
            content.append(node)
        elif key is None:
            if not isinstance(node.value, str):
                raise self.error("a key must be a name, not a list or a mapping")
            parent.key = node
        elif isinstance(content, dict):
            parent.key, name = None, str(key.value)
            if name == "<<" and key.bare:
                parent.merged += node.value if isinstance(node.value, list) else [node]
            elif name in content:
                self.duplicate(name, key.line, content[name].line)
            else:
                content[name] = node

    def duplicate(self, name: str, line: int, first_line: int) -> None:
        if len(self.duplicates) < limits.REPORTED_PROBLEMS:
            where = Location(self.file, line)
            self.duplicates.append(Problem(f"duplicate key '{name}'", where, f"first on line {first_line}"))

    def merge(self, done: _OpenCollection) -> None:
        """Apply a mapping's `<<` keys. Its own keys prevail."""
        for source in done.merged:
            if not isinstance(source.value, dict) or not isinstance(done.node.value, dict):
                raise self.error("'<<' merges only mappings")
            for name, node in source.value.items():
                done.node.value.setdefault(name, node)
