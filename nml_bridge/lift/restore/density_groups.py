"""Writing the values of one channel, pool or property as elements, each on a segment group."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from nml_bridge.algebra.common_units import converted_formula
from nml_bridge.errors import BridgeError, Location
from nml_bridge.flatten.on_sets.densities import UNIFORM
from nml_bridge.flatten.on_sets.gradients import DISTANCE, position_of, with_factors_folded
from nml_bridge.flatten.on_sets.outline import FORMULA
from nml_bridge.flatten.on_sets.pools import OF_POOL
from nml_bridge.flatten.on_sets.values import RESISTIVITY
from nml_bridge.flatten.overlaps import STRENGTHS
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.lift.restore.distance_formulas import formula_text
from nml_bridge.lift.restore.distribution import SegmentValue, SegmentValues, partition_segments
from nml_bridge.lift.restore.geometry import MorphologyWriter
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.model import units
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import ONE, Name, Num, names, substitute, transform
from nml_bridge.model.printing import number_text
from nml_bridge.morphology import ALL

GRADED = {UNIFORM[tag]: tag for tag in UNIFORM if "NonUniform" in tag}
_RESISTIVITIES = ("ohm_cm", "kohm_cm", "ohm_m")


class ValueReference(NamedTuple):
    """An outline's reference to a parameter, in an attribute or in the formula of a <variableParameter>.

    It gives the value of `attribute` on the segment `groups`, and stands in the element `holder`.
    """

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
    """List the segment groups, or single segments, that an element applies to."""
    graded = [part for part in item.all("variableParameter") if part.get("parameter") in STRENGTHS]
    return tuple(part.get("segment") or part.get("segmentGroup", ALL) for part in graded or [item])


def value_references(item: Element) -> list[ValueReference]:
    """List the values of an element that refer to the model."""
    own = (ValueReference(item, attribute, groups_of(item)) for attribute in item.attributes)
    graded = (
        ValueReference(part, part.get("parameter"), groups_of(part)) for part in item.all("variableParameter")
    )
    return [ref for ref in (*own, *graded) if ref.name]


def quantity_in(value: float, unit: str, stated: str) -> str:
    """Write a number that is in `unit`, if possible in the unit of the `stated` reference or quantity."""
    own = units.parse_unit(unit)
    wanted = stated.partition(" ")[2].strip() if stated.startswith("=") else ""
    with suppress(BridgeError):
        wanted = wanted or units.split_quantity(stated)[1]
    if own.dimension != RESISTIVITY:
        return Quantities().text(own.to_coherent(value), own.dimension, wanted or unit.replace("/", "_per_"))
    symbol = wanted if wanted in _RESISTIVITIES else _RESISTIVITIES[0]
    return f"{number_text(units.parse_unit(symbol).from_coherent(own.to_coherent(value)))} {symbol}"


def _attribute_text(item: Element, attribute: str, value: float, unit: str) -> str:
    """Write a value for an attribute. A pool's number stays a reference, until it is moved to the pool."""
    stated = item.get(attribute)
    return stated if attribute.startswith(OF_POOL) else quantity_in(value, unit, stated)


def at_new_place(item: Element) -> Element:
    """Copy an element and its children with new keys, so that they are not taken for the originals."""
    where = replace(item.where) if item.where else Location("the NeuroML that was written")
    return replace(item, where=where, children=tuple(map(at_new_place, item.children)))


class GroupWriter:
    """Writes values by segment as elements on the groups of one morphology, and adds groups where it must."""

    def __init__(self, shape: MorphologyWriter) -> None:
        self.shape, self.morphology = shape, shape.morphology

    def segments(self, groups: Collection[str]) -> frozenset[int]:
        """Return the segments of these groups. A group that the morphology has lost holds none."""
        found = frozenset[int]()
        for group in groups:
            with suppress(BridgeError):
                found |= self.morphology.segments_in(group)
        return found

    def refill(
        self,
        items: Sequence[Element],
        by_attribute: Mapping[str, SegmentValues],
        region: frozenset[int],
        hidden: frozenset[int],
    ) -> list[Element] | None:
        """Put new values into the same elements, or return None if they cannot hold them.

        The `items` are in their order of effect, and must give each segment of the region its values. The
        `hidden` segments do not count, since other elements decide there.
        """
        changes: dict[int, dict[str, str]] = {}
        formulas: dict[int, Element] = {}
        for attribute, values in by_attribute.items():
            refs = [ref for item in items for ref in value_references(item) if ref.attribute == attribute]
            covered = hidden
            for ref in reversed(refs):  # a later element overrides an earlier one
                held = self.segments(ref.groups)
                visible = held - covered
                distinct = {values.by_segment.get(segment) for segment in visible or held}
                value = next(filter(None, distinct), None)
                if value is None or not held - hidden <= region or (len(distinct) > 1 and visible):
                    return None
                covered |= held
                if ref.key == FORMULA:
                    formulas[id(ref.holder)] = self._write_formula(ref.holder, values, value, ref.groups[0])
                elif isinstance(value.formula, Num):
                    text = _attribute_text(ref.holder, attribute, value.formula.value, values.unit)
                    changes.setdefault(id(ref.holder), {})[attribute] = text
                else:
                    return None
            if covered - hidden != (region & values.by_segment.keys()) - hidden and attribute != "vShift":
                return None
        return [
            item.with_attributes(**changes.get(id(item), {})).with_children(
                formulas.get(id(c), c) for c in item.children
            )
            for item in items
        ]

    def refill_roughly(
        self, items: Sequence[Element], by_attribute: Mapping[str, SegmentValues]
    ) -> list[Element] | None:
        """Do as `refill` does, with the value of each element's first segment for all of its segments."""
        rough = {}
        for attribute, values in by_attribute.items():
            by_segment = dict(values.by_segment)
            for ref in (
                ref for item in items for ref in value_references(item) if ref.attribute == attribute
            ):
                held = sorted(self.segments(ref.groups) & values.by_segment.keys())
                first = values.by_segment[held[0]] if held else SegmentValue(ONE)
                is_fit = ref.key == FORMULA or isinstance(first.formula, Num)
                by_segment |= dict.fromkeys(held, first if is_fit else SegmentValue(ONE))
            rough[attribute] = replace(values, by_segment=by_segment)
        region = self.segments([group for item in items for group in groups_of(item)])
        return self.refill(items, rough, region, frozenset())

    def _write_formula(
        self, varied: Element, values: SegmentValues, value: SegmentValue, group: str
    ) -> Element:
        """Update a <variableParameter>.

        It keeps its text if that still holds, or else its variable if it can.
        """
        attribute, earlier = varied.get("parameter"), varied.first("inhomogeneousValue")
        si_unit = STRENGTHS.get(attribute, "V")
        wanted = values.in_unit(value, si_unit)
        gradients, morphology = self.shape.gradients, self.morphology
        varied = varied.with_attributes(**{FORMULA: None})
        is_own = group in (ALL, *morphology.groups) and value.extent in ((), morphology.cable.extent(group))
        with suppress(BridgeError):
            if earlier and is_own:
                stated = gradients.formula(earlier, group)
                as_in_model = converted_formula(
                    stated, units.parse_unit(si_unit), units.parse_unit(values.unit)
                )
                if stated == with_factors_folded(wanted.formula) or as_in_model == value.formula:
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

    def write_anew(
        self,
        templates: Sequence[Element],
        by_attribute: Mapping[str, SegmentValues],
        region: frozenset[int],
        ids: Ids,
    ) -> list[Element]:
        """Write one element for each part of the region that has values of its own, so that none overlap.

        Each is the one of the `templates` that was on the same segments, or else is made after the first.
        """
        parts, written = partition_segments(self._by_whole_cables(by_attribute, region), region), []
        earlier = {self.segments(groups_of(item)): item for item in templates}
        spare = [item for item in templates if self.segments(groups_of(item)) not in parts.values()]
        for combination, segments in parts.items():
            here = dict(zip(by_attribute, combination, strict=True))
            is_graded = any(not isinstance(value.formula, Num) for value in combination)
            old = earlier.get(segments) or next(
                (e for e in spare if segments <= self.segments(groups_of(e))), None
            )
            spare = [item for item in spare if item is not old]
            label = templates[0].get("ionChannel") or templates[0].id or templates[0].tag
            group = self.shape.group_for(segments, f"{label}_group", is_graded=is_graded)
            item = old or at_new_place(templates[0].with_children(()))
            if old is None and item.id:
                item = item.with_attributes(id=ids.new(f"{label}_{group}"))
            written.append(self._put_on_group(item, group, by_attribute, here))
        return written

    def _by_whole_cables(
        self, by_attribute: Mapping[str, SegmentValues], region: frozenset[int]
    ) -> list[SegmentValues]:
        """Use steps of distance where that leaves a cable in one part, since NEURON's export splits none."""
        found = [replace(values, by_segment=dict(values.by_segment)) for values in by_attribute.values()]
        for line in self.morphology.cable.lines:
            segments = {segment.id for segment in line.segments}
            uneven = [values for values in found if len(set(map(values.by_segment.get, segments))) > 1]
            if segments <= region and all(segments <= values.as_steps.keys() for values in uneven):
                for values in uneven:
                    values.by_segment.update({segment: values.as_steps[segment] for segment in segments})
        return found

    def _put_on_group(
        self,
        item: Element,
        group: str,
        by_attribute: Mapping[str, SegmentValues],
        here: Mapping[str, SegmentValue],
    ) -> Element:
        """Put an element on a group, with the values that it has `here`. A formula makes it non-uniform."""
        tag = UNIFORM[item.tag] if "NonUniform" in item.tag else item.tag
        tag = "channelDensityVShift" if "vShift" in here and tag == "channelDensity" else tag
        attributes: dict[str, str | None] = {"segment": None, "segmentGroup": None if group == ALL else group}
        children = [child for child in item.children if child.tag != "variableParameter"]
        for attribute, value in here.items():
            values = by_attribute[attribute]
            if isinstance(value.formula, Num):
                attributes[attribute] = _attribute_text(item, attribute, value.formula.value, values.unit)
                continue
            varied = next((c for c in item.all("variableParameter") if c.get("parameter") == attribute), None)
            varied = (varied or element("variableParameter", parameter=attribute)).with_attributes(
                segmentGroup=group
            )
            children.append(self._write_formula(varied, values, value, group))
            tag, attributes[attribute], attributes["segmentGroup"] = GRADED[tag], None, None
        return replace(item, tag=tag).with_attributes(**attributes).with_children(children)
