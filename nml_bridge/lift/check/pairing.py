"""Which sets, members and variables of the NeuroML that was read back stand for which of the model's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nml_bridge.equivalence.sets.correspondence import Correspondence, Match, Rows, home_of, whole_sets
from nml_bridge.flatten.on_sets.alike import ids_in, with_ids
from nml_bridge.flatten.on_sets.member_sources import outline_components
from nml_bridge.flatten.on_sets.source_groups import SourceGroup, all_groups, cable_groups
from nml_bridge.lift.emit.draft import COPY, SetPlaces
from nml_bridge.lift.restore.same_members import is_spike_source
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import ABSENT, Indices
from nml_bridge.model.sets import Attached, Compartments, Link, Population, Region, Set, variable_of

# By the id of a projection or input list: each set that has rows of it, and those rows.
RowsByHolder = Mapping[str, list[Rows]]


def within_part(origin: str) -> str:
    """Cut an origin down to its channel or pool, since the density or species that holds that may change."""
    steps = origin.split("/")
    is_inside = len(steps) > 4 and steps[1].startswith(("membraneProperties", "intracellularProperties"))
    return "/".join(steps[3:]) if is_inside else origin


def places_in_source(model: FlatModel, source_groups: Sequence[SourceGroup] = ()) -> SetPlaces:
    """Say where each variable was in the source, by its set and its path within its channel or pool."""
    components, groups = outline_components(model), defaultdict[str, dict[str, None]](dict)
    for group in source_groups:
        if not model.layout.is_spatial(group.over):  # cables that share a set have the very same channels
            groups[group.over][group.component] = None
    # A set that splits may lose the component that stood in for all, and the parts of another have other ids.
    other_ids = defaultdict[str, list[dict[str, str]]](list)
    for over, names in groups.items():
        first = components.get(over if over in names else next(iter(names)))
        found = (ids_in(first, components[n], components) for n in names if first and n in components)
        other_ids[over] = [ids for ids in found if len(ids) > 1]
    places = SetPlaces()
    for name, item in model.equations.items():
        home = home_of(model, item.over) or ""
        for ids in (*other_ids[home], {}):
            places.names[home, within_part(with_ids(item.origin, ids))] = name
    return places


class SetPairing:
    """Pairs the sets, members and variables of the `returned` model with those of the given `model`.

    `sets` and `names` lead from those of `returned` to the model's, and several may lead to one. `constants`
    are the states of `returned` that stand for a constant of the model, with its name. `groups` are the
    populations and projections in the model's sets.
    """

    def __init__(
        self,
        model: FlatModel,
        returned: FlatModel,
        places: SetPlaces,
        holders: RowsByHolder,
        groups: Sequence[SourceGroup] = (),
    ) -> None:
        self.model, self.returned, self.places, self.holders = model, returned, places, holders
        self._split = list(_match_split_sets(model, returned, groups))
        self.split_sets = {match.second[0].over or "": match.first.over or "" for match in self._split}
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
        if isinstance(item, Region) or name in self.split_sets:
            return self.split_sets.get(name)
        first = item.origin.partition(" ")[0]
        if isinstance(item, Attached):
            if item.origin in places.holders:
                return places.holders[item.origin][0]
            if self._is_detector(name):
                host = self._own_set(item.within)
                flags = (over for over, path in places.names if path == "spiking" and over in self.model.sets)
                return next((over for over in flags if self.model.sets[over].within == host), None)
            if item.origin in places.stimuli:
                return None
        elif first in places.populations:
            own = places.populations[first][0]
            is_cells = isinstance(item, Population) and isinstance(self.model.sets[own], Compartments)
            return self.model.sets[own].within if is_cells else own

        def is_alike(own: Set | None) -> bool:
            return own is not None and (type(own), own.origin) == (type(item), item.origin)

        if is_alike(self.model.sets.get(name)):
            return name
        alike = [n for n, own in self.model.sets.items() if is_alike(own)]
        return alike[-1] if alike and item.origin else None

    def _is_detector(self, name: str) -> bool:
        """Whether a set of `returned` is that of a cable's spike detectors."""
        is_attached = isinstance(self.returned.sets[name], Attached)
        return is_attached and any(
            (s.over, s.origin) == (name, "spiking") for s in self.returned.states.values()
        )

    def _own_name(self, home: str, origin: str) -> str:
        return self.places.names.get((self.sets.get(home, ""), within_part(origin)), "")

    def _match_members(self) -> Iterator[Match]:
        """Match members by their order, but for spike detectors, which are matched by where they sit."""
        yield whole_sets(self.model, None, None)
        is_free = {name: np.ones(self.returned.layout.size(name), bool) for name in self.returned.sets}
        for match in (*self._split, *self._match_new_cells(), *self._match_holders()):
            yield match
            for rows in match.second:
                is_free[rows.over or ""][rows.members] = False
        for theirs, ours in self.sets.items():
            if self._is_detector(theirs) or is_spike_source(self.model, ours):
                yield self._match_by_place(ours, theirs)
            elif len(members := np.flatnonzero(is_free[theirs])[: self.model.layout.size(ours)]):
                yield Match(Rows(ours, np.arange(len(members))), (Rows(theirs, members),))

    def _match_new_cells(self) -> Iterator[Match]:
        """Match point cells with their new populations, together with any inputs that they had in them."""
        for theirs, ours in self.sets.items():
            item, places = self.returned.sets[theirs], self.places
            populations = [
                places.populations[name] for name in item.origin.split() if name in places.populations
            ]
            if not isinstance(item, Population) or not populations or populations[0][0] != ours:
                continue
            members = np.concatenate([cells for _, cells in populations])[: item.size]
            stimuli: dict[tuple[int, ...], list[Rows]] = {}
            for holder, (over, cells) in places.stimuli.items():
                if over == ours and cells[0] in members:
                    stimuli.setdefault(tuple(cells), []).extend(self.holders.get(holder, ()))
            plain = np.setdiff1d(members, [cell for cells in stimuli for cell in cells])
            order = np.argsort(members)
            for cells, inputs in (*stimuli.items(), (tuple(plain.tolist()), [])):
                positions = order[np.searchsorted(members[order], cells)]
                if cells and all(len(rows.members) == len(cells) for rows in inputs):
                    yield Match(Rows(ours, np.array(cells)), (Rows(theirs, positions), *inputs))

    def _match_holders(self) -> Iterator[Match]:
        """Match the projections and input lists that are new, or that flattening has merged."""
        new: dict[tuple[str, tuple[int, ...]], list[Rows]] = {}
        for holder, (ours, rows) in self.places.holders.items():
            new.setdefault((ours, tuple(rows)), []).extend(self.holders.get(holder, ()))
        for ours, item in self.model.sets.items():
            is_rewritten = any(ours == name for name, _ in new)
            if isinstance(item, Attached) and not is_rewritten and ours not in self.sets.values():
                new[ours, tuple(range(item.size))] = list(self.holders.get(item.origin, ()))
        for (ours, members), parts in new.items():
            if parts and members and all(len(part.members) == len(members) for part in parts):
                yield Match(Rows(ours, np.array(members)), tuple(parts))

    def _match_by_place(self, ours: str, theirs: str) -> Match:
        link = self.returned.layout.link(theirs)
        for match in (match for match in self._split if match.second[0].over == link.to and link.segments):
            size = self.returned.layout.cable(link.to).size
            cells = dict(
                zip(
                    (match.second[0].members // size).tolist(),
                    (match.first.members // size).tolist(),
                    strict=True,
                )
            )
            link = replace(link, members=[cells[cell] for cell in link.members])
        there = {place: row for row, place in enumerate(_places_of(link))}
        partners = np.array(
            [there.get(place, ABSENT) for place in _places_of(self.model.layout.link(ours))], np.int64
        )
        found = np.flatnonzero(partners != ABSENT)
        return Match(Rows(ours, found), (Rows(theirs, partners[found]),))

    def spikes(self) -> list[tuple[str, str]]:
        """Pair each of the model's recorded events with those of `returned` that are to record it."""
        recorded = [name for name in self.model.events if name in map(variable_of, self.model.recorded)]
        pairs = [(own, name) for name, own in self.names.items() if own in recorded]
        for own in (name for name in recorded if name not in self.names.values()):
            sent = (name for name in map(variable_of, self.returned.recorded) if name in self.returned.events)
            pairs += [
                (own, n)
                for n in sent
                if self.sets.get(self.returned.set_of(n) or "") == self.model.set_of(own)
            ]
        return sorted(set(pairs))

    def correspondence(self) -> Correspondence:
        pairs = {(own, name) for name, own in self.names.items() if name not in self.returned.derived}
        return Correspondence(self.model, self.returned, self.matches, pairs, self.spikes())

    def own_members(self, over: str) -> Indices:
        """For each member of a set of `returned`, give the member of the model's set that it stands for."""
        members = np.full(self.returned.layout.size(over), ABSENT)
        for match in self.matches:
            for rows in match.second:
                if rows.over == over:
                    members[rows.members] = match.first.members
        return members


def _match_split_sets(
    model: FlatModel, returned: FlatModel, groups: Sequence[SourceGroup]
) -> Iterator[Match]:
    """Match each shared set that came back as several, because a group in it is now unlike the rest."""

    def by_id(owner: FlatModel, found: Sequence[SourceGroup]) -> dict[tuple[type, str], list[SourceGroup]]:
        blocks = defaultdict[tuple[type, str], list[SourceGroup]](list)
        for group in found:
            blocks[type(owner.sets[group.over]), group.id].append(group)
        return blocks

    theirs = by_id(returned, [*cable_groups(returned), *all_groups(returned)] if groups else ())
    pairs = defaultdict[str, dict[str, list[tuple[range, range]]]](dict)
    for key, own in by_id(model, groups).items():
        if [len(group.members) for group in own] == [len(group.members) for group in theirs[key]]:
            for a, b in zip(own, theirs[key], strict=True):
                pairs[a.over].setdefault(b.over, []).append((a.members, b.members))
    for ours, parts in pairs.items():
        for other, ranges in parts.items() if len(parts) > 1 else ():
            size = model.layout.cable(ours).size if model.layout.is_spatial(ours) else 1  # a cell's members
            first, second = (
                np.concatenate([np.arange(r.start * size, r.stop * size) for r in side])
                for side in zip(*ranges, strict=True)
            )
            yield Match(Rows(ours, first), (Rows(other, second),))


def _places_of(link: Link) -> list[tuple[float, ...]]:
    return list(zip(*filter(len, (link.members, link.segments, link.fractions)), strict=True))
