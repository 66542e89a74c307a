"""The variables that a cell has only if something outside it needs them, such as its spike."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from nml_bridge.flatten.assembly import BOOKKEEPING
from nml_bridge.flatten.on_sets.interpretation import SetInterpretation
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.expr import ZERO, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import SUM, SUM_PRE


def always_needed(model: FlatModel, states: Iterable[tuple[str, str]]) -> set[str]:
    """List what the states depend on, even if no connection listens to any spike.

    Each of the `states` has the model's name, and that in its own type.
    """
    unheard = replace(model, events={name: replace(e, after_pre=()) for name, e in model.events.items()})
    roots = [
        name
        for name, local in states
        if local not in BOOKKEEPING and (name in model.assigned or model.states[name].derivative != ZERO)
    ]
    return dependencies(unheard, roots)


def optional_in_shared_sets(interpretation: SetInterpretation, model: FlatModel) -> dict[str, str]:
    """Give the set of each variable that only some of the populations in it may need.

    Its name must have that set in it. The plain name was given to the one population that needed it.
    """
    plan, sources = interpretation.plan, interpretation.equations.sources
    shared = {name for name, cells in plan.cells.items() if len(cells.populations) > 1 and not cells.cable}
    if not shared:
        return {}
    # An input may listen to its own cell's spikes, and not every population has one.
    events = {n: e if e.over in plan.cells else replace(e, after=()) for n, e in model.events.items()}
    needed = always_needed(
        replace(model, events=events), ((name, sources[name].name) for name in model.states)
    )
    needed -= {n for n, expr in model.definitions.items() if uses(expr, SUM) or uses(expr, SUM_PRE)}
    optional = (name for name in (*model.parameters, *model.equations) if name not in needed)
    return {name: over for name in optional if (over := model.set_of(name) or "") in shared}
