"""Whether matched members sit at the same places, and whether matched compartments are joined alike."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np

from nml_bridge.equivalence.formulas.outcome import against
from nml_bridge.equivalence.sets.correspondence import Correspondence, Match, Rows, describe_member
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import ABSENT, Indices
from nml_bridge.model.sets import Attached


class CableComparison(NamedTuple):
    """`difference` is empty if they are equal. A `factor` is the ratio of all their conductances."""

    difference: str = ""
    factor: float | None = 1.0


def misplaced_row(correspondence: Correspondence, match: Match) -> str:
    """Describe the first synapse or input whose partner is at another place, or return ""."""
    a, b, first = correspondence.a, correspondence.b, match.first
    item = a.sets.get(first.over or "")
    for model, (cells, *inputs) in ((a, match.first_with_inputs), (b, match.second)):
        for rows in inputs if not isinstance(item, Attached) else ():
            is_elsewhere = model.layout.index(rows.over, cells.over)[rows.members] != cells.members
            if is_elsewhere.any():
                member = describe_member(model, rows.over, int(rows.members[is_elsewhere.argmax()]))
                return f"{member} is at another place than the cell whose stimulus it is"
    for second in match.second if isinstance(item, Attached) else ():
        assert isinstance(item, Attached)
        other = b.sets.get(second.over or "")
        is_wrong = np.full(match.size, not isinstance(other, Attached) or bool(item.pre) != bool(other.pre))
        for is_pre in (False, True) if item.pre else (False,):
            if not is_wrong.all():
                is_wrong |= ~_same_ends(correspondence, first, second, is_pre)
        if is_wrong.any():
            row = int(is_wrong.argmax())
            ours = describe_member(a, first.over, int(first.members[row]))
            return (
                f"{ours} is at another place than {describe_member(b, second.over, int(second.members[row]))}"
            )
    return ""


def _same_ends(correspondence: Correspondence, first: Rows, second: Rows, is_pre: bool) -> np.ndarray:
    assert first.over and second.over
    a, b, is_pre_there = correspondence.a.layout, correspondence.b.layout, is_pre != second.is_reversed
    host, other_host = a.link(first.over, is_pre).to, b.link(second.over, is_pre_there).to
    partners = correspondence.partners(host).get(other_host)
    if partners is None:
        return np.zeros(len(first.members), bool)
    ours = a.index(first.over, host, is_pre)[first.members]
    is_same: np.ndarray = partners[ours] == b.index(second.over, other_host, is_pre_there)[second.members]
    ends = a.ends(first.over, is_pre)[first.members], b.ends(second.over, is_pre_there)[second.members]
    if a.is_spatial(host) and b.is_spatial(other_host) and ((ends[0] != ABSENT) | (ends[1] != ABSENT)).any():
        # At the very end of a cable, a point current enters the junction and no compartment.
        size, other_size = a.cable(host).size, b.cable(other_host).size
        theirs = _junctions(correspondence.b, other_host, np.arange(other_size))
        for cell in np.unique(ours // size).tolist():
            keys = _junctions(correspondence.a, host, partners[cell * size : (cell + 1) * size] % other_size)
            for row in np.flatnonzero((ours // size == cell) & ((ends[0] != ABSENT) | (ends[1] != ABSENT))):
                is_same[row] &= keys.get(ends[0][row]) == theirs.get(ends[1][row])
    return is_same


def _junctions(model: FlatModel, over: str, numbers: Indices) -> dict[int, Hashable]:
    """Identify each end of a cable by the compartments that meet there, under the given `numbers`."""
    cable = model.layout.cable(over)
    return {
        end: (frozenset(numbers[arms].tolist()), end == cable.size and len(arms) == 1)
        for end, arms in cable.compartments_at_ends().items()
    }


def compare_cables(correspondence: Correspondence, match: Match, tolerance: float) -> CableComparison:
    """Compare the resistors between matched compartments. They hold the geometry and the resistivity."""
    a, b, first, (second, *_) = correspondence.a, correspondence.b, match.first, match.second
    if first.over not in a.cables or second.over not in b.cables:
        return CableComparison()  # an axial current that only one has shows in the equations
    assert first.over and second.over
    size = a.layout.cable(first.over).size
    if size != b.layout.cable(second.over).size or match.size % size:
        return CableComparison("its compartments are joined in another way", None)
    order = np.argsort(first.members)
    cells = zip(first.members[order].reshape(-1, size), second.members[order].reshape(-1, size), strict=True)
    resistivities = _resistivities(a, first.over), _resistivities(b, second.over)
    ratios, worst, seen = list[float](), (0.0, ""), set[bytes]()
    for ours, theirs in cells:
        start = theirs[0] - theirs[0] % size
        x, y, numbers = resistivities[0][ours], resistivities[1][start : start + size], theirs - start
        if (key := x.tobytes() + y.tobytes() + numbers.tobytes()) in seen:
            continue
        seen.add(key)
        if numbers.min() < 0 or numbers.max() >= size:
            return CableComparison("its compartments are joined in another way", None)
        kept = _ends_in_use(a, first.over, numbers) & _ends_in_use(b, second.over, np.arange(size))
        mine = _resistors(a, first.over, x, numbers, kept)
        other = _resistors(b, second.over, y, np.arange(size), kept)
        if mine.keys() != other.keys():
            return CableComparison("its compartments are joined in another way", None)
        for link, (conductance, compartment) in mine.items():
            ratios.append(other[link][0] / conductance)
            if abs(ratios[-1] - 1) > max(tolerance, worst[0]):
                place = a.layout.label(first.over, int(ours[compartment]))
                text = f"the axial conductance beside {place} is {against(conductance, other[link][0])} nS"
                worst = abs(ratios[-1] - 1), f"{text}, by geometry or resistivity"
    if not worst[1]:
        return CableComparison()
    return CableComparison(
        worst[1], ratios[0] if np.allclose(ratios, ratios[0], rtol=tolerance, atol=0) else None
    )


def _resistivities(model: FlatModel, over: str) -> np.ndarray:
    parameter, layout = model.parameters[model.cables[over].resistivity], model.layout
    return np.broadcast_to(layout.values(parameter), layout.size(parameter.over))[
        layout.index(over, parameter.over)
    ]


def _ends_in_use(model: FlatModel, over: str, numbers: Indices) -> set[Hashable]:
    """The junctions on which something is placed. Any other that does not fork changes nothing."""
    layout, keys = model.layout, _junctions(model, over, numbers)
    ends = {end for placed in layout.placed_on(over) for end in np.unique(layout.ends(*placed)).tolist()}
    return {keys[end] for end in ends if end in keys}


def _resistors(
    model: FlatModel, over: str, resistivity: np.ndarray, numbers: Indices, kept: Collection[Hashable]
) -> dict[frozenset[Hashable], tuple[float, int]]:
    """Give the conductance of each resistor of a cell, and a compartment beside it, by its two nodes."""
    cable, keys = model.layout.cable(over), _junctions(model, over, numbers)
    keep = {end for end, key in keys.items() if key in kept}
    nodes: dict[int, Hashable] = dict(enumerate(numbers.tolist()))
    nodes |= {node: keys[end] for end, node in cable.junctions(keep).items()}
    return {
        frozenset((nodes[parent], nodes[child])): (conductance, min(parent, child))
        for parent, child, conductance in cable.links(resistivity.tolist(), keep)
    }
