"""The membrane area of a cell of one segment, as NeuroML's own types compute it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache

from nml_bridge.flatten.interpretation import interpret
from nml_bridge.flatten.target import Target
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.model.element import Element, element


@dataclass(frozen=True)
class _Morphology:
    """A <morphology> as a key of the cache. Elements themselves cannot be hashed."""

    content: tuple[object, ...]
    element: Element = field(compare=False)


def surface_area(morphology: Element) -> float:
    """Return the area in um2."""
    content = tuple(
        (item.tag, *item.attributes.items()) for child in morphology.children for item in child.walk()
    )
    return _compute_area(_Morphology(content, morphology))


@lru_cache(maxsize=64)
def _compute_area(morphology: _Morphology) -> float:
    cell = element("cell", morphology.element, id="cell")
    interpretation = interpret(Document(cell, [cell]), Target(cell, None, False, True))
    interpretation.equations.value(interpretation.tree.root, "surfaceArea")
    return next(iter(interpretation.equations.parameters.named.values())).value
