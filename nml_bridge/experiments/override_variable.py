"""Taking a variable, or some of its members, away from its equation and from the events that assign to it.

>>> from nml_bridge.model.expr import Num
>>> from nml_bridge.model.parsing import parse
>>> model = FlatModel("cell", states={"v": State(parse("-70 - v"), parse("-65"))})
>>> held = override_members(model, OverriddenMembers("v"), start=Num(-80.0)).states["v"]
>>> held.initial, held.derivative
(Num(value=-80.0), Num(value=0.0))
"""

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
    """Some members of a variable: those where the parameter `mask` is 1, or all if there is no mask."""

    variable: str
    mask: str = ""

    def choose(self, inside: Expr, outside: Expr) -> Expr:
        """Make an expression that is `inside` in these members, and `outside` in the others."""
        return where_masked(self.mask, inside, outside)


def unused_name(model: FlatModel, wanted: str) -> str:
    return fresh_name(wanted, model.parameters, model.derived, model.states, model.events)


def with_parameter(model: FlatModel, wanted: str, parameter: Parameter) -> tuple[FlatModel, str]:
    """Add a parameter under a fresh name, and return that name too."""
    name = unused_name(model, wanted)
    return replace(model, parameters={**model.parameters, name: parameter}), name


def select_members(model: FlatModel, members: Sequence[str]) -> tuple[FlatModel, OverriddenMembers]:
    """Add a mask for some members of one variable, which are named as for recording, as in `v@3`.

    A whole variable needs no mask.
    """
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
    """Put a parameter in the place of a whole variable."""
    return replace(
        _without_assignments(model, OverriddenMembers(name)),
        parameters={**model.parameters, name: replace(parameter, over=model.set_of(name))},
        derived={other: item for other, item in model.derived.items() if other != name},
        states={other: item for other, item in model.states.items() if other != name},
    )


def override_members(
    model: FlatModel, overridden: OverriddenMembers, start: Expr, slope: Expr = ZERO
) -> FlatModel:
    """Give the members this initial value and derivative, whatever the rest of the model does.

    A parameter becomes a state for this.
    """
    name = overridden.variable
    old = model.states.get(name) or State(dimension=model.dimension_of(name), over=model.set_of(name))
    new = replace(
        old,
        derivative=overridden.choose(slope, old.derivative),
        initial=overridden.choose(start, old.initial),
    )
    return replace(
        _without_assignments(model, overridden),
        parameters={other: item for other, item in model.parameters.items() if other != name},
        states={**model.states, name: new},
    )


def _without_assignments(model: FlatModel, overridden: OverriddenMembers) -> FlatModel:
    """Keep events from assigning to the members."""
    events = {
        name: replace(
            event,
            affect=tuple(
                (state, overridden.choose(Name(state), value) if state == overridden.variable else value)
                for state, value in event.affect
                if state != overridden.variable or overridden.mask
            ),
        )
        for name, event in model.events.items()
    }
    return replace(model, events=events)
