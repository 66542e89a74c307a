"""Taking typed values out of YAML nodes, and collecting every mistake on the way."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location, Problem, did_you_mean
from nml_bridge.formats.yaml.keys import STATE, TEXTS, Keys
from nml_bridge.formats.yaml.nodes import YamlNode
from nml_bridge.model import units

Fields = Mapping[str, YamlNode]

_FLAGS = {**dict.fromkeys(("true", "yes", "on"), True), **dict.fromkeys(("false", "no", "off"), False)}
_WORDS = {
    "true": True,
    "false": False,
    ".inf": math.inf,
    "+.inf": math.inf,
    "-.inf": -math.inf,
    ".nan": math.nan,
}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED_DIGITS = re.compile(r"(?<=[0-9])_(?=[0-9]{3})")
_HINTED_PROBLEMS = 10


class _TooManyProblemsError(Exception):
    """Passes through every `attempt`, to end a pass that has found enough."""


class NodeReader:
    """One pass over one file, which gathers its `problems` and `notices`.

    A mistake is either reported, and reading goes on, or raised, which ends the enclosing `attempt`.
    `whole_file` raises them all at the end. Throughout, `what` names the thing being read, for messages.
    """

    def __init__(self, file: str, problems: Iterable[Problem] = ()) -> None:
        self.file = file
        self.problems = list(problems)
        self.notices: list[str] = []

    def at(self, node: YamlNode) -> Location:
        return Location(self.file, node.line)

    def error(self, node: YamlNode, cause: str, hint: str = "") -> BridgeError:
        return BridgeError(cause, self.at(node), hint)

    def report(self, node: YamlNode, cause: str, hint: str = "") -> None:
        self.add([Problem(cause, self.at(node), hint)])

    def no_effect(self, node: YamlNode, what: str, hint: str = "") -> None:
        """Add a notice that something in the file is not acted on."""
        self.notices.append(str(Problem(f"{what} has no effect here", self.at(node), hint)))

    def add(self, problems: Iterable[Problem]) -> None:
        for problem in problems:
            self.problems.append(replace(problem, message=_shorten(problem.message)))
            if len(self.problems) >= limits.REPORTED_PROBLEMS:
                raise _TooManyProblemsError

    def nearest(self, word: str, known: Iterable[str]) -> str:
        """Suggest the nearest known word, for the first few problems only: each search reads every name."""
        return did_you_mean(word[:80], known) if len(self.problems) < _HINTED_PROBLEMS else ""

    @contextmanager
    def attempt(self, node: YamlNode, context: str = "") -> Iterator[None]:
        """Note an error instead of raising it. One without a place gets the node's, and the prefix."""
        try:
            yield
        except BridgeError as error:
            self.add(error.located(self.at(node), context).problems)

    @contextmanager
    def whole_file(self, root: YamlNode) -> Iterator[None]:
        """Raise all that was noted inside, in the order of the file."""
        more = []
        try:
            with self.attempt(root):
                yield
        except _TooManyProblemsError:
            more = [Problem(f"stopped after {len(self.problems)} problems", Location(self.file))]
        if self.problems:
            raise BridgeError([*sorted(self.problems, key=lambda p: (p.where and p.where.line) or 0), *more])

    def mapping(self, node: YamlNode | None, what: str) -> dict[str, YamlNode]:
        if node is None or node.is_null:
            return {}
        if not isinstance(node.value, dict):
            raise self.error(node, f"{what} must be a mapping of 'key: value' pairs")
        return node.value

    def items(self, node: YamlNode | None) -> list[YamlNode]:
        """The entries of a list. One entry may stand alone."""
        if node is None or node.is_null:
            return []
        return node.value if isinstance(node.value, list) else [node]

    def named(self, node: YamlNode | None, what: str) -> dict[str, YamlNode]:
        """Entries by name, from a mapping, or from a list of names or of mappings with a `name`."""
        if node is None or not isinstance(node.value, list):
            return self.mapping(node, what)
        entries: dict[str, YamlNode] = {}
        for item in node.value:
            with self.attempt(item):
                if isinstance(item.value, dict):
                    name, entry = self.text(self.required(item.value, "name", item, what), "a name"), item
                else:
                    name, entry = self.text(item, "a name"), YamlNode("", item.line, bare=True)
                if entries.setdefault(name, entry) is not entry:
                    raise self.error(item, f"duplicate name '{name}'", f"first on line {entries[name].line}")
        return entries

    def fields(
        self, node: YamlNode | None, keys: Keys, what: str, shorthand: str = ""
    ) -> dict[str, YamlNode]:
        """The accepted keys that have a value. A scalar or a list is taken as the key `shorthand`."""
        if node is not None and shorthand and not isinstance(node.value, dict):
            return {} if node.is_null else {shorthand: node}
        found = {}
        for key, value in self.mapping(node, what).items():
            if key in keys.accepted:
                if not value.is_null:
                    found[key] = value
            elif key in keys.refused:
                self._refuse(key, value, keys, what)
            elif value.is_null and re.match("[0-9]+($|[^0-9.)])", key):
                self.report(value, f"a decimal comma before '{key}' in {what}", "write decimals with a point")
            else:
                self.report(value, f"unknown key '{key[:80]}' in {what}", self._key_hint(key, value, keys))
        return found

    def _key_hint(self, key: str, value: YamlNode, keys: Keys) -> str:
        if value.is_null and ":" in key:
            return "put a space after the colon"
        if value.is_null and not key.isidentifier():
            return "put quotes round text that holds a comma"
        return self.nearest(key, keys.accepted) or "the main keys here are " + ", ".join(
            (keys.read or keys.kept).split()
        )

    def _refuse(self, key: str, node: YamlNode, keys: Keys, what: str) -> None:
        """Report a key that we do not implement, unless it is empty or has its harmless value."""
        is_scalar = isinstance(node.value, str)
        text = str(node.value).lower().removesuffix(".0") if is_scalar else ""
        if node.value and not node.is_null and text != keys.harmless.get(key):
            shown = f"{key}: {text[:40]}" if is_scalar else key
            hint = f"only '{key}: {keys.harmless[key]}' is" if key in keys.harmless else ""
            self.report(node, f"{keys.refused[key]} are not supported: '{shown}' in {what}", hint)

    def required(self, fields: Fields, key: str, owner: YamlNode, what: str) -> YamlNode:
        if key not in fields:
            raise self.error(owner, f"{what} has no '{key}'")
        return fields[key]

    def text(self, node: YamlNode, what: str) -> str:
        if not isinstance(node.value, str):
            raise self.error(node, f"{what} must be one value, not a list or a mapping")
        return node.value

    def flag(self, node: YamlNode, what: str) -> bool:
        text = self.text(node, what)
        if text.lower() not in _FLAGS:
            raise self.error(node, f"{what} must be true or false, not '{text[:80]}'")
        return _FLAGS[text.lower()]

    def integer(self, node: YamlNode, what: str) -> int:
        text = self.text(node, what).removesuffix(".0")
        if not re.fullmatch("[-+]?[0-9]{1,30}", text):
            raise self.error(node, f"{what} must be a whole number, not '{text[:80]}'")
        return int(text)

    def quantity(self, node: YamlNode, what: str) -> tuple[float, str]:
        """A number, and the unit written after it, if any."""
        text = _GROUPED_DIGITS.sub("", self.text(node, what))
        try:
            number, unit = units.split_quantity(text)
            if unit and not re.match(r"[^\W\d_]|[°˚◦℃%/]|1/", unit):
                raise BridgeError(f"'{text[:80]}' is not a number with an optional unit")
            if unit:
                units.parse_unit(unit)
        except BridgeError as error:
            raise error.located(self.at(node), f"{what}: ") from None
        return number, unit

    def info(self, fields: Fields, keys: Keys, what: str) -> dict[str, Any]:
        """The descriptive keys among `fields`, as plain data."""
        found = {}
        for key, node in fields.items():
            if key in keys.descriptive:
                with self.attempt(node):
                    found[key] = self.text(node, f"'{key}' of {what}") if key in TEXTS else _plain_data(node)
                if (
                    key in keys.unused.split()
                    and node.value
                    and str(node.value).lower() != keys.harmless.get(key)
                ):
                    self.no_effect(node, f"'{key}' of {what} is kept in the YAML, but it")
                elif key == "domain" and keys is not STATE and _is_enforced(found.get(key)):
                    self.no_effect(
                        node, f"'enforce' in the domain of {what}", "only a state is kept in range"
                    )
        return found


def _is_enforced(domain: Any) -> bool:
    return isinstance(domain, dict) and domain.get("enforce") not in (None, "none")


def _shorten(message: str) -> str:
    return message if len(message) <= 400 else f"{message[:200]} ... {message[-100:]}"


def _plain_data(node: YamlNode) -> Any:
    """Convert a node to plain data, with only the numbers and booleans on which YAML 1.1 and 1.2 agree."""
    value = node.value
    if isinstance(value, dict):
        return {key: _plain_data(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain_data(item) for item in value]
    if not node.bare or node.is_null:
        return None if node.bare else value
    if _INTEGER.fullmatch(value):
        return int(value)
    return float(value) if _DECIMAL.fullmatch(value) else _WORDS.get(value.lower(), value)
