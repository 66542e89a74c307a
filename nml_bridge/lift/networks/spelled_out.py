"""Assembling a whole document for a model without sets: its components, and the network around them."""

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
from nml_bridge.lift.restore.source_info import NOTHING, SourceInfo
from nml_bridge.model.element import Element, element, references
from nml_bridge.model.expr import names
from nml_bridge.model.units import NONE
from nml_bridge.model.variables import Symbol

_USUAL_TEMPERATURE = DEFAULTS["temperature"].coherent


def assemble(draft: Draft, scope: Scope, levels: Mapping[str, Level]) -> None:
    """Write the components and their network into a draft.

    A model without an outline is taken for one cell.
    """
    info, draft.temperature = draft.source_info, scope.values.get(scope.temperature)
    draft.free = {scope.temperature: "temperature"} if scope.temperature in scope.model.parameters else {}
    target = info.target or element("cell", id=Identifiers(HOC_NAMES).new(scope.model.name))
    if info.is_a(target, "concentrationModel", "baseIonChannel"):
        raise NotApplicable("it no longer has a variable for its concentration or its open fraction")
    if info.is_a(target, "basePointCurrent", "basePointCurrentDL") and not info.is_a(target, "baseCell"):
        supplied = _external_inputs(info)
        roles = {
            name: Symbol(role, info.model.dimension_of(name) or NONE)
            for name, role in supplied.items()
            if role not in (WEIGHT, PEER_VOLTAGE)
        }
        ComponentWriter(draft, Instances(info, scope.with_roles(roles), {}), levels).add_alone(target)
        draft.target, draft.supplied = target.id, supplied
        return
    network = target if info.is_a(target, "network") else target.first("network")
    prefix = "" if network is None or network is target else f"{network.id}/"
    instances = Instances(info, scope, networks.cell_paths(network, prefix) if network else {target.id: [""]})
    writer = ComponentWriter(draft, instances, levels)
    cells = [(info.components.get(name, target), members) for name, members in instances.cells.items()]
    for cell, members in sorted(cells, key=lambda pair: not info.unedited_copy(pair[0], pair[1][0].origins)):
        writer.add_cell(cell, members)
    if network is None:
        writer.add_referenced(draft.elements[False, target.id])
        _finish_bare(draft, scope, target.id)
        return
    stated = network if draft.temperature is None else network.with_attributes(temperature=None)
    written = info.with_numbers(networks.without_inputs(stated, _unused_inputs(draft, instances, network)))
    writer.add_referenced(written)
    written = networks.with_inputs(
        written, [(path.removeprefix(prefix), name) for path, name in draft.new_inputs]
    )
    if network is target:
        draft.target = draft.add(_at_temperature(draft, written))
    elif info.source and not (info.source.is_edited(target) or levels[target.id] > Level.KEEP_POOLS):
        own = info.source.filled_copy(target)
        tissue = own.with_children(written if child.tag == "network" else child for child in own.children)
        draft.paths |= {
            name: path
            for name, path in info.origins.items()
            if "/" not in path and name in scope.model.states
        }
        draft.target = draft.add(tissue)
    else:
        writer.explain(target, NotApplicable("it is not a network"))
        tissue, paths = custom_tissue(draft, scope, target, written)
        draft.paths |= paths
        draft.target = draft.add(tissue)


def _unused_inputs(draft: Draft, instances: Instances, network: Element) -> set[str]:
    """Find and report the inputs whose current has been edited out of the equations."""
    info, used = draft.source_info, set(names(*instances.scope.model.expressions()))
    gone = set()
    for name in dict.fromkeys(map(networks.input_of, network.all("explicitInput", "inputList"))):
        members = instances.attached.get(name, [])
        has_current = any(member.current for member in members)
        was_used = has_current or (not members and references(info.components.get(name, NOTHING)))
        if was_used and not any(member.current in used for member in members):
            gone.add(name)
            fate = "gives way to what the equations now hold" if draft.new_inputs else "is left out"
            draft.notices.append(f"the input '{name}' {fate}, since no equation names its current")
            draft.reported |= {("missing", state) for member in members for state in member.states}
    return gone


def _external_inputs(info: SourceInfo) -> dict[str, str]:
    """Map the parameters that a bare component takes from outside to NeuroML's names for them."""
    if info.source:
        return dict(info.source.supplied)
    given = {INJECTED, WEIGHT, PEER_VOLTAGE, *DEFAULTS} & info.model.parameters.keys()
    return {name: name for name in sorted(given - references(info.document))}


def _finish_bare(draft: Draft, scope: Scope, cell: str) -> None:
    """Make a lone cell the target, or a network around it if it has inputs or a temperature of its own."""
    info = draft.source_info
    is_assumed = info.target is not None and draft.temperature == _USUAL_TEMPERATURE
    if not draft.new_inputs and (draft.temperature is None or is_assumed):
        draft.supplied = _external_inputs(info) if info.target else {}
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
