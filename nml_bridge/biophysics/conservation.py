"""Kinetic schemes whose last state is written as 1 minus the others.

That state gains what the others lose. Given this equation of its own, the scheme is a closed one.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from nml_bridge.algebra.linear import linear_form
from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import Factor, Term, addends, is_sum, multiply_out, number_term, sum_of
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.expr import Expr, Name, Num, Op, names, substitute, total, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived, State


def with_closed_schemes(model: FlatModel) -> FlatModel:
    """Return an equal model, in which each such variable is a state whose initial value is its formula."""
    for members in dict.fromkeys(_remainders(model)):
        model = _close_scheme(model, members) or model
    return model


def reopen_schemes(
    returned: FlatModel, new_names: Mapping[str, str], closed: FlatModel, model: FlatModel
) -> tuple[FlatModel, dict[str, str]]:
    """Undo `with_closed_schemes` in the `returned` model, which was read back from what `closed` became.

    The states that `model` lacks become formulas again. Return that model, and the `new_names` that still
    hold.
    """
    added = [name for name in closed.states if name not in model.states and name in new_names]
    conserved = [set(scheme.states) for scheme in find_schemes(returned)] if added else []
    states, derived = dict(returned.states), dict(returned.derived)
    for name in added:
        formula = substitute(closed.states[name].initial, {old: Name(new) for old, new in new_names.items()})
        if {new_names[name], *names(formula)} in conserved:
            state = states.pop(new_names[name])
            derived[new_names[name]] = Derived(formula, state.dimension, state.origin)
    kept = {old: new for old, new in new_names.items() if old in model.derived or old not in added}
    return replace(returned, states=states, derived=derived), kept


def _remainders(model: FlatModel) -> Iterator[frozenset[str]]:
    """Yield each set of states whose sum is taken from 1. With a single state, that is only a gate."""
    for node in (node for expr in model.expressions() for node in walk(expr)):
        if len(members := _taken_from_one(model, node)) > 1:
            yield members


def _taken_from_one(model: FlatModel, expr: Expr) -> frozenset[str]:
    """Return the states x, y, ... if the expression is 1 - x - y - ..."""
    if not is_sum(expr) or Num(1.0) not in addends(expr):
        return frozenset()
    members = model.varying_in(expr)
    form = linear_form(model, expr, members) if members <= model.states.keys() - model.assigned else None
    wanted = {**dict.fromkeys(members, Num(-1.0)), "": Num(1.0)}
    return members if form == wanted else frozenset()


def _close_scheme(model: FlatModel, members: frozenset[str]) -> FlatModel | None:
    """Make 1 minus the members a state, or return None if that gives no kinetic scheme."""
    named = (
        name for name, item in model.derived.items() if _taken_from_one(model, item.expression) == members
    )
    last = next(named, "") or fresh_name("rest", model.parameters, model.equations)

    def name_remainder(expr: Expr) -> Expr:
        if _taken_from_one(model, expr) == members:
            return Name(last)
        return Op(expr.op, tuple(map(name_remainder, expr.args))) if isinstance(expr, Op) else expr

    ordered = [name for name in model.states if name in members]
    first = model.states[ordered[0]]
    rest = State(initial=Op("-", (Num(1.0), total(list(map(Name, ordered))))), dimension=first.dimension)
    if any(last in names(model.states[name].initial) for name in members):
        return None
    opened = model.mapped(name_remainder)
    derived = {name: item for name, item in opened.derived.items() if name != last}
    opened = replace(opened, derived=derived, states={**opened.states, last: rest})
    gain = _lost_by(Scope(opened, model.start_values()), ordered, {*members, last})
    closed = replace(opened, states={**opened.states, last: replace(rest, derivative=gain)})
    return closed if any({*scheme.states} == {*members, last} for scheme in find_schemes(closed)) else None


def _lost_by(scope: Scope, losers: list[str], scheme: set[str]) -> Expr:
    """Return minus the sum of the `losers`' derivatives, in which the flows among them have cancelled."""

    def opens(expr: Expr) -> bool:
        definition = scope.definition(expr)
        is_total_rate = definition is not None and all(isinstance(part, Name) for part in addends(definition))
        return is_total_rate or not scheme.isdisjoint(scope.inputs(expr))

    def split(term: Term) -> tuple[Expr, list[Expr]] | None:
        return next(((base, addends(base)) for base, n in term.factors if n == 1 and is_sum(base)), None)

    shares: dict[frozenset[Factor], list[float]] = defaultdict(list)
    examples: dict[frozenset[Factor], Term] = {}
    for name in losers:
        for term in multiply_out(scope, scope.model.states[name].derivative, opens, split):
            symbolic = term.only(lambda base: not isinstance(base, Num))
            examples.setdefault(symbolic.key[1], symbolic)
            shares[symbolic.key[1]].append(-scope.value(term.without(dict(symbolic.factors)).expr))
    sums = {key: math.fsum(parts) for key, parts in shares.items()}
    return sum_of(
        number_term(share).times(examples[key])
        for key, share in sums.items()
        if abs(share) > 1e-14 * max(map(abs, shares[key]))
    )
