"""What a source can give out although nothing listens: its cells' spikes, and a lone channel's conductance.

A flat model leaves these out, so they are flattened again from the XML.
"""

from __future__ import annotations

from nml_bridge.flatten.interpretation import interpret
from nml_bridge.flatten.pipeline import flatten_instances
from nml_bridge.flatten.target import Target
from nml_bridge.formats.lems.read.document import Document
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
