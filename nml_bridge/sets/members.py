"""What to record in a model with sets, with one name for each member."""

from __future__ import annotations

from collections.abc import Iterable

from nml_bridge.errors import BridgeError, Problem, collect
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached, variable_of

_MOST_BY_DEFAULT, _FIRST_FEW = 100, 5


def one_by_one(model: FlatModel, names: Iterable[str]) -> list[str]:
    """`v` stands for every member, and `v@GROUP` for the compartments of a group of several segments."""
    found: list[str] = []
    problems: list[Problem] = []
    for name in names:
        try:
            found += _members(model, name)
        except BridgeError as error:
            collect(problems, error.located(None, f"cannot record {name[:80]}: "))
    if problems:
        raise BridgeError(problems)
    return list(dict.fromkeys(found))


def _members(model: FlatModel, name: str) -> list[str]:
    variable, at, part = name.partition("@")
    over = model.set_of(variable)
    if over is None:
        if at and any(
            variable in names for names in (model.states, model.derived, model.parameters, model.events)
        ):
            raise BridgeError(f"'{variable}' is over no set, so it has one value")
        return [name]
    layout = model.layout
    if run := layout.run_of(over, part):
        return [f"{variable}@{number}" for number in run]
    if at and not _is_group(model, over, part):
        layout.member(over, part)
        return [name]
    labels = layout.labels(over)
    if at:
        covered = layout.cable(over).cover(part)
        inside = [compartment in covered for compartment in layout.in_one_cell(over).tolist()]
        labels = [label for label, is_in in zip(labels, inside * layout.cells(over), strict=True) if is_in]
    if not labels:
        raise BridgeError(f"'{over}' has no member" + " there" * bool(at))
    return [f"{variable}@{label}" for label in labels]


def _is_group(model: FlatModel, over: str, part: str) -> bool:
    if not model.layout.is_spatial(over):
        return False
    morphology = model.layout.morphology(over)
    return part == "all" or (part in morphology.groups and len(morphology.segments_in(part)) != 1)


def at_roots(model: FlatModel) -> list[str]:
    """The potential in the middle of each cell's root segment, which is usually its soma."""
    found = []
    for name, cable in model.cables.items():
        root = next(s.id for s in model.layout.morphology(name).segments if s.parent is None)
        cells = model.layout.cells(name)
        found += [f"{cable.potential}@{f'{cell}/' * (cells > 1)}{root}" for cell in range(cells)]
    return found


def spike_events(model: FlatModel) -> list[str]:
    """The events over sets that are spikes: they have a condition, and are followed, recorded or so named."""
    heard = {leader for event in model.events.values() for leader in event.after_pre}
    heard.update(map(variable_of, model.recorded))
    return [
        name
        for name, event in model.events.items()
        if event.over and event.condition and (name in heard or name.startswith("spike"))
        if not model.layout.is_spatial(event.over) and model.layout.size(event.over)
    ]


def by_default(model: FlatModel) -> list[str]:
    """Every state would be thousands of columns: the roots, what the output files hold, and other states.

    Of a large set, only the first members are taken; of a large projection none, since recording one
    synapse stops the kernel from summing them for each target.
    """
    layout, found = model.layout, list[str]()
    for name, cable in model.cables.items():
        roots = [root for root in at_roots(model) if variable_of(root) == cable.potential]
        found += roots[: _some(layout.cells(name))]
    found += [name for name in model.recorded if variable_of(name) not in model.events]
    for name, state in model.states.items():
        item = model.sets.get(state.over or "")
        is_projection = isinstance(item, Attached) and item.pre and item.size > _MOST_BY_DEFAULT
        if not is_projection and not layout.compartments_of(state.over):
            found += [f"{name}@{n}" for n in range(_some(layout.size(state.over)))] if state.over else [name]
    return one_by_one(model, found or model.states or model.derived)


def _some(members: int) -> int:
    return members if members <= _MOST_BY_DEFAULT else _FIRST_FEW
