"""Expressions as LEMS text that jLEMS reads as they are meant."""

from __future__ import annotations

from nml_bridge.lems.syntax import COMPARISON_WORDS
from nml_bridge.model.expr import Expr, Name, Num
from nml_bridge.model.parsing import AND, ARITHMETIC, ATOM, COMPARE, POWER, SIGN, SUM
from nml_bridge.model.printing import number_text


def to_lems_text(expr: Expr) -> str:
    """`expr` may use only what LEMS has: see `lowering`."""
    return _spelled(expr)[0]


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
