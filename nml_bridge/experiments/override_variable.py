"""Taking a variable, or some of its members, away from its equation and from the events that assign to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nml_bridge.fresh_names import fresh_name
from nml_bridge.harness.protocol import where_masked
from nml_bridge.model.expr import ZERO, Expr, Name
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import variable_of
from nml_bridge.model.variables import Parameter, State
from nml_bridge.model.varying import Tabulated
from nml_bridge.sets.members import one_by_one


class OverriddenMembers(NamedTuple):
    """`mask` is a parameter that is 1 at the members meant. Without one, all are meant."""

    variable: str
    mask: str = ""

    def choice(self, inside: Expr, outside: Expr) -> Expr:
        return where_masked(self.mask, inside, outside)


def unused_name(model: FlatModel, wanted: str) -> str:
    return fresh_name(wanted, model.parameters, model.derived, model.states, model.events)


def with_parameter(model: FlatModel, wanted: str, parameter: Parameter) -> tuple[FlatModel, str]:
    name = unused_name(model, wanted)
    return replace(model, parameters={**model.parameters, name: parameter}), name


def with_part(model: FlatModel, members: Sequence[str]) -> tuple[FlatModel, OverriddenMembers]:
    """The members are of one variable, and are named as for recording."""
    variable = variable_of(members[0])
    if variable in members:
        return model, OverriddenMembers(variable)
    over = model.home_of(variable)
    if variable in model.parameters:
        spread = replace(model.parameters[variable], over=over)
        model = replace(model, parameters={**model.parameters, variable: spread})
    places = [member.partition("@")[2] for member in one_by_one(model, members)]
    column = np.zeros(model.layout.size(over))
    column[[model.layout.member(over or "", place).number for place in places]] = 1
    model, mask = with_parameter(model, f"{variable} is held", Tabulated(over=over, column=column.tolist()))
    return model, OverriddenMembers(variable, mask)


def as_parameter(model: FlatModel, name: str, parameter: Parameter) -> FlatModel:
    """With a parameter in the place of a whole variable."""
    return replace(
        _unassigned(model, OverriddenMembers(name)),
        parameters={**model.parameters, name: replace(parameter, over=model.set_of(name))},
        derived={other: item for other, item in model.derived.items() if other != name},
        states={other: item for other, item in model.states.items() if other != name},
    )


def override_members(model: FlatModel, part: OverriddenMembers, start: Expr, slope: Expr = ZERO) -> FlatModel:
    """With the part as a state that has this start and slope, whatever the rest of the model does."""
    name = part.variable
    old = model.states.get(name) or State(dimension=model.dimension_of(name), over=model.set_of(name))
    new = replace(old, derivative=part.choice(slope, old.derivative), initial=part.choice(start, old.initial))
    return replace(
        _unassigned(model, part),
        parameters={other: item for other, item in model.parameters.items() if other != name},
        states={**model.states, name: new},
    )


def _unassigned(model: FlatModel, part: OverriddenMembers) -> FlatModel:
    events = {
        name: replace(
            event,
            affect=tuple(
                (state, part.choice(Name(state), value) if state == part.variable else value)
                for state, value in event.affect
                if state != part.variable or part.mask
            ),
        )
        for name, event in model.events.items()
    }
    return replace(model, events=events)
