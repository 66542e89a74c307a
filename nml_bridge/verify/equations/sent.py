"""What a source can give out although nothing listens: its cells' spikes, and a lone channel's conductance.

A flat model leaves these out, so they are flattened again from the XML.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.interpretation import interpret
from nml_bridge.flatten.on_sets.interpretation import interpret_on_sets
from nml_bridge.flatten.on_sets.pipeline import flatten_on_sets
from nml_bridge.flatten.on_sets.source_groups import grouping_of
from nml_bridge.flatten.pipeline import flatten_instances
from nml_bridge.flatten.reduce.one_segment import is_cell, with_parts_in_place
from nml_bridge.flatten.target import Target, choose_target
from nml_bridge.formats.lems.connection_tables.cells import instance_ids, size_of
from nml_bridge.formats.lems.connection_tables.kinds import POPULATIONS
from nml_bridge.formats.lems.read.document import Document, type_name
from nml_bridge.model.element import Element
from nml_bridge.model.flat import Column, FlatModel, OutputFile


def with_all_it_sends(
    document: Document, target: str, segment: str | None, kelvin: float | None
) -> FlatModel:
    """Flatten a document with every spike of its cells recorded, or the conductance of a lone channel."""
    element = document.component(target, "Component", None)
    interpretation = interpret(document, Target(element, None, False, True), segment, kelvin)
    root = interpretation.tree.root
    ports = [
        (instance.path, name)
        for instance in interpretation.tree.instances
        if instance is root or instance.type.is_a("baseCell")
        for name, port in instance.type.declared("EventPort").items()
        if port.get("direction") == "out"
    ]
    spikes = tuple(Column(f"{path}/{port}", interpretation.event(path, port)) for path, port in ports)
    has_conductance = root.type.is_a("baseIonChannel") and root.element.get("conductance")
    values = (Column("g", interpretation.variable("g")),) if has_conductance else ()
    return flatten_instances(
        interpretation,
        (OutputFile("values", "values", values), OutputFile("spikes", "spikes", spikes, "TIME_ID")),
        kelvin,
    )


def with_spike_detectors(document: Document, model: FlatModel, kelvin: float | None) -> FlatModel:
    """Flatten a document on sets, with the states that detect the spikes of each population.

    A cable gets a detector in its root segment, or in every segment if its threshold is given by group.
    """
    assert model.outline is not None
    # A simulation's own output files would take the place of ours.
    target = replace(choose_target(document, model.outline.target, False), simulation=None)
    interpretation = interpret_on_sets(document, target, kelvin, bool(model.morphologies), grouping_of(model))
    populations = [
        item for item in target.element.children if type_name(item) in POPULATIONS and size_of(item)
    ]
    cells = {_first_cell(item): document.components[item.get("component")] for item in populations}
    columns = []
    for path, cell in (cells or {"": target.element}).items():
        whole = with_parts_in_place(document, cell) if is_cell(document, cell) else cell
        segments = [item.id for item in whole.walk() if item.tag == "segment" and model.morphologies]
        is_by_group = any(
            item.get("segmentGroup", "all") != "all" for item in whole.walk() if item.tag == "spikeThresh"
        )
        roots = [item.id for item in whole.walk() if item.tag == "segment" and not item.first("parent")]
        for segment in (segments if is_by_group else roots) if segments else [""]:
            place = f"{path}/{segment}".strip("/")
            with suppress(BridgeError):  # a cell of a custom type need not send spikes
                columns.append(Column(place, interpretation.event(place, "spike"), place))
    flattened = flatten_on_sets(
        interpretation, (OutputFile("spikes", "spikes", tuple(columns), "TIME_ID"),), kelvin
    )[0]
    return replace(flattened, outputs=())


def _first_cell(population: Element) -> str:
    first = next(iter(instance_ids(population)), None)
    return (
        f"{population.id}[0]" if first is None else f"{population.id}/{first}/{population.get('component')}"
    )
