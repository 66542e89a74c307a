"""Names for the members of sets, such as `v@3`, `v@apical` and `tau@exc`, and what is recorded by default."""

from __future__ import annotations

from collections.abc import Iterable

from nml_bridge.errors import BridgeError, Problem, collect
from nml_bridge.model.expr import names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.sets import Attached, Region, lineage, variable_of

_MOST_BY_DEFAULT, _FIRST_FEW = 100, 5


def count_sets(model: FlatModel) -> int:
    """Count the sets that have members of their own, which a region has not."""
    return sum(not isinstance(item, Region) for item in model.sets.values())


def without_set(model: FlatModel, name: str) -> str:
    """Rewrite `x@SET` and `x@SET/MEMBER` in terms of the variable that the equations of that set use.

    That is `x` itself, or the set's own copy of a shared parameter, such as `tau_exc` for `tau@exc`. A member
    of a parameter that has one value for all is just that parameter. Any other name is returned as it is.
    """
    variable, at, part = name.partition("@")
    if not (at and model.sets and model.defines(variable)):
        return name
    home = model.home_of(variable)
    if within := model.set_named_in(name):
        if model.set_of(variable) is None and model.set_of(f"{variable}_{within}") == within:
            variable = f"{variable}_{within}"
        elif model.set_of(variable) != within and not _is_shared_with(model, variable, within):
            raise BridgeError(f"'{variable}' is not over '{within}', nor a parameter that it uses")
        home, part = within, part.partition("/")[2]
    if model.set_of(variable) is not None:
        return f"{variable}@{part}" if part else variable
    if home is None:
        return name
    if part:
        _labels(model, home, part)  # refuses a member that is not there
    return variable


def _is_shared_with(model: FlatModel, parameter: str, within: str) -> bool:
    """Whether a parameter is over no set, and the equations within a set depend on it."""
    if parameter not in model.parameters or model.set_of(parameter) is not None:
        return False
    items = model.equations.values()
    own = [expr for item in items if within in lineage(model.sets, item.over) for expr in item.expressions()]
    shared = {name: item.expression for name, item in model.derived.items() if item.over is None}
    return parameter in names(*own, *(shared[name] for name in dependency_order(shared, names(*own))))


def one_by_one(model: FlatModel, wanted: Iterable[str]) -> list[str]:
    """Expand names into those of single members, each once.

    `v` stands for every member, and `v@GROUP` for the compartments of a group of several segments.
    """
    found: list[str] = []
    problems: list[Problem] = []
    for name in wanted:
        try:
            found += members_of(model, name)
        except BridgeError as error:
            collect(problems, error.located(None, f"cannot record {name[:80]}: "))
    if problems:
        raise BridgeError(problems)
    return list(dict.fromkeys(found))


def members_of(model: FlatModel, name: str) -> list[str]:
    """List the members that one name stands for."""
    variable, at, part = name.partition("@")
    over = model.set_of(variable)
    if over is None:
        if at and model.defines(variable):
            raise BridgeError(f"'{variable}' is over no set, so it has one value")
        return [name]
    return [f"{variable}@{label}" for label in _labels(model, over, part if at else None)]


def names_several(model: FlatModel, name: str) -> bool:
    """Whether a name is that of a whole set, a range or a group, however few members it has."""
    over, (_, at, part) = model.set_of(name), name.partition("@")
    return over is not None and (
        not at or bool(model.layout.range_of(over, part)) or _is_group(model, over, part)
    )


def _labels(model: FlatModel, over: str, part: str | None) -> list[str]:
    """What follows `@` for each member in a part of a set, or in all of it."""
    layout = model.layout
    if part is not None and (numbers := layout.range_of(over, part)):
        return [str(number) for number in numbers]
    if part is not None and not _is_group(model, over, part):
        layout.member(over, part)
        return [part]
    labels = layout.labels(over)
    if part is not None:
        covered = layout.cable(over).cover(part)
        inside = [compartment in covered for compartment in layout.in_one_cell(over).tolist()]
        labels = [label for label, is_in in zip(labels, inside * layout.cells(over), strict=True) if is_in]
    if not labels:
        raise BridgeError(f"'{over}' has no member" if part is None else f"'{over}' has no member there")
    return labels


def _is_group(model: FlatModel, over: str, part: str) -> bool:
    if not model.layout.is_spatial(over):
        return False
    morphology = model.layout.morphology(over)
    return part == "all" or (part in morphology.groups and len(morphology.segments_in(part)) != 1)


def at_roots(model: FlatModel) -> list[str]:
    """Name the potential in the middle of each cell's root segment, which is usually its soma."""
    found = []
    for name, cable in model.cables.items():
        root = next(s.id for s in model.layout.morphology(name).segments if s.parent is None)
        cells = model.layout.cells(name)
        places = [f"{cell}/{root}" if cells > 1 else str(root) for cell in range(cells)]
        found += [f"{cable.potential}@{place}" for place in places]
    return found


def spike_events(model: FlatModel) -> list[str]:
    """The events over sets that are spikes: they have a condition, and are followed, recorded or so named."""
    used = {leader for event in model.events.values() for leader in event.after_pre}
    used.update(map(variable_of, model.recorded))
    return [
        name
        for name, event in model.events.items()
        if event.over and event.condition and (name in used or name.startswith("spike"))
        if not model.layout.is_spatial(event.over) and model.layout.size(event.over)
    ]


def by_default(model: FlatModel) -> list[str]:
    """Choose what a run records if nothing is asked for: every state, or on sets as many as can be read.

    Of a cable, these are the potential at its root and what the output files hold.
    Of a large set, only the first members are taken; of a large projection none, since recording one
    synapse stops the kernel from summing them for each target.
    """
    if not model.sets:
        return list(model.states or model.derived)
    layout, found = model.layout, list[str]()
    for name, cable in model.cables.items():
        roots = [root for root in at_roots(model) if variable_of(root) == cable.potential]
        found += roots[: _default_count(layout.cells(name))]
    found += [name for name in model.recorded if variable_of(name) not in model.events]
    for name, state in model.states.items():
        item = model.sets.get(state.over or "")
        is_projection = isinstance(item, Attached) and item.pre and item.size > _MOST_BY_DEFAULT
        if not is_projection and not layout.compartments_of(state.over):
            found += (
                [f"{name}@{n}" for n in range(_default_count(layout.size(state.over)))]
                if state.over
                else [name]
            )
    return one_by_one(model, found or model.states or model.derived)


def _default_count(members: int) -> int:
    return members if members <= _MOST_BY_DEFAULT else _FIRST_FEW
