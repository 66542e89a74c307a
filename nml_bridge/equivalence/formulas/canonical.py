"""The canonical form of each expression of a model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import count, pairwise

from nml_bridge.equivalence.formulas.boxes import ABOVE, HIGHEST, LOWEST, Form
from nml_bridge.equivalence.formulas.conditions import Conditions
from nml_bridge.equivalence.formulas.draws import DRAW_PREFIX
from nml_bridge.equivalence.formulas.forms import UNIT, Algebra, constant, plus, scale
from nml_bridge.equivalence.formulas.free_variables import DRAW, FreeVariable
from nml_bridge.model.expr import COMPARISONS, Expr, Name, Num, Op, branches, names
from nml_bridge.model.flat import FlatModel

_ONE: Form = {UNIT: 1.0}
_INVERSE: Form = {UNIT: -1.0}


class Space:
    """What the forms of two models share: atoms, thresholds and free variables."""

    def __init__(self, variables: dict[str, FreeVariable], tolerance: float) -> None:
        self.variables, self.algebra = variables, Algebra()
        self.conditions = Conditions(self.algebra, variables, tolerance)

    def variable(self, name: str) -> Form:
        """Return the form of a free variable.

        A switch is a branch for each of its values, so that all ways to test it come out the same.
        """
        if name.startswith(DRAW_PREFIX):
            self.variables[name] = DRAW
        variable, axis = self.variables[name], self.algebra.atom("variable", name=name)
        if not variable.is_switch:
            return {((), ((axis, 1.0),)): 1.0}
        cuts = [LOWEST, *(((x + y) / 2, ABOVE) for x, y in pairwise(variable.stops)), HIGHEST]
        levels = zip(variable.stops, pairwise(cuts), strict=True)
        return {(((axis, *bounds),), ()): level for level, bounds in levels if level}


class Canonical:
    """Builds the forms of one model, which is `side` 0 or 1 of the comparison.

    `free` gives the space's name for each state and each parameter that is left free.

    If `at_start`, time is zero and each state stands for its initial value.
    """

    def __init__(
        self, space: Space, model: FlatModel, side: int, free: Mapping[str, str], at_start: bool = False
    ) -> None:
        self.space, self.model, self.side, self.free = space, model, side, free
        self.definitions = {**model.definitions, **model.start_definitions} if at_start else model.definitions
        self._known: dict[str, Form] = {"t": {}} if at_start else {}
        self._states: Mapping[str, Form] = {}
        self._edge, self._draws = "exact", count(1)

    def of(self, expr: Expr, states: Mapping[str, Form] | None = None, is_trigger: bool = False) -> Form:
        """Return the form of an expression.

        `states` has the forms of those that events have changed. The condition of an event `is_trigger`.
        """
        self._states, self._edge, self._draws = {}, "exact", count(1)
        pending = names(expr)
        while pending:  # without recursion, since a chain of definitions may be long
            name = pending[-1]
            if name not in self._known and name in self.definitions:
                if missing := [n for n in names(self.definitions[name]) if n not in self._known]:
                    pending += missing
                    continue
                self._known[name] = self._form(self.definitions[name])
            elif name not in self._known:
                self._known[name] = self._given(name)
            pending.pop()
        self._states, self._edge = states or {}, "crossed" if is_trigger else "exact"
        return self._form(expr)

    def _given(self, name: str) -> Form:
        if name in self.model.parameters and name not in self.free and not name.startswith(DRAW_PREFIX):
            return self.space.algebra.number(self.model.parameters[name].coherent)
        return self.space.variable(self.free.get(name, name))

    def _form(self, expr: Expr) -> Form:
        algebra = self.space.algebra
        if isinstance(expr, Num):
            return algebra.number(expr.value)
        if isinstance(expr, Name):
            return self._states[expr.name] if expr.name in self._states else self._known[expr.name]
        if expr.op == "piecewise":
            return self._piecewise(expr)
        args = [self._form(arg) for arg in expr.args]
        match expr.op:
            case "+" | "-":
                return plus(args[0], args[1], 1.0 if expr.op == "+" else -1.0)
            case "neg":
                return scale(args[0], -1.0)
            case "*" | "and":
                return algebra.times(*args)
            case "/":
                return self._divide(*args)
            case "^":
                return algebra.power(*args)
            case "sqrt":
                return algebra.power(args[0], {UNIT: 0.5})
            case "log10":
                return scale(algebra.function("log", *args), 1 / math.log(10))
            case "q10_correction":
                return algebra.power(args[0], scale(plus(args[2], args[1], -1), 0.1))
            case "vtrap":
                return algebra.times(args[1], algebra.function("vtrap", self._divide(*args), _ONE))
            case "random":
                return algebra.times(args[0], self.space.variable(f"{DRAW_PREFIX}{next(self._draws)}"))
        return self._branching(expr.op, args)

    def _divide(self, top: Form, bottom: Form) -> Form:
        if divisor := constant(bottom):
            return {term: coefficient / divisor for term, coefficient in top.items()}
        return self.space.algebra.times(top, self.space.algebra.power(bottom, _INVERSE))

    def _branching(self, name: str, args: list[Form]) -> Form:
        """Return the form of a condition or of a function that has branches, and else of a plain function."""
        algebra, conditions = self.space.algebra, self.space.conditions

        def holds(gap: Form, relation: str, edge: str = self._edge) -> Form:
            return conditions.compare(gap, relation, self.side, edge)

        if name in COMPARISONS:
            return holds(plus(args[0], args[1], -1), name)
        match name:
            case "true" | "false":
                return _ONE if name == "true" else {}
            case "not":
                return conditions.negate(*args)
            case "or":
                return plus(args[0], algebra.times(conditions.negate(args[0]), args[1]))
            case "heaviside":
                return scale(plus(holds(args[0], ">"), holds(args[0], ">=")), 0.5)
            case "sign":
                return plus(holds(args[0], ">"), holds(args[0], "<"), -1)
            case "abs" | "min" | "max":
                x, y = (args[0], scale(args[0], -1)) if name == "abs" else args
                is_first = holds(plus(x, y, -1), "<" if name == "min" else ">", "smooth")
                return plus(algebra.times(is_first, x), algebra.times(conditions.negate(is_first), y))
        return algebra.function(name, *args)

    def _piecewise(self, expr: Op) -> Form:
        times, result, is_left = self.space.algebra.times, Form(), _ONE
        for value, condition in branches(expr):
            holds = self._form(condition)
            result = plus(result, times(times(is_left, holds), self._form(value)))
            is_left = times(is_left, self.space.conditions.negate(holds))
        return plus(result, times(is_left, self._form(expr.args[-1])))
