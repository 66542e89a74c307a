"""The values that symbolic execution computes, as a graph in static single assignment (SSA) form.

Each assignment makes a definition with a name of its own, such as `alpha#3`. Assigning the same formula to
the same variable again gives the same definition (value numbering).

A name without a definition is a *leaf*. The leaves are the file's parameters and what NEURON supplies, under
their own names, and placeholders such as BEFORE + a variable's name.

>>> values, where = Values(), Location("k.mod", 1)
>>> first = values.define("x", op("+", Name("v"), Num(65.0)), where)
>>> second = values.define("x", op("*", first, Name("k")), where)
>>> values.dependencies(second), sorted(values.leaves(second))
(['x#0', 'x#1'], ['k', 'v'])
>>> values.number(second, {"v": -60.0, "k": 2.0})
10.0
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise, product

from nml_bridge.errors import Location
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import (
    COMPARISONS,
    FALSE,
    TRUE,
    Expr,
    Name,
    Num,
    Op,
    branches,
    is_op,
    names,
    op,
    piecewise,
    substitute,
    walk,
)
from nml_bridge.model.ordering import dependency_order

# Prefixes of a variable's name: for its value at the end of the previous step, and for having no value yet.
BEFORE, UNSET = "before ", "unset "
_MOST_REGIONS = 500


@dataclass(frozen=True)
class Definition:
    """One value that the variable `label` was given.

    A temporary one was assigned inside a branch or passed as an argument, and is usually inlined.
    """

    label: str
    expr: Expr
    where: Location
    is_temporary: bool = False


class Values:
    """The graph of definitions. `exprs` has just the formula of each."""

    def __init__(self) -> None:
        self.definitions: dict[str, Definition] = {}
        self.exprs: dict[str, Expr] = {}
        self._known: dict[tuple[str, Expr], str] = {}
        self._leaves: dict[str, frozenset[str]] = {}
        self._numbers: dict[str, float] = {}

    def define(self, label: str, expr: Expr, where: Location, is_temporary: bool = False) -> Name:
        """Return the name of the definition `label = expr`, and add it if it is new."""
        name = self._known.setdefault((label, expr), f"{label}#{len(self.definitions)}")
        if name not in self.definitions:
            self.definitions[name], self.exprs[name] = Definition(label, expr, where, is_temporary), expr
            self._leaves[name] = self.leaves(expr)
            if not self._leaves[name]:
                self._numbers[name] = evaluate(expr, self._numbers)
        return Name(name)

    def leaves(self, *exprs: Expr) -> frozenset[str]:
        """Return the leaves that the expressions depend on, however indirectly."""
        return frozenset().union(*(self._leaves.get(name, (name,)) for name in names(*exprs)))

    def dependencies(self, *exprs: Expr) -> list[str]:
        """List the definitions that the expressions depend on, each after those that it uses."""
        return dependency_order(self.exprs, names(*exprs))

    def resolve_alias(self, expr: Expr) -> Expr:
        """Follow names to their definitions, as far as a leaf, a number or an operation."""
        while isinstance(expr, Name) and expr.name in self.exprs:
            expr = self.exprs[expr.name]
        return expr

    def number(self, expr: Expr, given: Mapping[str, float]) -> float | None:
        """Evaluate an expression, or return None if it has a leaf that is not `given`."""
        if not (leaves := self.leaves(expr)):
            return evaluate(expr, self._numbers)
        if not leaves <= given.keys():
            return None
        known = dict(given)
        for name in self.dependencies(expr):
            known[name] = evaluate(self.exprs[name], known)
        return evaluate(expr, known)

    def substitute(self, expr: Expr, given: Mapping[str, Expr]) -> Expr:
        """Replace the `given` leaves or definitions, and make new definitions of all that depend on them."""
        new = dict(given)
        for name in self.dependencies(expr):
            item = self.definitions[name]
            if name not in given and (changed := substitute(item.expr, new)) != item.expr:
                new[name] = self.define(item.label, changed, item.where, item.is_temporary)
        return substitute(expr, new)

    def where_used(self, leaf: str, *exprs: Expr) -> Location | None:
        users = (
            self.definitions[name] for name in self.dependencies(*exprs) if leaf in names(self.exprs[name])
        )
        return next((item.where for item in users), None)

    def merge_branches(self, condition: Expr, then: Expr, otherwise: Expr) -> tuple[Expr, bool]:
        """Return a variable's value after an `if` (the phi function of SSA), and whether a gap was closed.

        A choice between the two sides of a comparison becomes min or max. If the branches that assign the
        variable cover all but single points, as v < 0 and v > 0 do, the last of them becomes the default and
        so closes that gap.
        """
        if isinstance(condition, Op) and condition.op in ("<", "<=", ">", ">="):
            ends = [self.resolve_alias(part) for part in (*condition.args, then, otherwise)]
            if ends[:2] in (ends[2:], ends[:1:-1]):
                takes_smaller = (ends[0] == ends[2]) == condition.op.startswith("<")
                return op("min" if takes_smaller else "max", otherwise, then), False
        cases, default = [(then, condition)], otherwise
        rest = self.exprs.get(otherwise.name) if isinstance(otherwise, Name) else None
        if isinstance(rest, Op) and rest.op == "piecewise" and self._is_unassigned(rest.args[-1]):
            cases, default = [*cases, *branches(rest)], rest.args[-1]
        if self._is_unassigned(default) and len(cases) > 1:
            conditions = [test for _, test in cases]
            if self._are_exhaustive(conditions, at_thresholds=False):
                return piecewise(cases[:-1], cases[-1][0]), not self._are_exhaustive(
                    conditions, at_thresholds=True
                )
        return piecewise(cases, default), False

    def _is_unassigned(self, expr: Expr) -> bool:
        return (
            isinstance(expr, Name) and expr.name not in self.exprs and expr.name.startswith((BEFORE, UNSET))
        )

    def _are_exhaustive(self, conditions: list[Expr], at_thresholds: bool) -> bool:
        """Whether one of the conditions always holds, taking the compared quantities as independent.

        Each quantity is tried between and beyond its thresholds, and with `at_thresholds` also on them.
        """
        thresholds: dict[Expr, set[float]] = {}
        subjects: dict[Expr, Name] = {}

        def abstract(test: Expr) -> Expr:
            assert isinstance(test, Op)
            if test.op not in COMPARISONS:
                return Op(test.op, tuple(map(abstract, test.args)))
            threshold = self.number(test.args[1], {})
            subject = op("-", *test.args) if threshold is None else test.args[0]
            thresholds.setdefault(subject, set()).add(threshold or 0.0)
            return op(test.op, subjects.setdefault(subject, Name(str(len(subjects)))), Num(threshold or 0.0))

        tests = list(map(abstract, conditions))
        regions = [list(_sample_points(sorted(found), at_thresholds)) for found in thresholds.values()]
        for count, point in enumerate(product(*regions)):
            given = {str(index): value for index, value in enumerate(point)}
            if count > _MOST_REGIONS or not any(evaluate(test, given) for test in tests):
                return False
        return True


def _sample_points(thresholds: list[float], at_thresholds: bool) -> Iterable[float]:
    yield from (-float("inf"), float("inf"), *(thresholds if at_thresholds else ()))
    yield from ((low + high) / 2 for low, high in pairwise(thresholds))


def comparisons(expr: Expr) -> list[Expr]:
    return [node for node in walk(expr) if is_op(node, *COMPARISONS)]


def truth(value: float) -> Expr:
    """Turn the number that a condition evaluates to into TRUE or FALSE."""
    return TRUE if value else FALSE
