"""Deciding what a file's units mean, where they are not those of the coherent system.

TVBO computes with numbers as they are written and treats units as labels; we convert. The two agree
for coherent units. Otherwise a bare number in an equation may be meant in either system.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import TypeVar

from nml_bridge.algebra.dimensions import equations, inconsistencies
from nml_bridge.errors import BridgeError, listed
from nml_bridge.flat_yaml.keys import MEASURED, NOMINAL_UNIT
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import TIME, Expr, Num, Op, div, is_op, mul, names, substitute, uses, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import Unit, parse_unit
from nml_bridge.model.variables import Derived, Parameter, State

_Quantity = TypeVar("_Quantity", Parameter, Derived, State)
_SYSTEM = "ms, mV, pA, nS, pF, um, mM and K"


class Form(Enum):
    OURS = auto()  # has the nml_bridge block
    EXPERIMENT = auto()  # `dynamics` at the top
    DATABASE = auto()  # a bare dynamics file that TVBO could read


def is_coherent(unit: str | None) -> bool:
    return not unit or (parse_unit(unit).to_coherent(1) == 1 and not parse_unit(unit).offset)


def settle_units(
    model: FlatModel, stated: Mapping[str, str], time_scale: str, form: Form
) -> tuple[FlatModel, bool]:
    """The model in the coherent system, and whether its units took part in the arithmetic."""
    foreign = {name: unit for name, unit in {**stated, "t": time_scale}.items() if not is_coherent(unit)}
    has_foreign_variable = any(name not in model.parameters for name in foreign)
    if not foreign or (form is Form.OURS and not has_foreign_variable):
        return model, True
    doubtful = _doubtful_equations(model, foreign)
    stated_in = listed([f"{name} in {unit}" for name, unit in foreign.items()])
    if not doubtful:
        notice = f"units are converted ({stated_in}), whereas TVBO would compute with the numbers as written"
        return _converted(model, foreign, notice if form is Form.DATABASE else ""), True

    is_uniform = _has_one_unit_a_dimension([*stated.values(), time_scale])
    if "t" in foreign and not is_uniform:
        raise BridgeError(
            f"time_scale is {time_scale}, the units are mixed, and not every quantity in the equations of "
            f"{listed(doubtful)} has one, so their meaning is unclear",
            hint="give every quantity a unit, or use time_scale: ms",
        )
    if (
        "t" in foreign
        or form is Form.DATABASE
        or (form is Form.EXPERIMENT and has_foreign_variable and is_uniform)
    ):
        notice = f"the numbers are used as written, as TVBO does, and units are not converted ({stated_in})"
        return _as_written(model, foreign, notice if stated else ""), False
    notice = (
        f"units are converted ({stated_in}), and numbers without a unit "
        f"in the equations of {listed(doubtful)} "
        f"are read in {_SYSTEM}; remove any conversion factor of your own"
    )
    if any(_is_per_area(unit) for unit in foreign.values()):
        bare = [name for name, parameter in model.parameters.items() if not parameter.unit]
        notice += ". Beside densities, a bare number is in nS/um2 (100 mS/cm2) or pA/um2 (100 uA/cm2)"
        notice += f": give a unit to {listed(bare)} if it has one" * bool(bare)
    return _converted(model, foreign, notice), True


def _is_per_area(unit: str) -> bool:
    return parse_unit(unit).dimension.times(units.AREA) in (
        units.CAPACITANCE,
        units.CONDUCTANCE,
        units.CURRENT,
    )


def _has_one_unit_a_dimension(stated: Collection[str]) -> bool:
    distinct = {parse_unit(unit) for unit in stated}
    return len(distinct) == len({unit.dimension for unit in distinct})


def _doubtful_equations(model: FlatModel, foreign: Collection[str]) -> list[str]:
    """Those that a conversion affects, and that rest on hidden units or hold a factor such as 1000."""
    affected = {*foreign, *(model.states if "t" in foreign else ())}
    for name, event in model.events.items():
        if (event.delay and "t" in foreign) or any(state in foreign for state, _ in event.affect):
            affected.add(name)
    unclear = set(inconsistencies(model, strict=True))
    changed_values, hidden_units = set(foreign), set[str]()
    for owner, _, expression, wanted, _ in equations(model):
        used = names(expression)
        if not hidden_units.isdisjoint(used) or any(map(_is_power_of_ten_factor, walk(expression))):
            unclear.add(owner)
        if not changed_values.isdisjoint(used):
            affected.add(owner)
        if owner in model.derived and owner in affected:
            changed_values.add(owner)
        if owner in model.derived and owner in unclear and wanted is None:
            hidden_units.add(owner)
    doubtful = affected & unclear
    return [name for name in (*model.derived, *model.states, *model.events) if name in doubtful]


def _is_power_of_ten_factor(expr: Expr) -> bool:
    factors = expr.args if isinstance(expr, Op) and is_op(expr, "*", "/", "^") else ()
    exponents = [
        math.log10(abs(factor.value)) for factor in factors if isinstance(factor, Num) and factor.value
    ]
    return any(round(exponent) and math.isclose(exponent, round(exponent)) for exponent in exponents)


def _converted(model: FlatModel, foreign: Mapping[str, str], notice: str) -> FlatModel:
    """Parameters keep their units. A variable's constants are converted here, and its unit is dropped."""
    derived, states = dict(model.derived), dict(model.states)
    for name, text in foreign.items():
        unit = parse_unit(text)
        if name in derived:
            item = derived[name]
            derived[name] = replace(without_measures(item), expression=_constant_in(item.expression, unit))
        elif name in states:
            state = replace(without_measures(states[name]), initial=_constant_in(states[name].initial, unit))
            domain = states[name].info.get("domain", {})
            if domain.get("enforce", "none") != "none":
                bounds = {key: unit.to_coherent(domain[key]) for key in ("lo", "hi")}
                state = replace(state, info={**state.info, "domain": {**domain, **bounds}})
            states[name] = state
    return replace(model, derived=derived, states=states, notices=(notice,) if notice else ())


def without_measures(item: _Quantity) -> _Quantity:
    """Without the descriptive numbers that were meant in a unit that it no longer has."""
    return replace(item, info={key: value for key, value in item.info.items() if key not in MEASURED})


def _constant_in(expr: Expr, unit: Unit) -> Expr:
    if names(expr) or uses(expr, "random"):
        return expr
    value = unit.to_coherent(evaluate(expr, {}))
    if not math.isfinite(value):
        raise BridgeError("a constant is not a finite number once its unit is converted")
    return Num(value)


def _as_written(model: FlatModel, foreign: Mapping[str, str], notice: str) -> FlatModel:
    """Foreign units become labels. Only time is rescaled, since every run counts it in ms."""

    def labelled(items: Mapping[str, _Quantity], **no_unit: None) -> dict[str, _Quantity]:
        return {
            name: replace(item, info={**item.info, NOMINAL_UNIT: foreign[name]}, **no_unit)  # type: ignore[arg-type]
            if name in foreign
            else item
            for name, item in items.items()
        }

    model = replace(
        model,
        parameters=labelled(model.parameters, unit=None),
        derived=labelled(model.derived, dimension=None),
        states=labelled(model.states, dimension=None),
        notices=(notice,) if notice else (),
    )
    if "t" not in foreign:
        return model
    scale = Num(parse_unit(foreign["t"]).to_coherent(1))
    model = model.mapped(lambda expr: substitute(expr, {"t": div(TIME, scale)}))
    return replace(
        model,
        states={name: replace(s, derivative=div(s.derivative, scale)) for name, s in model.states.items()},
        events={name: replace(e, delay=e.delay and mul(e.delay, scale)) for name, e in model.events.items()},
    )
