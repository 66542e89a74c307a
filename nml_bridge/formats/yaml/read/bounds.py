"""The domains that TVBO enforces after each step, as events that do the same."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.expr import Name, Num, add, op, sub
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Event


def with_bounds_as_events(model: FlatModel) -> FlatModel:
    """Replace each state's enforced `domain` with events that clamp or wrap the state."""
    states, events = dict(model.states), dict(model.events)
    for name, state in model.states.items():
        domain = state.info.get("domain", {})
        if domain.get("enforce", "none") == "none":
            continue
        states[name] = replace(state, info={key: item for key, item in state.info.items() if key != "domain"})
        for wanted, event in _events(name, domain):
            event_name = fresh_name(wanted, events, states, model.derived, model.parameters)
            events[event_name] = replace(event, where=state.where, over=state.over)
    return replace(model, states=states, events=events)


def _events(name: str, domain: Mapping[str, Any]) -> Iterator[tuple[str, Event]]:
    state, low, high = Name(name), Num(float(domain["lo"])), Num(float(domain["hi"]))
    if domain["enforce"] == "wrap":
        outside = op("or", op("<", state, low), op(">=", state, high))
        wrapped = add(low, op("mod", sub(state, low), sub(high, low)))
        yield f"{name}_wrap", Event(outside, ((name, wrapped),))
        return
    for suffix, comparison, bound in (("floor", "<", low), ("ceiling", ">", high)):
        if math.isfinite(bound.value):
            yield f"{name}_{suffix}", Event(op(comparison, state, bound), ((name, bound),))
