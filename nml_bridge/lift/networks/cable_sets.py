"""Writing the cells with compartments of a model with sets, and their populations."""

from __future__ import annotations

import numpy as np

from nml_bridge.biophysics.spike_detector import find_spike_detector
from nml_bridge.errors import NotApplicable
from nml_bridge.lift.cells.cable import rewrite_cable
from nml_bridge.lift.cells.cable_elements import empty_cell, with_parts
from nml_bridge.lift.cells.generic_compartment import GenericCompartment
from nml_bridge.lift.networks.writing import NetworkWriting
from nml_bridge.lift.restore.density_groups import GroupWriter
from nml_bridge.lift.restore.geometry import MorphologyWriter
from nml_bridge.lift.restore.on_sets import SourceCell, holders_of, replace_elements
from nml_bridge.lift.restore.population_cells import with_values_of_cells
from nml_bridge.lift.restore.source_info import NOTHING, quantity
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.sets import Attached
from nml_bridge.sets.evaluation import Evaluation


def write_cables(writing: NetworkWriting, home: str) -> str:
    """Write the cell of a set of compartments, or each that the source has. Return the first's id."""
    old_cells = writing.old_cells.get(home) if writing.source else None
    if not old_cells:
        return _write_cell(writing, home, None)
    ids = [_write_cell(writing, home, old) for old in old_cells]
    return ids[0]


def cable_population(writing: NetworkWriting, home: str, cell: str) -> Element:
    size = writing.model.layout.cells(home)
    name = writing.ids.new(writing.model.sets[home].within or f"{cell}_population")
    writing.places.populations[name] = home, range(size)
    return writing.population_element(name, cell, size)


def _write_cell(writing: NetworkWriting, home: str, old: SourceCell | None) -> str:
    draft, source, old_parts = writing.draft, writing.source if old else None, old.parts if old else []
    draft.source_info = writing.info
    compartment = GenericCompartment(
        with_values_of_cells(writing.model, home, old.cells if old else ()), home
    )
    parts = rewrite_cable(draft, compartment, source, old_parts, writing.level(home))
    for part in parts:
        writing.places.names |= {
            (home, f"{part.component}/{path}"): name for name, path in part.paths.items()
        }
    writing.places.names[home, "v"] = writing.model.cables[home].potential
    if source and old:
        cell, shape = source.filled_copy(writing.info.components[old.id]), old.shape
        parts_named = (writing.info.component(cell, tag) for tag in ("morphology", "biophysicalProperties"))
        outside = [source.filled_copy(part) for part in parts_named if part.tag]
        document = source.document
    else:
        name = writing.ids.new(writing.model.name if len(writing.model.cables) == 1 else home)
        cell, outside, document = empty_cell(name, parts, _threshold(writing, home)), [], NOTHING
        shape = MorphologyWriter(writing.model.layout.morphology(home), cell.children[0])
    new = {h.key: with_parts(h, parts, old_parts, GroupWriter(shape)) for h in holders_of(cell, document)}
    new[shape.kept.key] = shape.element()
    for written in (replace_elements(whole, new) for whole in (*outside, cell)):
        if written.tag == "morphology":  # cells that share it have all added their groups
            draft.elements[False, written.id] = written
        elif draft.add(written) != written.id:
            raise NotApplicable(f"{written.label} serves several cells, which were not edited alike")
    return cell.id


def _threshold(writing: NetworkWriting, home: str) -> str | None:
    """Find the spike detectors of a new cell, and return their threshold if they all have the same."""
    model, found = writing.model, set[float]()
    for over, item in model.sets.items():
        events = [name for name, event in model.events.items() if event.over == over]
        is_on_cell = isinstance(item, Attached) and item.within == home and item.pre is None
        if is_on_cell and (detector := find_spike_detector(model, model.cables[home].potential, events)):
            writing.places.names[over, "spiking"] = detector.flag
            found.update(np.unique(Evaluation(model).of(detector.threshold, over)).tolist())
    return quantity(found.pop(), units.VOLTAGE) if len(found) == 1 else None
