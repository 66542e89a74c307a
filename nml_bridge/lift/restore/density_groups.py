"""The elements that together give one channel, pool or property its values, each on a group."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from nml_bridge.errors import BridgeError, Location
from nml_bridge.flatten.on_sets.densities import UNIFORM
from nml_bridge.flatten.on_sets.gradients import DISTANCE, position_of
from nml_bridge.flatten.on_sets.outline import FORMULA
from nml_bridge.flatten.on_sets.values import RESISTIVITY
from nml_bridge.flatten.reduce.one_segment import STRENGTHS
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.lift.restore.distance_formulas import formula_text
from nml_bridge.lift.restore.distribution import SegmentValue, SegmentValues, classes
from nml_bridge.lift.restore.geometry import Shape
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.model import units
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import Name, Num, names, substitute, transform
from nml_bridge.model.printing import number_text
from nml_bridge.morphology import ALL

GRADED = {UNIFORM[tag]: tag for tag in UNIFORM if "NonUniform" in tag}
_RESISTIVITIES = ("ohm_cm", "kohm_cm", "ohm_m")


class ValueSlot(NamedTuple):
    """Where one value stands: in an attribute of `holder`, or in the formula of a <variableParameter>."""

    holder: Element
    attribute: str
    groups: tuple[str, ...]

    @property
    def key(self) -> str:
        return FORMULA if self.holder.tag == "variableParameter" else self.attribute

    @property
    def name(self) -> str:
        return reference(self.holder, self.key)


def groups_of(item: Element) -> tuple[str, ...]:
    graded = [part for part in item.all("variableParameter") if part.get("parameter") in STRENGTHS]
    return tuple(part.get("segment") or part.get("segmentGroup", ALL) for part in graded or [item])


def slots_of(item: Element) -> list[ValueSlot]:
    """Those that refer to the model."""
    own = (ValueSlot(item, attribute, groups_of(item)) for attribute in item.attributes)
    graded = (
        ValueSlot(part, part.get("parameter"), groups_of(part)) for part in item.all("variableParameter")
    )
    return [slot for slot in (*own, *graded) if slot.name]


def number_in(value: float, unit: str, stated: str) -> str:
    """A number in `unit` as text, in the unit of the `stated` reference or quantity if it can be."""
    own = units.parse_unit(unit)
    wanted = stated.partition(" ")[2].strip() if stated.startswith("=") else ""
    with suppress(BridgeError):
        wanted = wanted or units.split_quantity(stated)[1]
    if own.dimension != RESISTIVITY:
        return Quantities().text(own.to_coherent(value), own.dimension, wanted or unit.replace("/", "_per_"))
    symbol = wanted if wanted in _RESISTIVITIES else _RESISTIVITIES[0]
    return f"{number_text(units.parse_unit(symbol).from_coherent(own.to_coherent(value)))} {symbol}"


def at_new_place(item: Element) -> Element:
    """Elements are known by the identity of their place, so a new one needs its own."""
    where = replace(item.where) if item.where else Location("the NeuroML that was written")
    return replace(item, where=where, children=tuple(map(at_new_place, item.children)))


class GroupWriter:
    def __init__(self, shape: Shape) -> None:
        self.shape, self.morphology = shape, shape.morphology

    def segments(self, groups: Collection[str]) -> frozenset[int]:
        """A group that the morphology has lost holds nothing."""
        found = frozenset[int]()
        for group in groups:
            with suppress(BridgeError):
                found |= self.morphology.segments_in(group)
        return found

    def refilled(
        self,
        items: Sequence[Element],
        distributions: Mapping[str, SegmentValues],
        region: frozenset[int],
        hidden: frozenset[int],
    ) -> list[Element] | None:
        """The same elements with new values, if they can say all that the region needs outside `hidden`.

        They are in their order of effect. The distributions are by attribute.
        """
        changes: dict[int, dict[str, str]] = {}
        formulas: dict[int, Element] = {}
        for attribute, distribution in distributions.items():
            taken = hidden
            for slot in reversed([s for item in items for s in slots_of(item) if s.attribute == attribute]):
                held = self.segments(slot.groups)
                local_values = {distribution.by_segment.get(segment) for segment in held - taken or held}
                local_value = next(filter(None, local_values), None)
                if (
                    local_value is None
                    or not held - hidden <= region
                    or (len(local_values) > 1 and held - taken)
                ):
                    return None
                taken |= held
                if slot.key == FORMULA:
                    formulas[id(slot.holder)] = self._formula(
                        slot.holder, distribution, local_value, slot.groups[0]
                    )
                elif isinstance(local_value.formula, Num):
                    text = number_in(local_value.formula.value, distribution.unit, slot.holder.get(attribute))
                    changes.setdefault(id(slot.holder), {})[attribute] = text
                else:
                    return None
            if taken - hidden != (region & distribution.by_segment.keys()) - hidden and attribute != "vShift":
                return None
        return [
            item.with_attributes(**changes.get(id(item), {})).with_children(
                formulas.get(id(c), c) for c in item.children
            )
            for item in items
        ]

    def _formula(
        self, varied: Element, distribution: SegmentValues, local_value: SegmentValue, group: str
    ) -> Element:
        """The <variableParameter>, with its text if that still holds, or else its variable if it can."""
        attribute, earlier = varied.get("parameter"), varied.first("inhomogeneousValue")
        wanted, gradients = (
            distribution.in_unit(local_value, STRENGTHS.get(attribute, "V")),
            self.shape.gradients,
        )
        varied = varied.with_attributes(**{FORMULA: None})
        is_own = group in (ALL, *self.morphology.groups) and local_value.extent in (
            (),
            self.morphology.cable.extent(group),
        )
        with suppress(BridgeError):
            if earlier and is_own:
                if gradients.formula(earlier, group) == wanted.formula:
                    return varied
                owner, parameter = gradients.find(earlier, group)
                position, variable = position_of(parameter), Name(parameter.get("variable"))
                formula = transform(wanted.formula, lambda node: variable if node == position else node)
                if owner == group and set(names(formula)) <= {variable.name}:
                    return varied.with_children([earlier.with_attributes(value=formula_text(formula))])
        parameter = self.shape.path_length(group)
        text = formula_text(substitute(wanted.of_distance, {DISTANCE.name: Name(parameter.get("variable"))}))
        return varied.with_children(
            [element("inhomogeneousValue", inhomogeneousParameter=parameter.id, value=text)]
        )

    def anew(
        self,
        like: Sequence[Element],
        distributions: Mapping[str, SegmentValues],
        region: frozenset[int],
        ids: Ids,
    ) -> list[Element]:
        """One element for each part of the region that has its own values, so that none overlap.

        Each is the one of `like` that was on the same segments, or else is made after the first.
        """
        parts, written = classes(distributions.values(), region), []
        earlier = {self.segments(groups_of(item)): item for item in like}
        spare = [item for item in like if self.segments(groups_of(item)) not in parts.values()]
        for local_values, segments in parts.items():
            values = dict(zip(distributions, local_values, strict=True))
            is_graded = any(not isinstance(local_value.formula, Num) for local_value in local_values)
            old = earlier.get(segments) or next(
                (e for e in spare if segments <= self.segments(groups_of(e))), None
            )
            spare = [item for item in spare if item is not old]
            label = like[0].get("ionChannel") or like[0].id or like[0].tag
            group = self.shape.group_for(segments, f"{label}_group", is_graded=is_graded)
            item = old or at_new_place(like[0].with_children(()))
            if old is None and item.id:
                item = item.with_attributes(id=ids.new(f"{label}_{group}"))
            written.append(self._on(item, group, distributions, values))
        return written

    def _on(
        self,
        item: Element,
        group: str,
        distributions: Mapping[str, SegmentValues],
        values: Mapping[str, SegmentValue],
    ) -> Element:
        tag = UNIFORM[item.tag] if "NonUniform" in item.tag else item.tag
        tag = "channelDensityVShift" if "vShift" in values and tag == "channelDensity" else tag
        attributes: dict[str, str | None] = {"segment": None, "segmentGroup": None if group == ALL else group}
        children = [child for child in item.children if child.tag != "variableParameter"]
        for attribute, local_value in values.items():
            distribution = distributions[attribute]
            if isinstance(local_value.formula, Num):
                attributes[attribute] = number_in(
                    local_value.formula.value, distribution.unit, item.get(attribute)
                )
                continue
            varied = next((c for c in item.all("variableParameter") if c.get("parameter") == attribute), None)
            varied = (varied or element("variableParameter", parameter=attribute)).with_attributes(
                segmentGroup=group
            )
            children.append(self._formula(varied, distribution, local_value, group))
            tag, attributes[attribute], attributes["segmentGroup"] = GRADED[tag], None, None
        return replace(item, tag=tag).with_attributes(**attributes).with_children(children)
