"""A whole document for a model without sets: its components, and the network around them."""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.biophysics.roles import DEFAULTS, INJECTED, PEER_VOLTAGE, WEIGHT
from nml_bridge.biophysics.scope import Scope
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.portability.names import HOC_NAMES
from nml_bridge.harness.network import ONLY_CELL, needs_temperature, network_around, network_at_temperature
from nml_bridge.lift.emit import network as networks
from nml_bridge.lift.emit.custom_types import custom_tissue
from nml_bridge.lift.emit.draft import Draft, Level
from nml_bridge.lift.networks.components import ComponentWriter
from nml_bridge.lift.restore.instances import Instances
from nml_bridge.lift.restore.source_info import NOTHING, SourceInfo, references
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import names
from nml_bridge.model.units import NONE
from nml_bridge.model.variables import Symbol

_USUAL_TEMPERATURE = DEFAULTS["temperature"].coherent


def assemble(draft: Draft, scope: Scope, levels: Mapping[str, Level]) -> None:
    """A model without an outline is taken for one cell."""
    source_info, draft.temperature = draft.source_info, scope.values.get(scope.temperature)
    draft.free = {scope.temperature: "temperature"} if scope.temperature in scope.model.parameters else {}
    target = source_info.target or element("cell", id=Identifiers(HOC_NAMES).new(scope.model.name))
    if source_info.is_a(target, "concentrationModel", "baseIonChannel"):
        raise NotApplicable("it no longer has a variable for its concentration or its open fraction")
    if source_info.is_a(target, "basePointCurrent", "basePointCurrentDL") and not source_info.is_a(
        target, "baseCell"
    ):
        supplied = _supplied(source_info)
        roles = {
            name: Symbol(role, source_info.model.dimension_of(name) or NONE)
            for name, role in supplied.items()
            if role not in (WEIGHT, PEER_VOLTAGE)
        }
        ComponentWriter(draft, Instances(source_info, scope.with_roles(roles), {}), levels).add_alone(target)
        draft.target, draft.supplied = target.id, supplied
        return
    network = target if source_info.is_a(target, "network") else target.first("network")
    prefix = "" if network is None or network is target else f"{network.id}/"
    instances = Instances(
        source_info, scope, networks.cell_paths(network, prefix) if network else {target.id: [""]}
    )
    writer = ComponentWriter(draft, instances, levels)
    cells = [(source_info.components.get(name, target), members) for name, members in instances.cells.items()]
    for cell, members in sorted(
        cells, key=lambda pair: not source_info.unedited(pair[0], pair[1][0].origins)
    ):
        writer.add_cell(cell, members)
    if network is None:
        writer.add_referenced(draft.elements[False, target.id])
        _finish_bare(draft, scope, target.id)
        return
    stated = network if draft.temperature is None else network.with_attributes(temperature=None)
    written = source_info.with_numbers(
        networks.without_inputs(stated, _unused_inputs(draft, instances, network))
    )
    writer.add_referenced(written)
    written = networks.with_inputs(
        written, [(path.removeprefix(prefix), name) for path, name in draft.new_inputs]
    )
    if network is target:
        draft.target = draft.add(_at_temperature(draft, written))
    elif source_info.source and not (
        source_info.source.is_edited(target) or levels[target.id] > Level.KEEP_POOLS
    ):
        own = source_info.source.filled(target)
        tissue = own.with_children(written if child.tag == "network" else child for child in own.children)
        draft.paths |= {
            name: path
            for name, path in source_info.origins.items()
            if "/" not in path and name in scope.model.states
        }
        draft.target = draft.add(tissue)
    else:
        writer.explain(target, NotApplicable("it is not a network"))
        tissue, paths = custom_tissue(draft, scope, target, written)
        draft.paths |= paths
        draft.target = draft.add(tissue)


def _unused_inputs(draft: Draft, instances: Instances, network: Element) -> set[str]:
    """Inputs whose current was once in the equations, and no longer is."""
    source_info, used = draft.source_info, set(names(*instances.scope.model.expressions()))
    gone = set()
    for name in dict.fromkeys(map(networks.input_of, network.all("explicitInput", "inputList"))):
        members = instances.attached.get(name, [])
        has_current = any(member.current for member in members)
        was_used = has_current or (not members and references(source_info.components.get(name, NOTHING)))
        if was_used and not any(member.current in used for member in members):
            gone.add(name)
            fate = "gives way to what the equations now hold" if draft.new_inputs else "is left out"
            draft.notices.append(f"the input '{name}' {fate}, since no equation names its current")
            draft.reported |= {("missing", state) for member in members for state in member.states}
    return gone


def _supplied(source_info: SourceInfo) -> dict[str, str]:
    if source_info.source:
        return dict(source_info.source.supplied)
    given = {INJECTED, WEIGHT, PEER_VOLTAGE, *DEFAULTS} & source_info.model.parameters.keys()
    return {name: name for name in sorted(given - references(source_info.document))}


def _finish_bare(draft: Draft, scope: Scope, cell: str) -> None:
    """It stays bare unless it has inputs or a temperature of its own, which only a network can hold."""
    source_info = draft.source_info
    is_assumed = source_info.target is not None and draft.temperature == _USUAL_TEMPERATURE
    if not draft.new_inputs and (draft.temperature is None or is_assumed):
        draft.supplied = _supplied(source_info) if source_info.target else {}
        draft.supplied |= {scope.temperature: "temperature"} if scope.temperature else {}
        draft.target = cell
        return
    draft.prefix = f"{ONLY_CELL}/"
    draft.paths = {name: draft.prefix + path for name, path in draft.paths.items()}
    inputs = [(ONLY_CELL, name) for _, name in draft.new_inputs]
    draft.target = draft.add(
        _at_temperature(draft, networks.with_inputs(network_around(cell), inputs)), is_new=True
    )


def _at_temperature(draft: Draft, network: Element) -> Element:
    if draft.temperature is not None:
        return network_at_temperature(network, draft.temperature)
    if network.get("temperature") or not needs_temperature(draft.elements.values()):
        return network
    draft.notices.append("the network is at 6.3 degC, to no effect: jNeuroML needs a temperature for any Q10")
    return network_at_temperature(network, _USUAL_TEMPERATURE)
