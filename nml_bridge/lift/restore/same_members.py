"""Whether sets of two models have the same members, however each came to be described."""

from __future__ import annotations

from functools import cache

from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached, Link, Population, Region
from nml_bridge.model.variables import Parameter
from nml_bridge.morphology import Morphology


class SameMembers:
    """Compares the sets of two models.

    Regions are the same if their compartments are. Other sets must also have one name or one origin.
    """

    def __init__(self, a: FlatModel, b: FlatModel) -> None:
        self.a, self.b = a, b
        self.same_set = cache(self._same_set)

    def _same_set(self, x: str | None, y: str | None) -> bool:
        if x is None or y is None:
            return x is y
        a, b, first, second = self.a.layout, self.b.layout, self.a.sets[x], self.b.sets[y]
        if isinstance(first, Region) or isinstance(second, Region):
            is_in_one = a.is_spatial(x) and b.is_spatial(y) and self._same_home(x, y)
            return is_in_one and a.in_one_cell(x).tolist() == b.in_one_cell(y).tolist()
        if type(first) is not type(second) or not (x == y or first.origin == second.origin != ""):
            return False
        if isinstance(first, Population):
            return a.size(x) == b.size(y)
        if not isinstance(first, Attached) or not isinstance(second, Attached):
            return a.cells(x) == b.cells(y) and same_geometry(a.morphology(x), b.morphology(y))
        # The connections say which of the spike detectors matter.
        if is_spike_source(self.a, x) and is_spike_source(self.b, y):
            return self.same_set(first.at.to, second.at.to)
        return self._same_link(first.at, second.at) and self._same_link(first.pre, second.pre)

    def _same_home(self, x: str, y: str) -> bool:
        return self.same_set(self.a.layout.compartments_of(x), self.b.layout.compartments_of(y))

    def _same_link(self, x: Link | None, y: Link | None) -> bool:
        if x is None or y is None:
            return x is y
        if not self.same_set(x.to, y.to):
            return False
        x, y = resolve_link(self.a, x), resolve_link(self.b, y)
        return (x.members, x.segments, x.fractions) == (y.members, y.segments, y.fractions)

    @property
    def is_whole(self) -> bool:
        """Whether each model has every cell, input and connection of the other."""
        ours, theirs = (
            [n for n, item in m.sets.items() if not isinstance(item, Region)] for m in (self.a, self.b)
        )
        by_origin = {self.b.sets[name].origin: name for name in theirs}
        counterparts = {x: x if x in self.b.sets else by_origin.get(self.a.sets[x].origin) for x in ours}
        return len(ours) == len(theirs) == len(set(counterparts.values())) and all(
            map(self.same_set, counterparts, counterparts.values())
        )

    def same_values(self, first: Parameter, second: Parameter) -> bool:
        """Whether the second has the first's value in each member that the first is over."""
        import numpy as np

        a, b, x, y = self.a.layout, self.b.layout, first.over, second.over
        ours, theirs = np.asarray(a.values(first)), np.asarray(b.values(second))
        if ours.ndim and theirs.ndim and x and y and not self.same_set(x, y):
            if not (a.is_spatial(x) and b.is_spatial(y) and self._same_home(x, y)):
                return False
            theirs = theirs[np.tile(np.isin(b.in_one_cell(y), a.in_one_cell(x)), b.cells(y))]
        fits = ours.shape == theirs.shape or not (ours.ndim and theirs.ndim)
        return fits and bool(np.allclose(ours, theirs, rtol=1e-12, atol=0))


def same_geometry(a: Morphology, b: Morphology) -> bool:
    """Whether two morphologies have the same compartments. Their other groups may differ."""
    return a is b or [(s.segments, s.divisions) for s in a.cable.lines] == [
        (s.segments, s.divisions) for s in b.cable.lines
    ]


def resolve_link(model: FlatModel, link: Link) -> Link:
    """Turn a link to things that sit somewhere, such as spike detectors, into one to where they sit."""
    target = model.sets[link.to]
    if not isinstance(target, Attached):
        return link
    at, rows = target.at, link.members
    if not at.segments:
        return Link(at.to, [at.members[n] for n in rows])
    return Link(
        at.to, [at.members[n] for n in rows], [at.segments[n] for n in rows], [at.fractions[n] for n in rows]
    )


def is_spike_source(model: FlatModel, name: str) -> bool:
    """Whether connections start at this set's members, as they do at spike detectors."""
    return isinstance(model.sets[name], Attached) and any(
        isinstance(item, Attached) and item.pre and item.pre.to == name for item in model.sets.values()
    )
