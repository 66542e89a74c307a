"""Arithmetic that gives, in coherent units, exactly what a LEMS expression gives in SI.

Each value carries the factor that would turn it into SI. The factors cancel in a dimensionally consistent
expression, and appear as powers of ten only where one is not. `formats/nmodl/labels.py` says why NMODL needs
other rules.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.printing import to_text
>>> def in_millivolts(name):
...     return Scaled(Name(name), Scale(-3))
>>> to_text(translate(parse("exp(v/slope)"), in_millivolts).at(SI))
'exp(v/slope)'
>>> to_text(translate(parse("exp(v + 0.065)"), in_millivolts).at(SI))
'exp((v + 65)/1000)'
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import (
    COMPARISONS,
    LOGICAL,
    ZERO,
    Expr,
    Name,
    Num,
    Op,
    add,
    div,
    mul,
    neg,
    power,
    product,
    sub,
    total,
)

_LARGEST_EXPONENT = 200


@dataclass(frozen=True)
class Scale:
    """A factor that turns a value into SI: ten to `exponent`, times powers of `sizes`.

    A size is an expression, such as the area by which a density was made a total.
    """

    exponent: int = 0
    sizes: tuple[tuple[Expr, int], ...] = ()

    def times(self, other: Scale, count: int = 1) -> Scale:
        """Multiply by `other` to the power `count`."""
        sizes = Counter(dict(self.sizes))
        sizes.update({size: count * n for size, n in other.sizes})
        return Scale(self.exponent + count * other.exponent, tuple(pair for pair in sizes.items() if pair[1]))


SI = Scale()


@dataclass(frozen=True)
class Scaled:
    """An expression, and the factor that turns its value into SI."""

    expr: Expr
    scale: Scale = SI

    def at(self, scale: Scale) -> Expr:
        """Return the expression for the same quantity at another scale."""
        return self.expr if scale == self.scale else _rescale(self.expr, self.scale.times(scale, -1))


def _rescale(expr: Expr, factor: Scale) -> Expr:
    if expr == ZERO:
        return expr
    if abs(factor.exponent) > _LARGEST_EXPONENT:
        raise BridgeError("the units of this expression pass the range of double precision")
    if isinstance(expr, Op) and expr.op == "piecewise":
        return Op(expr.op, tuple(arg if i % 2 else _rescale(arg, factor) for i, arg in enumerate(expr.args)))
    if isinstance(expr, Num):
        expr = Num(float(Decimal(repr(expr.value)).scaleb(factor.exponent)))
    elif factor.exponent:
        expr = (mul if factor.exponent > 0 else div)(expr, Num(float(f"1e{abs(factor.exponent)}")))
    for size, n in factor.sizes:
        expr = (mul if n > 0 else div)(expr, power(size, Num(float(abs(n)))))
    return expr


def _align(values: Sequence[Scaled]) -> tuple[list[Expr], Scale]:
    """Bring values to one scale. A variable's is preferred, since a literal converts without trace."""
    chosen = min(values, key=lambda v: (v.expr == ZERO, isinstance(v.expr, Num), len(v.scale.sizes))).scale
    return [value.at(chosen) for value in values], chosen


def scaled_total(values: Sequence[Scaled]) -> Scaled:
    terms, scale = _align(values or [Scaled(ZERO)])
    return Scaled(total(terms), scale)


def scaled_product(values: Sequence[Scaled]) -> Scaled:
    scale = SI
    for value in values:
        scale = scale.times(value.scale)
    return Scaled(product(value.expr for value in values), scale)


def translate(expr: Expr, lookup: Callable[[str], Scaled]) -> Scaled:
    """Translate a LEMS expression. `lookup` gives what each of its names stands for."""
    if isinstance(expr, Num):
        return Scaled(expr)
    if isinstance(expr, Name):
        return lookup(expr.name)
    return _apply(expr.op, [translate(arg, lookup) for arg in expr.args])


def _apply(operator: str, args: list[Scaled]) -> Scaled:
    if operator == "*":
        return scaled_product(args)
    if operator == "/":
        return Scaled(div(args[0].expr, args[1].expr), args[0].scale.times(args[1].scale, -1))
    if operator in ("+", "-"):
        (left, right), scale = _align(args)
        return Scaled((add if operator == "+" else sub)(left, right), scale)
    if operator == "neg":
        return Scaled(neg(args[0].expr), args[0].scale)
    if operator in ("abs", "random", "vtrap", *COMPARISONS):
        operands, scale = _align(args)
        return Scaled(Op(operator, tuple(operands)), SI if operator in COMPARISONS else scale)
    if operator in ("heaviside", *LOGICAL):
        return Scaled(Op(operator, tuple(arg.expr for arg in args)))
    if operator == "piecewise":
        values, scale = _align(args[::2])
        parts = (arg.expr if i % 2 else values[i // 2] for i, arg in enumerate(args))
        return Scaled(Op(operator, tuple(parts)), scale)
    if operator == "sqrt":
        half = args[0].scale.exponent // 2
        return Scaled(Op(operator, (args[0].at(Scale(2 * half)),)), Scale(half))
    if operator == "^":
        base, count = args[0], args[1].at(SI)
        if isinstance(count, Num) and count.value.is_integer() and abs(count.value) < 10:
            return Scaled(power(base.expr, count), SI.times(base.scale, int(count.value)))
    return Scaled(Op(operator, tuple(arg.at(SI) for arg in args)))
