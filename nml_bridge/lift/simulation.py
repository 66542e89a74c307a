"""The LEMS file that runs lifted NeuroML and writes the model's output files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from nml_bridge.flatten.surroundings import DEFAULTS
from nml_bridge.lems.document import Document
from nml_bridge.lems.identifiers import Identifiers
from nml_bridge.lems.quantities import Quantities
from nml_bridge.lems.simulation import core_includes, simulation
from nml_bridge.lems.writer import default_outputs
from nml_bridge.lems.xml import to_xml
from nml_bridge.lift.hints import quantity
from nml_bridge.lift.networks import ONLY_CELL, at_temperature, needs_temperature, network_around
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import Column, Derived, FlatModel, State


def simulation_text(
    document: Element, target: str, returned: FlatModel, ports: Mapping[str, str], file_name: str
) -> str:
    """A bare cell or channel gets surroundings that hold the returned model's values."""
    read = Document(document, document.children)
    subject = read.components[target]
    ids = Identifiers(item.id or item.get("name") for item in document.children)
    given = {name: returned.parameters.get(name, usual) for name, usual in DEFAULTS.items()}
    around, prefix = list[Element](), ""
    if read.type_of(subject).is_a("baseCell"):
        network = network_around(target).with_attributes(id=ids.new("network"))
        if needs_temperature(document.children):
            network = at_temperature(network, given["temperature"].coherent)
        around, prefix = [network], f"{ONLY_CELL}/"
    elif not any(item.tag == "network" for item in subject.walk()):
        name, dimensions = ids.new("clamp_type"), {n: p.dimension or units.NONE for n, p in given.items()}
        holder = element(
            "ComponentType",
            *(element("Parameter", name=n, dimension=Quantities().name(d)) for n, d in dimensions.items()),
            element("ComponentReference", name="part", type="Component"),
            element("Structure", element("ChildInstance", component="part")),
            name=name,
        )
        values = {n: quantity(p.coherent, dimensions[n], usual=p.unit or "") for n, p in given.items()}
        around, prefix = [holder, element(name, id=ids.new("clamp"), part=target, **values)], f"{target}/"
    identifier = ids.new("simulation")
    variables: dict[str, State | Derived] = {**returned.states, **returned.derived}

    def source(column: Column) -> tuple[str, str]:
        return (prefix + column.origin).rstrip("/"), ports[column.origin]

    outputs = returned.outputs or [
        replace(file, columns=tuple(replace(c, origin=variables[c.name].origin) for c in file.columns))
        for file in default_outputs(returned)
    ]
    run = simulation(
        identifier,
        around[-1].id if around else target,
        returned.settings,
        outputs,
        lambda c: prefix + c.origin,
        source,
    )
    includes = [*core_includes("Cells", "Networks", "PyNN", "Simulation"), element("Include", file=file_name)]
    return to_xml(element("Lems", element("Target", component=identifier), *includes, *around, run))
