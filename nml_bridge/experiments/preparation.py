"""A channel or cell made ready for a voltage clamp: where the electrode is, and what it measures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nml_bridge.biophysics.calcium import inside_calcium
from nml_bridge.biophysics.membrane_equation import MembraneEquation
from nml_bridge.biophysics.potentials import command_potential, membrane_potentials, somatic_potential
from nml_bridge.errors import BridgeError, listed
from nml_bridge.experiments.override_variable import (
    OverriddenMembers,
    as_parameter,
    select_members,
    unused_name,
)
from nml_bridge.experiments.readouts import Readout, cell_readouts, channel_readouts
from nml_bridge.experiments.remove_stimuli import without_stimuli
from nml_bridge.model import units
from nml_bridge.model.expr import ONE, Name, op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import SUM, variable_of
from nml_bridge.model.variables import Derived, Parameter
from nml_bridge.sets.members import at_roots


@dataclass(frozen=True)
class Preparation:
    """A model with its stimuli off and its readouts added, and the members that are to be clamped.

    `place` names the clamped potential, as for recording. `measured` maps the label of each readout to the
    variable that computes it.
    """

    model: FlatModel
    overridden: OverriddenMembers
    place: str
    measured: Mapping[str, str]


@np.errstate(all="ignore")
def prepare_experiment(model: FlatModel, at: str | None, calcium: float | str | None) -> Preparation:
    """Prepare a cell, or else a channel, for a clamp `at` a place, and hold its calcium if given."""
    potentials = membrane_potentials(model)
    if (
        not potentials
        and at
        and variable_of(at) in model.states
        and model.varying_in(model.states[variable_of(at)].derivative) - {"t"}
    ):
        potentials = [variable_of(at)]  # the caller has declared it
    if not potentials:
        return _prepare_channel(_hold_calcium(model, calcium), at)
    place = _choose_place(model, potentials, at)
    potential = variable_of(place)
    capacitance = MembraneEquation(model, potential).capacitance()
    if capacitance is None:
        notice = f"'{potential}' has no capacitance in its equation, so currents are given as rates of it"
        model = replace(model, notices=(*model.notices, notice))
    model = _hold_calcium(without_stimuli(model, list(dict.fromkeys([potential, *potentials]))), calcium)
    model, overridden = select_members(model, [place])
    factor, dimension = capacitance or (ONE, units.VOLTAGE.per(units.TIME))
    model, readouts = cell_readouts(model, overridden, place, factor, dimension)
    return _add_readouts(model, overridden, place, readouts)


def _choose_place(model: FlatModel, potentials: list[str], at: str | None) -> str:
    """Return the member to clamp: the one that `at` names, or else the soma."""
    layout, roots = model.layout, at_roots(model)
    if at is not None:
        variable, _, where = at.partition("@")
        if variable not in model.states and len(model.cables) == 1 and not where:
            variable, where = variable_of(roots[0]), at
        kinds = (units.VOLTAGE, model.dimension_of(potentials[0]))
        if variable not in model.states or model.dimension_of(variable) not in kinds:
            raise BridgeError(
                f"cannot clamp at {at}: it is no membrane potential", hint=f"use {listed(potentials)}"
            )
        if not where:
            potentials = [variable]
        elif over := model.set_of(variable):
            try:
                return f"{variable}@{layout.label(over, layout.member(over, where).number)}"
            except BridgeError as error:
                raise error.located(None, f"cannot clamp at {at}: ") from None
        else:
            raise BridgeError(f"cannot clamp at {at}: '{variable}' has one value")
    places: list[str] = []
    for name in potentials:
        over = model.set_of(name)
        members = [f"{name}@{number}" for number in range(layout.size(over))] if over else [name]
        places += [root for root in roots if variable_of(root) == name] or members
    somatic = [place for place in places if variable_of(place) == somatic_potential(model, potentials)]
    if len(somatic) != 1:
        hint = "choose one with --at, or take one cell with --component"
        raise BridgeError(f"the model has several membrane potentials: {listed(places)}", hint=hint)
    return somatic[0]


def _prepare_channel(model: FlatModel, at: str | None) -> Preparation:
    command = at if at and model.defines(at) else command_potential(model)
    if command and command not in model.parameters:  # it has a protocol of its own
        model = as_parameter(model, command, Parameter(-65.0, "mV"))
    model, potential, readouts = channel_readouts(model)
    if at not in (None, potential):
        raise BridgeError(f"cannot clamp at {at}: the channel's potential is '{potential}'")
    return _add_readouts(model, OverriddenMembers(potential), potential, readouts)


def _add_readouts(
    model: FlatModel, overridden: OverriddenMembers, place: str, readouts: Mapping[str, Readout]
) -> Preparation:
    """Add a derived variable for each readout."""
    derived, measured = dict(model.derived), {}
    for label, (expression, dimension, over) in readouts.items():
        measured[label] = name = unused_name(model, f"measured {label}")
        if over:
            derived[name] = Derived(op(SUM, Name(f"{name} here")), dimension)
            derived[f"{name} here"] = Derived(expression, dimension, over=over)
        else:
            derived[name] = Derived(expression, dimension)
    return Preparation(replace(model, derived=derived), overridden, place, measured)


def _hold_calcium(model: FlatModel, level: float | str | None) -> FlatModel:
    """Hold the calcium inside at a level, as a buffer in the pipette does."""
    if level is None:
        return model
    pools = [name for name, state in model.states.items() if state.dimension == units.CONCENTRATION]
    found = inside_calcium(model)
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
