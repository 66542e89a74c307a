"""Preparing a model for recognition: an equal model, in which its structure is easier to see.

Branches that the parameters decide are dropped, a kinetic scheme gets back the state that was written as one
minus the others, and the temperature is found, whatever it is called, and put in K.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.biophysics.conservation import with_closed_schemes
from nml_bridge.biophysics.roles import TEMPERATURE, V, is_voltage
from nml_bridge.biophysics.scope import Scope
from nml_bridge.errors import NotApplicable
from nml_bridge.model import units
from nml_bridge.model.element import reference
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import (
    Expr,
    Name,
    Num,
    Op,
    add,
    branches,
    names,
    piecewise,
    substitute,
    transform,
    walk,
)
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Parameter

_FREEZING = 273.15
_HOTTEST_CELSIUS = 150
_LARGEST_SHIFT = 1.0  # K
_DEEPEST = 200
_SUPPLIED = ("v", "V", "vm", "Vm", "v_m", "V_m", "caConc", "caConc2", TEMPERATURE.name, "vShift")


def prepare(model: FlatModel, kelvin: float | None = None, *, keeps_branches: bool = False) -> Scope:
    """Return the scope of the prepared model, with `kelvin` as its temperature if that is given.

    It `keeps_branches` for a custom type, whose user may change the parameters that decide them.
    """
    _check_depth(model)
    prepared = with_closed_schemes(model if keeps_branches else with_settled_branches(model))
    prepared, temperature = with_kelvin_temperature(prepared, _stated_temperature(model))
    if kelvin is not None:
        prepared = at_nearby_temperature(prepared, temperature, kelvin)
    roles = {temperature: TEMPERATURE} if temperature else {}
    return Scope(prepared, prepared.start_values(), roles, schemes=find_schemes(prepared))


def at_nearby_temperature(model: FlatModel, name: str, kelvin: float) -> FlatModel:
    """Return an equal model whose parameter `name` is `kelvin`, which must be near if it is read."""
    own, is_read = model.parameters.get(name), name in names(*model.expressions())
    if own is None or (is_read and abs(kelvin - own.coherent) > _LARGEST_SHIFT):
        raise NotApplicable("its Nernst or GHK currents are not at the model's temperature")
    return shift_temperature(model, name, kelvin)


def _check_depth(model: FlatModel) -> None:
    """Refuse definitions that nest too deep for Python's stack, since recognition recurses into them."""
    depths: dict[str, int] = {}

    def depth(expr: Expr) -> int:
        if isinstance(expr, Op):
            return 1 + max(map(depth, expr.args), default=0)
        return depths.get(expr.name, 0) if isinstance(expr, Name) else 0

    for name, definition in model.definitions.items():
        depths[name] = 1 + depth(definition)
    if max(map(depth, model.expressions()), default=0) > _DEEPEST:
        raise NotApplicable("its definitions nest too deep")


def _stated_temperature(model: FlatModel) -> str:
    """Return the parameter that the source's network has for its temperature."""
    if model.outline is None:
        return ""
    targets = [item for item in model.outline.document.children if item.id == model.outline.target]
    return next(filter(None, (reference(item, "temperature") for item in targets)), "")


def with_settled_branches(model: FlatModel) -> FlatModel:
    """Drop the Piecewise branches that the model's own parameters decide, whatever its external inputs."""
    values = model.start_values()
    scope = Scope(model, values, dict.fromkeys(_possible_inputs(model, values), V))

    def is_guard(condition: Expr) -> bool:
        """Whether it asks if there is any calcium outside, as Nernst and GHK currents do.

        On a cable with several pools, that concentration is a constant that is chosen by place.
        """
        match condition:
            case Op(_, (Name(name), Num(0.0))) if name != "caConc" and not model.varying_in(Name(name)):
                return model.dimension_of(name) == units.CONCENTRATION
        return False

    def settle(node: Expr) -> Expr:
        if not (isinstance(node, Op) and node.op == "piecewise"):
            return node
        kept = []
        for value, condition in branches(node):
            if scope.inputs(condition) and not is_guard(condition):
                kept.append((value, condition))
            elif evaluate(condition, values):
                return piecewise(kept, value)
        return piecewise(kept, node.args[-1])

    return model.mapped(lambda expr: transform(expr, settle))


def _possible_inputs(model: FlatModel, values: Mapping[str, float]) -> set[str]:
    """Find the parameters that may stand for the temperature, a concentration or a clamped potential."""
    found = {*_temperatures(model), *(name for name in _SUPPLIED if name in model.parameters)}
    found |= {
        n for n in model.parameters if model.dimension_of(n) in (units.TEMPERATURE, units.CONCENTRATION)
    }
    if not any(is_voltage(model, name, values[name]) for name in model.states):
        found |= {name for name in model.parameters if is_voltage(model, name, values[name])}
    return found


def with_kelvin_temperature(model: FlatModel, stated: str = "") -> tuple[FlatModel, str]:
    """Find the model's temperature, and put it in K if it was a bare number of degC. Return both."""
    known = (
        name
        for name in (stated, TEMPERATURE.name)
        if name in {*model.parameters, *model.derived, *model.states}
    )
    name = next(known, "") or next((name for name, _ in Counter(_temperatures(model)).most_common(1)), "")
    parameter = model.parameters.get(name)
    if parameter and parameter.dimension in (None, units.NONE) and parameter.coherent < _HOTTEST_CELSIUS:
        return shift_temperature(model, name, parameter.coherent + _FREEZING), name
    return model, name


def shift_temperature(model: FlatModel, name: str, kelvin: float) -> FlatModel:
    """Give the parameter another value in an equal model, where every use of it makes up the difference."""
    shifted = add(Name(name), Num(round(model.parameters[name].coherent - kelvin, 12)))
    moved = model.mapped(lambda expr: substitute(expr, {name: shifted}))
    return replace(moved, parameters={**model.parameters, name: Parameter(round(kelvin, 12), "K")})


def _temperatures(model: FlatModel) -> Iterator[str]:
    """Yield each parameter that is the T of q10_correction(q10, reference, T) or q10^((T - reference)/10)."""
    values = model.start_values()
    for node in (node for expr in model.expressions() for node in walk(expr)):
        if not isinstance(node, Op) or node.op not in ("q10_correction", "^") or model.varying_in(node):
            continue
        for name in (name for name in names(node.args[-1]) if name in model.parameters):
            line = Scope(model, values, {name: V}).line(node.args[-1], name)
            if line and math.isclose(line[0], 0.1 if node.op == "^" else 1.0):
                yield name
