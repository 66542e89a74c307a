"""Putting the model's numbers in place of an outline's references, each in its attribute's own unit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.area import surface_area
from nml_bridge.flatten.equations.parameters import total_of
from nml_bridge.flatten.outline import NO_UNIT, usual_unit
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.model import units
from nml_bridge.model.element import Element, reference
from nml_bridge.model.expr import Num
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import number_text
from nml_bridge.model.units import Dimension, Unit

_NOTHING = Element("")
_PLACEHOLDER = 1.0


class Filler:
    """Fills the references of an outline's elements with the model's numbers.

    A reference to a name that the model lacks gets a placeholder. `lost_values` then has that name, by the
    key of the element.
    """

    def __init__(self, model: FlatModel, document: Element, types: Definitions) -> None:
        self.model, self.document, self.types = model, document, types
        self.lost_values: dict[int, str] = {}
        self._own_values: Mapping[str, float] = {}
        self._named = {(item.tag, item.id): item for item in document.children}

    def fill(self, item: Element, cell: Element = _NOTHING) -> Element:
        """Return an element with numbers. `cell` is the one whose area turned its densities into totals."""
        if item.first("morphology") or item.get("morphology"):
            cell = item
        elif item.tag.startswith("biophysicalProperties") and cell is _NOTHING:
            users = (user for user in self.document.children if user.get("biophysicalProperties") == item.id)
            cell = next(users, _NOTHING)
        attributes = {
            name: self._filled(item, name, cell) if text.startswith("=") else text
            for name, text in item.attributes.items()
            if not (name == "area" and item is cell and reference(item, name))
        }
        children = tuple([self.fill(child, cell) for child in item.children])
        return Element(item.tag, attributes, children, item.text, item.where)

    def _filled(self, item: Element, attribute: str, cell: Element) -> str:
        """Return the number for a reference, or the source's own text without its second =."""
        return self._text(item, attribute, cell) if reference(item, attribute) else item.get(attribute)[1:]

    def fill_in(self, item: Element, values: Mapping[str, float]) -> Element:
        """Fill only the references to these names, which have these coherent values here."""
        filler = copy(self)
        filler._own_values, filler.lost_values = values, {}

        def merge(old: Element, filled: Element) -> Element:
            own = {name: filled.get(name) for name in old.attributes if reference(old, name) in values}
            return old.with_attributes(**own).with_children(map(merge, old.children, filled.children))

        return merge(item, filler.fill(item))

    def value(self, name: str) -> float | None:
        """Return the coherent value of a parameter, or the initial value of a state, if there is one."""
        model = self.model
        if name in self._own_values:
            return self._own_values[name]
        if name in model.parameters:
            return None if math.isnan(value := model.parameters[name].coherent) else value
        if name not in model.states:
            return None
        start = model.states[name].initial
        if isinstance(start, Num):
            return start.value
        return None if model.sets else self._start_values[name]

    @cached_property
    def _start_values(self) -> dict[str, float]:
        return self.model.start_values()

    def morphology_of(self, cell: Element) -> Element | None:
        return cell.first("morphology") or self._named.get(("morphology", cell.get("morphology")))

    def _text(self, item: Element, attribute: str, cell: Element) -> str:
        name, symbol = reference(item, attribute), item.get(attribute)[1:].strip().partition(" ")[2].strip()
        value = self.value(name)
        held = None if value is None else self.model.dimension_of(name)
        dimension = self._declared(item, attribute) or held or self._unit(symbol).dimension
        size = self._size(item, attribute, dimension, held, cell)
        if value is None or not math.isfinite(value):
            self.lost_values[item.key], value, size = name, _PLACEHOLDER, 1.0
        if symbol == NO_UNIT and (value == 0 or item.tag == "Constant"):  # a bare number is in SI
            return number_text(_shortest(value, Unit(dimension), size))
        symbol = symbol or usual_unit(dimension)
        if dimension == units.NONE and symbol not in self.types.units:
            number = _shortest(value, Unit(units.NONE), size)
            return number_text(max(1, round(number)) if size != 1 and not number.is_integer() else number)
        if self._unit(symbol).dimension != dimension:
            known = [name for name in self.types.units if self._unit(name).dimension == dimension]
            symbol = usual if (usual := usual_unit(dimension)) in known or not known else known[0]
        return f"{number_text(_shortest(value, self.types.unit(symbol), size))} {symbol}"

    def _unit(self, symbol: str) -> Unit:
        with suppress(BridgeError):
            return self.types.unit(symbol)
        return Unit(units.NONE)

    def _declared(self, item: Element, attribute: str) -> Dimension | None:
        if item.tag == "Constant":
            return self.types.dimension(item.get("dimension"))
        if type_name(item) not in self.types:
            return None
        declaration = self.types[type_name(item)].declared("Parameter", "Constant").get(attribute)
        if attribute == "temperature" and declaration is None:  # a network's type may go unsaid
            return units.TEMPERATURE
        return self.types.dimension(declaration.get("dimension")) if declaration else None

    def _size(
        self, item: Element, attribute: str, dimension: Dimension, held: Dimension | None, cell: Element
    ) -> float:
        """Return what flattening multiplied the attribute by: a cell's area, or one channel's conductance."""
        if attribute == "number" and held == units.CONDUCTANCE:
            channel = next((c for c in self.document.children if c.id == item.get("ionChannel")), _NOTHING)
            text = self.fill(channel.with_children(())).get("conductance", "0")
            return self.types.quantity(text, units.CONDUCTANCE).value or 1.0
        morphology = self.morphology_of(cell)
        return surface_area(morphology) if morphology and held == dimension.times(units.AREA) else 1.0


def _shortest(value: float, unit: Unit, size: float) -> float:
    """Find the number with the fewest digits that gives this value again, as the source's own did."""
    number = unit.from_coherent(value / size)
    for digits in range(1, 17):
        rounded = float(f"{number:.{digits}g}")
        again = unit.to_coherent(rounded)
        if (again if size == 1 else total_of(again, size)) == value:
            return rounded
    return number


def with_edited_areas(model: FlatModel) -> tuple[FlatModel, list[str]]:
    """Scale each morphology of the outline to the area that the equations give its cell, with a notice."""
    if model.outline is None:
        return model, []
    document, notices = model.outline.document, []
    filler = Filler(model, document, Definitions())

    def resize(cell: Element) -> Element:
        """Give a cell a scaled morphology of its own, if its area was edited."""
        name, morphology = reference(cell, "area"), filler.morphology_of(cell)
        stated = filler.value(name)
        if not (morphology and stated and stated > 0):
            return cell
        factor = math.sqrt(stated / surface_area(morphology))
        if math.isclose(factor, 1, rel_tol=1e-13):
            return cell
        notices.append(f"the morphology of '{cell.id}' is scaled to the edited '{name}', {stated:g} um2")
        others = [child for child in cell.children if child is not morphology]
        position = sum(child.tag in ("notes", "property", "annotation") for child in others)
        others.insert(position, _scale_points(morphology, factor))
        return cell.with_attributes(morphology=None).with_children(others)

    outline = replace(model.outline, document=document.with_children(map(resize, document.children)))
    return replace(model, outline=outline) if notices else model, notices


def _scale_points(item: Element, factor: float) -> Element:
    if item.tag in ("proximal", "distal"):
        return item.with_attributes(
            **{name: number_text(float(text) * factor) for name, text in item.attributes.items()}
        )
    return item.with_children(_scale_points(child, factor) for child in item.children)
