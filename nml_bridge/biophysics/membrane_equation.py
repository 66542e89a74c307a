"""A potential's derivative as a sum of currents, under the model's own names, and its capacitance.

The equation is only regrouped, so the terms add up to it whatever its form, and on sets as without them.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from nml_bridge.algebra.dimensions import DimensionError, infer
from nml_bridge.biophysics.roles import CONDUCTANCES, CURRENTS
from nml_bridge.model import units
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Op, div, is_op, mul, names, neg, op, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import AXIAL, SUM, SUM_PRE, operand
from nml_bridge.model.units import Dimension

_NAMED_LIKE_A_CONDUCTANCE = re.compile(r"[gGP](?:_?bar|_?max)?_?(\w*?)(?:_?bar|_?max)?")
_NAMED_LIKE_A_CAPACITANCE = re.compile(r"[cC](_?m(em)?(_.*)?)?")


@dataclass(frozen=True)
class MembraneTerm:
    """One term of a potential's derivative.

    `node` stands in the equation of `owner`, and adds `share` to the derivative. `label` may be "".
    """

    owner: str
    node: Expr
    share: Expr
    label: str


class Capacitance(NamedTuple):
    """The `factor` that makes currents of a derivative's terms, and their dimension, if it is known."""

    factor: Expr
    current: Dimension | None


class MembraneEquation:
    """The derivative of one potential, as labelled terms."""

    def __init__(self, model: FlatModel, potential: str) -> None:
        self.model, self.potential = model, potential

    @cached_property
    def terms(self) -> list[MembraneTerm]:
        return self._terms(self.potential, self.model.states[self.potential].derivative)

    def currents(self, terms: list[MembraneTerm]) -> dict[str, list[Expr]]:
        """Group the terms' shares by label, which joins the halves of `g*E - g*v`.

        Those without one come last.
        """
        found: dict[str, list[Expr]] = {}
        for term in sorted(terms, key=lambda term: not term.label):
            label = term.label
            while label and label in found and self.has_driving_force(term.node):
                label += "'"
            found.setdefault(label, []).append(term.share)
        return found

    def _moves(self, expr: Expr) -> bool:
        return bool(self.model.varying_in(expr))

    def _definition(self, expr: Expr) -> Expr | None:
        """Return the definition of a variable whose terms can be read from the potential's own set."""
        item = self.model.derived.get(expr.name) if isinstance(expr, Name) else None
        return item.expression if item and item.over in (None, self.model.set_of(self.potential)) else None

    def _terms(self, owner: str, expr: Expr) -> list[MembraneTerm]:
        def inside(whole: Op, place: int, share: Callable[[Expr], Expr]) -> list[MembraneTerm]:
            return [replace(term, share=share(term.share)) for term in self._terms(owner, whole.args[place])]

        if expr == ZERO:
            return []
        if isinstance(expr, Name) and (definition := self._definition(expr)):
            parts = self._terms(expr.name, definition)
            if len({part.label for part in parts}) > 1 or not parts:
                return parts
        elif isinstance(expr, Op) and expr.op in ("+", "-", "neg") and not self._is_driving_force(expr):
            first = inside(expr, 0, lambda share: share) if expr.op != "neg" else []
            return first + inside(expr, -1, (lambda share: share) if expr.op == "+" else neg)
        elif isinstance(expr, Op) and (place := self._only_open_argument(expr)) is not None:
            parts = inside(expr, place, partial(_with_argument, expr, place))
            if len(parts) != 1 or parts[0].label or is_op(parts[0].node, AXIAL):
                return parts
        return [MembraneTerm(owner, expr, expr, self._label(expr))]

    def _only_open_argument(self, expr: Op) -> int | None:
        """Find the one argument that holds the terms.

        That is the only case that is not zero, as outside a refractory period, or what a constant multiplies.
        """
        if expr.op == "piecewise":
            places = [n for n in range(0, len(expr.args), 2) if expr.args[n] != ZERO]
        elif expr.op == "/":
            places = [] if self._moves(expr.args[1]) else [0]
        elif expr.op == "*":
            places = [
                n
                for n in (0, 1)
                if self._moves(expr.args[n]) and not self._label_by_conductance(expr.args[1 - n])
            ]
            if all(map(self._moves, expr.args)):
                return None
        else:
            return None
        return places[0] if len(places) == 1 else None

    def _label_by_conductance(self, expr: Expr) -> str | None:
        """Name a current after its conductance, as `I_Na` for g_Na."""
        constants = [name for name in names(expr) if not self._moves(Name(name))]
        for name in sorted(constants, key=lambda name: self.model.dimension_of(name) not in CONDUCTANCES):
            match, dimension = _NAMED_LIKE_A_CONDUCTANCE.fullmatch(name), self.model.dimension_of(name)
            if dimension in CONDUCTANCES or (match and (dimension is None or name[0] == "P")):
                return f"I_{match[1] if match and match[1] else name}"
        return None

    def _label(self, expr: Expr) -> str:
        if isinstance(expr, Name):
            return expr.name if expr.name != self.potential and self._moves(expr) else ""
        if isinstance(expr, Op) and expr.op in (SUM, SUM_PRE):
            return operand(expr)
        if label := self._label_by_conductance(expr):
            return label
        gates = [name for name in names(expr) if name != self.potential and self._moves(Name(name))]
        is_linear = gates or list(walk(expr)).count(Name(self.potential)) == 1
        is_ohmic = is_linear and is_op(expr, "*") and self.has_driving_force(expr)
        return "_".join(["I", *(gates or ["leak"])]) if is_ohmic else ""

    def has_driving_force(self, expr: Expr) -> bool:
        return any(isinstance(node, Op) and self._is_driving_force(node) for node in walk(expr))

    def _is_driving_force(self, expr: Op) -> bool:
        """Whether it is a plain sum or difference with the potential, such as `v - E` or `v + 77`."""
        is_plain = not any(isinstance(arg, Op) for arg in expr.args)
        return expr.op in ("+", "-") and is_plain and Name(self.potential) in expr.args

    def capacitance(self, preferred: Dimension | None = None) -> Capacitance | None:
        """Find what divides the currents. On a cable they are whole currents, and not densities.

        Where the equation has both kinds, `preferred` chooses between them.
        """
        found = list(self._multiples(self.model.states[self.potential].derivative, ONE))
        found.sort(
            key=lambda pair: (not is_op(pair[0], AXIAL), not self._moves(pair[0]), len(names(pair[1])))
        )
        currents = []
        for node, factor in found:
            with suppress(DimensionError):
                if (dimension := infer(node, self.model.dimension_of)) in CURRENTS or is_op(node, AXIAL):
                    currents.append(Capacitance(op("abs", div(ONE, factor)), dimension))
                    if preferred in (None, dimension) or is_op(node, AXIAL):
                        return currents[-1]
        if currents:
            return currents[0]
        named = (
            name for _, factor in found for name in names(factor) if _NAMED_LIKE_A_CAPACITANCE.fullmatch(name)
        )
        if name := next(named, None):
            dimension = (self.model.dimension_of(name) or units.NONE).times(units.VOLTAGE).per(units.TIME)
            return Capacitance(Name(name), dimension if dimension in CURRENTS else None)
        return None

    def _multiples(self, expr: Expr, factor: Expr) -> Iterator[tuple[Expr, Expr]]:
        """Yield each part that enters the derivative times a constant, and that constant but for its sign."""
        yield expr, factor
        if definition := self._definition(expr):
            yield from self._multiples(definition, factor)
        elif isinstance(expr, Op) and expr.op in ("+", "-", "neg", "piecewise"):
            for arg in expr.args[::2] if expr.op == "piecewise" else expr.args:
                yield from self._multiples(arg, factor)
        elif isinstance(expr, Op) and expr.op in ("*", "/"):
            for arg, other in (expr.args, expr.args[::-1]) if expr.op == "*" else (expr.args,):
                if not self._moves(other):
                    yield from self._multiples(arg, (mul if expr.op == "*" else div)(factor, other))


def _with_argument(expr: Op, place: int, argument: Expr) -> Expr:
    return Op(expr.op, (*expr.args[:place], argument, *expr.args[place + 1 :]))
