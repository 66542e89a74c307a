"""Comparing the members of two models' sets: their number, places, geometry and values."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nml_bridge.equivalence.formulas.outcome import against
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached, Region
from nml_bridge.model.units import NONE, parse_unit, unit_name
from nml_bridge.model.variables import Parameter
from nml_bridge.simulate.trace import Array
from nml_bridge.verify.equations.explaining import at
from nml_bridge.verify.findings import EquationResult, Verdict

_Finding = tuple[Verdict, str]
_SAME: _Finding = ("agree", "")
_REORDERED: _Finding = ("undecided", "both have the same values, but for members in another order")


def _spread(model: FlatModel, parameter: Parameter) -> tuple[str | None, Array]:
    """Its set and values. Those of a region are given for all compartments, with NaN outside it."""
    over, layout = parameter.over, model.layout
    values = np.broadcast_to(layout.values(parameter), layout.size(over))
    if over is None or not isinstance(region := model.sets[over], Region):
        return over, values
    return region.within, np.r_[values, np.nan][layout.index(region.within, over)]


class Tables:
    def __init__(self, a: FlatModel, b: FlatModel, tolerance: float) -> None:
        self.a, self.b, self.tolerance = a, b, tolerance
        self._members: dict[tuple[str | None, str | None], _Finding] = {}

    def _unequal(self, x: Array, y: Array) -> list[int]:
        return [int(row) for row in np.flatnonzero(abs(x - y) > self.tolerance * np.maximum(abs(x), abs(y)))]

    def values(self, first: Parameter, second: Parameter) -> _Finding:
        (over, x), (other, y) = _spread(self.a, first), _spread(self.b, second)
        if len(x) != len(y) and min(len(x), len(y)) > 1:
            return "differ", f"it has {len(x)} values against {len(y)}"
        x, y = np.broadcast_arrays(x, y)
        if not (unequal := self._unequal(x, y)):
            return _SAME
        if not len(self._unequal(np.sort(x), np.sort(y))):
            return _REORDERED
        member, (model, name) = (
            unequal[0],
            (self.a, over) if self.a.layout.size(over) > 1 else (self.b, other),
        )
        unit = first.unit or unit_name(first.dimension or NONE)
        shown = against(*(parse_unit(unit).from_coherent(float(values[member])) for values in (x, y)))
        place = f" at {model.layout.label(name, member)}" if name else ""
        files = "".join(dict.fromkeys((at(first.where), at(second.where))))
        return (
            "differ",
            f"{shown} {unit}{place}{files}, and in all at {len(unequal)} of {len(x)} members".replace(
                " dimensionless", ""
            ),
        )

    def members(self, first: str | None, second: str | None) -> _Finding:
        if (first, second) not in self._members:
            self._members[first, second] = self._compared(first, second)
        return self._members[first, second]

    def _compared(self, first: str | None, second: str | None) -> _Finding:
        sizes = self.a.layout.size(first), self.b.layout.size(second)
        if sizes[0] != sizes[1]:
            return "undecided", f"it has {sizes[0]} members against {sizes[1]}"
        if first is None or second is None:
            return _SAME
        x, y = _places(self.a, first), _places(self.b, second)
        if x.shape != y.shape:
            return "undecided", f"the sets {first} and {second} are of different kinds"
        if (x == y).all():
            return _SAME
        if (x[:, np.lexsort(x)] == y[:, np.lexsort(y)]).all():
            return _REORDERED
        member = int(np.argmax((x != y).any(axis=0)))
        files = at(self.a.sets[first].where) + at(self.b.sets[second].where)
        return "differ", f"member {member} of {first} is at another place{files}"

    def cables(self, states: dict[str, str]) -> Iterator[EquationResult]:
        """The resistors of each pair of potentials, which hold their geometry and resistivity."""
        theirs = {cable.potential: (name, cable) for name, cable in self.b.cables.items()}
        for name, cable in self.a.cables.items():
            if states.get(cable.potential) not in theirs:
                continue
            other, twin = theirs[states[cable.potential]]
            x = self.a.layout.tree(name, self.a.parameters[cable.resistivity])
            y = self.b.layout.tree(other, self.b.parameters[twin.resistivity])
            finding = _SAME
            if not (np.array_equal(x.parents, y.parents) and np.array_equal(x.children, y.children)):
                is_alike = x.nodes == y.nodes and not len(
                    self._unequal(np.sort(x.conductances), np.sort(y.conductances))
                )
                finding = (
                    "undecided" if is_alike or x.size != y.size else "differ",
                    "its compartments are joined in another way",
                )
            elif len(unequal := self._unequal(x.conductances, y.conductances)):
                link = unequal[0]
                place = self.a.layout.label(name, int(min(x.parents[link], x.children[link], x.size - 1)))
                shown = against(x.conductances[link], y.conductances[link])
                finding = (
                    "differ",
                    f"the axial conductance beside {place} is {shown} nS, by geometry or resistivity",
                )
            yield EquationResult(f"the cable of {cable.potential}", finding[0], "table", finding[1])


def _places(model: FlatModel, name: str) -> Array:
    """Rows that say where each member lies."""
    item, layout = model.sets[name], model.layout
    if not isinstance(item, Attached):
        return np.array([layout.index(name, item.within if isinstance(item, Region) else name)], dtype=float)
    ends = [(link.to, pre) for pre, link in ((False, item.at), (True, item.pre)) if link]
    return np.array(
        [row for to, pre in ends for row in (layout.index(name, to, pre), layout.ends(name, pre))],
        dtype=float,
    )
