"""What a variable of a model depends on, however indirectly."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable

from nml_bridge.graphs import reachable
from nml_bridge.model.expr import ZERO, names
from nml_bridge.model.flat import FlatModel


def dependencies(model: FlatModel, roots: Iterable[str]) -> set[str]:
    """Return the roots, and all parameters, variables and events that act on them."""
    reads: dict[str, list[str]] = defaultdict(list)
    for name, derived in model.derived.items():
        reads[name] = names(derived.expression)
    for name, state in model.states.items():
        reads[name] = names(state.derivative, state.initial)
    for name, event in model.events.items():
        reads[name] = [*event.after, *event.after_pre, *names(event.condition or ZERO, event.delay or ZERO)]
        for target, value in event.affect:
            reads[target] += [name, *names(value)]
    return reachable(roots, lambda name: reads.get(name, ()))


def submodel(model: FlatModel, roots: Iterable[str], given: Collection[str] = ()) -> FlatModel:
    """Cut out the equations that `roots` need, without events. The `given` names come from outside it."""

    def reads(name: str) -> list[str]:
        if name in given:
            return []
        item = model.derived.get(name) or model.states.get(name)
        return names(*item.expressions()) if item else []

    kept = {name for name in reachable(roots, reads) if name not in given}
    return FlatModel(
        model.name,
        parameters={name: item for name, item in model.parameters.items() if name in kept},
        derived={name: item for name, item in model.derived.items() if name in kept},
        states={name: item for name, item in model.states.items() if name in kept},
    )
