"""Expressions as text in the YAML's dialect. Parsing the text gives the same tree back."""

from __future__ import annotations

import math

from nml_bridge.model.expr import Expr, Name, Num, Op, branches
from nml_bridge.model.parsing import AND, ATOM, COMPARE, OR, POWER, PRODUCT, SIGN, SUM

_INFIX = {
    **{"+": (" + ", SUM), "-": (" - ", SUM), "*": ("*", PRODUCT), "/": ("/", PRODUCT)},
    **{symbol: (f" {symbol} ", COMPARE) for symbol in ("<", "<=", ">", ">=")},
}
# SymPy's spellings, since TVBO reads these files with it.
_FUNCTIONS = {
    **{name: name.capitalize() for name in ("abs", "min", "max", "mod", "heaviside", "not")},
    **{"==": "Eq", "!=": "Ne", "ceil": "ceiling"},
}


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number, such as 10, 0.07 or 1e-9."""
    mantissa, _, exponent = repr(float(value) + 0.0).partition("e")
    return mantissa.removesuffix(".0") + (f"e{int(exponent)}" if exponent else "")


def to_text(expr: Expr) -> str:
    return _text(expr)[0]


def _operand(expr: Expr, loosest: int) -> str:
    """Print an operand, in brackets if it binds more loosely than `loosest`."""
    text, precedence = _text(expr)
    return text if precedence >= loosest else f"({text})"


def _text(expr: Expr) -> tuple[str, int]:
    """Return the text, and the precedence of its outermost operator."""
    if isinstance(expr, Name):
        return expr.name, ATOM
    if isinstance(expr, Num):
        return number_text(expr.value), SIGN if expr.value < 0 else ATOM
    args = expr.args
    if expr.op in _INFIX:
        symbol, precedence = _INFIX[expr.op]
        right = _operand(args[1], precedence + 1)
        if right.startswith("-") and precedence != COMPARE:
            right = f"({right})"
        return _operand(args[0], precedence) + symbol + right, precedence
    if expr.op == "^":
        return f"{_operand(args[0], ATOM)}**{_operand(args[1], ATOM)}", POWER
    if expr.op == "neg":
        return "-" + _operand(args[0], POWER), SIGN
    if expr.op in ("and", "or"):
        symbol, precedence = (" & ", AND) if expr.op == "and" else (" | ", OR)
        chained = isinstance(args[0], Op) and args[0].op == expr.op
        left = _operand(args[0], precedence if chained else ATOM)
        return left + symbol + _operand(args[1], ATOM), precedence
    if expr.op in ("true", "false"):
        return expr.op.capitalize(), ATOM
    if expr.op == "piecewise":
        cases = [f"({to_text(value)}, {to_text(condition)})" for value, condition in branches(expr)]
        if not (isinstance(args[-1], Num) and math.isnan(args[-1].value)):
            cases.append(f"({to_text(args[-1])}, True)")
        return f"Piecewise({', '.join(cases)})", ATOM
    return f"{_FUNCTIONS.get(expr.op, expr.op)}({', '.join(map(to_text, args))})", ATOM
