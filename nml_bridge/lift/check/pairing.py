"""Which sets, members and variables of the NeuroML that was read back stand for which of the model's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from nml_bridge.equivalence.sets.correspondence import Correspondence, Match, Rows, home_of, whole_sets
from nml_bridge.lift.emit.draft import COPY, SetPlaces
from nml_bridge.lift.restore.same_members import is_spike_source
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import ABSENT, Indices
from nml_bridge.model.sets import Attached, Compartments, Link, Region, variable_of

# By the id of a projection or input list: each set that has rows of it, and those rows.
RowsByHolder = Mapping[str, list[Rows]]


def within_part(origin: str) -> str:
    """Cut an origin down to its channel or pool, since the density or species that holds that may change."""
    steps = origin.split("/")
    is_inside = len(steps) > 4 and steps[1].startswith(("membraneProperties", "intracellularProperties"))
    return "/".join(steps[3:]) if is_inside else origin


def places_in_source(model: FlatModel) -> SetPlaces:
    """Say where each variable was in the source, by its set and its path within its channel or pool."""
    return SetPlaces(
        {
            (home_of(model, item.over) or "", within_part(item.origin)): n
            for n, item in model.equations.items()
        }
    )


class SetPairing:
    """Pairs the sets, members and variables of the `returned` model with those of the given `model`.

    `sets` and `names` lead from those of `returned` to the model's, and several may lead to one. `constants`
    are the states of `returned` that stand for a constant of the model, with its name.
    """

    def __init__(
        self, model: FlatModel, returned: FlatModel, places: SetPlaces, holders: RowsByHolder
    ) -> None:
        self.model, self.returned, self.places, self.holders = model, returned, places, holders
        self.sets = {name: own for name in returned.sets if (own := self._own_set(name))}
        self.names: dict[str, str] = {}
        self.constants: dict[str, str] = {}
        for name, item in returned.equations.items():
            found = self._own_name(home_of(returned, item.over) or "", item.origin) if item.origin else ""
            own = found.rstrip(COPY)
            if found and (name in returned.states) == (own in model.states):
                self.names[name] = own
            elif found.endswith(COPY) and name in returned.states:
                self.constants[name] = own
        self.matches = list(self._match_members())

    def _own_set(self, name: str) -> str | None:
        item, places = self.returned.sets[name], self.places
        if isinstance(item, Region):
            return None
        if isinstance(item, Compartments) and item.origin in places.populations:
            return places.populations[item.origin]
        if isinstance(item, Attached) and item.origin in places.inputs:
            return places.inputs[item.origin][0]
        alike = [
            n for n, own in self.model.sets.items() if (type(own), own.origin) == (type(item), item.origin)
        ]
        if name in alike:
            return name
        return alike[-1] if alike and item.origin else None

    def _own_name(self, home: str, origin: str) -> str:
        if home and (new := self.places.inputs.get(self.returned.sets[home].origin)):
            _, _, paths = new
            return next((name for name, path in paths.items() if path == origin), "")
        return self.places.names.get((self.sets.get(home, ""), within_part(origin)), "")

    def _match_members(self) -> Iterator[Match]:
        """Match members by their order, but for spike detectors, which are matched by where they sit."""
        yield whole_sets(self.model, None, None)
        is_free = {name: np.ones(self.returned.layout.size(name), bool) for name in self.returned.sets}
        for match in self._match_input_lists():
            yield match
            for rows in match.second:
                is_free[rows.over or ""][rows.members] = False
        for theirs, ours in self.sets.items():
            if is_spike_source(self.model, ours) or is_spike_source(self.returned, theirs):
                yield self._match_by_place(ours, theirs)
            elif len(members := np.flatnonzero(is_free[theirs])[: self.model.layout.size(ours)]):
                yield Match(Rows(ours, np.arange(len(members))), (Rows(theirs, members),))

    def _match_input_lists(self) -> Iterator[Match]:
        """Match the lists that are new, and those that flattening the NeuroML has merged into one table."""
        new: dict[tuple[str, tuple[int, ...]], list[Rows]] = {}
        for holder, (ours, rows, _) in self.places.inputs.items():
            new.setdefault((ours, tuple(rows)), []).extend(self.holders.get(holder, ()))
        for ours, item in self.model.sets.items():
            is_rewritten = any(ours == name for name, _ in new)
            if isinstance(item, Attached) and not is_rewritten and ours not in self.sets.values():
                new[ours, tuple(range(item.size))] = list(self.holders.get(item.origin, ()))
        for (ours, members), parts in new.items():
            if parts and all(len(part.members) == len(members) for part in parts):
                yield Match(Rows(ours, np.array(members)), tuple(parts))

    def _match_by_place(self, ours: str, theirs: str) -> Match:
        there = {place: row for row, place in enumerate(_places_of(self.returned.layout.link(theirs)))}
        partners = np.array(
            [there.get(place, ABSENT) for place in _places_of(self.model.layout.link(ours))], np.int64
        )
        found = np.flatnonzero(partners != ABSENT)
        return Match(Rows(ours, found), (Rows(theirs, partners[found]),))

    def correspondence(self) -> Correspondence:
        pairs = {(own, name) for name, own in self.names.items() if name not in self.returned.derived}
        recorded = self.model.events.keys() & map(variable_of, self.model.recorded)
        events = sorted((own, name) for own, name in pairs if own in recorded)
        return Correspondence(self.model, self.returned, self.matches, pairs, events)

    def own_members(self, over: str) -> Indices:
        """For each member of a set of `returned`, give the member of the model's set that it stands for."""
        members = np.full(self.returned.layout.size(over), ABSENT)
        for match in self.matches:
            for rows in match.second:
                if rows.over == over:
                    members[rows.members] = match.first.members
        return members


def _places_of(link: Link) -> list[tuple[float, ...]]:
    return list(zip(*filter(len, (link.members, link.segments, link.fractions)), strict=True))
