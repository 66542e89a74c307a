"""Giving each connection its own copy of a synaptic state that its cell has.

A model may let all connections raise one conductance of their target, as in `g_exc += w`. In NeuroML each
connection has a synapse of its own. If the conductance decays linearly from zero, the two are the same, by
superposition: the cell's state is the sum of one state for each connection.
"""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.algebra.linear import linear_form
from nml_bridge.fresh_names import fresh_name
from nml_bridge.graphs import along, reachable
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, op, substitute, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import SUM, Attached, Population
from nml_bridge.model.variables import Derived


def with_states_per_connection(model: FlatModel) -> FlatModel:
    """Return an equal model, in which such states are derived variables: sums over the connections."""
    for name in list(model.states):
        if name in model.states and (group := _superposable_group(model, name)):
            model = _move_to_connections(model, group)
    return model


def _superposable_group(model: FlatModel, name: str) -> list[str]:
    """List the states that are coupled to this one, if all are linear and only connections raise them."""
    over = model.states[name].over
    if not isinstance(model.sets.get(over or ""), Population) or name not in model.assigned:
        return []
    own = {n for n, state in model.states.items() if state.over == over}
    forms = {n: linear_form(model, model.states[n].derivative, own) for n in own}
    linear = {
        n: f for n, f in forms.items() if f is not None and "" not in f and not _varies(model, *f.values())
    }
    links = [(n, other) for n, form in linear.items() for other in form]
    group = reachable([name], along([*links, *((b, a) for a, b in links)]))
    if not group <= linear.keys() or any(model.states[n].initial != ZERO for n in group):
        return []
    for event in model.events.values():
        if event.condition and group & model.varying_in(event.condition):
            return []
        source = model.sets.get(event.over or "")
        for state, value in event.affect:
            form = linear_form(model, value, group)
            if state not in group:
                is_fit = not group & model.varying_in(value)
            else:
                is_increment = form is not None and {n: x for n, x in form.items() if n} == {state: ONE}
                is_fit = is_increment and isinstance(source, Attached) and source.within == over
            if not is_fit:
                return []
    return [n for n in model.states if n in group]


def _varies(model: FlatModel, *exprs: Expr) -> bool:
    return any(map(model.varying_in, exprs))


def _move_to_connections(model: FlatModel, group: list[str]) -> FlatModel:
    raising = (event.over for event in model.events.values() if any(s in group for s, _ in event.affect))
    states, events = dict(model.states), dict(model.events)
    copies: dict[str, list[Expr]] = {name: [] for name in group}
    for over in dict.fromkeys(raising):
        new: dict[str, str] = {}
        for name in group:
            new[name] = fresh_name(f"{name}_{over}", model.parameters, model.equations, states, new.values())
        renamed: dict[str, Expr] = {name: Name(copy) for name, copy in new.items()}
        for name in group:
            form = linear_form(model, model.states[name].derivative, set(group)) or {}
            derivative = total([op("*", factor, renamed[other]) for other, factor in form.items()])
            states[new[name]] = replace(model.states[name], derivative=derivative, over=over, origin="")
            copies[name].append(op(SUM, renamed[name]))
        for label, event in model.events.items():
            if event.over == over:
                affect = tuple((new.get(s, s), substitute(value, renamed)) for s, value in event.affect)
                events[label] = replace(event, affect=affect)
    sums = {n: Derived(total(copies[n]), model.states[n].dimension, over=model.states[n].over) for n in group}
    states = {name: state for name, state in states.items() if name not in group}
    return replace(model, derived={**sums, **model.derived}, states=states, events=events)
