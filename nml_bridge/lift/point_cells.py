"""A typed reset model as one of NeuroML's own point cells, where reading that back shows it to be one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from nml_bridge.biophysics.point_cells import ASSUMED_CAPACITANCE, PointCell, point_cells
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.stimuli import find_generators
from nml_bridge.equivalence.comparison import TOLERANCE, Comparison
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.harness.network import ONLY_CELL, network_around
from nml_bridge.lift.checking import Reading
from nml_bridge.lift.restore.hints import NOTHING, Hints, quantity
from nml_bridge.lift.write.draft import Draft
from nml_bridge.lift.write.networks import generator_element, with_inputs
from nml_bridge.model import units
from nml_bridge.model.element import element
from nml_bridge.model.expr import ZERO, substitute
from nml_bridge.model.flat import FlatModel

_WITH_REFRACTORY_STATE = "adExIaFCell"


def point_cell_drafts(hints: Hints, scope: Scope) -> Iterator[Draft]:
    for cell in point_cells(scope) if hints.target is None else ():
        generators = find_generators(scope, cell.stimulus)
        if generators is None:
            continue
        draft = Draft(hints)
        name = draft.add(element(cell.tag, id=plain_identifier(scope.model.name), **_attributes(hints, cell)))
        inputs = [
            draft.add(generator_element(g, cell.tag == "izhikevichCell"), is_new=True) for g in generators
        ]
        network = with_inputs(network_around(name), [(ONLY_CELL, source) for source in inputs])
        draft.target, draft.prefix = draft.add(network, is_new=True), f"{ONLY_CELL}/"
        draft.paths = {state: draft.prefix + own for state, own in cell.states.items()}
        draft.ports = dict.fromkeys(scope.model.events, (ONLY_CELL, "spike"))
        if cell.assumes_capacitance:
            draft.notices.append(
                f"the model states no capacitance, so the cell has {ASSUMED_CAPACITANCE:g} pF"
            )
        if cell.tag == _WITH_REFRACTORY_STATE:
            v = next(iter(cell.states))
            draft.notices.append(
                f"NeuroML's {cell.tag} holds '{v}' at its reset for one step after each spike"
            )
            draft.reported |= {("derivative", v), *(("event", state) for state in cell.states)}
        yield draft


def _attributes(hints: Hints, cell: PointCell) -> dict[str, str]:
    declared = hints.types[cell.tag].declared("Parameter")
    dimensions = {name: hints.types.dimension(item.get("dimension")) for name, item in declared.items()}
    return {
        name: quantity(value, dimensions[name] or units.NONE, NOTHING, name)
        for name, value in cell.values.items()
    }


def is_that_cell(model: FlatModel, draft: Draft, reading: Reading) -> bool:
    """What a notice excused in the comparison must be equal too, outside the refractory step."""
    if reading.differences or not draft.reported:
        return not reading.differences
    returned = reading.returned
    extra = dict.fromkeys(returned.states.keys() - reading.names.values(), ZERO)
    active = returned.mapped(lambda expr: substitute(expr, extra))
    active = replace(
        active,
        states={name: state for name, state in active.states.items() if name not in extra},
        events={
            name: replace(event, affect=tuple(pair for pair in event.affect if pair[0] not in extra))
            for name, event in active.events.items()
        },
    )
    return not Comparison(model, active, reading.names, TOLERANCE).differences()
