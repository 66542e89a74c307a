"""What to record in a model with sets, with one name for each member."""

from __future__ import annotations

from collections.abc import Iterable

from nml_bridge.errors import BridgeError, Problem, collect
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import variable_of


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


def by_default(model: FlatModel) -> list[str]:
    """Every state would be thousands of columns: the roots, what the output files hold, and other states."""
    outside = [name for name, state in model.states.items() if not model.layout.compartments_of(state.over)]
    asked_for = [name for name in model.recorded if variable_of(name) not in model.events]
    found = [*at_roots(model), *asked_for, *(n for n in outside if model.layout.size(model.set_of(n)))]
    return one_by_one(model, found or model.states or model.derived)
