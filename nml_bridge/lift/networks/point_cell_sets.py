"""Writing the populations of point cells of a model with sets, and the inputs that their equations hold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nml_bridge.flatten.on_sets.source_groups import groups_in
from nml_bridge.lift.check.pairing import within_part
from nml_bridge.lift.networks.new_cells import write_new_cells
from nml_bridge.lift.networks.populations import write_point_cell
from nml_bridge.lift.networks.rows import CellDirectory, holder_element
from nml_bridge.lift.networks.writing import INTO_SYNAPSES, NetworkWriting, insert_in_order
from nml_bridge.lift.restore.own_components import with_component
from nml_bridge.lift.restore.population_cells import cells_by_component
from nml_bridge.lift.restore.source_info import NOTHING
from nml_bridge.lift.restore.wiring import CellPaths
from nml_bridge.model.element import Element
from nml_bridge.model.sets import Compartments, Link, Population


def with_point_cells(writing: NetworkWriting, network: Element) -> Element:
    """Write the cell of each population without a morphology. Unedited ones claim their ids first."""
    model, found, new = writing.model, {}, list[Element]()
    for name, item in model.sets.items():
        if isinstance(item, Population) and not any(
            other.within == name for other in model.sets.values() if isinstance(other, Compartments)
        ):
            population = next(iter(CellPaths(model, network).of_set(name)), None)
            if population is None or writing.source is None:
                new += _write_new_populations(writing, name)
                continue
            found[name] = writing.info.component(population, "component")
    for name, original in sorted(found.items(), key=lambda pair: not writing.is_unedited(*pair)):
        assert writing.source
        if writing.is_unedited(name, original) and not writing.info.standardizes:
            writing.draft.add(writing.source.filled_copy(original))
            continue
        network = _with_edited_cells(writing, network, name)
    network = insert_in_order(network, new)
    return insert_in_order(network, list(_stimulus_lists(writing, network)))


def _with_edited_cells(writing: NetworkWriting, network: Element, over: str) -> Element:
    """Write each component of a set of point cells, and return the network with them."""
    assert writing.source
    groups, components = groups_in(writing.model, network).get(over, []), writing.info.components
    by_component = cells_by_component(groups, over) or {groups[0].component: []}
    edited = writing.edited_components(over, by_component)
    for name in (name for name in by_component if name not in edited):
        writing.draft.add(writing.source.filled_copy(components[name]))
    for name, model in edited.items():
        original = components.get(name, NOTHING)
        component, paths = write_point_cell(
            writing.draft, model, writing.source, over, original, writing.level(over)
        )
        writing.places.names |= {(over, within_part(path)): own for own, path in paths.items()}
        populations = [group.id for group in groups if group.component == name != component]
        for population in populations:
            network = with_component(network, population, component)
        if populations:
            writing.draft.notices.append(
                f"'{populations[0]}' was edited by itself, so its cell is now '{component}'"
            )
    return network


def _write_new_populations(writing: NetworkWriting, over: str) -> Iterator[Element]:
    """Cells whose values make the same component share a population."""
    found = writing.new_cells[over] = write_new_cells(
        writing.draft, writing.request, over, writing.level(over)
    )
    components = list(dict.fromkeys(cells.component for cells in found))
    if len(components) > 1:
        writing.draft.notices.append(
            f"the cells of '{over}' differ in their values, so they become {len(components)} populations"
        )
    for component in components:
        members = np.sort(np.concatenate([cells.members for cells in found if cells.component == component]))
        name = writing.ids.new(over)
        writing.places.populations[name] = over, members.tolist()
        yield writing.population_element(name, component, len(members))
    for cells in found:
        writing.places.names |= {(over, within_part(path)): name for name, path in cells.paths.items()}


def _stimulus_lists(writing: NetworkWriting, network: Element) -> Iterator[Element]:
    directory = CellDirectory(writing.model, network, writing.places)
    for over, found in writing.new_cells.items():
        for cells in found:
            ends = [directory.ends(Link(over, cells.members.tolist()), np.arange(len(cells.members)))]
            for stimulus in cells.stimuli:
                name = writing.ids.new(f"{over}_stimulus")
                writing.places.stimuli[name] = over, cells.members.tolist()
                yield holder_element(
                    "inputList", {"id": name, "component": stimulus}, ends, {}, INTO_SYNAPSES
                )
