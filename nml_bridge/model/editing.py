"""The values of a part of a set: a segment group, a place or some members."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Expr, Name, Num, names, substitute, walk
from nml_bridge.model.layout import Layout, Values
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.sets import Set, lineage, packed
from nml_bridge.model.units import unit_name
from nml_bridge.model.variables import Parameter, Ranging, State
from nml_bridge.model.varying import ByGroup, Tabulated, Varying
from nml_bridge.morphology import ALL


def with_value_at(layout: Layout, parameter: Parameter, part: str, value: float) -> Parameter:
    """`part` is the text after `@`, and `value` is in the parameter's unit. Groups stay groups."""
    over, values = parameter.over or "", layout.written(parameter).copy()
    if run := layout.run_of(over, part):
        values[run.start : run.stop] = value
        return _tabulated(parameter, values)
    if not layout.is_spatial(over) or (
        re.search("[/:]", part) and part not in layout.morphology(over).groups
    ):
        values[layout.member(over, part).number] = value
        return _tabulated(parameter, values)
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


def _tabulated(parameter: Parameter, column: Values) -> Tabulated:
    return Tabulated(
        unit=parameter.unit,
        over=parameter.over,
        column=packed("d", column),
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
    """A parameter that gives a state's start and that none of the other expressions uses, with its name."""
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
    key = f"{name}_start"
    while key in taken:
        key += "_"
    return key, start


def one_member(layout: Layout, item: Ranging, place: str, parameters: Mapping[str, Parameter]) -> Ranging:
    """A parameter or variable as that of one member, with its own value or start."""
    number = layout.member(item.over or "", place).number if place else 0
    if isinstance(item, Parameter):
        return Parameter(float(layout.written(item)[number]), item.unit, info=item.info, where=item.where)
    if isinstance(item, State) and isinstance(item.initial, Name):
        start = parameters.get(item.initial.name)
        if isinstance(start, Varying) and start.over == item.over:
            item = replace(item, initial=Num(float(np.asarray(layout.values(start))[number])))
    return replace(item, over=None)


def own_copies(
    name: str, within: str, sets: Mapping[str, Set], sections: Sequence[Mapping[str, Any]]
) -> tuple[str, list[Any]]:
    """Gives a set its own `NAME_SET` of a shared parameter, and of each shared variable derived from it.

    `sections` are the parameters, derived variables, states and events, and are returned with that change.
    """
    parameters, derived, *_ = copies = [dict(section) for section in sections]
    key, given = f"{name}_{within}", parameters.get(name)
    if given is None or given.over is not None:
        raise BridgeError(f"'{name}' is not over '{within}', nor a parameter that sets share")
    shared, changed = {n: item.expression for n, item in derived.items() if item.over is None}, {name}
    for other in dependency_order(shared):
        changed |= set() if changed.isdisjoint(names(shared[other])) else {other}
    users = [
        (section, n) for section in copies[1:] for n in section if within in lineage(sets, section[n].over)
    ]
    used = names(*(expr for section, n in users for expr in section[n].expressions()))
    needed = [n for n in (name, *dependency_order(shared, used)) if n in changed]
    if changed.isdisjoint(used):
        if key in parameters and parameters[key].over == within:
            return key, copies
        raise BridgeError(f"no equation over '{within}' uses '{name}'")
    new: dict[str, Expr] = {n: Name(f"{n}_{within}") for n in needed}
    for old in needed:
        if any(f"{old}_{within}" in section for section in copies):
            raise BridgeError(f"its copy for '{within}' needs the name '{old}_{within}', which is taken")
        section = parameters if old == name else derived
        section[f"{old}_{within}"] = replace(section[old], over=within)
    for section, user in (*users, *((derived, f"{n}_{within}") for n in needed[1:])):
        section[user] = section[user].mapped(lambda expr: substitute(expr, new))
    return key, copies
