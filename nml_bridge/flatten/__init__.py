"""NeuroML and LEMS to a FlatModel, by interpreting the LEMS definition of every type."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.on_sets.choosing import can_be_spelled_out, has_cables, is_large
from nml_bridge.flatten.pipeline import Flattening
from nml_bridge.flatten.target import Target, choose_target
from nml_bridge.formats.lems.connection_tables.row_blocks import unpacked
from nml_bridge.formats.lems.read.document import Document, load_document
from nml_bridge.memory import collector_paused
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import FlatModel


def flatten_file(
    path: Path,
    *,
    component: str | None = None,
    segment: str | None = None,
    temperature: str | float | None = None,
) -> FlatModel:
    """`temperature` is text with a unit, or a number in K."""
    kelvin = (
        None
        if temperature is None
        else units.coherent_value(temperature, units.TEMPERATURE, "the temperature")
    )
    return flatten_document(load_document(path, packed=True), component, segment, kelvin)


@collector_paused()
def flatten_document(
    document: Document,
    component: str | None = None,
    segment: str | None = None,
    temperature: float | None = None,
    *,
    on_sets: bool | None = None,
) -> FlatModel:
    """Cables are always on sets. A network of point cells is if `on_sets`, or by default if it is large."""
    target = choose_target(document, component, one_cell=segment is not None)
    try:
        return _flattened(document, target, segment, temperature, on_sets)
    except RecursionError:
        raise BridgeError(
            "definitions build on each other in too long a chain", target.element.where
        ) from None
    except BridgeError as error:
        raise error.located(target.element.where) from None


def _flattened(
    document: Document, target: Target, segment: str | None, temperature: float | None, on_sets: bool | None
) -> FlatModel:
    is_needed = segment is None and has_cables(document, target.element)
    if is_needed or (
        segment is None and (is_large(document, target.element) if on_sets is None else on_sets)
    ):
        from nml_bridge.flatten.on_sets.pipeline import SetFlattening

        try:
            return SetFlattening(document, target, temperature).model()
        except BridgeError:
            # Spelled out, a network may have more, such as its own types of connection.
            if is_needed or on_sets or not can_be_spelled_out(target.element):
                raise
    document = spelled_out(document)
    same = next(
        (
            item
            for item in document.elements
            if item.where is target.element.where and item.id == target.element.id
        ),
        target.element,
    )
    return Flattening(document, replace(target, element=same), segment, temperature).model()


def spelled_out(document: Document) -> Document:
    """With an element for each connection, even if it was loaded packed."""
    wholes = ((item, unpacked(item)) for item in document.elements)
    changed = {id(item): whole for item, whole in wholes if whole is not item}
    return document.with_replaced(changed) if changed else document


def surface_area(morphology: Element) -> float:
    """The area, in um2, that LEMS gives to a morphology of one segment."""
    cell = element("cell", morphology, id="cell")
    flattening = Flattening(Document(cell, [cell]), Target(cell, None, False, True), None, None)
    flattening.equations.value(flattening.tree.root, "surfaceArea")
    return next(iter(flattening.parameters.named.values())).value
