"""The path by which a simulation of the written NeuroML records each of the model's output columns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from nml_bridge.equivalence.sets.correspondence import home_of
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.flatten.on_sets.member_sources import origin_in_member
from nml_bridge.lift.check.pairing import SetPairing
from nml_bridge.lift.restore.wiring import CellPaths
from nml_bridge.model.element import Element
from nml_bridge.model.flat import Column, FlatModel
from nml_bridge.model.sets import Attached, Population, variable_of


class ColumnFinder:
    """Finds the model's output columns in the returned model.

    `network` is the written one, if there is any.
    """

    def __init__(self, pairing: SetPairing, network: Element | None) -> None:
        self.pairing, self.model, self.returned = pairing, pairing.model, pairing.returned
        self.members = CellPaths(self.returned, network) if network else None

    def counterparts(self) -> dict[Column, Column]:
        """Map each of the model's columns to the one of `returned` that records the same, if one does."""
        theirs = {(file.id, c.id): c for file in self.returned.outputs for c in file.columns}
        pairs = ((c, theirs.get((file.id, c.id))) for file in self.model.outputs for c in file.columns)
        return {
            column: counterpart
            for column, counterpart in pairs
            if counterpart and self._is_same(column.name, counterpart.name)
        }

    def _is_same(self, ours: str, theirs: str) -> bool:
        names, variable = self.pairing.names, variable_of(theirs)
        # The check has shown that a new cell sends its spikes when the model's does.
        is_spike = variable in self.returned.events and (variable_of(ours), variable) in self.pairing.spikes()
        if names.get(variable, variable) != variable_of(ours) and not is_spike:
            return False
        here, there = self.model.set_of(ours), self.returned.set_of(theirs)
        if not here or not there:
            return not here and not there
        over, member, end = _place(self.returned, theirs)
        return _place(self.model, ours)[1:] == (self.pairing.own_members(over)[member], end)

    def paths(self, columns: Iterable[Column]) -> Mapping[Column, str]:
        """Give the LEMS path of each of the columns that NeuroML can record."""
        found = {}
        for column in columns:
            if variable_of(column.name) in self.model.events:
                with suppress(BridgeError, NotApplicable):
                    found[column] = self._sender(column.name)
            for name in (name for name, own in self.pairing.names.items() if own == variable_of(column.name)):
                with suppress(BridgeError, NotApplicable):
                    found[column] = self._path(name, column.name.partition("@")[2] or "0")
        return found

    def _sender(self, name: str) -> str:
        """Return the path to the point cell that fires an event."""
        over = self.model.set_of(name) or ""
        for theirs in (theirs for theirs, ours in self.pairing.sets.items() if ours == over):
            if isinstance(self.returned.sets[theirs], Population):
                member = self.model.layout.member(over, name.partition("@")[2] or "0").number
                for position in np.flatnonzero(self.pairing.own_members(theirs) == member).tolist():
                    return "/".join(self._cell(theirs, position))
        raise NotApplicable("no point cell fires it")

    def _path(self, name: str, member: str) -> str:
        """Return the path to a variable of `returned` in one member of the model's set.

        NeuroML records in the middle of a segment, so a segment is sought whose middle is in that
        compartment.
        """
        returned, layout = self.returned, self.model.layout
        ours, over = self.model.set_of(self.pairing.names[name]) or "", returned.set_of(name) or ""
        item = returned.states.get(name) or returned.derived.get(name)
        home = home_of(returned, over) or ""

        def steps(place: str) -> list[str]:
            return [origin_in_member(returned, f"{name}@{place}")] if item else []

        if not over:
            return item.origin if item else ""
        if isinstance(attached := self.model.sets[ours], Attached):
            if item:
                raise NotApplicable("only the source knows the path of a synapse or input")
            at, row = attached.at, layout.member(ours, member).number
            ours, home = at.to, returned.sets[over].within or ""
            member = (
                f"{at.members[row]}/{at.segments[row]}:{at.fractions[row]}"
                if at.segments
                else str(at.members[row])
            )
        if not layout.is_spatial(ours):
            positions = np.flatnonzero(self.pairing.own_members(home) == layout.member(ours, member).number)
            if not len(positions):
                raise NotApplicable("that cell is in another population")
            return "/".join([*self._cell(home, int(positions[0])), *steps(str(positions[0]))])
        (cell, segment, _), cable = layout.place(ours, member), layout.cable(ours)
        positions = np.flatnonzero(self.pairing.own_members(home) == cell * cable.size)
        if not len(positions):
            raise NotApplicable("that cell is in another population")
        cell = int(positions[0]) // cable.size
        wanted = cable.node(*layout.place(ours, member)[1:])
        for candidate in (segment, *layout.morphology(ours).by_id):
            if cable.node(candidate, 0.5) == wanted:
                if item:
                    returned.layout.member(over, str(candidate))
                return "/".join([*self._cell(home, cell), str(candidate), *steps(f"{cell}/{candidate}")])
        raise NotApplicable("no segment has its middle there")

    def _cell(self, home: str, member: int) -> list[str]:
        return [self.members.path(home, member)] if self.members else []


def _place(model: FlatModel, name: str) -> tuple[str, int, int]:
    """Say which member a column records, as a set that is no region, a number in it and a `Member.end`.

    A spike detector is known by where it sits.
    """
    over, layout = model.set_of(name) or "", model.layout
    member, item = layout.member(over, name.partition("@")[2] or "0"), model.sets[over]
    is_detector = isinstance(item, Attached) and variable_of(name) in model.events and item.pre is None
    home = (item.within if is_detector else home_of(model, over)) or over
    return home, int(layout.index(over, home)[member.number]), member.end
