"""Printing expressions as LEMS text, with the brackets and spaces that jLEMS needs to read them as meant.

>>> from nml_bridge.model.parsing import parse
>>> to_lems_text(parse("2*(-x**2) - 1"))
'2*(-x^2) - 1'
"""

from __future__ import annotations

import re

from nml_bridge.formats.lems.portability.spellings import without_abs
from nml_bridge.formats.lems.syntax import COMPARISON_WORDS
from nml_bridge.model.expr import Expr, Name, Num, transform
from nml_bridge.model.parsing import AND, ARITHMETIC, ATOM, COMPARE, POWER, SIGN, SUM
from nml_bridge.model.printing import number_text

# Marks a line break in a formula. XML reads the break that is written for it as these same spaces. The export
# to NEURON keeps the break, and NMODL needs it: its lines are short, and each name is given a prefix.
LINE_BREAK = "   "
_FORMULA = re.compile(r' (?:value|condition|test)="[\w.+*/^() -]+"(?=[^<>]*>)')
_LONGEST_LINE, _PER_NAME = 420, 30


def to_lems_text(expr: Expr) -> str:
    """Print an expression that uses only what LEMS has. `write/lowering.py` makes one so."""
    return _print(expr)[0]


def portable_text(expr: Expr) -> str:
    """Print an expression so that the export to NEURON can take it too."""
    text = to_lems_text(transform(expr, without_abs))
    # The exporter would give its prefix to only one x of *x*x*.
    return _mark_line_breaks(re.sub(r"([*/(])(\w+)([*/])(?=\2\b)", r"\1\2 \3 ", text))


def with_line_breaks(xml: str) -> str:
    """Turn each LINE_BREAK in the formulas of XML text into a real one."""
    return _FORMULA.sub(lambda formula: formula[0].replace(LINE_BREAK, " \n "), xml)


def _mark_line_breaks(text: str) -> str:
    lines, width = [""], 0
    for piece in re.split(r"(?<=[*/])|(?<= [-+] )", text):
        cost = len(piece) + _PER_NAME * len(re.findall(r"\b[A-Za-z_]\w*\b(?![(.])", piece))
        if width + cost > _LONGEST_LINE:
            lines.append("")
            width = 0
        lines[-1], width = lines[-1] + piece, width + cost
    return LINE_BREAK.join(line.strip() for line in lines)


def _print_operand(expr: Expr, loosest: int, *, follows_operator: bool = False) -> str:
    text, precedence = _print(expr)
    # jLEMS binds a minus that follows an operator more tightly than a power.
    is_clear = precedence >= loosest and not (follows_operator and text.startswith("-"))
    return text if is_clear else f"({text})"


def _print(expr: Expr) -> tuple[str, int]:
    """Return an expression's text, and the precedence of its outermost operator."""
    if isinstance(expr, Num):
        return number_text(expr.value), ATOM if expr.value >= 0 else SIGN
    if isinstance(expr, Name):
        return expr.name, ATOM
    first, last = expr.args[0], expr.args[-1]
    if expr.op == "neg":
        return "-" + _print_operand(first, POWER), SIGN
    if expr.op in ("and", "or"):
        # Every part is bracketed, since .and., .or. and .eq. all bind equally.
        return f"{_print_operand(first, ATOM)} .{expr.op}. {_print_operand(last, ATOM)}", AND
    if expr.op == "^":
        return f"{_print_operand(first, ATOM)}^{_print_operand(last, ATOM)}", POWER
    if expr.op in COMPARISON_WORDS:
        symbol, precedence = COMPARISON_WORDS[expr.op], COMPARE
    elif expr.op in ARITHMETIC:
        symbol, precedence = ARITHMETIC[expr.op]
    else:
        return f"{'H' if expr.op == 'heaviside' else expr.op}({to_lems_text(first)})", ATOM
    # Without the spaces, jLEMS would take the end of `rate-1` for an exponent.
    gap = " " if precedence <= SUM else ""
    right = _print_operand(last, precedence + 1, follows_operator=True)
    return gap.join((_print_operand(first, precedence), symbol, right)), precedence
