"""New projections and input lists, with their rows in bulk."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nml_bridge import limits
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.connection_tables.cells import instance_ids, size_of
from nml_bridge.formats.lems.connection_tables.kinds import HOLDERS, POPULATIONS
from nml_bridge.formats.lems.connection_tables.row_blocks import PLACEHOLDER, as_row_block
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.emit.draft import SetPlaces
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import ABSENT, Indices, Values
from nml_bridge.model.sets import Link


def group_alike(columns: Sequence[Values | Indices], size: int, what: str) -> list[Indices]:
    """Split members into the groups that agree in every column, in the order of their first members."""
    if not columns or not size:
        return [np.arange(size)] if size else []
    _, first, kinds = np.unique(np.array(columns, float), axis=1, return_index=True, return_inverse=True)
    if len(first) > limits.VARIANTS:
        raise NotApplicable(f"{what} are of {len(first)} kinds, and each would need a component of its own")
    order = np.argsort(first[kinds.ravel()], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(kinds.ravel()[order])) + 1)


@dataclass(frozen=True)
class RowEnds:
    """One end of some rows that all lie in one population. `numbers` stand in the paths to their cells."""

    population: Element
    numbers: Indices
    segments: Indices | None
    fractions: Values | None

    @property
    def path(self) -> str:
        name = self.population.id
        if self.population.first("instance"):
            return f"../{name}/{PLACEHOLDER}/{self.population.get('component')}"
        return f"../{name}[{PLACEHOLDER}]"


class CellDirectory:
    """Says in which population of the written network each of the model's cells is."""

    def __init__(self, model: FlatModel, network: Element, places: SetPlaces) -> None:
        self.model, self.places = model, places
        self.populations = {item.id: item for item in network.children if type_name(item) in POPULATIONS}

    def _populations_of(self, over: str) -> Iterator[tuple[Element, Indices]]:
        new = {name: cells for name, (own, cells) in self.places.populations.items() if own == over}
        start = 0
        for name in new or [n for n in self.model.sets[over].origin.split() if n in self.populations]:
            size = size_of(self.populations[name])
            yield self.populations[name], np.asarray(new[name]) if new else np.arange(start, start + size)
            start += size

    def population_numbers(self, link: Link) -> Indices:
        """Number the populations of a link's set, and give that number for each of its rows."""
        found = np.full(max(link.members, default=0) + 1, ABSENT)
        for number, (_, cells) in enumerate(self._populations_of(link.to)):
            found[cells[cells < len(found)]] = number
        numbers: Indices = found[np.asarray(link.members)]
        if (numbers == ABSENT).any():
            raise NotApplicable(f"no population holds the cells of '{link.to}'")
        return numbers

    def ends(self, link: Link, rows: Indices) -> RowEnds:
        members = np.asarray(link.members)[rows]
        population, cells = next(pair for pair in self._populations_of(link.to) if members[0] in pair[1])
        positions = np.searchsorted(cells, members)
        ids = [int(text) for text in instance_ids(population)]
        numbers = np.array(ids)[positions] if ids else positions
        if not link.segments:
            return RowEnds(population, numbers, None, None)
        return RowEnds(population, numbers, np.asarray(link.segments)[rows], np.asarray(link.fractions)[rows])


def holder_element(
    tag: str,
    attributes: Mapping[str, str],
    ends: Sequence[RowEnds],
    numbers: Mapping[str, Values],
    same: Mapping[str, str],
) -> Element:
    """Make a projection or input list. `ends` has the target first, and each row has the attributes `same`.

    `numbers` are weights and delays in ms. They are left out if they are all the defaults.
    """
    kind, size = HOLDERS[tag], len(ends[0].numbers)
    columns: dict[str, Values | Indices] = {"id": np.arange(size)}
    forms, stated = {"id": PLACEHOLDER}, dict(attributes)
    for end, own in reversed(list(zip(kind.ends, ends, strict=True))):
        stated[end.population] = own.population.id
        columns[end.cell], forms[end.cell] = own.numbers, own.path
        if own.segments is not None and own.fractions is not None:
            columns |= {end.segment: own.segments, end.fraction: own.fractions}
            forms |= dict.fromkeys((end.segment, end.fraction), PLACEHOLDER)
    weights, delays = numbers.get("weight", np.ones(size)), numbers.get("delay", np.zeros(size))
    has_numbers = bool((weights != 1).any() or delays.any())
    if has_numbers:
        columns |= {name: {"weight": weights, "delay": delays}[name] for name in kind.numbers}
        forms |= {name: f"{PLACEHOLDER}ms" if name == "delay" else PLACEHOLDER for name in kind.numbers}
    like = Element(kind.tags[-1 if has_numbers else -2], {**dict.fromkeys(columns, ""), **same})
    return Element(tag, stated, (as_row_block(like, forms, columns, size),))
