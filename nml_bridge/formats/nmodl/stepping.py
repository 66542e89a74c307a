"""Recovering the differential equation from a procedure that advances a state by dt.

If a step takes x to F(x, dt), and F(x, 0) is x, then dx/dt is the slope of F in dt at dt = 0. Forward-mode
differentiation finds it. The commonest case is the exponential (Rush-Larsen) update of a gate:

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.printing import to_text
>>> value, slope = SmallStep(Values()).series(parse("m + (1 - exp(-dt/tau))*(minf - m)"))
>>> to_text(value), to_text(slope)
('m', '(minf - m)/tau')
"""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.equivalence.comparison import TOLERANCE, Comparison
from nml_bridge.formats.nmodl.values import Values, truth
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import (
    COMPARISONS,
    FALSE,
    LOGICAL,
    ONE,
    TRUE,
    ZERO,
    Expr,
    Name,
    Num,
    Op,
    add,
    branches,
    div,
    mul,
    names,
    neg,
    op,
    piecewise,
    power,
    sub,
)
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived, Parameter

DT = "dt"


class NoLimitError(Exception):
    """The formula has no value or no slope at dt = 0 that we can show."""


class SmallStep:
    """Expands formulas in dt as Taylor series, to first order."""

    def __init__(self, values: Values) -> None:
        self.values, self._known = values, dict[str, tuple[Expr, Expr]]({DT: (ZERO, ONE)})

    def series(self, expr: Expr) -> tuple[Expr, Expr]:
        """Return an expression's value and its slope in dt, both at dt = 0."""
        if DT not in self.values.leaves(expr):
            return expr, ZERO
        if isinstance(expr, Op):
            return self._series_of_operation(expr)
        assert isinstance(expr, Name)
        if expr.name not in self._known:
            self._known[expr.name] = self.series(self.values.exprs[expr.name])
        return self._known[expr.name]

    def _series_of_operation(self, expr: Op) -> tuple[Expr, Expr]:
        if expr.op == "piecewise":
            return self._series_of_piecewise(expr)
        (a, da), (b, db) = self.series(expr.args[0]), self.series(expr.args[-1])
        if expr.op == "neg":
            return neg(a), neg(da)
        if expr.op == "+":
            return add(a, b), add(da, db)
        if expr.op == "-":
            return ZERO if a == b else sub(a, b), sub(da, db)
        if expr.op == "*":
            return mul(a, b), add(_times(da, b), _times(db, a))
        if expr.op == "/" and self.values.number(b, {}) != 0:
            return div(a, b), _over(sub(da, mul(div(a, b), db)), b)
        if expr.op == "exp":
            value = ONE if a == ZERO else op("exp", a)
            return value, mul(value, da)
        if expr.op == "^" and b == ZERO and da == ZERO:
            return ONE, mul(db, op("log", a))
        if expr.op == "^" and db == ZERO and a != ZERO:
            return power(a, b), mul(mul(b, power(a, sub(b, ONE))), da)
        if expr.op in ("min", "max") and not names(a, b):
            takes_first = op(">" if expr.op == "max" else "<", *expr.args)
            return self._series_of_piecewise(op("piecewise", expr.args[0], takes_first, expr.args[1]))
        raise NoLimitError

    def _series_of_piecewise(self, expr: Op) -> tuple[Expr, Expr]:
        """Expand only the branches that can still be taken at dt = 0."""
        tested = [(value, self._condition_in_limit(condition)) for value, condition in branches(expr)]
        cases, default = [], expr.args[-1]
        for value, test in tested:
            if test == TRUE:
                default = value
                break
            if test != FALSE:
                cases.append((self.series(value), test))
        otherwise = self.series(default)

        def term(order: int) -> Expr:
            if all(series[order] == otherwise[order] for series, _ in cases):
                return otherwise[order]
            return piecewise([(series[order], test) for series, test in cases], otherwise[order])

        return term(0), term(1)

    def _condition_in_limit(self, condition: Expr) -> Expr:
        assert isinstance(condition, Op)
        if DT not in self.values.leaves(condition):
            return condition
        if condition.op in LOGICAL:
            test = Op(condition.op, tuple(map(self._condition_in_limit, condition.args)))
        else:
            assert condition.op in COMPARISONS
            a, b = (self.series(side)[0] for side in condition.args)
            if a == b:
                raise NoLimitError
            test = op(condition.op, a, b)
        return test if names(test) else truth(evaluate(test, {}))


def _is_negated(expr: Expr) -> bool:
    return (isinstance(expr, Op) and expr.op == "neg") or (isinstance(expr, Num) and expr.value < 0)


def _times(slope: Expr, factor: Expr) -> Expr:
    """Multiply so that signs go outside, where they cancel, and (1/tau)*x is written x/tau."""
    if _is_negated(slope):
        return neg(_times(neg(slope), factor))
    if isinstance(slope, Op) and slope.op == "/":
        return div(mul(slope.args[0], factor), slope.args[1])
    return mul(slope, factor)


def _over(slope: Expr, divisor: Expr) -> Expr:
    return neg(div(neg(slope), divisor)) if _is_negated(slope) else div(slope, divisor)


def are_equal(values: Values, a: Expr, b: Expr, defaults: Mapping[str, float]) -> bool:
    """Whether two formulas are equal for all values of their leaves."""
    if a == b:
        return True
    free = sorted(values.leaves(a, b) - {"t"})
    model = FlatModel(
        "",
        parameters={name: Parameter(defaults.get(name, 0.5)) for name in free},
        derived={name: Derived(values.exprs[name]) for name in values.dependencies(a, b)},
    )
    return Comparison(model, model, {name: name for name in free}, TOLERANCE).outcome(a, b).verdict == "equal"
