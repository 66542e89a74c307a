"""NeuroML and LEMS to a FlatModel, by interpreting the LEMS definition of every type."""

from __future__ import annotations

from pathlib import Path

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.compartments import needs_sets
from nml_bridge.flatten.pipeline import Flattening
from nml_bridge.flatten.target import Target, choose_target
from nml_bridge.lems.document import Document, load_document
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
    return flatten_document(load_document(path), component, segment, kelvin)


@collector_paused()
def flatten_document(
    document: Document,
    component: str | None = None,
    segment: str | None = None,
    temperature: float | None = None,
) -> FlatModel:
    target = choose_target(document, component, one_cell=segment is not None)
    try:
        return flattening_of(document, target, segment, temperature).model()
    except RecursionError:
        raise BridgeError(
            "definitions build on each other in too long a chain", target.element.where
        ) from None
    except BridgeError as error:
        raise error.located(target.element.where) from None


def flattening_of(
    document: Document, target: Target, segment: str | None, temperature: float | None
) -> Flattening:
    """On sets, if there is a cell of several segments."""
    if segment is None and needs_sets(document, target.element):
        from nml_bridge.flatten.on_sets.pipeline import SetFlattening

        return SetFlattening(document, target, temperature)
    return Flattening(document, target, segment, temperature)


def surface_area(morphology: Element) -> float:
    """The area, in um2, that LEMS gives to a morphology of one segment."""
    cell = element("cell", morphology, id="cell")
    flattening = Flattening(Document(cell, [cell]), Target(cell, None, False, True), None, None)
    flattening.equations.value(flattening.tree.root, "surfaceArea")
    return next(iter(flattening.parameters.named.values())).value
