"""Gates, found by algebra.

A Hodgkin-Huxley gate x obeys dx/dt = gain - loss*x, where gain and loss depend only on what the cell
supplies. Then alpha = gain, beta = loss - gain, inf = gain/loss and tau = 1/loss. Of these, the gate is
written with those that its equation spells out.

>>> from nml_bridge.biophysics.roles import V
>>> from nml_bridge.model.flat import FlatModel
>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.printing import to_text
>>> from nml_bridge.model.variables import Parameter, State
>>> states = {"n": State(parse("exp(v/20)*(1 - n) - exp(-v/80)*n"))}
>>> model = FlatModel("k", parameters={"v": Parameter(-65.0, "mV")}, states=states)
>>> gate = find_gate(Scope(model, model.start_values(), {"v": V}), "n")
>>> gate.kind, to_text(gate.forward), to_text(gate.reverse)
('gateHHrates', 'exp(v/20)', 'exp(-v/80)')
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nml_bridge.biophysics.scope import VOLTAGES, Scope
from nml_bridge.biophysics.terms import (
    SUMS_AND_BRANCHES,
    Factor,
    Opens,
    Term,
    addends,
    common_factors,
    factorise,
    is_monomial,
    is_sum,
    multiply_out,
    reciprocal,
    sum_of,
    with_shared_factors,
)
from nml_bridge.model import units
from nml_bridge.model.expr import ONE, Expr, Name, Num, Op, add, div, is_op, mul, names, op, product


@dataclass(frozen=True)
class Q10:
    """A factor that speeds a gate up. Without a reference temperature, in K, it is fixed."""

    factor: float
    reference: float | None = None

    def formula(self, temperature: str) -> Expr:
        if self.reference is None:
            return Num(self.factor)
        return op("q10_correction", Num(self.factor), Num(self.reference), Name(temperature))


@dataclass(frozen=True)
class Gate:
    """A Hodgkin-Huxley gate. Without a `time_constant` it is instantaneous.

    `steady_state` and `time_constant` describe any gate, however it is written. The other fields are the
    parts that NeuroML is to write it with, and decide its `kind`.
    """

    steady_state: Expr
    time_constant: Expr | None = None
    forward: Expr | None = None
    reverse: Expr | None = None
    own_steady_state: Expr | None = None
    time_course: Expr | None = None
    q10: tuple[Q10, ...] = ()

    @property
    def kind(self) -> str:
        if self.time_constant is None:
            return "gateHHInstantaneous"
        if self.forward is None:
            return "gateHHtauInf"
        tau = "Tau" if self.time_course else ""
        inf = "Inf" if self.own_steady_state else ""
        return f"gateHHrates{tau}{inf}"


def find_gate(scope: Scope, state: str, source_kind: str = "") -> Gate | None:
    """Recognise a state as a gate, or return None.

    `source_kind` is the tag that the gate came with, which decides only between readings that are equally
    true.
    """
    derivative = scope.model.states[state].derivative
    if state in scope.assigned or scope.own_inputs(derivative) != {state}:
        return None
    parts = _gains_and_losses(scope, derivative, state)
    if parts is None:
        return None
    gains, losses = parts
    loss = sum_of(losses)
    quotient = (
        sum_of(gain.times(losses[0], -1) for gain in gains) if len(losses) == 1 else div(sum_of(gains), loss)
    )
    gate = Gate(quotient, reciprocal(loss))
    reverse = _reverse_terms(scope, gains, losses)
    if reverse and (source_kind in ("", "gateHHrates") or len(losses) > 1):
        q10, terms = _without_q10(scope, [*gains, *reverse], inside_rates=True)
        return replace(
            gate, forward=sum_of(terms[: len(gains)]), reverse=sum_of(terms[len(gains) :]), q10=q10
        )
    q10, losses = _without_q10(scope, losses, inside_rates=False)
    time_course = Term().times(losses[0], -1).expr if len(losses) == 1 else reciprocal(sum_of(losses))
    gate = replace(gate, own_steady_state=quotient, time_course=time_course, q10=q10)
    return _with_rates(scope, gate, quotient, time_course, source_kind)


def _gains_and_losses(scope: Scope, derivative: Expr, state: str) -> tuple[list[Term], list[Term]] | None:
    """Write a derivative as sum(gains) - sum(losses)*state, or return None if it is not of that form."""

    def holds_state(expr: Expr) -> bool:
        return state in scope.inputs(expr)

    def split(term: Term) -> tuple[Expr, list[Expr]] | None:
        return next(
            ((b, addends(b)) for b, n in term.factors if n == 1 and is_sum(b) and holds_state(b)), None
        )

    gains, losses = [], []
    for term in multiply_out(scope, derivative, holds_state, split):
        own = term.only(holds_state).factors
        if own == ((Name(state), 1),):
            losses.append(term.without([Name(state)]).negate())
        elif own:
            return None
        else:
            gains.append(term)
    return (gains, losses) if losses else None


def _reverse_terms(scope: Scope, gains: list[Term], losses: list[Term]) -> list[Term]:
    """Return the terms of beta: the losses that are left once each gain has cancelled its counterpart.

    There are none if a gain has no counterpart.
    """

    def split(term: Term) -> tuple[Expr, list[Expr]] | None:
        if any(term.key == gain.key for gain in gains):
            return None
        return next(((b, addends(b)) for b, n in term.factors if n == 1 and is_sum(b)), None)

    spread = [part for term in losses for part in (_split_once(scope, term, split(term)))]
    for candidates in (losses, spread):
        left = list(candidates)
        for gain in gains:
            counterpart = next((term for term in left if term.key == gain.key), None)
            if counterpart is None:
                break
            left.remove(counterpart)
        else:
            return left
    return []


def _split_once(scope: Scope, term: Term, chosen: tuple[Expr, list[Expr]] | None) -> list[Term]:
    if chosen is None:
        return [term]
    return [term.without([chosen[0]]).times(factorise(scope, part, lambda _: False)) for part in chosen[1]]


def _without_q10(scope: Scope, terms: list[Term], inside_rates: bool) -> tuple[tuple[Q10, ...], list[Term]]:
    """Take out the factors of all terms that are powers of temperature, or named plain numbers."""

    def is_temperature_factor(expr: Expr) -> bool:
        return scope.inputs(expr) == {scope.temperature}

    def may_open(expr: Expr) -> bool:
        definition = scope.definition(expr)
        is_product = definition is None or is_monomial(definition) or is_op(definition, "piecewise")
        return bool(scope.inputs(expr)) and (
            inside_rates or is_product or scope.temperature in scope.inputs(expr)
        )

    def is_number(expr: Expr) -> bool:
        is_plain = isinstance(expr, Name) and scope.model.dimension_of(expr.name) in (None, units.NONE)
        return is_plain and not scope.inputs(expr)

    def factors_of(expr: Expr, opens: Opens, is_wanted: Opens) -> Term:
        return with_shared_factors(scope, factorise(scope, expr, opens), opens, is_wanted)

    def all_factors(expr: Expr) -> Term:
        return factors_of(expr, may_open, lambda base: is_temperature_factor(base) or is_number(base))

    found: dict[Expr, Q10] = {}
    whole = [all_factors(term.expr) for term in terms]
    for base, count in common_factors(whole):
        is_alone = any(len(term.factors) == 1 for term in whole)
        if is_temperature_factor(base) and (setting := temperature_factor(scope, (base, count))):
            found[base] = setting
        elif is_number(base) and count == 1 and not is_alone:
            found[base] = Q10(scope.value(base))

    def hides_one(expr: Expr) -> bool:
        return may_open(expr) and any(base in found for base, _ in all_factors(expr).factors)

    def without_them(term: Term, opened: Term) -> Term:
        """Remove the factors that were found, opening as few names as possible."""
        least = factors_of(term.expr, hides_one, found.__contains__)
        is_enough = least.only(found.__contains__).key == opened.only(found.__contains__).key
        return (least if is_enough else opened).without(found)

    return tuple(found.values()), list(map(without_them, terms, whole)) if found else terms


def temperature_factor(scope: Scope, factor: Factor) -> Q10 | None:
    """Recognise a factor as q10^((T - reference)/10), or return None."""
    expr, name = Term(1, (factor,)).expr, scope.temperature
    now, whole = scope.values[name], scope.inline(expr)
    here, warmer = (float(scope.at(expr, {name: now + step})) for step in (0, 10))
    if isinstance(whole, Op) and whole.op == "q10_correction":
        q10, reference, given = map(scope.value, whole.args)
        reference += now - given
    elif 0 < here < math.inf and 0 < warmer < math.inf and warmer != here:
        q10 = scope.snap(warmer / here, expr)
        reference = now - 10 * math.log(here) / math.log(warmer / here)
    else:
        return None
    reference = round(reference, 10)
    setting = Q10(q10, reference)
    return setting if q10 > 0 and scope.same(expr, setting.formula(name)) else None


def _with_rates(scope: Scope, gate: Gate, steady_state: Expr, time_course: Expr, source_kind: str) -> Gate:
    """Give a gate its alpha and beta, where its steady state or time course is made of them."""
    for forward, reverse in _rate_pairs(scope, steady_state, time_course):
        both = add(forward, reverse)
        is_ratio = scope.same(steady_state, div(forward, both))
        speed = reciprocal(mul(time_course, both))
        if is_ratio and scope.same(speed, Num(constant := _value_near_start(scope, speed))):
            scale = Num(scope.snap(constant, time_course))
            if source_kind in ("", "gateHHrates") or scale == ONE:
                return Gate(
                    gate.steady_state,
                    gate.time_constant,
                    mul(scale, forward),
                    mul(scale, reverse),
                    q10=gate.q10,
                )
        is_named = isinstance(forward, Name) and isinstance(reverse, Name)
        if not is_named or source_kind == "gateHHtauInf":
            continue
        if is_ratio and source_kind != "gateHHratesTauInf":
            return replace(gate, forward=forward, reverse=reverse, own_steady_state=None)
        if scope.same(speed, ONE) and source_kind != "gateHHratesTauInf":
            return replace(gate, forward=forward, reverse=reverse, time_course=None)
    used = scope.definitions_in(add(steady_state, time_course))
    rates = [n for n in scope.model.derived if n in used and scope.model.dimension_of(n) == units.PER_TIME]
    rates = [name for name in rates if not scope.is_constant(Name(name))]
    if len(rates) == 2 and source_kind in ("", "gateHHratesTauInf") and rates[0] not in names(used[rates[1]]):
        return replace(gate, forward=Name(rates[0]), reverse=Name(rates[1]))
    return gate


def _value_near_start(scope: Scope, expr: Expr) -> float:
    return float(scope.at(expr, {scope.voltage: scope.values[scope.voltage] + 0.0123}))


def _rate_pairs(scope: Scope, *exprs: Expr) -> list[tuple[Expr, Expr]]:
    """List each a and b of a denominator a + b in which both vary, either way round."""
    pairs = []
    for expr in exprs:
        opened = factorise(scope, expr, partial(_is_above_rates, scope, expr))
        for base, count in opened.factors:
            if count == -1 and isinstance(base, Op) and base.op == "+":
                a, b = base.args
                if not (scope.is_constant(a) or scope.is_constant(b)):
                    pairs += [(a, b), (b, a)]
    return pairs


def _is_above_rates(scope: Scope, whole: Expr, part: Expr) -> bool:
    is_rate = isinstance(part, Name) and scope.model.dimension_of(part.name) == units.PER_TIME
    return not scope.is_constant(part) and (part == whole or not is_rate)


def is_gate(scope: Scope, state: str) -> bool:
    """Whether a state relaxes to a fraction that depends on what the cell supplies."""
    gate = find_gate(scope, state) if state in scope.model.states else None
    if gate is None or gate.time_constant is None or not scope.inputs(gate.steady_state):
        return False
    level, lag = (
        scope.at(expr, {scope.voltage: VOLTAGES[24:72]}) for expr in (gate.steady_state, gate.time_constant)
    )
    return bool(np.all((level >= 0) & (level <= 1.001) & (lag >= 0)))


def with_q10_outside(scope: Scope, gate: Gate) -> Gate:
    """Take a Q10 factor out of the rates or the time course, where each has it in its own function."""
    fields = {"gateHHrates": ("forward", "reverse"), "gateHHtauInf": ("time_course",)}.get(gate.kind, ())

    def opens(part: Expr) -> bool:
        return scope.temperature in scope.inputs(part)

    terms = [
        with_shared_factors(
            scope, factorise(scope, getattr(gate, field), opens), opens, lambda _: True, SUMS_AND_BRANCHES
        )
        for field in fields
    ]
    for base, count in common_factors(terms):
        is_thermal = scope.inputs(base) == {scope.temperature}
        if q10 := is_thermal and temperature_factor(scope, (base, count if gate.forward else -count)):
            rest: dict[str, Any] = {
                s: term.without([base]).expr for s, term in zip(fields, terms, strict=True)
            }
            return replace(gate, q10=(*gate.q10, q10), **rest)
    return gate


def with_one_q10(scope: Scope, gate: Gate) -> Gate:
    """Move all Q10 factors but one into the gate's formulas, since NeuroML's schema allows only one."""
    if len(gate.q10) < 2:
        return gate
    first, *others = sorted(gate.q10, key=lambda q10: q10.reference is None)
    speed = product(q10.formula(scope.temperature) for q10 in others)
    if gate.time_course:
        return replace(gate, q10=(first,), time_course=div(gate.time_course, speed))
    assert gate.forward and gate.reverse
    return replace(gate, q10=(first,), forward=mul(speed, gate.forward), reverse=mul(speed, gate.reverse))
