"""Finding the temperature and the membrane potential in equations, whatever they are called."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from nml_bridge.biophysics.currents import Splitter, find_membrane
from nml_bridge.biophysics.gate import find_gate
from nml_bridge.biophysics.scope import TEMPERATURE, VOLTAGES, Scope, UnliftableError, V
from nml_bridge.equivalence.formulas.free_variables import is_voltage
from nml_bridge.model import units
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
_MOST_CANDIDATES = 12
_SUPPLIED = ("v", "V", "vm", "Vm", "v_m", "V_m", "caConc", "caConc2", TEMPERATURE.name, "vShift")


def with_settled_branches(model: FlatModel) -> FlatModel:
    """Without the Piecewise branches that the model's own parameters decide, whatever its surroundings."""
    values = model.start_values()
    scope = Scope(model, values, dict.fromkeys(_surroundings(model, values), V))

    def is_guard(condition: Expr) -> bool:
        """A Nernst or GHK current asks whether there is any calcium outside, which the cell itself says."""
        match condition:
            case Op(_, (Name(name), Num(0.0))) if name in model.parameters and name != "caConc":
                return model.dimension_of(name) == units.CONCENTRATION
        return False

    def settled(node: Expr) -> Expr:
        if not (isinstance(node, Op) and node.op == "piecewise"):
            return node
        kept = []
        for value, condition in branches(node):
            if scope.inputs(condition) and not is_guard(condition):
                kept.append((value, condition))
            elif evaluate(condition, values):
                return piecewise(kept, value)
        return piecewise(kept, node.args[-1])

    return model.mapped(lambda expr: transform(expr, settled))


def _surroundings(model: FlatModel, values: Mapping[str, float]) -> set[str]:
    """The parameters that may turn out to stand for temperature, a concentration or a clamped potential."""
    found = {*_temperatures(model), *(name for name in _SUPPLIED if name in model.parameters)}
    found |= {
        n for n in model.parameters if model.dimension_of(n) in (units.TEMPERATURE, units.CONCENTRATION)
    }
    if not any(is_voltage(model, name, values[name]) for name in model.states):
        found |= {name for name in model.parameters if is_voltage(model, name, values[name])}
    return found


def with_kelvin_temperature(model: FlatModel, stated: str = "") -> tuple[FlatModel, str]:
    """The model, and the name of its temperature, made a parameter in K if it was a bare number of degC."""
    known = (
        name
        for name in (stated, TEMPERATURE.name)
        if name in {*model.parameters, *model.derived, *model.states}
    )
    name = next(known, "") or next((name for name, _ in Counter(_temperatures(model)).most_common(1)), "")
    parameter = model.parameters.get(name)
    if parameter and parameter.dimension in (None, units.NONE) and parameter.coherent < _HOTTEST_CELSIUS:
        return at_temperature(model, name, parameter.coherent + _FREEZING), name
    return model, name


def at_temperature(model: FlatModel, name: str, kelvin: float) -> FlatModel:
    """An equal model, in which the parameter has this value and every use of it makes up the difference."""
    shifted = add(Name(name), Num(round(model.parameters[name].coherent - kelvin, 12)))
    moved = model.mapped(lambda expr: substitute(expr, {name: shifted}))
    return replace(moved, parameters={**model.parameters, name: Parameter(round(kelvin, 12), "K")})


def _temperatures(model: FlatModel) -> Iterator[str]:
    """Parameters that are the T of q10_correction(q10, reference, T) or of q10^((T - reference)/10)."""
    values = model.start_values()
    for node in (node for expr in model.expressions() for node in walk(expr)):
        if not isinstance(node, Op) or node.op not in ("q10_correction", "^") or model.varying_in(node):
            continue
        for name in (name for name in names(node.args[-1]) if name in model.parameters):
            line = Scope(model, values, {name: V}).line(node.args[-1], name)
            if line and math.isclose(line[0], 0.1 if node.op == "^" else 1.0):
                yield name


def find_voltage(scope: Scope) -> str:
    """The state whose equation is a sum of currents through gates that the same state drives."""
    model, scores = scope.model, {}
    ranked = sorted(model.states, key=lambda name: not is_voltage(model, name, scope.values[name]))
    for name in ranked[:_MOST_CANDIDATES]:
        if name not in scope.assigned and name in scope.inputs(model.states[name].derivative):
            view = scope.with_roles({name: V})
            currents = find_membrane(Splitter(view)).currents
            ohmic = [current for current in currents if current.reversal is not None]
            gates = {
                state
                for current in ohmic
                for state in view.own_inputs(current.gating.expr)
                if is_gate(view, state)
            }
            is_potential = is_voltage(model, name, scope.values[name])
            others = view.own_inputs(model.states[name].derivative) - {"t"}
            is_gated = others <= {state for current in ohmic for state in view.own_inputs(current.expr)}
            # Without a potential's unit or size it must be all currents, which a neural mass is not.
            is_all_currents = is_gated and len(ohmic) == len(currents)
            if (gates and (is_potential or is_all_currents)) or (ohmic and is_potential and is_gated):
                scores[name] = (len(gates), is_potential)
    if sum(bool(gates) and is_potential for gates, is_potential in scores.values()) > 1:
        raise UnliftableError(
            "it has several membrane potentials, and no outline says how they form a network"
        )
    if not scores:
        reset = [
            name
            for name in model.states
            if name in scope.assigned and is_voltage(model, name, scope.values[name])
        ]
        reason = (
            f"events reset '{reset[0]}'"
            if reset
            else "no equation is a sum of ionic currents over a capacitance"
        )
        raise UnliftableError(reason)
    return max(scores, key=scores.__getitem__)


def is_gate(scope: Scope, state: str) -> bool:
    """Whether it relaxes to a fraction that depends on what the cell supplies."""
    gate = find_gate(scope, state) if state in scope.model.states else None
    if gate is None or gate.time_constant is None or not scope.inputs(gate.steady_state):
        return False
    level, lag = (
        scope.at(expr, {scope.voltage: VOLTAGES[24:72]}) for expr in (gate.steady_state, gate.time_constant)
    )
    return bool(np.all((level >= 0) & (level <= 1.001) & (lag >= 0)))


def find_clamp(scope: Scope) -> str:
    """In a model of a channel alone, the parameter that holds the voltage: with it, every state is a gate."""
    model = scope.model
    if "fopen" in model.derived and "v" in model.parameters:
        return "v"
    if any(is_voltage(model, name, scope.values[name]) for name in model.states):
        return ""
    candidates = [n for n in model.parameters if n.lower() in ("v", "vm", "v_m")]
    candidates = candidates or [n for n in model.parameters if is_voltage(model, n, scope.values[n])]
    gates = model.states.keys() - {state for scheme in scope.schemes for state in scheme.states}
    for name in candidates[:_MOST_CANDIDATES] if model.states and not model.events else ():
        view = scope.with_roles({name: V})
        drives = any(name in view.inputs(state.derivative) for state in model.states.values())
        if drives and all(
            is_gate(view, state) and name in view.inputs(model.states[state].derivative) for state in gates
        ):
            return name
    return ""
