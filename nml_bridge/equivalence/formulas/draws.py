"""Naming each call of random(), which is a draw of its own, so that the draws of two models pair up."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from nml_bridge.model.expr import ONE, Expr, Name, Op, mul, names, op, substitute, transform, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.variables import Parameter

DRAW_PREFIX = "draw "  # no model has a name with a space


def as_written(expr: Expr) -> Expr:
    """Put random(1) in place of each named draw."""
    return substitute(expr, {name: op("random", ONE) for name in names(expr) if name.startswith(DRAW_PREFIX)})


def with_named_draws(model: FlatModel, shared: Mapping[str, str]) -> FlatModel:
    """Make each draw a parameter, named after the first `shared` name that it acts on and its place there."""
    if not any(uses(expr, "random") for expr in model.expressions()):
        return model
    counts, derived, seen = Counter[str](), dict(model.derived), set[str]()

    def name_draws(expr: Expr, owner: str) -> Expr:
        def draw(node: Expr) -> Expr:
            if not (isinstance(node, Op) and node.op == "random"):
                return node
            counts[owner] += 1
            return mul(node.args[0], Name(f"{DRAW_PREFIX}{counts[owner]} of {owner}"))

        for name in dependency_order(model.definitions, names(expr)):
            if name not in seen:
                seen.add(name)
                derived[name] = replace(derived[name], expression=transform(model.definitions[name], draw))
        return transform(expr, draw)

    states, events = dict(model.states), {}
    for name in dict.fromkeys([*(name for name in shared if name in states), *states]):
        owner, state = shared.get(name, name), states[name]
        derivative, initial = (
            name_draws(state.derivative, f"d{owner}/dt"),
            name_draws(state.initial, f"{owner}(0)"),
        )
        states[name] = replace(state, derivative=derivative, initial=initial)
    for name, event in model.events.items():
        affect = tuple((state, name_draws(value, shared.get(state, state))) for state, value in event.affect)
        owner = min((shared.get(state, state) for state, _ in affect), default="an event")
        condition = event.condition and name_draws(event.condition, f"the test for {owner}")
        events[name] = replace(event, affect=affect, condition=condition)
    for name in (*shared, *model.derived):
        name_draws(Name(name), shared.get(name, name))
    means = {
        f"{DRAW_PREFIX}{number} of {owner}": Parameter(0.5)
        for owner, count in counts.items()
        for number in range(1, count + 1)
    }
    return replace(
        model, parameters={**model.parameters, **means}, derived=derived, states=states, events=events
    )
