"""Finding kinetic schemes in equations: states that only pass a conserved total among themselves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random

from nml_bridge.algebra.linear import LinearForm, linear_form
from nml_bridge.graphs import along, reachable
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import ZERO, Expr, Name, Op, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.units import VOLTAGE


@dataclass(frozen=True)
class Scheme:
    """A kinetic (Markov) scheme: its states, and the rate of each transition from state i to state j.

    dx_j/dt = sum over i of (rates[i, j]*x_i - rates[j, i]*x_j), where no rate depends on an x.
    """

    states: tuple[str, ...]
    rates: Mapping[tuple[str, str], Expr]


def find_schemes(model: FlatModel) -> list[Scheme]:
    """Find the connected components of linearly coupled states whose total is conserved."""
    candidates = _homogeneous_states(model)
    forms = {name: linear_form(model, model.states[name].derivative, candidates) for name in candidates}
    flows = [(name, other) for name, form in forms.items() for other in form or () if other in candidates]
    neighbours = along([*flows, *((other, name) for name, other in flows)])
    schemes, seen = [], set[str]()
    for name in model.states:
        if name in seen or len(component := reachable([name], neighbours)) < 2:
            continue
        seen |= component
        members = {s: form for s in model.states if s in component and (form := forms[s])}
        if len(members) == len(component) and _conserves_total(model, members):
            rates = {(i, j): members[j][i] for i in members for j in members if i != j and i in members[j]}
            schemes.append(Scheme(tuple(members), rates))
    return schemes


def _homogeneous_states(model: FlatModel) -> set[str]:
    """The largest set of states whose derivatives have one of them as a factor of every term."""
    kept = {name for name, s in model.states.items() if s.derivative != ZERO and name not in model.assigned}
    # Without a leak, a potential has an occupancy as a factor of every term too.
    kept = {name for name in kept if model.dimension_of(name) != VOLTAGE}
    while True:
        multiples = set(kept)
        for name, expression in model.definitions.items():
            if _has_factor_among(expression, multiples):
                multiples.add(name)
        dropped = {name for name in kept if not _has_factor_among(model.states[name].derivative, multiples)}
        if not dropped:
            return kept
        kept -= dropped


def _has_factor_among(expr: Expr, multiples: set[str]) -> bool:
    """Whether every term of an expression has one of these names as a factor."""
    if not isinstance(expr, Op):
        return isinstance(expr, Name) and expr.name in multiples
    if expr.op in ("+", "-", "*"):
        return (any if expr.op == "*" else all)(_has_factor_among(arg, multiples) for arg in expr.args)
    return expr.op in ("/", "neg") and _has_factor_among(expr.args[0], multiples)


def _conserves_total(model: FlatModel, forms: Mapping[str, LinearForm]) -> bool:
    """Whether each state's outflow equals what the others gain, as tested at three random points."""
    used = names(*(part for form in forms.values() for part in form.values()))
    needed = dependency_order(model.definitions, used)
    for seed in range(3):
        draw = Random(seed)
        leaves = names(*map(Name, used), *(model.definitions[name] for name in needed))
        values = {name: draw.uniform(0.5, 2) for name in leaves}
        for name in needed:
            values[name] = evaluate(model.definitions[name], values)
            if not math.isfinite(values[name]):
                values[name] = draw.uniform(0.5, 2)
        for source in forms:
            flows = [evaluate(form.get(source, ZERO), values) for form in forms.values()]
            if not abs(sum(flows)) <= 1e-12 * sum(map(abs, flows)):
                return False
    return True
