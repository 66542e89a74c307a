"""Expressions as LEMS text that jLEMS reads as they are meant."""

from __future__ import annotations

import re

from nml_bridge.formats.lems.portability.spellings import without_abs
from nml_bridge.formats.lems.syntax import COMPARISON_WORDS
from nml_bridge.model.expr import Expr, Name, Num, transform
from nml_bridge.model.parsing import AND, ARITHMETIC, ATOM, COMPARE, POWER, SIGN, SUM
from nml_bridge.model.printing import number_text

# Where XML text breaks the line, which XML reads as these spaces. The exporter keeps the break, and NMODL
# needs it: its lines are short, and the exporter adds a prefix to each name.
LINE_BREAK = "   "
_FORMULA = re.compile(r' (?:value|condition|test)="[\w.+*/^() -]+"(?=[^<>]*>)')
_LONGEST_LINE, _PER_NAME = 420, 30


def to_lems_text(expr: Expr) -> str:
    """`expr` may use only what LEMS has: see `lowering`."""
    return _spelled(expr)[0]


def portable_text(expr: Expr) -> str:
    """The same, as NEURON's exporter can take it too."""
    text = to_lems_text(transform(expr, without_abs))
    # The exporter would give its prefix to only one x of *x*x*.
    return _in_lines(re.sub(r"([*/(])(\w+)([*/])(?=\2\b)", r"\1\2 \3 ", text))


def with_line_breaks(xml: str) -> str:
    """The same XML, with the lines of its formulas broken."""
    return _FORMULA.sub(lambda formula: formula[0].replace(LINE_BREAK, " \n "), xml)


def _in_lines(text: str) -> str:
    lines, width = [""], 0
    for piece in re.split(r"(?<=[*/])|(?<= [-+] )", text):
        cost = len(piece) + _PER_NAME * len(re.findall(r"\b[A-Za-z_]\w*\b(?![(.])", piece))
        if width + cost > _LONGEST_LINE:
            lines.append("")
            width = 0
        lines[-1], width = lines[-1] + piece, width + cost
    return LINE_BREAK.join(line.strip() for line in lines)


def _bracketed(expr: Expr, loosest: int, *, follows_operator: bool = False) -> str:
    text, precedence = _spelled(expr)
    # jLEMS binds a minus that follows an operator more tightly than a power.
    is_clear = precedence >= loosest and not (follows_operator and text.startswith("-"))
    return text if is_clear else f"({text})"


def _spelled(expr: Expr) -> tuple[str, int]:
    if isinstance(expr, Num):
        return number_text(expr.value), ATOM if expr.value >= 0 else SIGN
    if isinstance(expr, Name):
        return expr.name, ATOM
    first, last = expr.args[0], expr.args[-1]
    if expr.op == "neg":
        return "-" + _bracketed(first, POWER), SIGN
    if expr.op in ("and", "or"):
        # Every part is bracketed, since .and., .or. and .eq. all bind equally.
        return f"{_bracketed(first, ATOM)} .{expr.op}. {_bracketed(last, ATOM)}", AND
    if expr.op == "^":
        return f"{_bracketed(first, ATOM)}^{_bracketed(last, ATOM)}", POWER
    if expr.op in COMPARISON_WORDS:
        symbol, precedence = COMPARISON_WORDS[expr.op], COMPARE
    elif expr.op in ARITHMETIC:
        symbol, precedence = ARITHMETIC[expr.op]
    else:
        return f"{'H' if expr.op == 'heaviside' else expr.op}({to_lems_text(first)})", ATOM
    # Without the spaces, jLEMS would take the end of `rate-1` for an exponent.
    gap = " " if precedence <= SUM else ""
    right = _bracketed(last, precedence + 1, follows_operator=True)
    return gap.join((_bracketed(first, precedence), symbol, right)), precedence
