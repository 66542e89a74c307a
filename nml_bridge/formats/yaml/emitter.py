"""Plain data as YAML text in one fixed layout, which means the same under YAML 1.1 and 1.2.

>>> print(emit_yaml({"g": Inline(value=1e-9, unit="S"), "label": "on"}), end="")
g: {value: 1.0e-9, unit: S}
label: "on"

YAML 1.1 would read `1e-9` as text, and a bare `on` as true.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from nml_bridge.model.printing import number_text

_BARE = re.compile(r"(?:[^\W\d]|=\w|-?[0-9][0-9.]* ?(?![eExXoObB])[A-Za-z])(?:[\w./ ()+-]*[\w)])?", re.ASCII)
_SPECIAL_WORDS = frozenset({"true", "false", "yes", "no", "on", "off", "null"})
_NEEDS_ESCAPE = re.compile("[\x7f-\xa0\u2028\u2029\ufeff\ufffe\uffff]")
_LINES = re.compile(r"[!-~][ -~]*\n[ -~\n]*")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]*[1-9])?")


class Inline(dict[str, Any]):
    """A mapping that is written on one line."""


class Headed(dict[str, Any]):
    """A mapping with a line of comment above some keys, which `headings` gives."""

    def __init__(self, items: Mapping[str, Any], headings: Mapping[str, str]) -> None:
        super().__init__(items)
        self.headings = headings


class QuotedText(str):
    """Text that is always written in quotes."""


class UnquotedText(str):
    """Text that is known to need no quotes."""


def number_if_exact(text: str) -> str | float:
    """Turn text into a number if that is written just the same, so that it needs no quotes."""
    return float(text) if _NUMBER.fullmatch(text) and _number(float(text)) == text else text


def emit_yaml(data: Mapping[str, Any]) -> str:
    return "\n".join(_mapping(data, "")) + "\n"


def _mapping(data: Mapping[str, Any], indent: str) -> Iterator[str]:
    for key, value in data.items():
        if isinstance(data, Headed) and key in data.headings:
            yield f"{indent}# {''.join(c if c.isprintable() else ' ' for c in data.headings[key])}"
        start = f"{indent}{_inline(str(key))}:"
        if _is_block(value):
            yield start
            yield from _block(value, indent + "  ")
        elif isinstance(value, str) and _is_paragraph(value):
            yield f"{start} |{'' if value.endswith(chr(10)) else '-'}"
            yield from (line and f"{indent}  {line}" for line in value.splitlines())
        else:
            yield f"{start} {_inline(value)}"


def _block(value: Any, indent: str) -> Iterator[str]:
    if isinstance(value, Mapping):
        yield from _mapping(value, indent)
        return
    for item in value:
        if _is_block(item):
            lines = _block(item, indent + "  ")
            yield f"{indent}- {next(lines).lstrip()}"
            yield from lines
        else:
            yield f"{indent}- {_inline(item)}"


def _is_block(value: Any) -> bool:
    """Whether a collection takes lines of its own, and is not written in brackets."""
    if isinstance(value, list | tuple):
        return any(isinstance(item, Mapping) or (isinstance(item, str) and " " in item) for item in value)
    return isinstance(value, Mapping) and not isinstance(value, Inline) and bool(value)


def _is_paragraph(text: str) -> bool:
    """Whether text has several lines that a literal block holds exactly, even if line ends get trimmed."""
    return bool(_LINES.fullmatch(text)) and " \n" not in text and not text.endswith((" ", "\n\n"))


def _inline(value: Any) -> str:
    if isinstance(value, UnquotedText):
        return value
    if isinstance(value, str):
        if type(value) is not QuotedText and _BARE.fullmatch(value) and value.lower() not in _SPECIAL_WORDS:
            return value
        return _NEEDS_ESCAPE.sub(
            lambda match: f"\\u{ord(match[0]):04x}", json.dumps(value, ensure_ascii=False)
        )
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_inline(str(key))}: {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return _number(value) if isinstance(value, float) else json.dumps(value)


def _number(value: float) -> str:
    if not math.isfinite(value):
        return str(value).replace("inf", ".inf").replace("nan", ".nan")
    mantissa, _, exponent = number_text(value).partition("e")
    if not exponent:
        return mantissa
    # YAML 1.1 takes an exponent for a number only after a point, and with a sign.
    return f"{mantissa}{'' if '.' in mantissa else '.0'}e{int(exponent):+}"
