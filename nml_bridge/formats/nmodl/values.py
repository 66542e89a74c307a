"""The values that executing a file gives: a graph of definitions, in which equal ones are shared.

Its leaves are the file's parameters and what NEURON supplies, by their own names, and two kinds of mark.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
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

# Before a variable's name: what it held at the end of the step before, and that it holds nothing yet.
BEFORE, UNSET = "before ", "unset "
_MOST_REGIONS = 500


@dataclass(frozen=True)
class Definition:
    """`label` is the variable that was assigned. One that is `passing` is written out where it is used."""

    label: str
    expr: Expr
    where: Location
    is_passing: bool = False


class Values:
    def __init__(self) -> None:
        self.definitions: dict[str, Definition] = {}
        self.exprs: dict[str, Expr] = {}
        self._known: dict[tuple[str, Expr], str] = {}
        self._leaves: dict[str, frozenset[str]] = {}
        self._numbers: dict[str, float] = {}

    def define(self, label: str, expr: Expr, where: Location, is_passing: bool = False) -> Name:
        name = self._known.setdefault((label, expr), f"{label}#{len(self.definitions)}")
        if name not in self.definitions:
            self.definitions[name], self.exprs[name] = Definition(label, expr, where, is_passing), expr
            self._leaves[name] = self.leaves(expr)
            if not self._leaves[name]:
                self._numbers[name] = evaluate(expr, self._numbers)
        return Name(name)

    def leaves(self, *exprs: Expr) -> frozenset[str]:
        return frozenset().union(*(self._leaves.get(name, (name,)) for name in names(*exprs)))

    def needed(self, *exprs: Expr) -> list[str]:
        return dependency_order(self.exprs, names(*exprs))

    def opened(self, expr: Expr) -> Expr:
        """Past any names that only stand for it."""
        while isinstance(expr, Name) and expr.name in self.exprs:
            expr = self.exprs[expr.name]
        return expr

    def number(self, expr: Expr, given: Mapping[str, float]) -> float | None:
        """Its value, if `given` has all that it depends on."""
        if not (leaves := self.leaves(expr)):
            return evaluate(expr, self._numbers)
        if not leaves <= given.keys():
            return None
        known = dict(given)
        for name in self.needed(expr):
            known[name] = evaluate(self.exprs[name], known)
        return evaluate(expr, known)

    def rewritten(self, expr: Expr, rewrite: Callable[[Expr], Expr], given: Mapping[str, Expr] = {}) -> Expr:
        """With `given` in place of those leaves or definitions, and each formula on the way rewritten."""
        new = dict(given)
        for name in self.needed(expr):
            item = self.definitions[name]
            if name not in given and (changed := rewrite(substitute(item.expr, new))) != item.expr:
                new[name] = self.define(item.label, changed, item.where, item.is_passing)
        return rewrite(substitute(expr, new))

    def replaced(self, expr: Expr, given: Mapping[str, Expr]) -> Expr:
        return self.rewritten(expr, lambda formula: formula, given)

    def where_used(self, leaf: str, *exprs: Expr) -> Location | None:
        users = (self.definitions[name] for name in self.needed(*exprs) if leaf in names(self.exprs[name]))
        return next((item.where for item in users), None)

    def chosen(self, condition: Expr, then: Expr, otherwise: Expr) -> tuple[Expr, bool]:
        """The value after an if, and whether it has closed a gap such as that between v < 0 and v > 0."""
        if isinstance(condition, Op) and condition.op in ("<", "<=", ">", ">="):
            ends = [self.opened(part) for part in (*condition.args, then, otherwise)]
            if ends[:2] in (ends[2:], ends[:1:-1]):
                takes_smaller = (ends[0] == ends[2]) == condition.op.startswith("<")
                return op("min" if takes_smaller else "max", otherwise, then), False
        cases, default = [(then, condition)], otherwise
        rest = self.exprs.get(otherwise.name) if isinstance(otherwise, Name) else None
        if isinstance(rest, Op) and rest.op == "piecewise" and self._holds_nothing(rest.args[-1]):
            cases, default = [*cases, *branches(rest)], rest.args[-1]
        if self._holds_nothing(default) and len(cases) > 1:
            conditions = [test for _, test in cases]
            if self._cover(conditions, at_edges=False):
                return piecewise(cases[:-1], cases[-1][0]), not self._cover(conditions, at_edges=True)
        return piecewise(cases, default), False

    def _holds_nothing(self, expr: Expr) -> bool:
        return (
            isinstance(expr, Name) and expr.name not in self.exprs and expr.name.startswith((BEFORE, UNSET))
        )

    def _cover(self, conditions: list[Expr], at_edges: bool) -> bool:
        """Whether one of them always holds, taking each thing that is compared as free of the others."""
        edges: dict[Expr, set[float]] = {}
        subjects: dict[Expr, Name] = {}

        def abstracted(test: Expr) -> Expr:
            assert isinstance(test, Op)
            if test.op not in COMPARISONS:
                return Op(test.op, tuple(map(abstracted, test.args)))
            edge = self.number(test.args[1], {})
            subject = op("-", *test.args) if edge is None else test.args[0]
            edges.setdefault(subject, set()).add(edge or 0.0)
            return op(test.op, subjects.setdefault(subject, Name(str(len(subjects)))), Num(edge or 0.0))

        tests = list(map(abstracted, conditions))
        regions = [list(_regions(sorted(found), at_edges)) for found in edges.values()]
        for count, point in enumerate(product(*regions)):
            given = {str(index): value for index, value in enumerate(point)}
            if count > _MOST_REGIONS or not any(evaluate(test, given) for test in tests):
                return False
        return True


def _regions(edges: list[float], at_edges: bool) -> Iterable[float]:
    yield from (-float("inf"), float("inf"), *(edges if at_edges else ()))
    yield from ((low + high) / 2 for low, high in pairwise(edges))


def comparisons(expr: Expr) -> list[Expr]:
    return [node for node in walk(expr) if is_op(node, *COMPARISONS)]


def truth(value: float) -> Expr:
    return TRUE if value else FALSE
