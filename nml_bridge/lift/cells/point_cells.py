"""Writing a typed model with a reset as one of NeuroML's own point cells."""

from __future__ import annotations

from collections.abc import Iterator

from nml_bridge.biophysics.generators import find_generators
from nml_bridge.biophysics.point_cells import ASSUMED_CAPACITANCE, PointCell, point_cells
from nml_bridge.biophysics.scope import Scope
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.harness.network import ONLY_CELL, network_around
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.emit.network import generator_element, with_inputs
from nml_bridge.lift.restore.source_info import NOTHING, SourceInfo, quantity
from nml_bridge.model import units
from nml_bridge.model.element import Element, element

_WITH_REFRACTORY_STATE = "adExIaFCell"


def point_cell_drafts(info: SourceInfo, scope: Scope) -> Iterator[Draft]:
    """Yield a draft for each point cell that the model may be. Only reading it back shows whether it is."""
    for cell in point_cells(scope) if info.target is None else ():
        generators = find_generators(scope, cell.stimulus)
        if generators is None:
            continue
        draft = Draft(info)
        name = draft.add(point_cell_element(info, cell, plain_identifier(scope.model.name)))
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
            draft.adds_refractory_step = True
        yield draft


def point_cell_element(info: SourceInfo, cell: PointCell, identifier: str) -> Element:
    declared = info.types[cell.tag].declared("Parameter")
    dimensions = {name: info.types.dimension(item.get("dimension")) for name, item in declared.items()}
    texts = {
        name: quantity(value, dimensions[name] or units.NONE, NOTHING, name)
        for name, value in cell.values.items()
    }
    return element(cell.tag, id=identifier, **texts)
