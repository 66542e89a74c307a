"""The membrane equation, taken apart by algebra.

C*dv/dt is multiplied out into terms, each a constant times varying factors. A term with a factor that is
linear in v is an ohmic current: that factor gives the reversal potential, and the others are its gating.

>>> from nml_bridge.biophysics.roles import V
>>> from nml_bridge.model.flat import FlatModel
>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import Parameter, State
>>> states = {"v": State(parse("-36*n**4*(v + 77)/C")), "n": State(parse("0.5 - n"))}
>>> model = FlatModel("cell", parameters={"C": Parameter(1.0, "pF")}, states=states)
>>> scope = Scope(model, model.start_values(), {"v": V})
>>> (current,) = find_membrane(Splitter(scope)).currents
>>> current.conductance, current.gating.factors == ((Name("n"), 4),), scope.value(current.reversal)
(36.0, True, -77.0)
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np

from nml_bridge.algebra.linear import linear_form
from nml_bridge.biophysics.roles import CAPACITANCES, INSIDE
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import (
    Term,
    addends,
    common_factors,
    factorise,
    is_monomial,
    is_sum,
    multiply_out,
)
from nml_bridge.errors import NotApplicable
from nml_bridge.model import units
from nml_bridge.model.expr import ZERO, Expr, Name, Num, mul, names, total


@dataclass(frozen=True)
class Current:
    """An inward current: conductance*gating*(reversal - v), or without a reversal, conductance*gating.

    `constants` are the factors that make up the conductance, and `expr` is the whole current.
    """

    conductance: float
    constants: Term
    gating: Term
    reversal: Expr | None
    expr: Expr


@dataclass
class MembraneCurrents:
    """The terms of C*dv/dt, by kind.

    `stimuli` depend on time alone, if on anything. `attached` are the opaque currents that enter whole.
    """

    capacitance: Expr
    currents: list[Current] = field(default_factory=list)
    stimuli: list[Expr] = field(default_factory=list)
    attached: list[str] = field(default_factory=list)


class Splitter:
    """Multiplies an equation out into currents, and keeps each gate and driving force as one factor.

    `stays_whole` says whether a weighted sum of these states is one gate, whatever its weights. `opened`
    collects the names that were replaced by their definitions.
    """

    def __init__(
        self, scope: Scope, stays_whole: Callable[[Collection[str]], bool] = lambda _: False
    ) -> None:
        self.scope, self.stays_whole = scope, stays_whole
        self.opened: set[str] = set()
        self._gate_like: dict[Expr, bool] = {}

    def terms(self, expr: Expr) -> list[Term]:
        return multiply_out(self.scope, expr, self.opens, self._split)

    def opens(self, expr: Expr) -> bool:
        """Whether to take an expression apart. Constants, and what looks like a gate, stay whole."""
        scope, definition = self.scope, self.scope.definition(expr)
        if scope.is_timed(expr) and scope.is_part_of_gate(expr):
            return False
        if not scope.inputs(expr) or (not is_monomial(definition or expr) and self._is_gate_like(expr)):
            return False
        if isinstance(expr, Name):
            self.opened.add(expr.name)
        return True

    def _is_gate_like(self, expr: Expr) -> bool:
        """Whether an expression is a fraction that follows voltage or calcium without delay."""
        scope = self.scope
        if expr not in self._gate_like:
            result = not scope.own_inputs(expr) and not scope.is_constant(expr) and self.drive(expr) is None
            if result:
                values = scope.at(expr, scope.samples(expr))
                is_plain = isinstance(expr, Name) and scope.model.dimension_of(expr.name) == units.NONE
                is_positive = bool(np.any(values > 0) and not np.any(values < 0))
                result = is_positive and (is_plain or not np.any(values > 1 + 1e-9))
            self._gate_like[expr] = result
        return self._gate_like[expr]

    def drive(self, expr: Expr) -> tuple[float, Expr] | None:
        """Return the slope and reversal of a driving force: a line in v, whose zero may follow calcium."""
        scope, voltage = self.scope, self.scope.voltage
        if voltage not in scope.inputs(expr) or scope.own_inputs(expr):
            return None
        form = linear_form(scope.model, scope.inline(expr), {voltage}) or {}
        if voltage not in form or not scope.is_constant(form[voltage]) or not scope.value(form[voltage]):
            return None
        slope = scope.value(form[voltage])
        return slope, mul(Num(-1 / slope), form.get("", ZERO))

    def weights(self, expr: Expr) -> dict[str, float] | None:
        """Return the weight of each state, if the expression is a weighted sum of states."""
        scope = self.scope
        states = scope.own_inputs(expr)
        form = linear_form(scope.model, expr, states) if states <= scope.model.states.keys() else None
        if not form or "" in form or not all(map(scope.is_constant, form.values())):
            return None
        return {name: scope.value(weight) for name, weight in form.items()}

    def _split(self, term: Term) -> tuple[Expr, list[Expr]] | None:
        """Choose a sum among a term's factors to distribute over, and its parts.

        Return None if the term is done.
        """
        scope, voltage = self.scope, self.scope.voltage
        varying = [base for base, _ in term.factors if not scope.is_constant(base)]
        sums = [base for base, count in term.factors if count == 1 and is_sum(base) and base in varying]
        for base in sorted(sums, key=lambda base: voltage not in scope.inputs(base)):
            parts = addends(base)
            bare = [
                part for part in parts if factorise(scope, part, self.opens).factors == ((Name(voltage), 1),)
            ]
            scaled = [
                p for p in parts if scope.is_constant(p) and len(factorise(scope, p, self.opens).factors) > 1
            ]
            if bare and len(varying) == 1 and 0 < len(scaled) < len(parts) - 1:  # as in (E - v + R*I)/tau
                return base, [total([part for part in parts if part not in scaled]), *scaled]
            if self.drive(base) and (bare or len(varying) > 1):
                continue  # a driving force stays whole
            constants = [part for part in parts if scope.is_constant(part)] if bare else []
            if bare and len(constants) < len(parts) - 1:  # the leak is split from the other currents
                return base, [
                    total([*constants, bare[0]]),
                    *(p for p in parts if p not in (*constants, bare[0])),
                ]
            others = [other for other in varying if other != base]
            if not others or self._is_sum_of_currents(base, parts, others):
                return base, parts
        return None

    def _is_sum_of_currents(self, base: Expr, parts: list[Expr], others: list[Expr]) -> bool:
        """Whether a sum that multiplies the `others` is of separate currents, and not one gate."""
        scope = self.scope
        has_gates = any(scope.own_inputs(other) or not self.drive(other) for other in others)
        if weights := self.weights(base):
            return not (has_gates or self.stays_whole(weights) or math.isclose(sum(weights.values()), 1))
        if not scope.own_inputs(base):
            return not has_gates and all(other == Name(scope.voltage) for other in others)
        if not any(is_sum(other) and self.drive(other) for other in others):
            return scope.voltage in scope.inputs(base) or not has_gates
        states = [name for part in parts for name in scope.own_inputs(part)]
        return not has_gates and len(states) == len(set(states))


def find_membrane(splitter: Splitter, capacitance: Expr | None = None) -> MembraneCurrents:
    """Take the membrane equation apart, or raise NotApplicable.

    The capacitance is the constant that divides an input, else the known one, and else what divides every
    term.
    """
    scope = splitter.scope
    terms = splitter.terms(scope.model.states[scope.voltage].derivative)
    shared = Term(
        1, tuple(pair for pair in common_factors(terms) if pair[1] < 0 and not scope.inputs(pair[0]))
    )
    if capacitance is None or not any(capacitance == base for base, _ in shared.factors):
        named = shared.only(lambda base: isinstance(base, Name) and _is_capacitance(scope, base.name))
        capacitance = Term().times(named if named.factors else shared, -1).expr
    for term in terms:
        varying = term.only(lambda base: bool(scope.inputs(base))).expr
        if isinstance(varying, Name) and varying.name in scope.opaque and term.sign > 0:
            capacitance = Term().times(term.without([varying]), -1).expr
    if not 0 < scope.value(capacitance) < math.inf:
        raise NotApplicable("the capacitance is not a positive number")
    whole = factorise(scope, capacitance, lambda _: False)
    membrane, loose = MembraneCurrents(capacitance), []
    for term in (term.times(whole) for term in terms):
        inputs = scope.inputs(term.expr)
        if inputs & set(scope.opaque):
            if not (isinstance(term.expr, Name) and term.expr.name not in membrane.attached):
                raise NotApplicable(
                    f"the input {min(inputs & set(scope.opaque))} is not simply added to the currents"
                )
            membrane.attached.append(term.expr.name)
        elif inputs - scope.steady == {"t"}:
            membrane.stimuli.append(term.expr)
        else:
            loose.append(term)
    _add_currents(splitter, loose, membrane)
    return membrane


def _is_capacitance(scope: Scope, name: str) -> bool:
    return scope.model.dimension_of(name) in CAPACITANCES


def _add_currents(splitter: Splitter, terms: list[Term], membrane: MembraneCurrents) -> None:
    """Add the terms as currents, joining the halves of one that was multiplied out, as g*x*E - g*x*v."""
    scope, voltage = splitter.scope, Name(splitter.scope.voltage)
    groups: dict[object, list[Current]] = {}
    for index, term in enumerate(terms):
        current = _current(splitter, term)
        is_half = current.reversal is None or (voltage, 1) in term.factors
        is_shared = is_half or scope.own_inputs(current.gating.expr)
        groups.setdefault(frozenset(current.gating.factors) if is_shared else index, []).append(current)
    for group in groups.values():
        ohmic = [current for current in group if current.reversal is not None]
        if not group[0].gating.factors and len(ohmic) < len(group):
            known = set(names(*(current.constants.expr for current in ohmic)))
            apart = [c for c in group if c.reversal is None and not (ohmic and _is_part_of_leak(c, known))]
            membrane.stimuli += [current.expr for current in apart]
            group = [current for current in group if current not in apart]
        if len(group) > 1 and (conductance := sum(current.conductance for current in ohmic)):
            drives = [
                mul(Num(c.conductance / conductance), Num(1.0) if c.reversal is None else c.reversal)
                for c in group
            ]
            expr = total([current.expr for current in group])
            group = [replace(ohmic[0], conductance=conductance, reversal=total(drives), expr=expr)]
        membrane.currents += group


def _is_part_of_leak(constant: Current, leak_names: set[str]) -> bool:
    """Whether a constant term is the g*E of the leak rather than an injected current."""
    used = set(names(constant.expr))
    return not used or bool(used & leak_names)


def _current(splitter: Splitter, term: Term) -> Current:
    scope = splitter.scope
    constants = Term(term.sign, term.only(scope.is_constant).factors)
    gating, conductance = term.without(base for base, _ in constants.factors), scope.value(constants.expr)
    gating = Term(1, gating.factors)
    drives = [
        (base, drive) for base, count in gating.factors if count == 1 and (drive := splitter.drive(base))
    ]
    if not drives or follows_calcium_and_voltage(splitter, gating):
        return Current(conductance, constants, gating, None, term.expr)
    base, (slope, reversal) = drives[-1]
    return Current(-slope * conductance, constants, gating.without([base]), reversal, term.expr)


def flux_factors(splitter: Splitter, gating: Term) -> Term:
    """Return the factors that are not gates: in a GHK current, these are the flux."""
    scope = splitter.scope
    return gating.only(
        lambda base: (not scope.own_inputs(base) and splitter.opens(base)) or _is_anonymous(scope, base)
    )


def _is_anonymous(scope: Scope, base: Expr) -> bool:
    return not isinstance(base, Name) and not scope.own_inputs(base)


def follows_calcium_and_voltage(splitter: Splitter, gating: Term) -> bool:
    """Whether one factor changes sign with calcium and is not linear in v, as in the GHK equation."""
    scope = splitter.scope
    for base, count in flux_factors(splitter, gating).factors:
        roles = {scope.roles.get(name) for name in scope.inputs(base)}
        if count == 1 and is_sum(base) and roles & set(INSIDE.values()) and splitter.drive(base) is None:
            signs = {math.copysign(1, factorise(scope, part, splitter.opens).sign) for part in addends(base)}
            if scope.voltage in scope.inputs(base) and len(signs) == 2:
                return True
    return False


def varying_factors(splitter: Splitter, term: Term) -> frozenset[object]:
    return frozenset(term.only(lambda base: not splitter.scope.is_constant(base)).factors)
