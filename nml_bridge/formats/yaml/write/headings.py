"""A comment above the entries of each cell, channel, pool, synapse and input.

Which entry belongs to which is read from the outline and the origins, so a model that is read and written
again gets the same headings. They are only for people, and a model without an outline has none.
"""

from __future__ import annotations

import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from nml_bridge.formats.yaml.emitter import Headed
from nml_bridge.model.element import SHARES_WITH, Element, reference
from nml_bridge.model.expr import names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached, Compartments

_IN_CELL = ("ionChannel", "concentrationModel")
_ON_CELL = ("synapse", "component", "input", "postComponent")
_NO_COMPONENTS = ("network", "ComponentType", "Constant", "morphology", "biophysicalProperties")
_LONGEST_DESCRIPTION = 100


class _Block(NamedTuple):
    """The entries under one heading: those of a component, the `part`, in one cell or table."""

    owner: str
    part: str


_WHOLE_MODEL = _Block("", "")


class Headings:
    """Finds the component that each name belongs to, as `parts`, and lays out the sections by them."""

    def __init__(self, model: FlatModel) -> None:
        self.model = model
        tops = model.outline.document.children if model.outline else ()
        self.components = {item.id: item for item in tops if item.id and item.tag not in _NO_COMPONENTS}
        self.parts: dict[str, str] = {}
        # The component of each density and species, of each population, and of each table.
        self._held, self._cells, self._tables = dict[str, str](), dict[str, str](), dict[str, str]()
        self._shared_pools = defaultdict[str, dict[str, None]](dict)
        for top in tops:
            self._read_outline(top, top.id if top.id in self.components else "", top.tag == "network")
        self._place_equations()
        self._blocks = self._find_blocks()
        self._ranks = {block: rank for rank, block in enumerate(self._order_blocks())}

    def _read_outline(self, item: Element, part: str, is_in_network: bool) -> None:
        named = next(filter(None, map(item.get, _ON_CELL if is_in_network else _IN_CELL)), "")
        if named in self.components:
            part = item.get(SHARES_WITH) if item.get(SHARES_WITH) in self.components else named
            (self._cells if item.tag.startswith("population") else self._held).setdefault(item.id, part)
        if is_in_network and part and item.get("table"):
            self._tables.setdefault(item.get("table"), part)
        if item.get(SHARES_WITH):
            self._shared_pools[part][named] = None
        for name in (reference(item, attribute) for attribute in item.attributes):
            if part and name in self.model.parameters:
                self.parts.setdefault(name, part)
        for child in item.children:
            self._read_outline(child, part, is_in_network)

    def _place_equations(self) -> None:
        model, users = self.model, defaultdict[str, list[str]](list)
        for name, item in model.equations.items():
            used = names(*item.expressions())
            for other in used:
                users[other].append(name)
            if item.origin:
                self.parts[name] = self._part_at(item.origin, item.over)
            elif name in model.derived:  # a channel's whole current goes with its conductance
                self.parts[name] = next(
                    (self.parts[n] for n in used if n in model.parameters and n in self.parts), ""
                )
        for name in (name for name in model.parameters if name not in self.parts):
            found = {self.parts.get(user, "") for user in users[name]}
            self.parts[name] = found.pop() if len(found) == 1 and model.parameters[name].over else ""
            if not self.parts[name] and model.parameters[name].over:
                self.parts[name] = self._part_at("", model.parameters[name].over)

    def _part_at(self, origin: str, over: str | None) -> str:
        """Find the component that a LEMS path leads into, from a member of a set or from the target."""
        if over in self._tables:
            return self._tables[over]
        steps = origin.split("/")[:-1]
        attached = (step.split(":")[1] for step in steps if step.count(":") == 2)
        cell = self._cell_of(over) if over else self._cells.get(steps[0].partition("[")[0] if steps else "")
        inner = [step for step in steps if step != cell and step not in self._cells]
        held = (self._held.get(step, "") for step in inner)
        target = self.model.outline.target if self.model.outline else ""
        return next((n for n in (*attached, *inner, *held, cell, target) if n and n in self.components), "")

    def _cell_of(self, over: str) -> str:
        item = self.model.sets[self.model.layout.compartments_of(over) or over]
        return self._cells.get(item.origin.partition(" ")[0], "")

    def _owner(self, name: str) -> str:
        """Name the cell, table, synapse or input that an entry is of, or return "" if it is shared."""
        model = self.model
        if over := model.set_of(name):
            is_table = isinstance(model.sets[over], Attached) and over in self._tables
            return over if is_table else model.layout.compartments_of(over) or over
        origin = model.equations[name].origin if name in model.equations else ""
        if ":" in origin:
            return self.parts.get(name, "")
        first, second, *_ = (*origin.split("/"), "") if self._cells else ("", "")
        return f"{first}/{second}" if second.isdigit() else first

    def _find_blocks(self) -> dict[str, _Block]:
        """Put each entry in the block of its part in its owner. What several share goes with the first."""
        model = self.model
        blocks = {
            name: _Block(self._owner(name), self.parts.get(name, ""))
            for name in (*model.equations, *model.parameters)
        }
        owners = {part: owner for owner, part in reversed(blocks.values()) if owner}
        return {
            name: _Block(owner or owners.get(part, ""), part) if part else _WHOLE_MODEL
            for name, (owner, part) in blocks.items()
        }

    def _order_blocks(self) -> list[_Block]:
        """Give all sections one order. It is that of the states, since those are a run's columns.

        A block without states follows the one that it followed among the parameters or variables.
        """
        model = self.model
        following = defaultdict[_Block, list[_Block]](list)
        with_states = dict.fromkeys((_WHOLE_MODEL, *map(self._blocks.__getitem__, model.states)))
        placed = set(with_states)
        for section in (model.parameters, model.derived, model.events):
            blocks = list(dict.fromkeys(map(self._blocks.__getitem__, section)))
            last = {block.owner: block for block in reversed(with_states)}
            for previous, block in zip([_WHOLE_MODEL, *blocks], blocks, strict=False):
                if block not in placed:
                    following[last.get(block.owner, previous)].insert(0, block)
                    placed.add(block)
                last[block.owner] = block
        order, pending = [], list(reversed(with_states))
        while pending:
            order.append(block := pending.pop())
            pending += reversed(following[block])
        # A cell's parts stay together, before whatever came between them.
        owners = {
            owner: rank for rank, owner in enumerate(dict.fromkeys(b.owner for b in (*with_states, *order)))
        }
        return sorted(order, key=lambda block: owners[block.owner])

    def section(self, entries: Mapping[str, Any], *, keeps_order: bool) -> Mapping[str, Any]:
        """Add headings to a section. Unless it `keeps_order`, bring each part's entries together."""
        if len({block.part for block in self._ranks}) < 3:  # one component needs no heading
            return entries
        order = (
            list(entries)
            if keeps_order
            else sorted(entries, key=lambda name: self._ranks[self._blocks[name]])
        )
        return Headed({name: entries[name] for name in order}, dict(self._headings(order)))

    def _headings(self, order: list[str]) -> Iterator[tuple[str, str]]:
        previous = None
        for name in order:
            block = self._blocks[name]
            named = block if block.part in self._in_several_sets else block._replace(owner="")
            if named != previous:
                yield name, self._heading(named) if block.part else "the whole model"
            previous = named

    @cached_property
    def _in_several_sets(self) -> set[str]:
        """The components whose headings must say which set they are in."""
        counts = Counter(block.part for block in self._ranks if block.owner in self.model.sets)
        return {part for part, count in counts.items() if count > 1}

    def _heading(self, block: _Block) -> str:
        """Name a component, or the cells or pools that it stands in for."""
        component = self.components[block.part]
        if block.part in self._alike_cables:
            return f"{self._alike_cables[block.part]} ({component.tag})"
        name = ", ".join(self._shared_pools.get(block.part, [block.part]))
        return _describe(component, f"{name} in {block.owner}" if block.owner else name)

    @cached_property
    def _alike_cables(self) -> dict[str, str | None]:
        """By the first of several cells that share a set of compartments, the name of their population."""
        return {
            self._cell_of(name): item.within
            for name, item in self.model.sets.items()
            if isinstance(item, Compartments) and len(set(map(self._cells.get, item.origin.split()))) > 1
        }


def _describe(component: Element, name: str) -> str:
    """Name a component and its type, with the first line of its notes."""
    kind = component.get("type") or component.tag
    if component.get("table"):  # it is one of several, whose numbers are columns
        return f"{component.get('table')} ({kind})"
    notes = component.first("notes")
    line = notes.text.strip().partition("\n")[0] if notes and not notes.text.lstrip().startswith("<") else ""
    description = textwrap.shorten(line, _LONGEST_DESCRIPTION, placeholder=" ...")
    return f"{name} ({kind})" + (f": {description}" if description else "")
