"""An instance of a component, in the tree that a model unfolds into, and the paths through that tree."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.flatten.instantiate.component import Component
from nml_bridge.formats.lems.java_order import in_java_order
from nml_bridge.formats.lems.types import ComponentType
from nml_bridge.model.element import Element

MEMBERS = "members"  # the slot of what a <MultiInstantiate> makes, such as the cells of a population


@dataclass(eq=False)
class Instance:
    """One use of a component, with states of its own.

    - `slot` is the name under which its parent holds it: that of a <Child>, <Children> or <Attachments>.
    - `path` is how LEMS addresses it from the root, and `serial` counts all instances as they are made.
    - `index` counts within its list or population, or among the attachments of one component to a cell.
    - `is_attached` says that a connection made it, as it does a synapse or an input.
    - `is_copied` says that jLEMS runs a copy of its type, which is not quite like the original.
    - A `label` stands, in the names of its variables, for its place in the tree, and an `alias` tells it
      from others where its id would not.
    - `slots` and `by_id` hold its parts, and `peers` the other end of a <Tunnel>, as in a gap junction.
    - `assigned` has, by property, the <Assign> that sets it and the instance whose rule that is.
    """

    component: Component
    parent: Instance | None
    slot: str
    path: str
    serial: int
    index: int = 0
    is_attached: bool = False
    is_copied: bool = False
    label: str = ""
    alias: str = ""
    slots: dict[str, list[Instance]] = field(default_factory=dict)
    by_id: dict[str, Instance] = field(default_factory=dict)
    peers: dict[str, Instance] = field(default_factory=dict)
    assigned: dict[str, tuple[Instance, Element]] = field(default_factory=dict)

    @property
    def type(self) -> ComponentType:
        return self.component.type

    @property
    def element(self) -> Element:
        return self.component.element

    def lineage(self) -> Iterator[Instance]:
        """Yield the instance, and then its ancestors."""
        yield self
        if self.parent:
            yield from self.parent.lineage()

    def within(self, *types: str) -> Instance | None:
        """Find the nearest instance of one of these types, among itself and its ancestors."""
        return next((item for item in self.lineage() if item.type.is_a(*types)), None)

    def path_to(self, name: str) -> str:
        return f"{self.path}/{name}" if self.path else name

    @property
    def members(self) -> list[Instance]:
        """A population's cells, however it lists them."""
        listed = [
            cell for item in self.slots.get("instances", []) for cell in item.slots.get("component", [])
        ]
        return self.slots.get(MEMBERS) or listed

    @property
    def only_list(self) -> list[Instance]:
        """The parts in its <Children> or <Attachments>, if just one of those has any."""
        lists = [
            parts
            for name, parts in self.slots.items()
            if name in self.type.declared("Children", "Attachments")
        ]
        return lists[0] if len(lists) == 1 else []

    def in_stepping_order(self) -> list[Instance]:
        """List its parts as jLEMS advances them: single ones, then lists, attachments and members."""
        singles = in_java_order(name for name in self.slots if name in self.type.declared("Child"))
        lists = [name for name in self.slots if name in self.type.declared("Children")]
        last = [*in_java_order(self.type.declared("Attachments")), MEMBERS]
        referred = [name for name in self.slots if name not in (*singles, *lists, *last)]
        return [
            part
            for name in dict.fromkeys((*singles, *referred, *lists, *last))
            for part in self.slots.get(name, ())
        ]

    def step(self, name: str) -> Instance | None:
        """Follow one step of a LEMS path, or return None."""
        if name in (".", "..", "this", "parent"):
            return self if name in (".", "this") else self.parent
        if match := re.fullmatch(r"(.*)\[([0-9]{1,9})\]", name):
            group = self.step(match[1]) if match[1] else self
            items = (
                (group.members if group else [])
                or self.slots.get(match[1])
                or (group.only_list if group else [])
            )
            return items[int(match[2])] if int(match[2]) < len(items) else None
        if name in self.type.declared("Link") and self.parent:
            return self.parent.by_id.get(self.element.get(name))
        if name in self.peers or name in self.by_id:
            return self.peers.get(name) or self.by_id[name]
        if len(self.slots.get(name, ())) == 1:
            return self.slots[name][0]
        # `pop/0/cell` is commonly written for a population that has only a size.
        return self if self.slot == MEMBERS and name == self.element.id else None

    def find(self, path: str) -> Instance:
        """Follow a LEMS path, such as `pop[3]/leak`, or raise an error that says where it ends."""
        found = self
        for name in filter(None, path.split("/")):
            following = found.step(name)
            if following is None:
                group = found.step(name.partition("[")[0])
                known = [*found.by_id, *found.slots]
                hint = f"its size is {len(group.members)}" if group else did_you_mean(name, known)
                raise BridgeError(f"the path '{path}' leads nowhere at '{name}'", hint=hint)
            found = following
        return found
