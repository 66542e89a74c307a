"""From a procedure that steps a state with dt to the differential equation that it solves.

If a step takes x to F(x, dt), and F(x, 0) is x, then dx/dt is the slope of F in dt at dt = 0.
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
    def __init__(self, values: Values) -> None:
        self.values, self._known = values, dict[str, tuple[Expr, Expr]]({DT: (ZERO, ONE)})

    def series(self, expr: Expr) -> tuple[Expr, Expr]:
        """Its value and its slope."""
        if DT not in self.values.leaves(expr):
            return expr, ZERO
        if isinstance(expr, Op):
            return self._of_operation(expr)
        assert isinstance(expr, Name)
        if expr.name not in self._known:
            self._known[expr.name] = self.series(self.values.exprs[expr.name])
        return self._known[expr.name]

    def _of_operation(self, expr: Op) -> tuple[Expr, Expr]:
        if expr.op == "piecewise":
            tested = [(value, self._test(condition)) for value, condition in branches(expr)]
            default = next((value for value, test in tested if test == TRUE), expr.args[-1])
            live = tested[: next((n for n, (_, test) in enumerate(tested) if test == TRUE), len(tested))]
            cases, last = [(self.series(v), test) for v, test in live if test != FALSE], self.series(default)
            value, slope = (
                piecewise([(pair[n], test) for pair, test in cases], last[n])
                if any(pair[n] != last[n] for pair, _ in cases)
                else last[n]
                for n in (0, 1)
            )
            return value, slope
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
            return self._of_operation(
                op("piecewise", expr.args[0], op("<>"[expr.op == "max"], *expr.args), expr.args[1])
            )
        raise NoLimitError

    def _test(self, condition: Expr) -> Expr:
        assert isinstance(condition, Op)
        if DT not in self.values.leaves(condition):
            return condition
        if condition.op in LOGICAL:
            test = Op(condition.op, tuple(map(self._test, condition.args)))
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
    """Signs go outside, where they cancel, and (1/tau)*x is x/tau."""
    if _is_negated(slope):
        return neg(_times(neg(slope), factor))
    if isinstance(slope, Op) and slope.op == "/":
        return div(mul(slope.args[0], factor), slope.args[1])
    return mul(slope, factor)


def _over(slope: Expr, divisor: Expr) -> Expr:
    return neg(div(neg(slope), divisor)) if _is_negated(slope) else div(slope, divisor)


def are_equal(values: Values, a: Expr, b: Expr, usual: Mapping[str, float]) -> bool:
    """Whatever their leaves are."""
    if a == b:
        return True
    free = sorted(values.leaves(a, b) - {"t"})
    model = FlatModel(
        "",
        parameters={name: Parameter(usual.get(name, 0.5)) for name in free},
        derived={name: Derived(values.exprs[name]) for name in values.needed(a, b)},
    )
    return Comparison(model, model, {name: name for name in free}, TOLERANCE).outcome(a, b).verdict == "equal"
