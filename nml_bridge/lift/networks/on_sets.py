"""Assembling a whole document for a model with sets whose equations were typed or edited."""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.biophysics.roles import DEFAULTS
from nml_bridge.errors import NotApplicable
from nml_bridge.harness.network import needs_temperature, network_at_temperature
from nml_bridge.lift.emit.draft import Draft, Level
from nml_bridge.lift.networks.attached_sets import with_attached
from nml_bridge.lift.networks.cable_sets import cable_population, write_cables
from nml_bridge.lift.networks.point_cell_sets import with_point_cells
from nml_bridge.lift.networks.writing import NetworkWriting, insert_in_order
from nml_bridge.lift.request import Request
from nml_bridge.model.element import element
from nml_bridge.model.flat import TEMPERATURE
from nml_bridge.model.sets import Attached, Compartments


def assemble(draft: Draft, request: Request, levels: Mapping[str, Level]) -> None:
    """Write the cells, then the inputs and synapses, and last the network into a draft.

    `levels` say, by set, how much is to be written anew. Without a source, everything is new.
    """
    writing, model, source = NetworkWriting(draft, request, levels), request.model, request.source
    target = writing.info.target
    kept = source.filled_copy(target) if source and target and target.tag == "network" else None
    if loose := [name for name, state in model.states.items() if state.over is None]:
        raise NotApplicable(f"'{loose[0]}' belongs to no cell, synapse or input")
    cells = {n: write_cables(writing, n) for n, item in model.sets.items() if isinstance(item, Compartments)}
    was_bare = kept is None
    network = kept or element("network", id=writing.ids.new("network"))
    new = [
        cable_population(writing, home, cell)
        for home, cell in cells.items()
        if was_bare or home not in writing.old_cells
    ]
    network = with_point_cells(writing, insert_in_order(network, new))
    for name, item in model.sets.items():
        if isinstance(item, Attached):
            network = with_attached(writing, network, name, item)
    draft.source_info, draft.on_sets, draft.free = writing.info, writing.places, {}
    kelvin = draft.temperature
    if source and TEMPERATURE in source.supplied and kelvin == DEFAULTS[TEMPERATURE].coherent:
        kelvin = None
    if was_bare and source and len(network.children) == 1 and kelvin is None:
        writing.places.populations = {cell: (home, [0]) for home, cell in cells.items()}
        draft.target = next(iter(cells.values()))
        return
    if kelvin is None and not source and needs_temperature(draft.elements.values()):
        kelvin = DEFAULTS[TEMPERATURE].coherent
    if kelvin is not None and not network.get("temperature"):
        network = network_at_temperature(network, kelvin)
    draft.target = draft.add(network)
