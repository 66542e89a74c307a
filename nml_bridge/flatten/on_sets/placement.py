"""Putting each variable of the stand-in over the set that its instance stands for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

from nml_bridge.biophysics.roles import INJECTED
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.on_sets.interpretation import SetInterpretation
from nml_bridge.flatten.on_sets.populations import Place, Places
from nml_bridge.model import sets
from nml_bridge.model.expr import TRUE, Expr, Name, Op, names, transform
from nml_bridge.model.flat import Column, FlatModel
from nml_bridge.model.variables import Derived, Event, Parameter, State

_Item = TypeVar("_Item", Parameter, Derived, State, Event)
_SetOf = Mapping[str, str | None]


def keep_shared_starts(
    interpretation: SetInterpretation, model: FlatModel, starts: dict[str, str]
) -> tuple[FlatModel, dict[str, str]]:
    """Make a parameter again of each number that starts many point cells, as it is without sets.

    `starts` gives the state for each parameter that had become an initial value. It returns without those.
    """
    plan, tree, equations = interpretation.plan, interpretation.tree, interpretation.equations
    if not tree.runs_in_jlems:
        return model, starts
    sizes = {name: cells.size for name, cells in plan.cells.items() if not cells.cable}
    sizes |= {name: table.size for name, table in plan.tables.items()}
    shared = {
        name: state
        for name, state in starts.items()
        if sizes.get(tree.set_of(equations.sources[state].instance) or "", 0) > 1
    }
    states = {state: replace(model.states[state], initial=Name(name)) for name, state in shared.items()}
    parameters = {name: equations.parameters.named[name] for name in shared}
    model = replace(model, parameters={**model.parameters, **parameters}, states={**model.states, **states})
    return model, {name: state for name, state in starts.items() if name not in shared}


def put_over_sets(interpretation: SetInterpretation, model: FlatModel) -> FlatModel:
    """Add the plan's sets to the model, and put each variable, event and output column on its own."""
    plan, tree = interpretation.plan, interpretation.tree
    over = _find_sets(interpretation, model)
    # Columns come before the sets, since recording a spike adds a detector to its set.
    outputs = tuple(
        replace(file, columns=tuple(_name_member(interpretation, column, over) for column in file.columns))
        for file in model.outputs
    )
    every_set = plan.sets()
    if INJECTED in model.parameters and (cells := tree.cells_of(tree.root)) and cells.cable:
        over[INJECTED] = electrode = plan.names.fresh("electrode")
        every_set[electrode] = sets.Attached(cells.link(Places.of([Place(0, cells.cable.first_segment)])))

    def place(items: Mapping[str, _Item]) -> dict[str, _Item]:
        return {name: _put_over(interpretation, name, item, over.get(name)) for name, item in items.items()}

    def drop_needless_pre(expr: Expr) -> Expr:
        if isinstance(expr, Op) and expr.op == sets.PRE and not over.get(sets.operand(expr)):
            return expr.args[0]
        return expr

    model = replace(
        model,
        parameters=place(model.parameters),
        derived=place(model.derived),
        states=place(model.states),
        events={name: _follow_at_pre_end(e, over, every_set) for name, e in place(model.events).items()},
        outputs=outputs,
        sets=_drop_unused_sets(every_set, set(over.values())),
        morphologies={
            cells.morphology: cells.cable.morphology for cells in plan.cells.values() if cells.cable
        },
    )
    return model.mapped(lambda expr: transform(expr, drop_needless_pre))


def _find_sets(interpretation: SetInterpretation, model: FlatModel) -> dict[str, str | None]:
    """Find the set of each name. What several sets share is over none, unless its formula reads from one."""
    over: dict[str, str | None] = {}
    for name in (*model.parameters, *model.states, *model.definitions, *model.events):
        if name in interpretation.equations.sources:
            users = set(_sets_of_users(interpretation, name))
            read = (over.get(used) for used in names(model.definitions.get(name, TRUE)))
            over[name] = users.pop() if len(users) == 1 else next(filter(None, read), None)
    return over


def _sets_of_users(interpretation: SetInterpretation, name: str) -> Iterator[str | None]:
    """Yield the set of each instance that asked for a name.

    A cable's spike is over its detectors, since it is detected only where something listens for it.
    """
    tree, source = interpretation.tree, interpretation.equations.sources[name]
    is_of_spike = name in interpretation.stand_in.events.events or source.name == "spiking"
    for instance in interpretation.equations.users[name]:
        host = tree.host(instance)
        if is_of_spike and host and host[1].cable and instance is host[0]:
            yield host[1].sites
        else:
            yield tree.set_of(instance)


def _put_over(interpretation: SetInterpretation, name: str, item: _Item, over: str | None) -> _Item:
    """Put an item over a set. Its origin then leads from the member, and not from the network."""
    if over is None or isinstance(item, Parameter) or not item.origin:
        return replace(item, over=over)
    steps: list[str] = interpretation.tree.steps_to(interpretation.equations.sources[name].instance)
    return replace(item, over=over, origin="/".join([*steps, item.origin.rpartition("/")[2]]))


def _name_member(interpretation: SetInterpretation, column: Column, over: _SetOf) -> Column:
    """Add to a column's name the member that its path led to, as in `v@3`."""
    if (own_set := over.get(column.name)) is None:
        return column
    try:
        member = interpretation.recorded[column.origin].member(own_set)
    except BridgeError as error:
        raise error.located(None, f"'{column.origin}': ") from None
    return replace(column, name=f"{column.name}@{member}")


def _follow_at_pre_end(event: Event, over: _SetOf, every_set: Mapping[str, sets.Set]) -> Event:
    """Move the events that a connection follows to its `pre` end, unless they are its own."""
    item = every_set.get(event.over or "")
    if not isinstance(item, sets.Attached) or item.pre is None:
        return event
    outside = tuple(leader for leader in event.after if over[leader] != event.over)
    return replace(event, after=tuple(name for name in event.after if name not in outside), after_pre=outside)


def _drop_unused_sets(every_set: dict[str, sets.Set], used: set[str | None]) -> dict[str, sets.Set]:
    """Drop unused regions and detectors. Cells and tables stay, to be written back as they were."""
    used = used | {item.pre.to for item in every_set.values() if isinstance(item, sets.Attached) and item.pre}

    def is_optional(item: sets.Set) -> bool:
        return isinstance(item, sets.Region) or (isinstance(item, sets.Attached) and not item.size)

    return {name: item for name, item in every_set.items() if name in used or not is_optional(item)}
