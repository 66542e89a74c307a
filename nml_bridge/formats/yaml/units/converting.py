"""A model's bare numbers, from the units in which they were typed to the coherent system and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from nml_bridge.algebra.dimensions import is_constant
from nml_bridge.algebra.rescaling import ExponentRule, Rescaler, TermUnit, Trust, in_system
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.yaml.keys import UNIT_DEPENDENT
from nml_bridge.formats.yaml.units.celsius import in_celsius_again
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Num
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.unit_system import UnitSystem, exponent_of, same_size, system_of
from nml_bridge.model.units import parse_unit
from nml_bridge.model.variables import Derived, Parameter, State

_Quantity = TypeVar("_Quantity", Parameter, Derived, State)
# Given the name of a variable or event and its place in the file, return the rule for its equations.
RuleForOwner = Callable[[str, Location | None], ExponentRule]


def is_coherent(unit: str | None) -> bool:
    """Whether a number in this unit, if there is one, is the same in the coherent system."""
    return not unit or (same_size(exponent_of(unit), 0) and not parse_unit(unit).offset)


def without_unit_dependent_keys(item: _Quantity) -> _Quantity:
    """Drop the descriptive numbers, such as a `domain`, of an item whose unit changes."""
    return replace(item, info={key: value for key, value in item.info.items() if key not in UNIT_DEPENDENT})


def term_units_in(model: FlatModel, system: UnitSystem) -> dict[str, TermUnit]:
    """Give every name the unit that one system has for its dimension."""
    found = {}
    for name in ("t", *model.parameters, *model.derived, *model.states):
        dimension = model.dimension_of(name)
        if dimension is None:
            found[name] = TermUnit(trust=Trust.KNOWN if name in model.states else Trust.UNKNOWN)
        else:
            found[name] = in_system(dimension, system)
    return found


def by_system(system: UnitSystem, direction: int = 1) -> RuleForOwner:
    """The rule by which every hidden unit is that of `system`. A `direction` of -1 converts back to it."""

    def exponent(_: Expr, own: TermUnit, wanted: TermUnit) -> float:
        return direction * system.exponent(wanted.dimension.per(own.dimension))

    return lambda *_: exponent


def rescale(
    model: FlatModel,
    term_units: Mapping[str, TermUnit],
    system: UnitSystem,
    rule_for: RuleForOwner,
    constants: Mapping[str, Callable[[float], float]],
) -> FlatModel:
    """Convert the bare numbers in every expression of a model.

    `constants` converts the value, or the initial value, of a variable where that is a plain number.
    """

    def convert(owner: str, where: Location | None, expr: Expr, wanted: TermUnit | None) -> Expr:
        try:
            return Rescaler(term_units, system, rule_for(owner, where)).convert(expr, wanted)
        except BridgeError as error:
            raise error.located(where, f"'{owner}': ") from None

    def value(name: str, where: Location | None, expr: Expr) -> Expr:
        if name not in constants or not is_constant(expr):
            return convert(name, where, expr, term_units[name])
        number = constants[name](given := evaluate(expr, {}))
        if not math.isfinite(number):
            raise BridgeError(f"'{name}' is not a finite number once its unit is converted", where)
        return expr if number == given else Num(number)

    derived = {n: replace(d, expression=value(n, d.where, d.expression)) for n, d in model.derived.items()}
    states = {
        name: replace(
            state,
            derivative=convert(
                name, state.where, state.derivative, term_units[name].times(term_units["t"], -1)
            ),
            initial=value(name, state.where, state.initial),
        )
        for name, state in model.states.items()
    }
    events = {
        name: replace(
            e,
            condition=e.condition and convert(name, e.where, e.condition, None),
            delay=e.delay and convert(name, e.where, e.delay, term_units["t"]),
            affect=tuple((state, convert(name, e.where, new, term_units[state])) for state, new in e.affect),
        )
        for name, e in model.events.items()
    }
    return replace(model, derived=derived, states=states, events=events)


def to_coherent(
    model: FlatModel,
    own_units: Mapping[str, str],
    term_units: Mapping[str, TermUnit],
    system: UnitSystem,
    rule_for: RuleForOwner,
) -> FlatModel:
    """Convert a model's bare numbers to the coherent system.

    Parameters keep their units. A variable's constant value and its enforced bounds are in its `own_units`,
    and are converted here.
    """
    foreign = {n: u for n, u in own_units.items() if n not in model.parameters and not is_coherent(u)}
    constants = {name: parse_unit(unit).to_coherent for name, unit in own_units.items()}
    model = rescale(model, term_units, system, rule_for, constants)

    def convert_info(name: str, item: _Quantity) -> _Quantity:
        if name not in own_units:
            return item
        unit, domain = parse_unit(own_units[name]), item.info.get("domain", {})
        if unit != parse_unit(system.name(unit.dimension)):
            item = without_unit_dependent_keys(item)
        if name in foreign and name in model.states and domain.get("enforce", "none") != "none":
            bounds = {key: unit.to_coherent(domain[key]) for key in ("lo", "hi")}
            item = replace(item, info={**item.info, "domain": {**domain, **bounds}})
        return item

    return replace(
        model,
        derived={name: convert_info(name, item) for name, item in model.derived.items()},
        states={name: convert_info(name, item) for name, item in model.states.items()},
    )


def as_typed(model: FlatModel) -> FlatModel:
    """Put a model's bare numbers, step and duration in its `typed_units` again. This is only for writing."""
    if not model.typed_units:
        return model
    system = system_of(model.typed_units)
    term_units = term_units_in(model, system)
    constants = {
        name: parse_unit(system.name(dimension)).from_coherent
        for name in ("t", *model.derived, *model.states)
        if (dimension := model.dimension_of(name))
    }
    times = model.settings
    times = replace(times, step=constants["t"](times.step), duration=constants["t"](times.duration))
    return replace(
        in_celsius_again(rescale(model, term_units, system, by_system(system, -1), constants)), settings=times
    )
