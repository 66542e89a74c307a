"""A whole document from a model: its components, and the network around them."""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.biophysics.scope import Scope, UnliftableError
from nml_bridge.flatten.equations.external_inputs import DEFAULTS, INJECTED, PEER_VOLTAGE, WEIGHT
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.portability.names import HOC_NAMES
from nml_bridge.formats.lems.write.component_type import Slot
from nml_bridge.harness.network import ONLY_CELL, at_temperature, needs_temperature, network_around
from nml_bridge.lift.restore.hints import NOTHING, Hints, references
from nml_bridge.lift.restore.layout import Layout
from nml_bridge.lift.write import networks
from nml_bridge.lift.write.components import ComponentWriter
from nml_bridge.lift.write.custom_types import custom_tissue
from nml_bridge.lift.write.draft import Draft
from nml_bridge.lift.write.pools import lone_pool
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import names
from nml_bridge.model.units import NONE

_USUAL_TEMPERATURE = DEFAULTS["temperature"].coherent


def assemble(hints: Hints, scope: Scope, doubted: Mapping[str, int]) -> Draft:
    """A model without an outline is taken for one cell."""
    draft = Draft(hints, temperature=scope.values.get(scope.temperature))
    draft.free = {scope.temperature: "temperature"} if scope.temperature in scope.model.parameters else {}
    target = hints.target or element("cell", id=Identifiers(HOC_NAMES).new(scope.model.name))
    if hints.is_a(target, "concentrationModel") and (hints.is_custom(target) or doubted):
        lone_pool(draft, scope, target)
        return draft
    if hints.is_a(target, "basePointCurrent", "basePointCurrentDL") and not hints.is_a(target, "baseCell"):
        supplied = _supplied(hints)
        roles = {
            name: Slot(role, hints.model.dimension_of(name) or NONE)
            for name, role in supplied.items()
            if role not in (WEIGHT, PEER_VOLTAGE)
        }
        ComponentWriter(draft, Layout(hints, scope.with_roles(roles), {}), doubted).add_alone(target)
        draft.target, draft.supplied = target.id, supplied
        return draft
    network = target if hints.is_a(target, "network") else target.first("network")
    prefix = "" if network is None or network is target else f"{network.id}/"
    layout = Layout(hints, scope, networks.cell_paths(network, prefix) if network else {target.id: [""]})
    writer = ComponentWriter(draft, layout, doubted)
    cells = [(hints.components.get(name, target), members) for name, members in layout.cells.items()]
    for cell, members in sorted(cells, key=lambda pair: not hints.unedited(pair[0], pair[1][0].origins)):
        writer.add_cell(cell, members)
    if network is None:
        writer.add_referenced(draft.elements[False, target.id])
        _finish_bare(draft, scope, target.id)
        return draft
    stated = network if draft.temperature is None else network.with_attributes(temperature=None)
    written = hints.with_numbers(networks.without_inputs(stated, _unused_inputs(draft, layout, network)))
    writer.add_referenced(written)
    written = networks.with_inputs(
        written, [(path.removeprefix(prefix), name) for path, name in draft.new_inputs]
    )
    if network is target:
        draft.target = draft.add(_at_temperature(draft, written))
    elif hints.source and not (hints.source.is_edited(target) or doubted.get(target.id)):
        own = hints.source.filled(target)
        tissue = own.with_children(written if child.tag == "network" else child for child in own.children)
        draft.paths |= {
            name: path
            for name, path in hints.origins.items()
            if "/" not in path and name in scope.model.states
        }
        draft.target = draft.add(tissue)
    else:
        writer.explain(target, UnliftableError("it is not a network"))
        tissue, paths = custom_tissue(draft, scope, target, written)
        draft.paths |= paths
        draft.target = draft.add(tissue)
    return draft


def _unused_inputs(draft: Draft, layout: Layout, network: Element) -> set[str]:
    """Inputs whose current was once in the equations, and no longer is."""
    hints, used = draft.hints, set(names(*layout.scope.model.expressions()))
    gone = set()
    for name in dict.fromkeys(map(networks.source_of, network.all("explicitInput", "inputList"))):
        members = layout.attached.get(name, [])
        has_current = any(member.current for member in members)
        was_used = has_current or (not members and references(hints.components.get(name, NOTHING)))
        if was_used and not any(member.current in used for member in members):
            gone.add(name)
            fate = "gives way to what the equations now hold" if draft.new_inputs else "is left out"
            draft.notices.append(f"the input '{name}' {fate}, since no equation names its current")
            draft.reported |= {("missing", state) for member in members for state in member.states}
    return gone


def _supplied(hints: Hints) -> dict[str, str]:
    if hints.source:
        return dict(hints.source.supplied)
    given = {INJECTED, WEIGHT, PEER_VOLTAGE, *DEFAULTS} & hints.model.parameters.keys()
    return {name: name for name in sorted(given - references(hints.document))}


def _finish_bare(draft: Draft, scope: Scope, cell: str) -> None:
    """It stays bare unless it has inputs or a temperature of its own, which only a network can hold."""
    hints = draft.hints
    is_assumed = hints.target is not None and draft.temperature == _USUAL_TEMPERATURE
    if not draft.new_inputs and (draft.temperature is None or is_assumed):
        draft.supplied = _supplied(hints) if hints.target else {}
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
        return at_temperature(network, draft.temperature)
    if network.get("temperature") or not needs_temperature(draft.elements.values()):
        return network
    draft.notices.append("the network is at 6.3 degC, to no effect: jNeuroML needs a temperature for any Q10")
    return at_temperature(network, _USUAL_TEMPERATURE)
