"""Guarding the formulas of a gate or a synapse so that jLEMS can start them.

As jLEMS starts, it evaluates each type once with zero for the potential, the calcium and the rates that it
requires, and stops if what the type exposes is then undefined. It does so again with the real values, so a
guard at zero changes no result.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from nml_bridge.biophysics.scope import Scope
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Num, Op, op, piecewise, total, transform
from nml_bridge.model.variables import Symbol


def finite_at_start(scope: Scope, expr: Expr, given: Mapping[str, Symbol]) -> Expr:
    """Give an expression a value where its inputs are zero, or return it as it is if jLEMS finds one."""
    for roles in (("alpha", "beta"), ("caConc",), ("caConc2",), ("v",)):
        zeros = {name: 0.0 for name, symbol in given.items() if symbol.name in roles}
        if not zeros or _is_defined_in_jlems(scope, scope.inline(expr), zeros):
            continue
        are_zero = op("==", total([Name(name) for name in zeros]), ZERO)
        if math.isfinite(scope.at(expr, zeros)):
            expr = _with_limits(scope, scope.inline(expr), zeros, are_zero)
        else:
            beside = sum(float(scope.at(expr, dict.fromkeys(zeros, x))) for x in (-1e-4, 1e-4)) / 2
            value = Num(float(f"{beside:.8g}")) if roles == ("v",) and math.isfinite(beside) else ONE
            expr = piecewise([(value, are_zero)], scope.inline(expr))
    return expr


def with_jlems_logarithms(expr: Expr) -> Expr:
    """Make the logarithm of zero NaN, as it is in jLEMS. Elsewhere it is -inf, which a sigmoid absorbs."""

    def restate(node: Expr) -> Expr:
        if isinstance(node, Op) and node.op in ("log", "log10"):
            return piecewise([(node, op(">", node.args[0], ZERO))], Num(math.nan))
        return node

    return transform(expr, restate)


def without_calcium_guards(expr: Expr) -> Expr:
    """Drop each case for exactly no calcium, which leaves the formula as it is at any real level."""

    def drop(node: Expr) -> Expr:
        match node:
            case Op("piecewise", (Num(), Op("==", (Name("caConc" | "caConc2"), Num(0.0))), otherwise)):
                return otherwise
        return node

    return transform(expr, drop)


def _is_defined_in_jlems(scope: Scope, expr: Expr, zeros: Mapping[str, float]) -> bool:
    return math.isfinite(scope.at(with_jlems_logarithms(expr), zeros))


def _with_limits(scope: Scope, expr: Expr, zeros: Mapping[str, float], are_zero: Expr) -> Expr:
    """State the limit of each largest part that holds a logarithm of zero and tends to a constant."""
    if not isinstance(expr, Op) or _is_defined_in_jlems(scope, expr, zeros):
        return expr
    limits = np.unique(scope.at(expr, scope.samples(expr) | dict(zeros)))
    if len(limits) == 1 and math.isfinite(limits[0]):
        return piecewise([(Num(float(limits[0])), are_zero)], expr)
    return Op(expr.op, tuple(_with_limits(scope, part, zeros, are_zero) for part in expr.args))
