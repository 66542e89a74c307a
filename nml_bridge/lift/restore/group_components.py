"""Giving a population or projection in a shared set its own component, if it has numbers of its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from nml_bridge.flatten.on_sets.outline import ROWS, TABLE
from nml_bridge.flatten.on_sets.source_groups import SourceGroup, groups_in
from nml_bridge.lift.restore.density_groups import at_new_place
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.own_components import PARTS, USES, values_in_row, with_component
from nml_bridge.model.element import Element, reference
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Population
from nml_bridge.model.varying import Tabulated


class GroupComponents:
    """Fills in the numbers of components whose parameters are columns of a shared set.

    Each group takes the numbers of its first member, and reading back shows whether the others have them too.
    The most usual numbers stay with the component, and any others go to a copy. `changed` has the components
    that were filled in, by id, and `added` the copies.
    """

    def __init__(self, filler: Filler, notices: list[str], makes_copies: bool) -> None:
        self.model, self.filler, self.notices, self.makes_copies = filler.model, filler, notices, makes_copies
        self.components = {item.id: item for item in filler.document.children if item.id}
        self.ids, self.changed, self.added = Ids(self.components), dict[str, Element](), list[Element]()

    def network(self, network: Element) -> Element:
        """Return the network with each group using the component that has its numbers."""
        copies: dict[tuple[str, str, str], str] = {}
        for over, groups in groups_in(self.model, network).items():
            users = defaultdict[str, list[SourceGroup]](list)
            for group in groups if len({group.id for group in groups}) > 1 else ():
                if group.component in self.components and group.members:
                    users[group.component].append(group)
            for name, own in users.items():
                for group, copy in self._split(name, over, own):
                    if isinstance(self.model.sets[over], Population):
                        network = with_component(network, group.id, copy)
                    else:
                        copies[group.id, over, name] = copy
        return (
            network.with_children(_with_copies(item, copies) for item in network.children)
            if copies
            else network
        )

    def _split(self, name: str, over: str, groups: list[SourceGroup]) -> Iterator[tuple[SourceGroup, str]]:
        """Fill in one component, and yield each group that needs a copy, with the copy's id."""
        columns = dict(columns_of(self.model, self.components, self.components[name], over))
        if not columns:
            return
        alike = defaultdict[tuple[float, ...], list[SourceGroup]](list)
        for group in groups:
            alike[tuple(column.column[group.members[0]] for column in columns.values())].append(group)
        usual, *others = sorted(alike.values(), key=len, reverse=True)
        self._fill(name, usual[0], {}, is_copy=False)
        for own in others if self.makes_copies else ():
            copy = self._fill(name, own[0], {}, is_copy=True)
            self.notices.append(
                f"'{own[0].id}' has values of its own, so it gets '{copy}', a copy of '{name}'"
            )
            yield from ((group, copy) for group in own)

    def _fill(self, name: str, group: SourceGroup, done: dict[str, str], is_copy: bool) -> str:
        """Give a component, or a copy, the numbers of a group. Return its id, as `done` then does."""

        def with_parts(item: Element) -> Element:
            parts = {
                key: text for key, text in item.attributes.items() if key in PARTS and text in self.components
            }
            changes = {key: self._fill(text, group, done, is_copy) for key, text in parts.items()}
            if item.get("spikeTarget") == f"./{item.get('synapse')}":
                changes["spikeTarget"] = f"./{changes.get('synapse') or item.get('synapse')}"
            return item.with_attributes(**changes).with_children(map(with_parts, item.children))

        if name not in done:
            done[name], original = name, self.components[name]
            if any(columns_of(self.model, self.components, original, group.over)):
                values = values_in_row(self.model, original, group.over, group.members[0])
                filled = with_parts(self.filler.fill_in(original, values))
                filled = filled.with_attributes(**{TABLE: None, ROWS: None})
                if is_copy:
                    done[name] = self.ids.new(f"{name}_{group.id}")
                    self.added.append(at_new_place(filled).with_attributes(id=done[name]))
                else:
                    self.changed[name] = filled
        return done[name]


def columns_of(
    model: FlatModel, components: Mapping[str, Element], component: Element, over: str
) -> Iterator[tuple[str, Tabulated]]:
    """Yield the columns that a component refers to, or one that it is made of, such as a channel."""
    wholes, seen = [component], {component.id}
    for item in (item for whole in wholes for item in whole.walk()):  # the list grows
        for name in (reference(item, attribute) for attribute in item.attributes):
            if isinstance(value := model.parameters.get(name), Tabulated) and value.over == over:
                yield name, value
        for name in map(item.get, PARTS):
            if name in components and name not in seen:
                seen.add(name)
                wholes.append(components[name])


def _with_copies(holder: Element, copies: dict[tuple[str, str, str], str]) -> Element:
    """Make a projection or input list, and its patterns, name the copies."""

    def redirect(item: Element, over: str) -> Element:
        keys = {key: (holder.id, over, item.get(key)) for key in USES if key != "preComponent"}
        return item.with_attributes(**{key: copies[own] for key, own in keys.items() if own in copies})

    for over in {pattern.get(TABLE) for pattern in holder.children} - {""}:
        patterns = [redirect(p, over) if p.get(TABLE) == over else p for p in holder.children]
        holder = redirect(holder, over).with_children(patterns)
    return holder
