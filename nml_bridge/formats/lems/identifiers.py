"""Names that are safe in LEMS: ASCII, unique, and none that jLEMS gives a meaning of its own."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_RESERVED = frozenset(
    {"t", "NaN", "Infinity"}
    | {"sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt", "ceil", "ln", "log", "abs", "H"}
    | {"sum", "product", "random", "factorial"}
    # A parameter is set by the attribute of its name.
    | {"id", "type", "extends", "name", "xmlns", "metaid", "neuroLexId", "notes", "annotation", "property"}
)


def _spelled_out(match: re.Match[str]) -> str:
    described = unicodedata.name(match[0], "")
    return described.split()[-1].lower() if described.startswith("GREEK") else "_"


def plain_identifier(text: str, before_digit: str = "_") -> str:
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = re.sub(r"[^A-Za-z0-9_]", _spelled_out, letters)
    return name if re.match(r"[A-Za-z_]", name) else before_digit + name


class Identifiers:
    """One scope of names."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*_RESERVED, *taken}

    def new(self, wanted: str) -> str:
        base = name = plain_identifier(wanted)
        count = 1
        while name in self._taken:
            name, count = f"{base}_{count if count > 1 else ''}", count + 1
        self._taken.add(name)
        return name

    def for_all(self, wanted: Iterable[str]) -> dict[str, str]:
        """A new name for each. Those that can stay as they are get the first choice."""
        ordered = sorted(wanted, key=lambda name: name in self._taken or plain_identifier(name) != name)
        return {name: self.new(name) for name in ordered}
