"""Folding factors that only convert units into the numbers beside them.

A channel that was written in SI comes to ms and mV with factors of a thousand. They go into its own numbers:

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.printing import to_text
>>> to_text(fold_unit_factors(parse("1500*exp(81*((v - shift)/1000 + 0.039))/1000")))
'1.5*exp(0.081*(v - shift + 39))'
>>> to_text(fold_unit_factors(parse("1/(1 + (4.3e-10/(ca/1000000))**4.8)")))
'1/(1 + (0.00043/ca)**4.8)'

A factor stays where no number can take it, and so does one such as the 10 in `(v + 65)/10`.
"""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from nml_bridge.model.expr import COMPARISONS, Expr, Name, Num, Op, div, is_op, mul, names, walk

_LARGEST_EXPONENT = 30


class _Scaled(NamedTuple):
    """An expression, times ten to a power that has not found its place yet."""

    expr: Expr
    power: int = 0


def fold_unit_factors(expr: Expr) -> Expr:
    """Return an equal expression with fewer factors such as `/1000` or `*area/area`, or else the same one."""
    while (count := _count_factors(expr)) and _count_factors(folded := _written(_lifted(expr))) < count:
        expr = folded
    return expr


def times_power_of_ten(expr: Expr, power: int) -> Expr:
    """Multiply by ten to a power, in the numbers that an expression has if they can take it."""
    return _written(_Scaled(expr, power))


def _count_factors(expr: Expr) -> int:
    return sum(bool(_power_in(node)) or _cancels(node) for node in walk(expr) if isinstance(node, Op))


def _power_in(node: Op) -> int:
    """Return n if a node multiplies a variable by ten to that power, and n is a multiple of 3. Else 0."""
    if (
        node.op not in ("*", "/")
        or not isinstance(factor := node.args[1], Num)
        or not 0 < factor.value < 1e99
    ):
        return 0
    number = Decimal(repr(factor.value)).normalize()
    power = number.adjusted() if number.as_tuple().digits == (1,) else 0
    if power % 3 or abs(power) > _LARGEST_EXPONENT or not names(node.args[0]):
        return 0
    return power if node.op == "*" else -power


def _cancels(node: Op) -> bool:
    """Whether a node divides by the area that it has just multiplied by. An area is never zero."""
    if node.op != "/" or not isinstance(top := node.args[0], Op) or top.op != "*":
        return False
    return top.args[1] == node.args[1] and isinstance(area := node.args[1], Name) and "area" in area.name


def _lifted(expr: Expr) -> _Scaled:
    """Move each factor outwards, until it meets a number that can take it."""
    if not isinstance(expr, Op):
        return _Scaled(expr)
    if power := _power_in(expr):
        inner = _lifted(expr.args[0])
        return _Scaled(inner.expr, inner.power + power)
    if _cancels(expr) and isinstance(top := expr.args[0], Op):
        return _lifted(top.args[0])
    args = list(map(_lifted, expr.args))
    if expr.op in ("*", "/", "neg"):
        power = args[0].power + sum(arg.power if expr.op == "*" else -arg.power for arg in args[1:])
        return _Scaled(Op(expr.op, tuple(arg.expr for arg in args)), power)
    if expr.op in ("+", "-", *COMPARISONS):
        terms, power = _with_one_power(args, may_keep=expr.op in COMPARISONS)
        return _Scaled(Op(expr.op, tuple(terms)), 0 if expr.op in COMPARISONS else power)
    return _Scaled(Op(expr.op, tuple(map(_written, args))))


def _with_one_power(terms: Sequence[_Scaled], *, may_keep: bool) -> tuple[list[Expr], int]:
    """Bring terms to one power. That is none if it can be, unless they `may_keep` one, as in a test."""
    own = [term.power for term in terms if term.power]
    for power in (*own, 0) if may_keep else (0, *own):
        found = [_in_numbers(term.expr, term.power - power) for term in terms]
        if all(found):
            return list(filter(None, found)), power
    return list(map(_written, terms)), 0


def _written(value: _Scaled) -> Expr:
    factor = Num(float(f"1e{abs(value.power)}"))
    return _in_numbers(*value) or (mul if value.power > 0 else div)(value.expr, factor)


def _in_numbers(expr: Expr, power: int) -> Expr | None:
    """Multiply an expression by ten to a power, by changing only its numbers. Return None if they cannot."""
    if power == 0:
        return expr
    if isinstance(expr, Num):
        return Num(float(Decimal(repr(expr.value)).scaleb(power)))
    if not isinstance(expr, Op):
        return None
    if expr.op in ("*", "/"):
        # A number that is a factor itself is tried before any that lies deeper.
        for side in sorted((0, 1), key=lambda side: not isinstance(expr.args[side], Num)):
            if part := _in_numbers(expr.args[side], -power if side and expr.op == "/" else power):
                left, right = (expr.args[0], part) if side else (part, expr.args[1])
                return (mul if expr.op == "*" else div)(left, right)
        return None
    if not is_op(expr, "+", "-", "neg", "piecewise"):
        return None
    is_piecewise = expr.op == "piecewise"
    parts = [arg if is_piecewise and n % 2 else _in_numbers(arg, power) for n, arg in enumerate(expr.args)]
    return Op(expr.op, tuple(filter(None, parts))) if all(parts) else None
