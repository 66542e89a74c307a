"""Which states are membrane potentials.

A state's unit is not enough, since an adaptive threshold or a current-based synapse is in mV too. These
questions are asked in order, and the first that finds any potential decides:

1. Did the state come from the `v` of a NeuroML cell, or is it that of a cable? Does it behave as one: do
   currents charge it, does it drive gates, does it spike, or is it coupled to a state that does?
2. Is it the only state in mV?
3. Is it declared, with `variable_of_interest: true`?
4. Is it named like one?

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import Event, State
>>> states = {"u": State(parse("-70 - u"), parse("-65")), "V_th": State(parse("-50 - V_th"), parse("-50"))}
>>> spike = Event(parse("u > V_th"), (("u", parse("-70")), ("V_th", parse("V_th + 5"))))
>>> membrane_potentials(FlatModel("cell", states=states, events={"spike": spike}))
['u']
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nml_bridge.biophysics.currents import Splitter, find_membrane
from nml_bridge.biophysics.gate import is_gate
from nml_bridge.biophysics.membrane_equation import MembraneEquation
from nml_bridge.biophysics.preparation import prepare
from nml_bridge.biophysics.roles import CURRENTS, V, is_voltage
from nml_bridge.biophysics.scope import Scope
from nml_bridge.errors import NotApplicable
from nml_bridge.fresh_names import fresh_name
from nml_bridge.graphs import reachable
from nml_bridge.model import units
from nml_bridge.model.expr import Expr, Name, Op, walk
from nml_bridge.model.flat import SECTIONS, FlatModel
from nml_bridge.model.variables import Derived
from nml_bridge.sets.representative import representative

HOW_TO_DECLARE = "give the membrane potential `variable_of_interest: true` in the YAML"
_NAMED_LIKE_ONE = re.compile(r"[vV](m?|_?(m|mem|s|soma|d|dend)|[a-z])")
_NAMED_LIKE_THE_SOMA = re.compile(r"[vV](_?s|_?soma|_?m)?")
_MOST_CANDIDATES = 12  # whose equations are factored


class _Conductances(NamedTuple):
    """How many gates a state drives, and whether it is in mV. The larger is the likelier potential."""

    gates: int
    is_voltage: bool


@np.errstate(all="ignore")
def membrane_potentials(model: FlatModel) -> list[str]:
    """List the states that are membrane potentials, in the model's order. A part alone has none."""
    moving = [name for name, state in model.states.items() if model.varying_in(state.derivative) - {"t"}]
    by_origin = [name for name in moving if _came_from_a_cell(model, name)]
    others = [name for name in moving if name not in by_origin]
    voltages = [name for name in others if model.dimension_of(name) == units.VOLTAGE]
    unitless = (
        [] if by_origin or voltages else [n for n in others if model.dimension_of(n) in (None, units.NONE)]
    )
    if not (voltages or unitless):
        return by_origin
    start = model.start_values()
    in_mv = voltages or [name for name in unitless if is_voltage(model, name, start[name])]
    found = _by_behaviour(model, by_origin, in_mv, unitless)
    return [name for name in moving if name in found] or _by_declaration_or_name(model, in_mv, unitless)


def _by_behaviour(model: FlatModel, known: list[str], in_mv: list[str], unitless: list[str]) -> set[str]:
    spiking = {test.potential for test in _spike_tests(model, in_mv)}
    found = {*known, *spiking, *(name for name in in_mv if _is_charged(model, name))}
    # Factoring is slow, and a model that has units for its potentials has them for all.
    candidates = [name for name in dict.fromkeys((*in_mv, *unitless)) if name not in found]
    if in_mv and found:
        candidates = [name for name in candidates if name in in_mv]
    found.update(name for name in candidates[:_MOST_CANDIDATES] if _drives_channels(model, name))

    def neighbours(potential: str) -> list[str]:
        return [name for name in in_mv if name not in found and _are_coupled(model, name, potential)]

    return reachable(found, neighbours)


def _by_declaration_or_name(model: FlatModel, in_mv: list[str], unitless: list[str]) -> list[str]:
    candidates = in_mv or unitless
    declared = [name for name in candidates if model.states[name].of_interest]
    if len(in_mv) == 1:
        return in_mv
    if declared and (in_mv or len(declared) == 1):
        return declared
    named = [name for name in candidates if _NAMED_LIKE_ONE.fullmatch(name)]
    return named or [name for name in in_mv if model.dimension_of(name) == units.VOLTAGE]


def somatic_potential(model: FlatModel, potentials: list[str]) -> str | None:
    """Of several potentials, return the one that is declared, or else named, to be the soma's."""
    declared = [name for name in potentials if model.states[name].of_interest]
    named = [name for name in declared or potentials if _NAMED_LIKE_THE_SOMA.fullmatch(name)]
    return next((found[0] for found in (potentials, declared, named) if len(found) == 1), None)


def command_potential(model: FlatModel) -> str | None:
    """In a channel that has no membrane, return the variable with which it steps its own potential."""
    variables = [*model.parameters, *model.states, *model.derived]
    return next((name for name in variables if _NAMED_LIKE_THE_SOMA.fullmatch(name)), None)


def spike_event(model: FlatModel, potential: str) -> str | None:
    """Return the event that resets a potential once it is high enough."""
    return next((test.event for test in _spike_tests(model, [potential])), None)


def conductance_based_potential(scope: Scope) -> str:
    """Return the potential of a model that is one cell with ion channels."""
    model, potentials = scope.model, membrane_potentials(scope.model)
    found = {
        name: conductances
        for name in potentials[:_MOST_CANDIDATES]
        if name not in scope.assigned and (conductances := _conductances(scope, name))
    }
    if sum(bool(gates) and is_in_mv for gates, is_in_mv in found.values()) > 1:
        raise NotApplicable("it has several membrane potentials, and no outline says how they form a network")
    if found:
        return max(found, key=found.__getitem__)
    reset = [
        name for name in potentials if name in scope.assigned and is_voltage(model, name, scope.values[name])
    ]
    if reset:
        raise NotApplicable(f"events reset '{reset[0]}'")
    raise NotApplicable("no equation is a sum of ionic currents over a capacitance")


def _came_from_a_cell(model: FlatModel, name: str) -> bool:
    state = model.states[name]
    local = state.origin.rpartition("/")[2]
    is_cable = any(cable.potential == name for cable in model.cables.values())
    is_in_mv = state.dimension in (units.VOLTAGE, units.NONE, None)
    return is_cable or (is_in_mv and (local == "v" or (local == "V" and state.of_interest)))


def _is_charged(model: FlatModel, name: str) -> bool:
    """Whether its derivative is a current over a constant."""
    capacitance = MembraneEquation(model, name).capacitance()
    return capacitance is not None and capacitance.current in CURRENTS


class _SpikeTest(NamedTuple):
    """An event, and the potential that it tests against a threshold and then resets."""

    event: str
    potential: str


def _spike_tests(model: FlatModel, candidates: list[str]) -> Iterator[_SpikeTest]:
    """List the tests `v > threshold`, either way round, in events that then assign to v."""
    for name, event in model.events.items():
        for node in walk(event.condition) if event.condition else ():
            if isinstance(node, Op) and node.op in (">", ">=", "<", "<="):
                higher, lower = node.args if ">" in node.op else node.args[::-1]
                for state, _ in event.affect:
                    if state in candidates and _raises(model, Op("-", (higher, lower)), state):
                        yield _SpikeTest(name, state)


def _drives_channels(model: FlatModel, name: str) -> bool:
    try:
        conductances = _conductances(prepare(_one_member(model, name)), name)
    except NotApplicable:
        return False
    return conductances is not None and conductances.gates > 0


def _conductances(scope: Scope, name: str) -> _Conductances | None:
    """Count the gates, if the state's derivative is a sum of currents through gates that it drives."""
    derivative = scope.model.states[name].derivative
    if name not in scope.inputs(derivative):
        return None
    view = scope.with_roles({name: V})
    currents = find_membrane(Splitter(view)).currents
    ohmic = [current for current in currents if current.reversal is not None]
    gates = {state for c in ohmic for state in view.own_inputs(c.gating.expr) if is_gate(view, state)}
    is_in_mv = is_voltage(scope.model, name, scope.values[name])
    in_currents = {state for current in ohmic for state in view.own_inputs(current.expr)}
    is_gated = view.own_inputs(derivative) - {"t"} <= in_currents
    # Without a potential's unit or size it must be all currents, which a neural mass is not.
    is_all_currents = is_gated and len(ohmic) == len(currents)
    if (gates and (is_in_mv or is_all_currents)) or (ohmic and is_in_mv and is_gated):
        return _Conductances(len(gates), is_in_mv)
    return None


def _are_coupled(model: FlatModel, a: str, b: str) -> bool:
    """Whether each pulls the other towards itself, as through a resistor. Adaptation pushes back instead."""
    first, second = model.states[a], model.states[b]
    return (
        first.over == second.over
        and _raises(model, first.derivative, b)
        and _raises(model, second.derivative, a)
    )


def _raises(model: FlatModel, expr: Expr, state: str) -> bool:
    """Whether an expression grows with a state, near the start."""
    if state not in model.varying_in(expr):
        return False
    tested = fresh_name("tested", *(getattr(model, section) for section in SECTIONS))
    derived = {**model.derived, tested: Derived(expr, over=model.set_of(state))}
    one = _one_member(replace(model, derived=derived), state)
    scope = Scope(one, one.start_values())
    low, high = scope.at(Name(tested), {state: scope.values[state] + np.array([-0.0123, 0.0123])})
    return bool(high > low)


def _one_member(model: FlatModel, state: str) -> FlatModel:
    """Return the equations of one member of the state's set, as a model without sets."""
    return representative(model, model.set_of(state)) if model.sets else model
