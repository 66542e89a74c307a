"""Forward-mode automatic differentiation of expressions, with dual numbers whose parts are arrays of members.

Arithmetic, powers, roots, exp, logarithms, min, max and Piecewise have exact rules. Any other function's own
derivative is a central difference. Conditions and step functions have none.

>>> from nml_bridge.model.parsing import parse
>>> value, slopes = as_dual(parse("x*x + 2*x"), lambda name: Dual(3.0, {name: 1.0}))
>>> float(value), float(slopes[Name("x")])
(15.0, 8.0)
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import Expr, Name, Num, Op, is_condition
from nml_bridge.model.sets import OPERATORS

_STEP = 1e-6
_STEPWISE = frozenset({"sign", "ceil", "floor", "heaviside"})


class Dual(NamedTuple):
    """A value, and its derivative by each name or operator of sets that it changes with."""

    value: Any
    slopes: dict[Expr, Any]


def as_dual(expr: Expr, leaf: Callable[[Expr], Dual]) -> Dual:
    """Evaluate an expression and its derivatives. `leaf` gives those of each name and operator of sets."""
    if isinstance(expr, Num):
        return Dual(np.float64(expr.value), {})
    if isinstance(expr, Name) or expr.op in OPERATORS:
        return leaf(expr)
    parts = [as_dual(arg, leaf) for arg in expr.args]
    args = [part.value for part in parts]
    value, slopes = _apply(expr.op, args), dict[Expr, Any]()
    if is_condition(expr) or expr.op in _STEPWISE:
        return Dual(value, slopes)
    for position, part in enumerate(parts):
        factor = _partial(expr.op, args, position, value) if part.slopes else None
        for key, slope in part.slopes.items():
            # A branch that is not taken may be NaN.
            slopes[key] = slopes.get(key, 0.0) + np.where(factor == 0, 0.0, factor * slope)
    return Dual(value, slopes)


def _apply(operator: str, args: list[Any]) -> Any:
    keys = list(map(str, range(len(args))))
    return evaluate_arrays(Op(operator, tuple(map(Name, keys))), dict(zip(keys, args, strict=True)))


def _partial(operator: str, args: list[Any], position: int, value: Any) -> Any:
    """Return an operator's derivative by one of its arguments.

    It is in closed form where a finite difference would cancel, or could leave the function's domain.
    """
    x, other = args[position], args[-1 - position]
    if operator in ("+", "-", "neg"):
        return -1.0 if operator == "neg" or (operator == "-" and position) else 1.0
    if operator == "*":
        return other
    if operator == "/":
        return -value / x if position else 1 / other
    if operator == "^":
        return value * np.log(other) if position else other * np.float_power(x, other - 1)
    if operator in ("exp", "sqrt", "log", "log10"):
        return {"exp": value, "sqrt": 0.5 / value, "log": 1 / x, "log10": 1 / (x * np.log(10))}[operator]
    if operator in ("min", "max"):
        return 1.0 * ((value == x) & ((x != other) | (position == 0)))
    if operator == "piecewise":
        return _apply(operator, [arg if n % 2 else float(n == position) for n, arg in enumerate(args)])
    step = _STEP * (1 + abs(x))
    above, below = (_apply(operator, [*args[:position], x + s, *args[position + 1 :]]) for s in (step, -step))
    return (above - below) / (2 * step)
