"""The names of earlier releases for the members of a network: `v_pop_3` for `v@3`.

The first release gave every cell and synapse variables of its own, and small networks are still written so.
Such a name depends on the whole network, since it has only as many suffixes as it needs to be unique. This
module derives the names without spelling the network out. It flattens the stand-in, which has one member of
each set, and asks the naming rule what each of its variables would be called in each member.

A network is "spelled out" if each member has its own variables, and "on sets" if it has one variable for all.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from nml_bridge import limits
from nml_bridge.api.flat_source import short_names, source_on_own_sets
from nml_bridge.api.legacy_owners import Owners
from nml_bridge.flatten.equations.parameters import ParameterOrigin
from nml_bridge.flatten.naming import (
    NameRequest,
    Proposal,
    assign_names,
    identifier,
    propose_name,
)
from nml_bridge.flatten.on_sets.kept import FlatSource
from nml_bridge.flatten.on_sets.members import NetworkMembers
from nml_bridge.flatten.on_sets.optional_variables import always_needed
from nml_bridge.flatten.on_sets.source_groups import target_network
from nml_bridge.memory import collector_paused
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.expr import Name, neg
from nml_bridge.model.flat import SECTIONS, FlatModel
from nml_bridge.model.sets import Attached, Population, variable_of

# On sets, a gap junction has one current. This ends the name of its opposite, which the `pre` cell gets.
AT_PRE = "_at_pre"


class _Variable(NamedTuple):
    """A parameter, variable or event of the stand-in, under its name on sets."""

    name: str
    section: str
    over: str | None
    source: ParameterOrigin
    proposal: Proposal


def was_spelled_out(model: FlatModel) -> bool:
    """Whether the model is on sets, but is small enough that the first release could read its source."""
    if not model.sets or model.morphologies or model.outline is None:
        return False
    cells = sum(item.size for item in model.sets.values() if isinstance(item, Population))
    rows = sum(item.size for item in model.sets.values() if isinstance(item, Attached))
    return cells <= limits.CELLS and rows <= limits.CONNECTIONS


def add_pre_currents(model: FlatModel, wanted: Sequence[str]) -> FlatModel:
    """Add a variable for each wanted current of a gap junction into its `pre` cell."""
    for name in map(variable_of, wanted):
        current = name.removesuffix(AT_PRE)
        if current != name and current in model.derived and not model.defines(name):
            opposite = replace(model.derived[current], expression=neg(Name(current)), origin="")
            model = replace(model, derived={**model.derived, name: opposite})
    return model


def lone_member(model: FlatModel, name: str) -> str:
    """Return the member that the first release knew by the name of this variable on sets, if there is one.

    A constant of a synapse, or a state of the only synapse of its kind, has the same name in both forms.
    """
    over = model.set_of(name) if model.defines(name) else None
    if over is None or name in model.events or not was_spelled_out(model):
        return ""
    is_constant = name in model.derived and model.derived[name].is_parameter
    return f"{name}@0" if is_constant or model.layout.size(over) == 1 else ""


def find_legacy_names(model: FlatModel) -> LegacyNames | None:
    """Derive the names, or return None unless the model is a network of point cells that sets can hold."""
    if model.morphologies or target_network(model) is None:
        return None
    found = source_on_own_sets(model)
    if found is None or found.model.morphologies:
        return None
    return LegacyNames(found, {} if model.sets else short_names(model))


class LegacyNames:
    """Both names of each member of a network. `on_sets` is the network flattened on sets.

    A spelled-out name that is in `shortened` is given in its short form, as a small network has it.
    """

    def __init__(self, source: FlatSource, shortened: Mapping[str, str]) -> None:
        interpretation, on_sets, final_names = source
        self._shortened = shortened
        self.on_sets, self.members = on_sets, NetworkMembers(interpretation)
        self._interpretation = interpretation
        self._variables = list(self._list_variables(final_names))
        self._owners = Owners(interpretation, on_sets, self.members)
        self._by_stems: dict[frozenset[str], dict[str, tuple[str, ...]]] = {}

    @cached_property
    def all(self) -> dict[str, tuple[str, ...]]:
        """The members that each spelled-out name stands for, in the order of the spelled-out model."""
        return self._name_members(self._variables)

    @cached_property
    def spelled_out(self) -> dict[str, str]:
        """The spelled-out name of each member."""
        return {member: name for name, members in self.all.items() for member in members}

    def names_for(self, variables: Container[str]) -> list[str]:
        """List the spelled-out names of all members of these variables."""
        return [name for name, members in self.all.items() if variable_of(members[0]) in variables]

    def columns_for(self, model: FlatModel) -> dict[str, str]:
        """Map each state of the spelled-out model to its member, as the columns of a default recording.

        The only synapse of its kind is `g_s` there, which on sets is the name of the variable. The second
        release headed its column `g_s@0`, so it gets both headings.
        """
        columns = {name: self.all[name][0] for name in self.names_for(model.states)}
        former = short_names(model)
        lone = (name for name in columns if model.defines(former.get(name, name)))
        return columns | {
            name + columns[name].removeprefix(variable_of(columns[name])): columns[name] for name in lone
        }

    def find_in(self, model: FlatModel, name: str) -> tuple[str, ...]:
        """Look up a spelled-out name for a model on sets, which may have been edited since it was read.

        A shared parameter also leads to the copies that sets were given of it.
        """
        found = []
        for member in self._members_named(name):
            if model.defines(variable_of(member).removesuffix(AT_PRE)):
                copies = {f"{member}_{over}": over for over in model.sets}
                found += [
                    member,
                    *(c for c in copies if c in model.parameters and model.set_of(c) == copies[c]),
                ]
        return tuple(found)

    def _members_named(self, name: str) -> tuple[str, ...]:
        """Look up one spelled-out name. For speed, only the variables that it could belong to are named."""
        if "all" in vars(self):
            return self.all.get(name, ())
        stems = frozenset(
            self._stem(v) for v in self._variables if self._shortened or name.startswith(self._stem(v))
        )
        if stems not in self._by_stems:
            families = {v.proposal.family for v in self._variables if self._stem(v) in stems}
            relatives = [v for v in self._variables if v.proposal.family in families]
            self._by_stems[stems] = self._name_members(relatives)
        return self._by_stems[stems].get(name, ())

    def _stem(self, variable: _Variable) -> str:
        """Return the text with which a variable's name begins in every member."""
        pattern, family, _ = variable.proposal
        table = self._interpretation.plan.tables.get(variable.over or "")
        before = pattern.partition("$")[0]
        return before if table and table.components else identifier(before + family)

    def _list_variables(self, final_names: dict[str, str]) -> Iterator[_Variable]:
        model, stand_in = self.on_sets, self._interpretation.stand_in
        for provisional, name in final_names.items():
            source = stand_in.sources[provisional]
            section = next(section for section in SECTIONS if name in getattr(model, section))
            proposal = propose_name(source, stand_in.events.handlers.get(provisional))
            yield _Variable(name, section, model.set_of(name), source, proposal)
            is_junction = source.instance.type.is_a("gapJunction") and source.instance.is_attached
            if is_junction and source.name == "i" and not source.is_recording:
                (peer,) = source.instance.peers.values()
                at_pre = replace(source, instance=peer)
                yield _Variable(
                    name + AT_PRE, section, model.set_of(name), at_pre, propose_name(at_pre, None)
                )

    @collector_paused()
    def _name_members(self, variables: list[_Variable]) -> dict[str, tuple[str, ...]]:
        """Name each member of the variables, and return the members that each name stands for."""
        entries = []
        for variable in variables:
            source, (pattern, family, instance) = variable.source, variable.proposal
            rank = ("states", "parameters", "derived", "events").index(variable.section)
            kept = self._members_that_need(variable)
            for owner in self._owners.of(instance, source.is_shared):
                if kept is None or not kept.isdisjoint(owner.members):
                    own_family = owner.family or family
                    request = NameRequest(
                        pattern,
                        own_family,
                        source.is_shared,
                        owner.key,
                        owner.qualifiers,
                        source.is_recording,
                    )
                    entries.append(((rank, owner.position), request, variable, owner.members))
        entries.sort(key=lambda entry: entry[0])
        fixed = self._interpretation.equations.external_inputs.parameters
        chosen = assign_names([request for _, request, _, _ in entries], fixed)
        found: dict[str, tuple[str, ...]] = {name: (name,) for name in fixed if self.on_sets.defines(name)}
        for name, (_, _, variable, members) in zip(chosen, entries, strict=True):
            is_one = variable.over is None or not members
            found[self._shortened.get(name, name)] = (
                (variable.name,) if is_one else tuple(f"{variable.name}@{n}" for n in members)
            )
        return found

    def _members_that_need(self, variable: _Variable) -> set[int] | None:
        """Return the members that keep a variable when spelled out, or None for all.

        There, a cell keeps its spike only if something follows it.
        """
        if variable.source.is_shared or variable.name in self._always_needed:
            return None
        return self._needed_for_listeners.get(variable.name)

    @cached_property
    def _always_needed(self) -> set[str]:
        states = ((v.name, v.source.name) for v in self._variables if v.section == "states")
        return always_needed(self.on_sets, states)

    @cached_property
    def _needed_for_listeners(self) -> dict[str, set[int]]:
        """By variable, the members in which a connection or a recording needs it."""
        model, listeners = self.on_sets, defaultdict[str, set[int]](set)
        for event in model.events.values():
            for leader in event.after_pre:
                listeners[leader].update(model.layout.link(event.over or "", pre=True).members)
        for name, _, member in (name.partition("@") for name in model.recorded):
            listeners[name].update([int(member)] if member else [])
        needed = defaultdict[str, set[int]](set)
        for root, members in listeners.items():
            for name in dependencies(model, [root]):
                if members and model.set_of(name) == model.set_of(root):
                    needed[name] |= members
        return dict(needed)
