"""Names that are safe in LEMS: ASCII, unique, and none that jLEMS gives a meaning of its own.

>>> scope = Identifiers()
>>> [scope.new(wanted) for wanted in ("g.Na", "t", "t", "2x")]
['g_Na', 't_', 't_2', '_2x']
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from nml_bridge.fresh_names import numbered_name

_RESERVED = frozenset(
    {"t", "NaN", "Infinity"}
    | {"sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt", "ceil", "ln", "log", "abs", "H"}
    | {"sum", "product", "random", "factorial"}
    # A parameter is set by the attribute of its name.
    | {"id", "type", "extends", "name", "xmlns", "metaid", "neuroLexId", "notes", "annotation", "property"}
)


def _transliterate(match: re.Match[str]) -> str:
    described = unicodedata.name(match[0], "")
    return described.split()[-1].lower() if described.startswith("GREEK") else "_"


def plain_identifier(text: str, before_digit: str = "_") -> str:
    """Make an ASCII identifier of any text. Accents are dropped, and Greek letters are spelled out."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = re.sub(r"[^A-Za-z0-9_]", _transliterate, letters)
    return name if re.match(r"[A-Za-z_]", name) else before_digit + name


class Identifiers:
    """One scope of names, which hands out each only once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*_RESERVED, *taken}

    def new(self, wanted: str) -> str:
        """Take the first of `wanted`, `wanted_`, `wanted_2`, `wanted_3`, ... that is free."""
        name = plain_identifier(wanted)
        if name in self._taken:
            name = numbered_name(name, self._taken) if f"{name}_" in self._taken else f"{name}_"
        self._taken.add(name)
        return name

    def for_all(self, wanted: Iterable[str]) -> dict[str, str]:
        """Take a new name for each wanted one. Those that can stay as they are get the first choice."""
        ordered = sorted(wanted, key=lambda name: name in self._taken or plain_identifier(name) != name)
        return {name: self.new(name) for name in ordered}
