"""Which components differ in nothing but their numbers, and so can obey one copy of the equations.

A component is taken together with its *own parts*: the channels, pools or synapses that it refers to and that
nothing else does. Those may differ in their numbers too. Any other part must be the very same one.
Cells with compartments are alike if they differ only in their densities and other values by segment group.

>>> from nml_bridge.model.element import element
>>> fast = element("expOneSynapse", id="fast", gbase="1nS", erev="0mV", tauDecay="2ms")
>>> slow = fast.with_attributes(id="slow", tauDecay="0.1s")
>>> items = [fast, slow, element("gapJunction", id="gap", conductance="1nS")]
>>> alike = AlikeComponents(Document(items[0], items), used_by_network=())
>>> [alike.kind_of(item.id) for item in items]
['expOneSynapse', 'expOneSynapse', 'gapJunction']
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping
from functools import cached_property

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.instantiate.components import Component, Resolver
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, type_name
from nml_bridge.formats.lems.types import Quantity
from nml_bridge.model.element import Element

DESCRIPTIVE_ATTRIBUTES = ("metaid", "neuroLexId")
_NO_REFERENCES = ("id", "ion", "species", "segmentGroup", "type", "name", *DESCRIPTIVE_ATTRIBUTES)
# Only paths mention the ids of these.
_HOLDERS = ("morphology", "biophysicalProperties", "biophysicalProperties2CaPools")
_BY_GROUP = (
    "condDensity",
    "permeability",
    "erev",
    "vShift",
    "value",
    "initialConcentration",
    "initialExtConcentration",
)
_WORD = re.compile(r"[^/\s]+")


def free_numbers(component: Component) -> dict[str, Quantity]:
    """Return those of a component's own numbers that become parameters, and do not shape its equations."""
    kind = component.type
    if kind.is_a("point3DWithDiam") or kind.block("Structure").all("MultiInstantiate"):
        return {}
    fixed = "instances" if kind.is_a("baseGate") else "conductance" if kind.is_a("baseIonChannel") else ""
    return {name: value for name, value in component.values.items() if name != fixed}


def kind_of_number(number: Quantity) -> Hashable:
    """Return what the numbers of one column have in common. Only a temperature keeps its author's unit."""
    return number.dimension, number.unit == "degC"


def equation_children(item: Element) -> list[Element]:
    return [child for child in item.children if child.tag not in DESCRIPTIVE_TAGS]


def counterparts(
    first: Element, other: Element, components: Mapping[str, Element]
) -> Iterator[tuple[Element, Element]]:
    """Pair the elements of two components that are alike, and those of their own parts."""
    pending, seen = [(first, other)], {first.id}
    while pending:
        a, b = pending.pop()
        yield a, b
        pending += zip(equation_children(a), equation_children(b), strict=False)
        for name, text in a.attributes.items():
            is_part = name not in _NO_REFERENCES and text in components and b.get(name) in components
            if is_part and text != b.get(name) and text not in seen:
                seen.add(text)
                pending.append((components[text], components[b.get(name)]))


def ids_in(first: Element, other: Element, components: Mapping[str, Element]) -> dict[str, str]:
    """Give the id that `other` has for each in `first`, where the two differ."""
    return {a.id: b.id for a, b in counterparts(first, other, components) if a.id != b.id}


def with_ids(path: str, ids: Mapping[str, str]) -> str:
    """Put other ids into the steps of a LEMS path."""
    return "/".join(ids.get(step, step) for step in path.split("/"))


class AlikeComponents:
    """Sorts a document's components into kinds. Those `used_by_network` are nobody's own parts."""

    def __init__(self, document: Document, used_by_network: Collection[str]) -> None:
        self.document, self._used_by_network = document, used_by_network
        self._resolved: dict[int, Component] = {}
        self._kinds: dict[str, str] = {}
        self._kinds_of_type = defaultdict[str, dict[Hashable, str]](dict)

    @cached_property
    def _referrers(self) -> dict[str, set[str]]:
        """By id, the components that may refer to it."""
        found = defaultdict[str, set[str]](set)
        tops = (item for item in self.document.all_components if item.tag != "network")
        pending = [(item.id, item) for item in tops]
        while pending:
            top, item = pending.pop()
            pending += ((top, child) for child in item.children if item.tag != "morphology")
            for name, text in item.attributes.items():
                if name not in _NO_REFERENCES and text in self.document.components and text != top:
                    found[text].add(top)
        return dict(found)

    def resolved(self, item: Element) -> Component | None:
        """Check a component against its type. Return None if it is faulty, which flattening will report."""
        if id(item) not in self._resolved:
            resolver = Resolver(self.document)
            resolver.top_level, known = self._resolved, len(self._resolved)
            try:
                resolver.resolve(item)
            except BridgeError as error:
                resolver.problems += error.problems
            if resolver.problems:
                while len(self._resolved) > known:
                    self._resolved.popitem()
        return self._resolved.get(id(item))

    def already_resolved(self, item: Element) -> Component | None:
        return self._resolved.get(id(item))

    def with_own_parts(self, item: Element) -> list[Element]:
        """List a component, and then its own parts."""
        found = {item.id: item}
        for whole in (wholes := [item]):  # the list grows
            for part in whole.walk():
                for name, text in part.attributes.items():
                    is_own = self._referrers.get(text) == {whole.id} and text not in self._used_by_network
                    if is_own and name not in _NO_REFERENCES and text not in found:
                        found[text] = self.document.components[text]
                        wholes.append(found[text])
        return wholes

    def resolved_parts(self, item: Element) -> list[Component]:
        """List all that a component with a kind is made of, in the same order for all of that kind."""
        wholes = (whole for whole in self.with_own_parts(item) if whole.tag not in _HOLDERS)
        return [part for found in map(self.resolved, wholes) if found for part in found.walk()]

    def kind_of(self, name: str) -> str:
        """Name what a component has in common with all that are like it, or return "" if it stands alone.

        That is its type, with a number if the type has several kinds.
        """
        if name not in self._kinds:
            item, self._kinds[name] = self.document.components.get(name), ""
            # What another component refers to must stay in the stand-in as it is.
            if item and name not in self._referrers and self.resolved(item):
                parts = self.resolved_parts(item)
                numbers = {
                    (p.element.key, n): kind_of_number(x) for p in parts for n, x in free_numbers(p).items()
                }
                self._kinds[name] = self._kind(self.with_own_parts(item), numbers)
        return self._kinds[name]

    def kind_of_cable(self, cell: Element) -> str:
        """Do as `kind_of` does, for a cell with compartments. Its channels and pools are never its own."""
        if cell.id not in self._kinds and cell.id not in self._referrers:
            wholes = [cell, *(whole for whole in self.with_own_parts(cell) if whole.tag in _HOLDERS)]
            parts = (part for whole in wholes for part in whole.walk())
            holders = (part for part in parts if part.tag.startswith(("membraneProp", "intracellularProp")))
            placed = (item for holder in holders for item in equation_children(holder))
            self._kinds[cell.id] = self._kind(
                wholes, {(item.key, n): True for item in placed for n in _BY_GROUP}
            )
        return self._kinds.get(cell.id, "")

    def _kind(self, wholes: list[Element], numbers: Mapping[tuple[int, str], Hashable]) -> str:
        """Name the kind of a component and its own parts, given what stands for each of their numbers."""
        item = wholes[0]
        if item.get("biophysicalProperties") not in ("", *(whole.id for whole in wholes)):
            return ""  # its numbers are another cell's too
        own = {whole.id: f"#{number}" for number, whole in enumerate(wholes)}

        def form(part: Element) -> Hashable:
            is_named = part.tag not in _HOLDERS
            attributes = {
                name: numbers.get((part.key, name)) or _WORD.sub(lambda word: own.get(word[0], word[0]), text)
                for name, text in part.attributes.items()
                if name not in DESCRIPTIVE_ATTRIBUTES and (is_named or name != "id")
            }
            return part.tag, frozenset(attributes.items()), tuple(map(form, equation_children(part)))

        kinds = self._kinds_of_type[type_name(item)]
        name = f"{type_name(item)}#{len(kinds)}" if kinds else type_name(item)
        return kinds.setdefault(tuple(map(form, wholes)), name)


def type_of_kind(kind: str) -> str:
    return kind.partition("#")[0]
