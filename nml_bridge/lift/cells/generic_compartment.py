"""One compartment that stands for all of a cell's, and the way from it back to the others."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.roles import V
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import Term
from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.values import SPECIFIC_CAPACITANCE
from nml_bridge.lift.restore.distribution import Distributor, SegmentValues, segments_of
from nml_bridge.model import units
from nml_bridge.model.expr import Expr, Name, Num, is_op, mul, names, substitute, transform, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import AXIAL, OPERATORS, Region
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Varying, measure
from nml_bridge.sets.checks import additive
from nml_bridge.sets.representative import representative

AREA = "surfaceArea"  # as a pool calls it
_AXIAL_CURRENT, _IN_REGION = "the axial current", "in "  # no model has such names


class GenericCompartment:
    """A compartment that has the currents of every region of the set of compartments `home`.

    Its `model` has one name for the area. Each current of a region is multiplied by a parameter of 1 that is
    named after that region, so that `region` can tell where the current flows once it has been factored.
    """

    def __init__(self, model: FlatModel, home: str) -> None:
        if home not in model.cables:
            raise NotApplicable(f"no equation over '{home}' has an axial current")
        self.home, self.cable = home, model.cables[home]
        area = measure("area", home)
        areas = [n for n, p in model.parameters.items() if replace(p, info={}) == area]
        parameters = {**{n: p for n, p in model.parameters.items() if n not in areas}, AREA: area}
        derived = dict(model.derived)
        for name in additive(model):
            item = derived[name]
            if item.over and isinstance(model.sets[item.over], Region) and model.varying_in(item.expression):
                parameters[_IN_REGION + item.over] = Parameter(1.0, "dimensionless")
                derived[name] = replace(item, expression=mul(Name(_IN_REGION + item.over), item.expression))
        model = replace(model, parameters=parameters, derived=derived)
        self.model = self._with_choices_made(
            model.mapped(lambda e: substitute(e, dict.fromkeys(areas, Name(AREA))))
        )
        self.distributor = Distributor(self.model, home)
        self.everywhere = segments_of(model, home)

    def _with_choices_made(self, model: FlatModel) -> FlatModel:
        """Make a parameter of each constant that is chosen by place, as one compartment sees one branch."""
        scope, chosen = Scope(model, {}), {}
        for name, item in model.derived.items():
            is_choice = uses(item.expression, "piecewise") and not model.varying_in(item.expression)
            if is_choice and model.layout.compartments_of(item.over) == self.home:
                whole = scope.inline(item.expression)
                if model.parameters.keys() >= set(names(whole)) and not any(
                    uses(whole, o) for o in OPERATORS
                ):
                    chosen[name] = Distributor(model, self.home).combine(whole, item.dimension or units.NONE)
        derived = {name: item for name, item in model.derived.items() if name not in chosen}
        return replace(model, parameters={**model.parameters, **chosen}, derived=derived)

    def with_values(self, values: Mapping[str, Parameter]) -> FlatModel:
        """Return the compartment as a model without sets, with these values for parameters that vary."""
        return representative(replace(self.model, parameters={**self.model.parameters, **values}), self.home)

    @cached_property
    def capacitance(self) -> Term:
        """The capacitance per area, found as what divides the axial current besides the area."""
        model = self.model.mapped(
            lambda e: transform(e, lambda node: Name(_AXIAL_CURRENT) if is_op(node, AXIAL) else node)
        )
        one = representative(
            replace(model, parameters={**model.parameters, _AXIAL_CURRENT: Parameter(0.0)}), self.home
        )
        potential = self.cable.potential
        scope = Scope(
            one, one.start_values(), {potential: V, _AXIAL_CURRENT: replace(V, name=_AXIAL_CURRENT)}
        )
        terms = [
            t
            for t in Splitter(scope).terms(one.states[potential].derivative)
            if _AXIAL_CURRENT in scope.inputs(t.expr)
        ]
        not_simple = f"the axial current does not simply charge a capacitance at '{potential}'"
        if len(terms) != 1:
            raise NotApplicable(not_simple)
        divisor = Term(1, ((Name(_AXIAL_CURRENT), 1), (Name(AREA), -1))).times(terms[0], -1)
        if scope.inputs(divisor.expr) or not scope.value(divisor.expr) > 0:
            raise NotApplicable(not_simple)
        return divisor

    def varying(self, used: Iterable[str]) -> list[str]:
        """List those of the names that are parameters with values by place."""
        return [name for name in used if isinstance(self.model.parameters.get(name), Varying)]

    def region(self, scope: Scope, expr: Expr) -> frozenset[int]:
        """Return the segments in which a current flows."""
        marks = [name for name in names(scope.inline(expr)) if name.startswith(_IN_REGION)]
        return self.everywhere.intersection(
            *(segments_of(self.model, mark.removeprefix(_IN_REGION)) for mark in marks)
        )

    def distribute(
        self, scope: Scope, expr: Expr, dimension: units.Dimension, unit: str = "", *, graded: bool = False
    ) -> SegmentValues:
        """Give the value in each segment of an expression that is constant in time."""
        whole = scope.inline(expr)
        if not self.model.parameters.keys() >= set(names(whole)):
            raise NotApplicable(f"'{names(expr)[0]}' is not a constant")
        varying = self.varying(names(whole))
        only = self.model.parameters[varying[0]] if len(varying) == 1 else None
        if only and only.dimension == dimension and _is_same(scope, whole, varying[0]):
            whole = Name(varying[0])
        parameter = self.distributor.combine(whole, dimension, unit)
        return self.distributor.distribute(next(iter(varying), ""), parameter, dimension, graded=graded)

    def extend_value(self, scope: Scope, factors: Term, value: float) -> Expr:
        """Return an expression that has `value` here, and elsewhere follows the factors that vary."""
        varying = factors.only(lambda base: bool(self.varying(names(scope.inline(base)))))
        here = scope.value(varying.expr)
        return (
            mul(Num(float(f"{value / here:.12g}") if here else 1.0), varying.expr)
            if varying.factors
            else Num(value)
        )

    def distribute_capacitance(self, scope: Scope, capacitance: Term) -> SegmentValues:
        return self.distribute(scope, capacitance.expr, SPECIFIC_CAPACITANCE, "uF_per_cm2")


def _is_same(scope: Scope, expr: Expr, name: str) -> bool:
    line = scope.with_roles({name: V}).line(expr, name)
    return line == (1.0, 0.0)
