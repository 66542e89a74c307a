"""jLEMS's order of events, for a network on sets that has custom types.

Only custom types can depend on how jLEMS starts and steps its parts. Sets can follow its order of events,
and nothing more. To find that order, the stand-in is flattened once more, without sets.
"""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.assembly import assemble_model, resolve_results
from nml_bridge.flatten.interpretation import Interpretation, interpret
from nml_bridge.flatten.pipeline import follow_jlems
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Event, State


def order_events_as_jlems(stand_in: Interpretation, model: FlatModel, temperature: float | None) -> FlatModel:
    """Sort the model's events into jLEMS's order, if it has custom types and no cables."""
    tree, sources = stand_in.tree, stand_in.sources
    if not tree.runs_in_jlems or all(item.type.author("Dynamics").is_core for item in tree.instances):
        return model
    plain = interpret(stand_in.document, replace(stand_in.target, is_simulated=False), None, temperature)
    positions = {event: position for position, event in enumerate(_events_in_jlems_order(plain))}

    def position_of(name: str) -> int:
        return positions.get((sources[name].instance.path, sources[name].name), len(positions))

    return replace(model, events={name: model.events[name] for name in sorted(model.events, key=position_of)})


def _events_in_jlems_order(plain: Interpretation) -> list[tuple[str, str]]:
    """List the events by path and local name. Refuse if following jLEMS changes more than their order."""
    resolve_results(plain, plain.variable)
    as_written = assemble_model(plain, ())
    as_run = follow_jlems(plain, as_written)
    items: dict[str, State | Event] = {**as_run.states, **as_run.events}
    for name, item in items.items():
        if item != (as_written.states.get(name) or as_written.events.get(name)):
            cause = (
                f"what {plain.sources[name].instance.element.label} does depends on the order in which"
                " jNeuroML starts or steps its parts, which only a small network can follow"
            )
            raise BridgeError(cause, item.where, "make its initial values and events independent of it")
    return [(plain.sources[name].instance.path, plain.sources[name].name) for name in as_run.events]
