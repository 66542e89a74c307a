"""Sections as regions, and values by segment as parameters.

A parameter takes the shortest form that is exact: one number, a number for each of a few groups, or a table.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from nml_bridge.formats.neuron_cell.built import Place
from nml_bridge.formats.neuron_cell.geometry import Geometry
from nml_bridge.fresh_names import numbered_name
from nml_bridge.model.expr import Num
from nml_bridge.model.sets import Compartments, Region, Set
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import ByGroup, Tabulated
from nml_bridge.morphology import ALL, Group, Morphology

COMPARTMENTS = "compartments"
Sections = frozenset[int]
_MOST_VALUES, _MOST_GROUPS_LISTED = 12, 4
_DIGITS = 15  # more would only show the rounding of a script's arithmetic


class Places:
    """Makes the `sets` of a model, and adds groups to its `morphology` where no name stands for a region."""

    def __init__(self, geometry: Geometry, morphology_name: str) -> None:
        self.geometry, self.everywhere = geometry, frozenset(range(len(geometry.names)))
        self.sets: dict[str, Set] = {COMPARTMENTS: Compartments(morphology_name)}
        self._regions = {self.everywhere: COMPARTMENTS}
        self._collections = {ALL: self.everywhere, **geometry.collections}
        self._added: dict[str, Group] = {}

    @property
    def morphology(self) -> Morphology:
        return replace(self.geometry.morphology, groups=self._added | dict(self.geometry.morphology.groups))

    def compartment(self, place: Place) -> int:
        return self.geometry.compartments[place.section][place.position]

    def members(self, sections: Sections) -> list[Place]:
        """List the segments of some sections, in the order of their region's members."""
        found = (Place(n, at) for n in sections for at in range(len(self.geometry.compartments[n])))
        return sorted(found, key=self.compartment)

    def region(self, sections: Sections, user: str) -> str:
        """Return the set for some sections. A new one is named after its only group, or its first user."""
        if sections not in self._regions:
            groups = self._groups_for(sections, self.everywhere, f"with_{user}")
            name = numbered_name(groups[0] if len(groups) == 1 else f"with_{user}", self.sets)
            self.sets[name], self._regions[sections] = Region(COMPARTMENTS, groups), name
        return self._regions[sections]

    def _groups_for(self, wanted: Sections, among: Sections, new_name: str) -> tuple[str, ...]:
        """Name groups that hold just the `wanted` of the sections `among`. Many are joined in a new one."""
        left, found = set(wanted), []
        fitting = {name: own & among for name, own in self._collections.items() if own & among <= wanted}
        while left and fitting:
            best = max(fitting, key=lambda name: (len(fitting[name] & left), -len(self._collections[name])))
            if len(fitting[best] & left) < 2:
                break
            found.append(best)
            left -= fitting.pop(best)
        found += (self.geometry.names[number] for number in sorted(left))
        if len(found) <= _MOST_GROUPS_LISTED:
            return tuple(found)
        name = numbered_name(new_name, self._added, self.geometry.morphology.groups)
        self._added[name], self._collections[name] = Group(includes=tuple(found)), wanted
        return (name,)

    def parameter(
        self, name: str, sections: Sections, value_at: Callable[[Place], float], unit: str | None
    ) -> Parameter:
        """Make the parameter that has these values in the segments of some sections."""
        over, members = self.region(sections, name), self.members(sections)
        column = [float(f"{value_at(place):.{_DIGITS}g}") for place in members]
        by_value = defaultdict(set)
        for place, value in zip(members, column, strict=True):
            by_value[value].add(place.section)
        if len(by_value) == 1:
            return Parameter(column[0], unit, over=over)
        if len(by_value) > _MOST_VALUES or sum(map(len, by_value.values())) > len(sections):
            return Tabulated(unit=unit, over=over, column=column)
        commonest = max(by_value, key=lambda value: len(by_value[value]))
        exceptions = (
            (group, Num(value))
            for value, own in by_value.items()
            if value != commonest
            for group in self._groups_for(frozenset(own), sections, f"other_{name}")
        )
        return ByGroup(unit=unit, over=over, groups=((ALL, Num(commonest)), *exceptions))
