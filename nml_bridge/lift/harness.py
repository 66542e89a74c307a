"""What a simulation puts around a bare cell or channel, and taking it off again."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.flatten.surroundings import DEFAULTS
from nml_bridge.lems.document import Document
from nml_bridge.lems.identifiers import Identifiers
from nml_bridge.lems.quantities import Quantities
from nml_bridge.lift.restore.hints import quantity
from nml_bridge.lift.write.networks import ONLY_CELL, at_temperature, needs_temperature, network_around
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import FlatModel, Outline

_HARNESS, _CLAMP_TYPE = "nml_bridge_harness", "nml_bridge_clamp"


def harness(document: Element, target: str, model: FlatModel, ids: Identifiers) -> tuple[list[Element], str]:
    """The elements, of which the last is the one to simulate, and the path from it to the target."""
    read = Document(document, document.children)
    subject = read.components[target]
    given = {name: model.parameters.get(name, usual) for name, usual in DEFAULTS.items()}
    if read.type_of(subject).is_a("baseCell"):
        network = network_around(target).with_attributes(id=ids.new(_HARNESS))
        if needs_temperature(document.children):
            network = at_temperature(network, given["temperature"].coherent)
        return [network], f"{ONLY_CELL}/"
    if any(item.tag == "network" for item in subject.walk()):
        return [], ""
    kind, dimensions = ids.new(_CLAMP_TYPE), {name: p.dimension or units.NONE for name, p in given.items()}
    holder = element(
        "ComponentType",
        *(element("Parameter", name=n, dimension=Quantities().name(d)) for n, d in dimensions.items()),
        element("ComponentReference", name="part", type="Component"),
        element("Structure", element("ChildInstance", component="part")),
        name=kind,
    )
    values = {n: quantity(p.coherent, dimensions[n], usual=p.unit or "") for n, p in given.items()}
    return [holder, element(kind, id=ids.new(_HARNESS), part=target, **values)], f"{target}/"


def without_harness(model: FlatModel) -> FlatModel:
    """A model that was read from such a simulation, as if it had been read from the NeuroML."""
    if model.outline is None or model.outline.target != _HARNESS:
        return model
    document = model.outline.document
    around = next((item for item in document.children if item.id == _HARNESS), Element(""))
    if around.tag == _CLAMP_TYPE:
        target, prefix = around.get("part"), f"{around.get('part')}/"
    elif [item.get("size") for item in around.children] == ["1"]:
        target, prefix = around.children[0].get("component"), f"{ONLY_CELL}/"
    else:
        return model
    kept = (item for item in document.children if item is not around and item.get("name") != _CLAMP_TYPE)

    def inner(origin: str) -> str:
        return f"{origin}/".removeprefix(prefix).removesuffix("/")

    return replace(
        model,
        states={name: replace(item, origin=inner(item.origin)) for name, item in model.states.items()},
        derived={name: replace(item, origin=inner(item.origin)) for name, item in model.derived.items()},
        events={name: replace(item, origin=inner(item.origin)) for name, item in model.events.items()},
        outputs=tuple(
            replace(file, columns=tuple(replace(c, origin=inner(c.origin)) for c in file.columns))
            for file in model.outputs
        ),
        outline=Outline(document.with_children(kept), target),
    )
