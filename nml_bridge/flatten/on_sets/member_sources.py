"""Which of the source's components one member of a set is, and the path to a variable in it.

A variable's origin leads through the component, and the pool, that stood in for all the others. Those may
have other ids. They are read from a model's outline, without flattening it.
"""

from __future__ import annotations

from contextlib import suppress

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.on_sets.alike import ids_in, with_ids
from nml_bridge.flatten.on_sets.outline import TABLE
from nml_bridge.flatten.on_sets.source_groups import all_groups, cable_groups
from nml_bridge.model.element import SHARES_WITH, Element
from nml_bridge.model.flat import FlatModel
from nml_bridge.morphology import ALL


def outline_components(model: FlatModel) -> dict[str, Element]:
    tops = model.outline.document.children if model.outline else ()
    return {item.id: item for item in tops if item.id and item.tag != "network"}


def components_of(model: FlatModel, over: str) -> list[tuple[Element, range]]:
    """List the component of each population or projection in a set, with the cells or rows that it has."""
    components = outline_components(model)
    groups = (
        group
        for group in (*cable_groups(model), *all_groups(model))
        if group.over == over and group.component in components
    )
    return [(components[group.component], group.members) for group in groups]


def component_of_member(model: FlatModel, name: str) -> Element | None:
    """Find the cell, synapse or input of a member such as `v@3`, if the outline says which it is."""
    over, text = model.set_of(name), name.partition("@")[2]
    if over is None:
        return None
    if model.layout.is_spatial(over):
        number, over = model.layout.place(over, text)[0] if text else 0, model.layout.compartments_of(over)
    else:
        number = model.layout.member(over, text or "0").number
    return next((item for item, members in components_of(model, over or "") if number in members), None)


def stand_in_component(model: FlatModel, over: str) -> Element | None:
    """Return the one of a set's components that its variables' origins lead through."""
    found = [item for item, _ in components_of(model, over)]
    return next((item for item in found if item.id == item.get(TABLE)), next(iter(found), None))


def origin_in_member(model: FlatModel, name: str) -> str:
    """Return the LEMS path to a variable from the member that a name such as `m@3` or `caConc@12` gives."""
    origin, over = model.equations[name.partition("@")[0]].origin, model.set_of(name)
    if over is None or model.outline is None:
        return origin
    components, layout = outline_components(model), model.layout
    own = component_of_member(model, name)
    is_in_cable = layout.is_spatial(over)
    first = stand_in_component(model, (layout.compartments_of(over) if is_in_cable else over) or "")
    if first and own:
        origin = with_ids(origin, ids_in(first, own, components))
    cell = own or components.get(model.outline.target)
    if is_in_cable and cell:
        holder = components.get(cell.get("biophysicalProperties"), cell)
        origin = _through_own_pool(
            model, name, origin, [item for item in holder.walk() if item.get(SHARES_WITH)]
        )
    return origin


def _through_own_pool(model: FlatModel, name: str, origin: str, species: list[Element]) -> str:
    """Lead an origin through that one of the species with shared equations which is at a name's place."""
    over, layout = model.set_of(name) or "", model.layout
    compartment = layout.cable(over).locate(
        *layout.place(over, name.partition("@")[2] or layout.label(over, 0))[1:]
    )
    steps = {item.key: f"/{item.id}/{item.get('concentrationModel')}/" for item in species}
    first = next((item for item in species if steps[item.key] in origin), None)
    for item in species if first else ():
        with suppress(BridgeError):  # an edit may have removed the group
            covered = layout.cable(over).cover(item.get("segment") or item.get("segmentGroup", ALL))
            if first and item.get(SHARES_WITH) == first.get(SHARES_WITH) and compartment in covered:
                return origin.replace(steps[first.key], steps[item.key])
    return origin
