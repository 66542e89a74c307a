"""Putting a model's changed numbers back into the attributes of the source that they came from."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable

from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.model import units
from nml_bridge.model.element import Element, reference
from nml_bridge.model.flat import FlatModel


def changed_values(
    original: FlatModel, edited: FlatModel, ignored: Collection[str]
) -> dict[str, tuple[float, float]]:
    """Return the old and new value of each parameter, and initial value, that differs. A table's is NaN."""
    old, new = original.start_values(), edited.start_values()
    given = [
        *(
            name
            for name, parameter in edited.parameters.items()
            if parameter != original.parameters.get(name)
        ),
        *(n for n, s in edited.states.items() if s.initial != original.states[n].initial),
    ]
    values = {name: (old.get(name, math.nan), new[name]) for name in given if name not in ignored}
    return {name: pair for name, pair in values.items() if not math.isclose(*pair, rel_tol=1e-12)}


def names_by_attribute(model: FlatModel) -> dict[tuple[int, str], str]:
    """Return the name that holds each attribute's number, by the `id()` of its element's source location."""
    return {
        (id(item.where), attribute): name
        for item in (model.outline.document.walk() if model.outline else ())
        for attribute in item.attributes
        if (name := reference(item, attribute))
    }


def with_values(
    document: Document,
    elements: Iterable[Element],
    original: FlatModel,
    changes: dict[str, tuple[float, float]],
) -> list[Element]:
    """Put the changed numbers into the elements. `original` must be flattened from this very `document`."""
    holders, quantities = names_by_attribute(original), Quantities()

    def text(written: str, name: str) -> str:
        old, new = changes[name]
        quantity = document.types.quantity(written, None)
        if math.isnan(old + new) or quantity.dimension != quantities.declarable(quantity.dimension):
            return written
        if quantity.dimension == (original.dimension_of(name) or units.NONE):
            return quantities.text(new, quantity.dimension)
        # The model holds a total where the source has a density.
        return quantities.text(quantity.value * new / old, quantity.dimension) if old else written

    def edit(item: Element) -> Element:
        held = {attribute: holders.get((id(item.where), attribute), "") for attribute in item.attributes}
        texts = {
            attribute: text(item.get(attribute), name) for attribute, name in held.items() if name in changes
        }
        return item.with_attributes(**texts).with_children(map(edit, item.children))

    return list(map(edit, elements))
