"""Setting a value in part of a set: in a segment group, at a place, or for some members."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from nml_bridge.errors import BridgeError
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.expr import Expr, Name, Num, walk
from nml_bridge.model.layout import Layout, Values
from nml_bridge.model.sets import pack_column
from nml_bridge.model.units import unit_name
from nml_bridge.model.variables import Parameter, State
from nml_bridge.model.varying import ByGroup, Tabulated
from nml_bridge.morphology import ALL


def with_value_at(layout: Layout, parameter: Parameter, part: str, value: float) -> Parameter:
    """Return the parameter with a new value, in its own unit, in the `part` that the text after `@` names.

    Setting a group keeps a parameter that is by group so. Setting members or a place makes it a table.
    """
    over, values = parameter.over or "", layout.written(parameter).copy()
    if members := layout.range_of(over, part):
        values[members.start : members.stop] = value
        return _as_tabulated(parameter, values)
    if not layout.is_spatial(over) or (
        re.search("[/:]", part) and part not in layout.morphology(over).groups
    ):
        values[layout.member(over, part).number] = value
        return _as_tabulated(parameter, values)
    morphology = layout.morphology(over)
    if part not in morphology.groups and any(segment.name == part for segment in morphology.segments):
        part = str(layout.segment(over, part))
    covered = morphology.cable.cover(part)
    shares = [covered.get(compartment, 0.0) for compartment in layout.in_one_cell(over).tolist()]
    if not any(shares):
        raise BridgeError(f"the region '{over}' has no compartment in '{part}'")
    if isinstance(parameter, Tabulated):
        pairs = zip(shares * layout.cells(over), values.tolist(), strict=True)
        return replace(parameter, column=[share * value + (1 - share) * old for share, old in pairs])
    old = parameter.groups if isinstance(parameter, ByGroup) else ((ALL, Num(parameter.value)),)
    names = [group for group, _ in old]
    # An entry keeps its position unless a later one would then hide it.
    position = names.index(part) if part in names else len(old)
    if any(not covered.keys().isdisjoint(morphology.cable.cover(later)) for later in names[position + 1 :]):
        old, position = (*old[:position], *old[position + 1 :]), len(old) - 1
    groups = (*old[:position], (part, Num(value)), *old[position + 1 :])
    return ByGroup(unit=parameter.unit, over=over, groups=groups, info=parameter.info, where=parameter.where)


def _as_tabulated(parameter: Parameter, column: Values) -> Tabulated:
    return Tabulated(
        unit=parameter.unit,
        over=parameter.over,
        column=pack_column("d", column),
        info=parameter.info,
        where=parameter.where,
    )


def start_parameter(
    name: str,
    state: State,
    parameters: Mapping[str, Parameter],
    expressions: Iterable[Expr],
    taken: Collection[str],
) -> tuple[str, Parameter]:
    """Find or make a parameter that gives a state's initial value and that nothing else uses.

    Return its name too, which is a fresh one if the parameter is new.
    """
    if isinstance(state.initial, Num):
        start = Parameter(state.initial.value, state.dimension and unit_name(state.dimension))
    elif isinstance(state.initial, Name) and state.initial.name in parameters:
        start = parameters[state.initial.name]
        if start.over not in (None, state.over):
            raise BridgeError(f"'{name}' starts from a parameter of another set", hint="set that parameter")
        if sum(node == state.initial for expr in expressions for node in walk(expr)) == 1:
            return state.initial.name, start
    else:
        raise BridgeError(f"'{name}' starts from a formula", hint="set a parameter of it, or all members")
    return fresh_name(f"{name}_start", taken), start
