"""Showing by algebra that two expressions are the same. Nothing here parses text."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Name, Num, Op, substitute, transform
from nml_bridge.model.expr import names as names_in
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order

_LARGEST = 1500
_MOST_TERMS = 400
_HIGHEST_POWER = 8
_DIGITS = 11


class _TooLargeError(Exception):
    pass


def written_out(model: FlatModel, expr: Expr, names: Mapping[str, str]) -> Expr | None:
    """In states and numbers alone, under the given names; None if that is too long to work with."""
    known: dict[str, Expr] = {}
    sizes: dict[str, int] = {}

    def opened(formula: Expr) -> tuple[Expr, int]:
        for name in names_in(formula):
            if name in names or name not in known and name not in model.parameters:
                known.setdefault(name, Name(names.get(name, name)))
            elif name in model.parameters:
                known[name] = Num(model.parameters[name].coherent)
        size = _size(formula, sizes)
        if size > _LARGEST:
            raise _TooLargeError
        return transform(substitute(formula, known), _folded), size

    try:
        for name in dependency_order(model.definitions, names_in(expr)):
            known[name], sizes[name] = opened(model.definitions[name])
        return opened(expr)[0]
    except (_TooLargeError, RecursionError):
        return None


def _size(expr: Expr, sizes: Mapping[str, int]) -> int:
    if isinstance(expr, Op):
        return 1 + sum(_size(arg, sizes) for arg in expr.args)
    return sizes.get(expr.name, 1) if isinstance(expr, Name) else 1


def _folded(node: Expr) -> Expr:
    if (
        isinstance(node, Op)
        and node.args
        and node.op != "random"
        and all(isinstance(a, Num) for a in node.args)
    ):
        return Num(float(evaluate(node, {})))
    return node


def are_identical(x: Expr, y: Expr) -> bool:
    """Whether two written-out expressions expand to the same terms, with numbers equal to eleven digits."""
    if x == y:
        return True
    algebra = _Algebra()
    try:
        return bool(algebra.normal(x) == algebra.normal(y))
    except (_TooLargeError, ArithmeticError, TypeError, ValueError):
        return False


class _Algebra:
    """Polynomials in the states, and in symbols that each stand for a function of such polynomials."""

    def __init__(self) -> None:
        import sympy

        self._sympy = sympy
        self._symbols: dict[tuple[Any, ...], Any] = {}

    def normal(self, expr: Expr) -> Any:
        return self._rounded(self._expanded(expr))

    def _rounded(self, polynomial: Any) -> Any:
        terms = polynomial.as_coefficients_dict().items()
        return self._sympy.Add(*(self._sympy.Rational(f"{float(c):.{_DIGITS}g}") * term for term, c in terms))

    def _symbol(self, *meaning: Any) -> Any:
        return self._symbols.setdefault(meaning, self._sympy.Symbol(f"x{len(self._symbols)}"))

    def _expanded(self, expr: Expr) -> Any:
        if isinstance(expr, Name):
            return self._symbol("name", expr.name)
        if isinstance(expr, Num):
            is_finite = math.isfinite(expr.value)
            return self._sympy.Rational(expr.value) if is_finite else self._symbol("number", repr(expr.value))
        parts = [self._expanded(arg) for arg in expr.args]
        if expr.op in ("+", "-"):
            return parts[0] + parts[1] if expr.op == "+" else parts[0] - parts[1]
        if expr.op == "neg":
            return -parts[0]
        if expr.op == "*":
            return self._product(parts)
        if expr.op == "^" and parts[1] in range(_HIGHEST_POWER + 1):
            return self._product([parts[0]] * int(parts[1]))
        if expr.op == "/" and parts[1] != 0:
            factor = parts[1].as_ordered_terms()[0].as_coeff_Mul()[0]
            rest = self._rounded(parts[1] / factor)
            return self._product(
                [parts[0], 1 / factor, 1 / (self._symbol("sum", rest) if rest.is_Add else rest)]
            )
        return self._symbol(expr.op, *map(self._rounded, parts))

    def _product(self, factors: list[Any]) -> Any:
        if math.prod(len(self._sympy.Add.make_args(factor)) for factor in factors) > _MOST_TERMS:
            raise _TooLargeError
        return self._sympy.expand(self._sympy.Mul(*factors))
