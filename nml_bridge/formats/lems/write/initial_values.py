"""Rewriting initial values so that they need no derived variable of a state.

NEURON works out derived variables once before the initial values are assigned, and sets `v` after them. In a
channel it works out none before them.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from itertools import islice

from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.graphs import reachable
from nml_bridge.model.expr import Expr, Name, names, substitute, uses, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived

_LONGEST_INLINED = 100


def with_direct_starts(
    model: FlatModel, own: Collection[str], potential: str, outside: Collection[str]
) -> FlatModel:
    """Return an equivalent model, with what NEURON would compute too late inlined in the initial values.

    `own` are the states that the type holds, and `potential` is the one that is `v`. What is derived from the
    names in `outside` is inlined too.
    """
    identifiers = Identifiers([*model.parameters, *model.derived, *model.states])
    derived, states = dict(model.derived), dict(model.states)
    at_start: dict[str, Expr] = {name: Name(name) for name in outside}
    drawn: set[str] = set()

    def is_late(name: str) -> bool:
        return name == potential or (name in model.derived and name in at_start)

    for name, expr in model.start_definitions.items():
        used = names(expr)
        if uses(expr, "random") or not drawn.isdisjoint(used):
            drawn.add(name)  # its formula would draw again
        elif name in own or (name in model.derived and any(other in at_start for other in used)):
            at_start[name] = value = substitute(expr, at_start)
            if name in own and any(map(is_late, used)):
                states[name] = replace(states[name], initial=value)
            if next(islice(walk(value), _LONGEST_INLINED, None), None):
                part = identifiers.new(f"{name}_start")
                derived[part], at_start[name] = Derived(value, model.dimension_of(name)), Name(part)
    added = {name: names(item.expression) for name, item in derived.items() if name not in model.derived}
    needed = reachable(names(*(state.initial for state in states.values())), lambda name: added.get(name, ()))
    derived = {name: item for name, item in derived.items() if name not in added or name in needed}
    return replace(model, derived=derived, states=states)
