"""Attaching the author's units to a model. In NMODL a unit converts nothing, so no result may change.

ms, mV and mM are also units of our coherent system. A conductance or a current is converted, and the formulas
make up for it by powers of ten, which cancel wherever the author's own factors are right. Any other unit is
only noted, as `nominal_unit`.

`flatten/equations/scaled.py` carries powers of ten through LEMS, by rules that do not suit NMODL. LEMS is
dimensionally consistent, so a leftover factor is rare there. In NMODL it is usual, because authors write
their conversion factors into the formulas, and three things follow:

- A factor goes into the term's first number, where it cancels the author's own. `scaled` appends it, which
  would give `0.0001*gk*(v - ek)*10000` for our `gk*(v - ek)`.
- Terms that disagree are each brought back to NEURON's numbers. `scaled` converts them all to the scale of
  one term, which would put a factor on terms that need none, and its inverse around the sum.
- The author's operations all stay. `scaled` simplifies `shift*0` away, and with it the use of a parameter.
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
_TOTALS = (units.CONDUCTANCE, units.CURRENT)
_PER_AREA = tuple(dimension.per(units.AREA) for dimension in _TOTALS)
_SAME_UNIT_OPERATORS = {"+", "-", "neg", "abs", "min", "max", *COMPARISONS}


def with_units(model: FlatModel, stated: Mapping[str, str], is_density: bool) -> FlatModel:
    """Return the model with the units that are `stated` in NMODL for its names.

    Whatever already has a unit must be in the coherent system. With `is_density`, the conductances and
    currents that are converted are those per area.
    """
    return _Labeller(model, stated, _PER_AREA if is_density else _TOTALS).label()


class _Labeller:
    """Converts one model. NEURON's number for a name is ours times ten to the power in `powers`."""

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
            if same_size(exponent, round(exponent) if dimension in converted else 0):
                self.units[name], self.powers[name], self.dimensions[name] = unit, -round(exponent), dimension

    def label(self) -> FlatModel:
        model, derived = self.model, {}
        for name in model.definitions:
            derived[name] = self._label_derived(name, model.derived[name])
        states = {
            name: replace(
                self._with_nominal_unit(name, state),
                derivative=self._in_unit_of(name, state.derivative),
                initial=self._in_unit_of(name, state.initial),
                dimension=self.dimensions[name],
            )
            for name, state in model.states.items()
        }
        events = {
            name: replace(
                event,
                condition=event.condition and self._carry_powers(event.condition)[0],
                affect=tuple((state, self._in_unit_of(state, value)) for state, value in event.affect),
            )
            for name, event in model.events.items()
        }
        parameters = {
            name: replace(self._with_nominal_unit(name, item), unit=self.units.get(name, item.unit))
            for name, item in model.parameters.items()
        }
        derived = {name: derived[name] for name in model.derived}
        return replace(model, parameters=parameters, derived=derived, states=states, events=events)

    def _with_nominal_unit(self, name: str, item: _Item) -> _Item:
        is_nominal = self.stated.get(name) and name not in self.units
        return replace(item, info={**item.info, "nominal_unit": self.stated[name]}) if is_nominal else item

    def _label_derived(self, name: str, item: Derived) -> Derived:
        """Convert a derived variable. One with no unit takes its formula's, where that saves a factor."""
        if name not in self.units:
            formula, power = self._carry_powers(item.expression)
            try:
                dimension = infer(formula, lambda n: self.dimensions.get(n) or units.NONE, strict=True)
            except DimensionError:
                dimension = None
            if power and dimension in self.converted:
                self.powers[name], self.dimensions[name] = power, dimension
        expression = self._in_unit_of(name, item.expression)
        return replace(
            self._with_nominal_unit(name, item), expression=expression, dimension=self.dimensions.get(name)
        )

    def _in_unit_of(self, name: str, expr: Expr) -> Expr:
        formula, power = self._carry_powers(expr)
        return _shift(formula, power - self.powers.get(name, 0))

    def _carry_powers(self, expr: Expr) -> tuple[Expr, int]:
        """Return a formula in our numbers, and the power of ten that turns its value into NEURON's."""
        if not isinstance(expr, Op):
            return expr, self.powers.get(expr.name, 0) if isinstance(expr, Name) else 0
        parts = [self._carry_powers(arg) for arg in expr.args]
        if expr.op in ("*", "/"):
            (a, of_a), (b, of_b) = parts
            return Op(expr.op, (a, b)), of_a + of_b if expr.op == "*" else of_a - of_b
        is_choice = expr.op == "piecewise"
        own = {power for part, power in (parts[::2] if is_choice else parts) if part != ZERO}
        common = own.pop() if len(own) == 1 and (is_choice or expr.op in _SAME_UNIT_OPERATORS) else 0
        args = (
            part if is_choice and n % 2 else _shift(part, power - common)
            for n, (part, power) in enumerate(parts)
        )
        return Op(expr.op, tuple(args)), 0 if expr.op in COMPARISONS else common


def _shift(expr: Expr, power: int) -> Expr:
    """Multiply by ten to a power."""
    if expr == ZERO or not power:
        return expr
    return _without_ones(shift_decimal(expr, power))


def _without_ones(expr: Expr) -> Expr:
    if not (isinstance(expr, Op) and expr.op in ("*", "/", "neg")):
        return expr
    args = tuple(map(_without_ones, expr.args))
    if expr.op != "neg" and args[1] == Num(1.0):
        return args[0]
    return args[1] if expr.op == "*" and args[0] == Num(1.0) else Op(expr.op, args)
