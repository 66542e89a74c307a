"""jLEMS's order of events, for a network on sets that has custom types.

Only custom types can depend on how jLEMS starts and steps its parts. Sets can follow its order of events,
and nothing more. To find that order, the stand-in is flattened once more, without sets.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import replace

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.assembly import assemble_model, resolve_results
from nml_bridge.flatten.interpretation import Interpretation, interpret
from nml_bridge.flatten.jlems.initial_values import start_may_differ
from nml_bridge.flatten.pipeline import follow_jlems
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Event, Parameter, State
from nml_bridge.model.varying import Tabulated


def order_events_as_jlems(
    stand_in: Interpretation, model: FlatModel, temperature: float | None, of_components: Container[str]
) -> FlatModel:
    """Sort the model's events into jLEMS's order, if it has custom types and no cables.

    `of_components` are the parameters that have a value for each of a set's components.
    """
    tree, sources = stand_in.tree, stand_in.sources
    if not tree.runs_in_jlems or all(item.type.author("Dynamics").is_core for item in tree.instances):
        return model
    plain = interpret(stand_in.document, replace(stand_in.target, is_simulated=False), None, temperature)
    resolve_results(plain, plain.variable)
    positions = {event: position for position, event in enumerate(_events_in_jlems_order(plain))}
    if start_may_differ(assemble_model(plain, ()), plain.tree, plain.equations):
        for numbers in _numbers_of_members(stand_in, plain, of_components):
            plain.equations.parameters.named |= numbers
            _events_in_jlems_order(plain)

    def position_of(name: str) -> int:
        return positions.get((sources[name].instance.path, sources[name].name), len(positions))

    return replace(model, events={name: model.events[name] for name in sorted(model.events, key=position_of)})


def _numbers_of_members(
    stand_in: Interpretation, plain: Interpretation, of_components: Container[str]
) -> Iterator[dict[str, Parameter]]:
    """Yield each combination of values that the members of a set have, by their names in `plain`."""
    in_plain = {(source.instance.path, source.name): name for name, source in plain.sources.items()}
    by_size = defaultdict[int, dict[str, Tabulated]](dict)
    for name, item in stand_in.equations.parameters.named.items():
        source = stand_in.sources[name]
        if name in of_components and isinstance(item, Tabulated):
            by_size[len(item.column)][in_plain.get((source.instance.path, source.name), "")] = item
    for columns in by_size.values():
        for row in dict.fromkeys(zip(*(item.column for item in columns.values()), strict=True)):
            yield {
                name: Parameter(x, item.unit) for (name, item), x in zip(columns.items(), row, strict=True)
            }


def _events_in_jlems_order(plain: Interpretation) -> list[tuple[str, str]]:
    """List the events by path and local name. Refuse if following jLEMS changes more than their order."""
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
