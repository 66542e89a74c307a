"""What a model's outline and origins say about the NeuroML that it came from. All of it may be stale."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from nml_bridge.biophysics.roles import WEIGHT
from nml_bridge.biophysics.scope import Scope
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, type_name
from nml_bridge.formats.lems.types import DEFINITION_TAGS, Definitions
from nml_bridge.formats.lems.usage import needed_by
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.source import Source
from nml_bridge.model.element import Element, reference, references
from nml_bridge.model.expr import Expr, Name
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import Derived, Event, State

NOTHING = Element("")
_RATES = ("forwardRate", "reverseRate", "rate")


def quantity(
    value: float, dimension: Dimension, original: Element = NOTHING, attribute: str = "", usual: str = ""
) -> str:
    """Write a coherent value as text, in the unit that the source used for it if that is known."""
    unit = original.get(attribute).partition(" ")[2].strip() if reference(original, attribute) else ""
    return Quantities().text(value, dimension, unit or usual or None)


def descriptive_children(item: Element) -> list[Element]:
    return item.all(*DESCRIPTIVE_TAGS)


def restate(original: Element, tag: str, *children: Element, **attributes: str | None) -> Element:
    """Make an element in place of `original`, with its notes and the attributes that only describe it."""
    kept = ("id", "metaid", "neuroLexId", "species", "segmentGroup", "segment")
    merged = {
        name: attributes.get(name, original.get(name))
        for name in original.attributes
        if name in (*kept, *attributes)
    }
    merged = {"id": None, **merged, **attributes} if "id" not in merged else {**merged, **attributes}
    return Element(tag, children=(*descriptive_children(original), *children)).with_attributes(**merged)


class SourceInfo:
    """Answers questions about the outline's elements, for a model whose parameters have these `values`.

    `source` tells which elements were edited, unless the outline is abridged or cannot be flattened. If it
    `standardizes`, a custom type is kept only where no standard element has its equations. `components` are
    those that the target uses, and `unused` all other elements. `weights` are the parameters that stand for
    the weight of a connection.
    """

    def __init__(
        self,
        model: FlatModel,
        values: Mapping[str, float],
        source: Source | None = None,
        standardizes: bool = False,
    ) -> None:
        self.model, self.values, self.source, self.standardizes = model, values, source, standardizes
        self.document = model.outline.document if model.outline else Element("neuroml")
        elements = [item for item in self.document.children if item.tag not in DESCRIPTIVE_TAGS]
        parts = [item for item in elements if item.tag not in DEFINITION_TAGS]
        named = [item for item in parts if model.outline and item.id == model.outline.target]
        self.target = next((item for item in named if item.tag == "network"), next(iter(named), None))
        used = {id(item) for item in needed_by([self.target] if self.target else [], elements)}
        self.components = {item.id: item for item in parts if id(item) in used}
        self.unused = [item for item in elements if id(item) not in used]
        self.types = Definitions(self.document.children)
        items: dict[str, State | Derived | Event] = {**model.states, **model.derived, **model.events}
        self.origins = {name: item.origin for name, item in items.items() if item.origin and self.target}
        weights = {reference(item, "weight") for item in self.document.walk()}
        if self.target and WEIGHT not in references(self.document):
            weights.add(WEIGHT)
        self.weights = weights & model.parameters.keys()

    @classmethod
    def of(cls, scope: Scope, source: Source | None = None, standardizes: bool = False) -> SourceInfo:
        return cls(scope.model, scope.values, source, standardizes)

    def is_a(self, item: Element, *kinds: str) -> bool:
        try:
            return self.types[type_name(item)].is_a(*kinds)
        except BridgeError:
            return False

    def is_custom(self, item: Element) -> bool:
        name = type_name(item)
        try:
            return not self.types[name].is_core if name in self.types else bool(item.get("type"))
        except BridgeError:
            return True

    def component(self, user: Element, attribute: str) -> Element:
        """Return the component that an attribute names, or NOTHING."""
        return self.components.get(user.get(attribute), NOTHING)

    def with_parts_in_place(self, cell: Element) -> Element:
        """Put into a cell the morphology and biophysics that it only refers to."""
        tags = [tag for tag in ("morphology", "biophysicalProperties") if self.component(cell, tag).tag]
        children = (*cell.children, *(self.component(cell, tag) for tag in tags))
        return cell.with_attributes(**dict.fromkeys(tags)).with_children(children)

    def value(self, item: Element, attribute: str) -> float | None:
        """Return the coherent value of an attribute, from the model if it is a reference."""
        if name := reference(item, attribute):
            return (
                self.values.get(name) if name in self.model.parameters or name in self.model.states else None
            )
        return self.types.quantity(item.get(attribute), None).value if item.get(attribute) else None

    def unedited_copy(self, item: Element, among: Collection[str] | None = None) -> Element | None:
        """Return the source's element with the model's numbers, if its equations are still the model's."""
        if self.source is None or not item.tag or self.source.holds_edit(item, among):
            return None
        return self.source.filled_copy(item)

    def unedited_part(self, expr: Expr, tag: str, gate: Element) -> Element | None:
        """Return the gate's unedited rate, steady state or time course that computes just this variable."""
        if self.source is None or not isinstance(expr, Name):
            return None
        for part in gate.all(*(_RATES if tag in _RATES else (tag,))):
            results = [v for v in self.source.variables(part) if v.local in ("r", "x", "t")]
            own = next((v.origin.rpartition("/")[0] for v in results if v.name == expr.name), None)
            among = [name for name, origin in self.origins.items() if origin.startswith(f"{own}/")]
            if own is not None and (kept := self.unedited_copy(part, among)):
                return Element(tag, kept.attributes, kept.children, where=kept.where)
        return None

    def restore(self, item: Element) -> Element:
        """Fill an unedited element, or else a standard one, which may still have the model's equations."""
        return self.unedited_copy(item) or self.with_numbers(item)

    def with_numbers(self, item: Element) -> Element:
        """Fill an element's references.

        Raise NotApplicable if it has an edited custom type or a lost value.
        """
        for part in item.walk():
            if part.tag not in DESCRIPTIVE_TAGS and self.is_custom(part) and not self.unedited_copy(part):
                raise NotApplicable(f"its type '{type_name(part)}' is not one of NeuroML's own")
        filler = Filler(self.model, self.document, self.types)
        written = filler.fill(item)
        if filler.lost_values:
            name = next(iter(filler.lost_values.values()))
            raise NotApplicable(f"the model no longer has '{name}', which was one of its numbers")
        return written

    def local_names(self, item: Element) -> dict[str, str]:
        """Say what the element and its custom type called the model's parameters."""
        found = {reference(item, attribute): attribute for attribute in item.attributes}
        for kind in self.types[type_name(item)].lineage if type_name(item) in self.types else ():
            found |= {reference(c, "value"): c.get("name") for c in kind.element.all("Constant")}
        return {name: local for name, local in found.items() if name in self.model.parameters}
