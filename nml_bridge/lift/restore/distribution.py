"""A parameter over compartments as NeuroML sees it: a number or a formula of distance for each segment."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nml_bridge.algebra.common_units import converted_formula
from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.gradients import DISTANCE, FARTHEST, NEAREST
from nml_bridge.lift.restore.distance_formulas import formula_text
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate, evaluate_arrays
from nml_bridge.model.expr import ZERO, Expr, Name, Num, mul, names, op, piecewise, substitute, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import Values
from nml_bridge.model.sets import Region
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import ByGroup, Tabulated, Varying
from nml_bridge.morphology import ALL

_OF_DISTANCE = {DISTANCE.name, NEAREST.name, FARTHEST.name}


class SegmentValue(NamedTuple):
    """The value in one segment: a number, or a formula of the distance from the root.

    `extent` holds the values of `nearest` and `farthest`, if the formula uses either.
    """

    formula: Expr
    extent: tuple[float, ...] = ()

    @property
    def of_distance(self) -> Expr:
        return substitute(
            self.formula, dict(zip((NEAREST.name, FARTHEST.name), map(Num, self.extent), strict=False))
        )


@dataclass(frozen=True)
class SegmentValues:
    """The values of one quantity, by segment id. `name` is what messages call it.

    Where the segments of one unbranched cable differ, `as_steps` may have the same values as one formula for
    all of them.
    """

    name: str
    unit: str
    by_segment: dict[int, SegmentValue]
    as_steps: dict[int, SegmentValue] = field(default_factory=dict)

    def in_unit(self, value: SegmentValue, unit: str) -> SegmentValue:
        own, other = units.parse_unit(self.unit), units.parse_unit(unit)
        if isinstance(value.formula, Num):
            return SegmentValue(Num(other.from_coherent(own.to_coherent(value.formula.value))))
        return value._replace(formula=converted_formula(value.formula, own, other))


def segments_of(model: FlatModel, over: str) -> frozenset[int]:
    """Return the ids of the segments that a set of compartments, or a region of one, covers."""
    item, morphology = model.sets[over], model.layout.morphology(over)
    return frozenset[int]().union(
        *map(morphology.segments_in, item.groups if isinstance(item, Region) else [ALL])
    )


class Distributor:
    """Turns parameters over the set of compartments `home` into values by segment."""

    def __init__(self, model: FlatModel, home: str) -> None:
        self.model, self.home, self.morphology = model, home, model.layout.morphology(home)

    def distribute(
        self, name: str, parameter: Parameter, dimension: units.Dimension, *, graded: bool = False
    ) -> SegmentValues:
        """Give a parameter's value in each segment.

        Only a `graded` one may vary within an unbranched cable.
        """
        unit = parameter.unit or units.unit_name(dimension)
        if units.parse_unit(unit).dimension != dimension:
            raise NotApplicable(f"'{name}' needs a unit like {units.unit_name(dimension)}")
        if not isinstance(parameter, Varying):
            return SegmentValues(
                name, unit, dict.fromkeys(self.morphology.by_id, SegmentValue(Num(parameter.value)))
            )
        if not self.model.layout.is_spatial(parameter.over):
            raise NotApplicable(
                f"'{name}' differs between the cells of a population, which NeuroML makes alike"
            )
        if isinstance(parameter, ByGroup) and all(self._can_hold(g, f, graded) for g, f in parameter.groups):
            found: dict[int, SegmentValue] = {}
            for group, formula in parameter.groups:
                found |= dict.fromkeys(self.morphology.segments_in(group), self._value_on(group, formula))
            return SegmentValues(name, unit, found, self._as_steps(name, parameter, found) if graded else {})
        return SegmentValues(name, unit, self._from_compartments(name, parameter, graded))

    def _as_steps(
        self, name: str, parameter: Parameter, found: dict[int, SegmentValue]
    ) -> dict[int, SegmentValue]:
        """Give the segments of each cable in which they differ the values of its compartments instead."""
        uneven: list[int] = []
        for line in self.morphology.cable.lines:
            if len({found.get(segment.id) for segment in line.segments}) > 1:
                uneven += (segment.id for segment in line.segments)
        steps = self._from_compartments(name, parameter, graded=True) if uneven else {}
        return {segment: steps[segment] for segment in uneven if segment in steps}

    def _value_on(self, group: str, formula: Expr) -> SegmentValue:
        """Evaluate a constant formula, and give any other the group's extent if it needs that."""
        used = set(names(formula))
        if not used:
            return SegmentValue(Num(evaluate(formula, {})))
        return SegmentValue(formula, self.morphology.cable.extent(group) if used - {DISTANCE.name} else ())

    def _can_hold(self, group: str, formula: Expr, graded: bool) -> bool:
        """Whether NeuroML can state this formula on the group.

        With steps in place of conditions every branch is computed, so each must be finite everywhere.
        """
        if not names(formula):
            return True
        if not graded or not _OF_DISTANCE.issuperset(names(formula)):
            return False
        cable, parts = self.morphology.cable, [self._value_on(group, formula).of_distance]
        try:
            formula_text(parts[0])
        except NotApplicable:
            return False
        for part in parts:  # the list grows to hold every subexpression
            parts += getattr(part, "args", ())
        distances = {DISTANCE.name: np.array([cable.distances[index] for index in cable.cover(group)])}
        return all(np.isfinite(evaluate_arrays(part, distances)).all() for part in parts)

    def _from_compartments(self, name: str, parameter: Parameter, graded: bool) -> dict[int, SegmentValue]:
        """Take each compartment's own value, with steps of distance between those of one unbranched cable."""
        layout, cable, over = self.model.layout, self.morphology.cable, parameter.over or ""
        rows = layout.written(parameter).reshape(layout.cells(over), -1)
        if (rows != rows[0]).any():
            raise NotApplicable(
                f"'{name}' differs between the cells of a population, which NeuroML makes alike"
            )
        values = dict(zip(layout.in_one_cell(over).tolist(), rows[0].tolist(), strict=True))
        found, first = dict[int, SegmentValue](), 0
        for section in cable.lines:
            own = [index for index in range(first, first + section.divisions) if index in values]
            first += section.divisions
            starts = [b for a, b in pairwise(own) if not np.isclose(values[a], values[b], rtol=1e-13, atol=0)]
            if starts and not graded:
                raise NotApplicable(
                    f"'{name}' varies within the cable '{section.name}', where NeuroML has one value"
                )
            edges = [Num(float(f"{cable.distances[i] - cable.lengths[i] / 2:.12g}")) for i in starts]
            levels = [Num(float(f"{values[index]:.14g}")) for index in (*own[:1], *starts)]
            if own:
                found |= dict.fromkeys(
                    (item.id for item in section.segments), SegmentValue(_steps(levels, edges))
                )
        return found

    def combine(self, expr: Expr, dimension: units.Dimension, unit: str = "") -> Parameter:
        """Make one parameter of an expression in parameters alone. If several of them vary, it is a table."""
        given = self.model.parameters
        if isinstance(expr, Name) and given[expr.name].dimension == dimension:
            return given[expr.name]
        unit = unit or units.unit_name(dimension)
        scale = units.parse_unit(unit).from_coherent(1.0)
        varying = [name for name in names(expr) if isinstance(given[name], Varying)]
        expr = substitute(
            expr, {name: Num(given[name].coherent) for name in names(expr) if name not in varying}
        )
        if not varying:
            return Parameter(float(f"{scale * evaluate(expr, {}):.14g}"), unit)
        if len(varying) == 1 and isinstance(only := given[varying[0]], ByGroup):
            factor = Num(units.parse_unit(only.unit).to_coherent(1.0) if only.unit else 1.0)
            formulas = (
                (group, mul(Num(scale), substitute(expr, {varying[0]: mul(factor, f)})))
                for group, f in only.groups
            )
            groups = tuple(
                (group, f if names(f) else Num(float(f"{evaluate(f, {}):.14g}"))) for group, f in formulas
            )
            return replace(only, unit=unit, groups=groups)
        column = scale * evaluate_arrays(expr, {name: self._everywhere(given[name]) for name in varying})
        return Tabulated(unit=unit, over=self.home, column=np.nan_to_num(column))

    def _everywhere(self, parameter: Parameter) -> Values:
        layout = self.model.layout
        return np.append(layout.values(parameter), np.nan)[layout.index(self.home, parameter.over)]


def _steps(levels: list[Num], edges: list[Num]) -> Expr:
    """Build a function of distance that has these levels between these edges."""
    terms = []
    for level, low, high in zip(levels, [None, *edges], [*edges, None], strict=True):
        bounds = [op(">=", DISTANCE, low)] if low else []
        bounds += [op("<", DISTANCE, high)] if high else []
        terms.append(
            piecewise([(level, op("and", *bounds) if len(bounds) > 1 else bounds[0])], ZERO)
            if bounds
            else level
        )
    return total(terms)


def partition_segments(
    quantities: Collection[SegmentValues], segments: Collection[int]
) -> dict[tuple[SegmentValue, ...], frozenset[int]]:
    """Group the segments in which all the quantities have a value by those values, in order of segment id."""
    found: dict[tuple[SegmentValue, ...], list[int]] = {}
    for segment in sorted(segments):
        if all(segment in values.by_segment for values in quantities):
            found.setdefault(tuple(values.by_segment[segment] for values in quantities), []).append(segment)
    return {combination: frozenset(members) for combination, members in found.items()}
