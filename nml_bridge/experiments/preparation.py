"""A channel or cell made ready for a voltage clamp: where the electrode is, and what it measures."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nml_bridge.algebra.stimuli import potentials
from nml_bridge.biophysics.external_inputs import find_voltage
from nml_bridge.biophysics.scope import UnliftableError
from nml_bridge.errors import BridgeError, listed
from nml_bridge.experiments.membrane import Membrane
from nml_bridge.experiments.override_variable import Part, as_parameter, unused_name, with_part
from nml_bridge.experiments.readouts import Readout, of_cell, of_channel
from nml_bridge.experiments.remove_stimuli import silenced
from nml_bridge.lift.attempts import scope_of
from nml_bridge.model import units
from nml_bridge.model.expr import ONE, Name, op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import SUM, variable_of
from nml_bridge.model.variables import Derived, Parameter
from nml_bridge.sets.members import at_roots

_SOMATIC = re.compile(r"[vV](_?s|_?soma|_?m)?")
_INSIDE_CALCIUM = re.compile(r"caConc(?!Ext).*|(?i:(c_?)?ca(2|_?conc)?_?(i|in|int|inside|cyt|s|d)?)")


@dataclass(frozen=True)
class Preparation:
    """`place` names the clamped potential, as for recording. `measured` names each readout's variable."""

    model: FlatModel
    part: Part
    place: str
    measured: Mapping[str, str]


@np.errstate(all="ignore")
def prepared(model: FlatModel, at: str | None, calcium: float | str | None) -> Preparation:
    moving = potentials(model) or _unnamed_potential(model)
    if not moving:
        return _channel(_at_calcium(model, calcium), at)
    place = _place(model, moving, at)
    potential = variable_of(place)
    capacitance = Membrane(model, potential).capacitance()
    if capacitance is None:
        notice = f"'{potential}' has no capacitance in its equation, so currents are given as rates of it"
        model = replace(model, notices=(*model.notices, notice))
    model = _at_calcium(silenced(model, list(dict.fromkeys([potential, *moving]))), calcium)
    model, part = with_part(model, [place])
    factor, dimension = capacitance or (ONE, units.VOLTAGE.per(units.TIME))
    model, readouts = of_cell(model, part, place, factor, dimension)
    return _measuring(model, part, place, readouts)


def _unnamed_potential(model: FlatModel) -> list[str]:
    """In a model without units, and with names of its own."""
    if not model.sets and all(state.dimension is None for state in model.states.values()):
        with suppress(UnliftableError, ArithmeticError):
            return [find_voltage(scope_of(model)[1])]
    return []


def _place(model: FlatModel, moving: list[str], at: str | None) -> str:
    layout, roots = model.layout, at_roots(model)
    if at is not None:
        variable, _, where = at.partition("@")
        if variable not in model.states and len(model.cables) == 1 and not where:
            variable, where = variable_of(roots[0]), at
        kinds = (units.VOLTAGE, model.dimension_of(moving[0]))
        if variable not in model.states or model.dimension_of(variable) not in kinds:
            raise BridgeError(
                f"cannot clamp at {at}: it is no membrane potential", hint=f"use {listed(moving)}"
            )
        if not where:
            moving = [variable]
        elif over := model.set_of(variable):
            try:
                return f"{variable}@{layout.label(over, layout.member(over, where).number)}"
            except BridgeError as error:
                raise error.located(None, f"cannot clamp at {at}: ") from None
        else:
            raise BridgeError(f"cannot clamp at {at}: '{variable}' has one value")
    places: list[str] = []
    for name in moving:
        over = model.set_of(name)
        members = [f"{name}@{number}" for number in range(layout.size(over))] if over else [name]
        places += [root for root in roots if variable_of(root) == name] or members
    somatic = [place for place in places if _SOMATIC.fullmatch(variable_of(place))]
    if len(places) > 1 and len(somatic) != 1:
        hint = "choose one with --at, or take one cell with --component"
        raise BridgeError(f"the model has several membrane potentials: {listed(places)}", hint=hint)
    return (somatic if len(places) > 1 else places)[0]


def _channel(model: FlatModel, at: str | None) -> Preparation:
    commands = [name for name in (*model.states, *model.derived) if name == at or _SOMATIC.fullmatch(name)]
    if commands and not any(name == at or _SOMATIC.fullmatch(name) for name in model.parameters):
        model = as_parameter(model, commands[0], Parameter(-65.0, "mV"))  # it has a protocol of its own
    model, potential, readouts = of_channel(model)
    if at not in (None, potential):
        raise BridgeError(f"cannot clamp at {at}: the channel's potential is '{potential}'")
    return _measuring(model, Part(potential), potential, readouts)


def _measuring(model: FlatModel, part: Part, place: str, readouts: Mapping[str, Readout]) -> Preparation:
    derived, measured = dict(model.derived), {}
    for label, (expression, dimension, over) in readouts.items():
        measured[label] = name = unused_name(model, f"measured {label}")
        derived[name] = Derived(op(SUM, Name(f"{name} here")) if over else expression, dimension)
        derived |= {f"{name} here": Derived(expression, dimension, over=over)} if over else {}
    return Preparation(replace(model, derived=derived), part, place, measured)


def _at_calcium(model: FlatModel, level: float | str | None) -> FlatModel:
    """With the calcium inside held at a level, as by a buffer in the pipette."""
    if level is None:
        return model
    pools = [name for name, state in model.states.items() if state.dimension == units.CONCENTRATION]
    named = (
        [n for n in section if _INSIDE_CALCIUM.fullmatch(n) and model.dimension_of(n) in kinds]
        for kinds in ([units.CONCENTRATION], [units.NONE, None])
        for section in (model.states, model.parameters, model.derived)
    )
    found = next(filter(None, named), [])
    if not found:
        hint = f"is it {listed(pools)}? name it Ca_i" if pools else "give a parameter its value with --set"
        raise BridgeError("the model reads no calcium concentration to hold", hint=hint)
    for name in found:
        has_unit = isinstance(level, str) and bool(units.split_quantity(level)[1])
        if has_unit != (model.dimension_of(name) == units.CONCENTRATION):
            cause = (
                f"'{name}' has no unit, so nor can its level"
                if has_unit
                else "the calcium level needs a unit"
            )
            raise BridgeError(cause, hint="give a plain number" if has_unit else f"as in {level}uM")
        if (value := units.coherent_value(level, units.CONCENTRATION, "the calcium level")) < 0:
            raise BridgeError(f"the calcium level cannot be negative, as {level} is")
        model = as_parameter(model, name, Parameter(value, "mM" if has_unit else None))
    return model
