"""The author's units on a model. In NMODL a unit converts nothing, so none may change a number here.

ms, mV and mM are ours too. A conductance or a current is converted, and the formulas make up for it by
powers of ten, which cancel wherever the author's own factors are right. Any other unit is only noted.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from nml_bridge.algebra.dimensions import DimensionError, infer
from nml_bridge.algebra.rescaling import shift_decimal
from nml_bridge.formats.nmodl.units import unit_text
from nml_bridge.model import units
from nml_bridge.model.expr import COMPARISONS, ZERO, Expr, Name, Num, Op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.unit_system import exponent_of, same_size
from nml_bridge.model.variables import Derived, Parameter, State

_Item = TypeVar("_Item", Parameter, Derived, State)
_WHOLE = (units.CONDUCTANCE, units.CURRENT)
_PER_AREA = tuple(dimension.per(units.AREA) for dimension in _WHOLE)
_OF_ONE_UNIT = {"+", "-", "neg", "abs", "min", "max", *COMPARISONS}


def with_units(model: FlatModel, stated: Mapping[str, str], is_density: bool) -> FlatModel:
    """`stated` are NMODL's units by name. What already has a unit is in the coherent system."""
    return _Labeller(model, stated, _PER_AREA if is_density else _WHOLE).labelled()


class _Labeller:
    """NEURON's number for a name is ours times ten to its power in `powers`."""

    def __init__(
        self, model: FlatModel, stated: Mapping[str, str], converted: tuple[units.Dimension, ...]
    ) -> None:
        self.model, self.stated, self.converted = model, stated, converted
        self.units: dict[str, str] = {}
        self.powers: dict[str, int] = {}
        self.dimensions = {name: model.dimension_of(name) for name in ("t", *model.parameters, *model.states)}
        for name, text in stated.items():
            unit = unit_text(text)
            if unit is None or units.parse_unit(unit).dimension == units.TEMPERATURE:
                continue
            dimension, exponent = units.parse_unit(unit).dimension, exponent_of(unit)
            if same_size(exponent, 0 if dimension not in converted else round(exponent)):
                self.units[name], self.powers[name], self.dimensions[name] = unit, -round(exponent), dimension

    def labelled(self) -> FlatModel:
        model, derived = self.model, {}
        for name in model.definitions:
            derived[name] = self._derived(name, model.derived[name])
        states = {
            name: replace(
                self._noted(name, state),
                derivative=self._in_unit_of(name, state.derivative),
                initial=self._in_unit_of(name, state.initial),
                dimension=self.dimensions[name],
            )
            for name, state in model.states.items()
        }
        events = {
            name: replace(
                event,
                condition=event.condition and self._carried(event.condition)[0],
                affect=tuple((state, self._in_unit_of(state, value)) for state, value in event.affect),
            )
            for name, event in model.events.items()
        }
        parameters = {
            name: replace(self._noted(name, item), unit=self.units.get(name, item.unit))
            for name, item in model.parameters.items()
        }
        derived = {name: derived[name] for name in model.derived}
        return replace(model, parameters=parameters, derived=derived, states=states, events=events)

    def _noted(self, name: str, item: _Item) -> _Item:
        is_nominal = self.stated.get(name) and name not in self.units
        return replace(item, info={**item.info, "nominal_unit": self.stated[name]}) if is_nominal else item

    def _derived(self, name: str, item: Derived) -> Derived:
        """One without a unit of its own takes that of its formula, where that saves a factor."""
        if name not in self.units:
            formula, power = self._carried(item.expression)
            try:
                dimension = infer(formula, lambda n: self.dimensions.get(n) or units.NONE, strict=True)
            except DimensionError:
                dimension = None
            if power and dimension in self.converted:
                self.powers[name], self.dimensions[name] = power, dimension
        expression = self._in_unit_of(name, item.expression)
        return replace(self._noted(name, item), expression=expression, dimension=self.dimensions.get(name))

    def _in_unit_of(self, name: str, expr: Expr) -> Expr:
        formula, power = self._carried(expr)
        return _scaled(formula, power - self.powers.get(name, 0))

    def _carried(self, expr: Expr) -> tuple[Expr, int]:
        """A formula in our numbers, and the power of ten that makes it NEURON's."""
        if not isinstance(expr, Op):
            return expr, self.powers.get(expr.name, 0) if isinstance(expr, Name) else 0
        parts = [self._carried(arg) for arg in expr.args]
        if expr.op in ("*", "/"):
            (a, above), (b, other) = parts
            return Op(expr.op, (a, b)), above + (other if expr.op == "*" else -other)
        is_choice = expr.op == "piecewise"
        own = {power for part, power in (parts[::2] if is_choice else parts) if part != ZERO}
        common = own.pop() if len(own) == 1 and (is_choice or expr.op in _OF_ONE_UNIT) else 0
        args = (
            part if is_choice and n % 2 else _scaled(part, power - common)
            for n, (part, power) in enumerate(parts)
        )
        return Op(expr.op, tuple(args)), 0 if expr.op in COMPARISONS else common


def _scaled(expr: Expr, power: int) -> Expr:
    return expr if expr == ZERO else _without_ones(shift_decimal(expr, power)) if power else expr


def _without_ones(expr: Expr) -> Expr:
    if not (isinstance(expr, Op) and expr.op in ("*", "/", "neg")):
        return expr
    args = tuple(map(_without_ones, expr.args))
    if expr.op != "neg" and args[1] == Num(1.0):
        return args[0]
    return args[1] if expr.op == "*" and args[0] == Num(1.0) else Op(expr.op, args)
