"""The members that a caller's name stands for, where the model has no single name for just those."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import Layout
from nml_bridge.model.sets import Population, variable_of


class RowSelection(NamedTuple):
    """Some point cells, connections or inputs of the set `over`.

    `headings` name them as the caller would, if the caller's name for the variable is not the model's.
    """

    variable: str
    over: str
    members: Sequence[int]
    is_several: bool
    headings: Sequence[str] = ()

    def in_model(self, model: FlatModel) -> str:
        """Return the variable that these members use, which may be their set's copy of a shared parameter."""
        copy = f"{self.variable}_{self.over}"
        return (
            copy if model.set_of(self.variable) is None and model.set_of(copy) == self.over else self.variable
        )

    def targets(self, model: FlatModel) -> tuple[str, ...]:
        """Return the model's own names for the members, with one for each run of consecutive ones."""
        name = self.in_model(model)
        if model.set_of(name) is None:
            return (name,)
        runs = (
            [n for _, n in run] for _, run in groupby(enumerate(self.members), lambda pair: pair[1] - pair[0])
        )
        return tuple(f"{name}@{run[0]}" if len(run) == 1 else f"{name}@{run[0]}-{run[-1]}" for run in runs)

    def by_heading(self, model: FlatModel) -> dict[str, str]:
        name = self.in_model(model)
        if model.set_of(name) is None:
            return {name: name}
        own = [f"{name}@{member}" for member in self.members]
        return dict(zip(self.headings or own, own, strict=True))


class PlaceSelection(NamedTuple):
    """Some compartments. `members` has the model's name for each, by the heading that its column gets.

    `parts` are the model's names that take a value for them, which are whole groups where they can be.
    """

    members: dict[str, str]
    parts: tuple[str, ...]
    is_several: bool

    def in_model(self, model: FlatModel) -> str:
        return variable_of(self.parts[0])

    def targets(self, model: FlatModel) -> tuple[str, ...]:
        return self.parts

    def by_heading(self, model: FlatModel) -> dict[str, str]:
        return self.members


Selection = RowSelection | PlaceSelection


def choose_rows(group: str, size: int, text: str) -> tuple[Sequence[int], bool]:
    """Read `3`, `3-7` or nothing as members of a group, and say whether that form names several."""
    layout = Layout({group: Population(size)}, {})
    several = layout.range_of(group, text) if text else range(size)
    return ([layout.member(group, text).number], False) if several is None else (several, True)


def places_in_cells(model: FlatModel, over: str, part: str, cells: Sequence[int]) -> list[str]:
    """Name each compartment of a set in some cells, or those in the `part` that a value is given for.

    That is a group, or a place whose cell counts among these `cells`.
    """
    layout = model.layout
    if part and layout.is_place(over, part):
        cell, segment, fraction = layout.place(over, part)
        return [f"{cells[choose_rows(over, len(cells), str(cell))[0][0]]}/{segment}:{fraction!r}"]
    shares = layout.cable(over).cover(layout.group(over, part or "all"))
    inside = [
        (n, shares[index]) for n, index in enumerate(layout.in_one_cell(over).tolist()) if index in shares
    ]
    if not inside:
        raise BridgeError(f"the region '{over}' has no compartment in '{part}'")
    if any(share < 1 for _, share in inside):
        raise BridgeError(f"'{part}' holds only a part of some compartments", hint="name whole cables")
    places = [layout.label(over, n).rpartition("/")[2] for n, _ in inside]
    return [f"{cell}/{place}" for cell in cells for place in places]
