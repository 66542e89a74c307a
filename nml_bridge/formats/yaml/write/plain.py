"""Reducing a model to what TVBO can load and evaluate, with the same dynamics."""

from __future__ import annotations

import keyword
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from nml_bridge import limits
from nml_bridge.algebra.dimensions import equations
from nml_bridge.algebra.event_cascades import Cascades
from nml_bridge.errors import BridgeError, Problem
from nml_bridge.formats.yaml import keys
from nml_bridge.formats.yaml.units.converting import is_coherent, without_unit_dependent_keys
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.expr import ONE, Expr, Num, Op, div, op, piecewise, sub, transform, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.parsing import YAML_DIALECT
from nml_bridge.model.unit_system import system_of
from nml_bridge.model.units import Dimension, parse_unit, unit_name
from nml_bridge.model.variables import Derived, Event, Parameter, State

_Variable = TypeVar("_Variable", Derived, State)

# Those of TVBO's unit names that belong to the coherent system.
_UNITS = {
    parse_unit(name).dimension: name
    for name in ("dimensionless", "ms", "per_ms", "mV", "per_mV", "mV_per_ms", "pA", "nS", "pF")
    + ("nS_per_mV", "mol_per_m3", "um3")
}
_METHODS = ("euler", "heun", "rk4")
_DERIVED_VARIABLE_KEYS = ("label", "description", "symbol", "grounding", "record", "equation")
_WITHOUT_PLAIN = "write the file without --plain"


def tvbo_unit(dimension: Dimension) -> str | None:
    return _UNITS.get(dimension)


def for_tvbo(model: FlatModel) -> FlatModel:
    """Rewrite a model without sets in TVBO's functions, names and units, with numbers as initial values."""
    _refuse_what_tvbo_lacks(model)
    model = _without_keys_in_typed_units(model).mapped(lambda expr: transform(expr, _expand_function))
    model = model.renamed(_names_for_sympy(model))
    start = model.start_values()
    if unknown := [name for name in model.states if not math.isfinite(start[name])]:
        raise BridgeError(f"the initial value of '{unknown[0]}' is not a finite number")
    method = model.settings.method if (model.settings.method or "").lower() in _METHODS else None
    return replace(
        model,
        parameters={name: _parameter(item) for name, item in model.parameters.items()},
        derived={name: _derived(item) for name, item in model.derived.items()},
        states={name: replace(_variable(s), initial=Num(start[name])) for name, s in model.states.items()},
        events=_with_followers_inlined(model),
        settings=replace(model.settings, method=method),
        typed_units=(),
    )


def _without_keys_in_typed_units(model: FlatModel) -> FlatModel:
    """Drop ranges and the like from the variables whose typed unit is not the coherent one."""
    system = system_of(model.typed_units)

    def strip(item: _Variable) -> _Variable:
        return (
            without_unit_dependent_keys(item) if item.dimension and system.exponent(item.dimension) else item
        )

    derived = {name: strip(item) for name, item in model.derived.items()}
    return replace(model, derived=derived, states={name: strip(item) for name, item in model.states.items()})


def _refuse_what_tvbo_lacks(model: FlatModel) -> None:
    problems = [
        Problem(f"TVBO has no delayed events, such as '{name}'", model.events[name].where, _WITHOUT_PLAIN)
        for name in Cascades(model).delays
    ][:1]
    problems += [
        Problem(f"TVBO has no random(), which '{equation.owner}' uses", equation.where, _WITHOUT_PLAIN)
        for equation in equations(model)
        if uses(equation.expression, "random")
    ][:1]
    if problems:
        raise BridgeError(problems)


def _expand_function(expr: Expr) -> Expr:
    """Write out a function that TVBO lacks."""
    if not isinstance(expr, Op):
        return expr
    if expr.op == "vtrap":
        x, y = expr.args
        near_zero = op("<", op("abs", div(x, y)), Num(1e-6))
        return piecewise([(sub(y, div(x, Num(2.0))), near_zero)], div(x, sub(op("exp", div(x, y)), ONE)))
    if expr.op == "q10_correction":
        q10, reference, temperature = expr.args
        return op("^", q10, div(sub(temperature, reference), Num(10.0)))
    if expr.op == "log10":
        return div(op("log", *expr.args), op("log", Num(10.0)))
    return expr


def _names_for_sympy(model: FlatModel) -> dict[str, str]:
    """New names for Python's keywords, and for those that would hide a function that SymPy needs."""
    taken = {*model.parameters, *model.derived, *model.states, *model.events}
    needed = {*YAML_DIALECT.functions, "Symbol", "Integer", "Float", "Add", "Mul", "Pow"} - {"H"}
    clashing = sorted(name for name in taken if keyword.iskeyword(name) or name in needed)
    return {name: fresh_name(name, taken) for name in clashing}


def _with_unit_in_description(info: Mapping[str, Any], dimension: Dimension | None) -> dict[str, Any]:
    """Move a nominal unit, or one that TVBO has no name for, to the end of the description."""
    described = dict(info)
    unit = described.pop(keys.NOMINAL_UNIT, None)
    if dimension is not None and dimension not in _UNITS:
        unit = unit_name(dimension)
    if unit:
        described["description"] = f"{described.get('description', '')} [{unit}]".lstrip()
    return described


def _parameter(item: Parameter) -> Parameter:
    kept = item if is_coherent(item.unit) else without_unit_dependent_keys(item)
    unit = None if item.dimension is None else tvbo_unit(item.dimension)
    return Parameter(item.coherent, unit, info=_with_unit_in_description(kept.info, item.dimension))


def _variable(item: _Variable) -> _Variable:
    dimension = item.dimension if item.dimension in _UNITS else None
    return replace(item, dimension=dimension, info=_with_unit_in_description(item.info, item.dimension))


def _derived(given: Derived) -> Derived:
    item = _variable(given)
    if item.is_parameter:
        return replace(item, info={key: value for key, value in item.info.items() if key != "record"})
    return replace(item, info={key: item.info[key] for key in item.info if key in _DERIVED_VARIABLE_KEYS})


def _with_followers_inlined(model: FlatModel) -> dict[str, Event]:
    """Give each event with a condition the assignments of all that it sets off, since TVBO has no `after`."""
    cascades, inlined, assignments = Cascades(model), {}, 0
    for name, event in model.events.items():
        if event.condition is not None:
            affect = tuple(part for fired in cascades.at_once(name) for part in model.events[fired].affect)
            inlined[name] = replace(event, affect=affect, after=(), delay=None)
            assignments += len(affect)
            if assignments > limits.YAML_EXPANSION:
                raise BridgeError("too many events follow each other to list them all", hint=_WITHOUT_PLAIN)
    return inlined
