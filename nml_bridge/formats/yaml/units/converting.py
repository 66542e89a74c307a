"""A model's bare numbers, from the units in which they were typed to the coherent system and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from nml_bridge.algebra.dimensions import is_constant
from nml_bridge.algebra.rescaling import Decide, Measure, Rescaler, Trust, in_system
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.yaml.keys import MEASURED
from nml_bridge.formats.yaml.units.celsius import in_celsius_again
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Num
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.unit_system import UnitSystem, exponent_of, same_size, system_of
from nml_bridge.model.units import parse_unit
from nml_bridge.model.variables import Derived, Parameter, State

_Quantity = TypeVar("_Quantity", Parameter, Derived, State)
# Gives the way to decide within the equations of one variable or event, which stand at that place.
Decider = Callable[[str, Location | None], Decide]


def is_coherent(unit: str | None) -> bool:
    return not unit or (same_size(exponent_of(unit), 0) and not parse_unit(unit).offset)


def without_measures(item: _Quantity) -> _Quantity:
    """Without the descriptive numbers that were meant in a unit that it no longer has."""
    return replace(item, info={key: value for key, value in item.info.items() if key not in MEASURED})


def measures_in(model: FlatModel, system: UnitSystem) -> dict[str, Measure]:
    """For every name, when all are taken in one system."""
    found = {}
    for name in ("t", *model.parameters, *model.derived, *model.states):
        dimension = model.dimension_of(name)
        if dimension is None:
            found[name] = Measure(trust=Trust.KNOWN if name in model.states else Trust.UNKNOWN)
        else:
            found[name] = in_system(dimension, system)
    return found


def by_system(system: UnitSystem, direction: int = 1) -> Decider:
    return lambda *_: lambda _, own, wanted: direction * system.exponent(wanted.dimension.per(own.dimension))


def rescale(
    model: FlatModel,
    measures: Mapping[str, Measure],
    system: UnitSystem,
    decider: Decider,
    constants: Mapping[str, Callable[[float], float]],
) -> FlatModel:
    """`constants` converts the value, or the initial value, of a variable where that is a plain number."""

    def fitted(owner: str, where: Location | None, expr: Expr, wanted: Measure | None) -> Expr:
        try:
            return Rescaler(measures, system, decider(owner, where)).fitted(expr, wanted)
        except BridgeError as error:
            raise error.located(where, f"'{owner}': ") from None

    def value(name: str, where: Location | None, expr: Expr) -> Expr:
        if name not in constants or not is_constant(expr):
            return fitted(name, where, expr, measures[name])
        number = constants[name](given := evaluate(expr, {}))
        if not math.isfinite(number):
            raise BridgeError(f"'{name}' is not a finite number once its unit is converted", where)
        return expr if number == given else Num(number)

    derived = {n: replace(d, expression=value(n, d.where, d.expression)) for n, d in model.derived.items()}
    states = {
        name: replace(
            state,
            derivative=fitted(name, state.where, state.derivative, measures[name].times(measures["t"], -1)),
            initial=value(name, state.where, state.initial),
        )
        for name, state in model.states.items()
    }
    events = {
        name: replace(
            e,
            condition=e.condition and fitted(name, e.where, e.condition, None),
            delay=e.delay and fitted(name, e.where, e.delay, measures["t"]),
            affect=tuple((state, fitted(name, e.where, new, measures[state])) for state, new in e.affect),
        )
        for name, e in model.events.items()
    }
    return replace(model, derived=derived, states=states, events=events)


def to_coherent(
    model: FlatModel,
    own_units: Mapping[str, str],
    measures: Mapping[str, Measure],
    system: UnitSystem,
    decider: Decider,
) -> FlatModel:
    """Parameters keep their units. A variable's constants are in `own_units`, and are converted here."""
    foreign = {n: u for n, u in own_units.items() if n not in model.parameters and not is_coherent(u)}
    constants = {name: parse_unit(unit).to_coherent for name, unit in own_units.items()}
    model = rescale(model, measures, system, decider, constants)

    def relabelled(name: str, item: _Quantity) -> _Quantity:
        if name not in own_units:
            return item
        unit, domain = parse_unit(own_units[name]), item.info.get("domain", {})
        if unit != parse_unit(system.name(unit.dimension)):
            item = without_measures(item)
        if name in foreign and name in model.states and domain.get("enforce", "none") != "none":
            bounds = {key: unit.to_coherent(domain[key]) for key in ("lo", "hi")}
            item = replace(item, info={**item.info, "domain": {**domain, **bounds}})
        return item

    return replace(
        model,
        derived={name: relabelled(name, item) for name, item in model.derived.items()},
        states={name: relabelled(name, item) for name, item in model.states.items()},
    )


def as_typed(model: FlatModel) -> FlatModel:
    """For writing only: with its bare numbers, step and duration in its `typed_units` again."""
    if not model.typed_units:
        return model
    system = system_of(model.typed_units)
    measures = measures_in(model, system)
    constants = {
        name: parse_unit(system.name(dimension)).from_coherent
        for name in ("t", *model.derived, *model.states)
        if (dimension := model.dimension_of(name))
    }
    times = model.settings
    times = replace(times, step=constants["t"](times.step), duration=constants["t"](times.duration))
    return replace(
        in_celsius_again(rescale(model, measures, system, by_system(system, -1), constants)), settings=times
    )
