"""How an equation over one set reads another, and the currents along a cable, as gathers and sums."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nml_bridge.model.expr import Name, Op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import ABSENT
from nml_bridge.model.sets import AXIAL, PRE, SUM_PRE, can_read, operand, variable_of
from nml_bridge.model.varying import Tabulated
from nml_bridge.simulate.lowering.graph import Graph, Indices, Node

Scope = Callable[[str], Node]


def gather_present(node: Node, members: Indices, size: int) -> Node:
    """Read a node, which is over a set of `size`, at each of `members`; zero where that is not in the set."""
    link, present = node.graph.link, (members >= 0) & (members < size)
    if present.all():
        return node.gather(link(members, size))
    return node.gather(link(members[present], size)).scatter_add(link(np.flatnonzero(present), len(members)))


def scatter_add_present(node: Node, members: Indices, size: int) -> Node:
    """Add each of a node's values to its one of `members`, if that is in a set of `size`."""
    link, present = node.graph.link, (members >= 0) & (members < size)
    return node.gather(link(np.flatnonzero(present), len(members))).scatter_add(link(members[present], size))


class CableResistors:
    """A set of compartments as a network of axial resistors.

    Its nodes are the `size` compartments, and then the `junctions`. A scope has the junctions' potentials
    under `junction_name`.
    """

    def __init__(self, model: FlatModel, name: str, resistivity: Node, recorded: Sequence[str]) -> None:
        layout, equation = model.layout, model.cables[name]
        self.potential, self.point_currents = equation.potential, equation.point_currents
        self.junction_name = f"{self.potential}@junctions"
        parts = (wanted.partition("@") for wanted in recorded)
        places = [layout.member(name, place) for of, _, place in parts if of == self.potential and place]
        over = model.set_of(equation.resistivity)
        by_run: Any = (resistivity.value * np.ones((layout.size(over), 1))).T
        trees = [layout.tree(name, Tabulated(over=over, column=values), places) for values in by_run]
        self.tree = tree = trees[0]
        self.size, self.junctions = tree.size, tree.nodes - tree.size
        # Each resistor stands once for each of its ends.
        self._here = np.concatenate([tree.parents, tree.children])
        self._there = np.concatenate([tree.children, tree.parents])
        self._conductances = np.tile(np.column_stack([tree.conductances for tree in trees]), (2, 1))

    def potential_at(self, nodes: Indices, scope: Scope) -> Node:
        inside = gather_present(scope(self.potential), nodes, self.size)
        if (nodes < self.size).all():
            return inside
        outside = gather_present(scope(self.junction_name), nodes - self.size, self.junctions)
        return outside if (nodes >= self.size).all() else inside + outside

    def _weighted_sum(self, values: Node, ends: Indices, first: int, size: int) -> Node:
        """Sum, at each node, the values at some ends of resistors times their conductances."""
        graph = values.graph
        return (values * graph.constant(self._conductances[ends])).scatter_add(
            graph.link(self._here[ends] - first, size)
        )

    def inflow(self, scope: Scope, into_junctions: bool = False) -> Node:
        """Return the axial current into each compartment, or each junction."""
        first, size = (self.size, self.junctions) if into_junctions else (0, self.size)
        own = scope(self.junction_name if into_junctions else self.potential)
        here = (self._here >= self.size) == into_junctions
        total = -(self._weighted_sum(own.graph.one, np.flatnonzero(here), first, size) * own)
        for there in (self._there < self.size, self._there >= self.size):
            if len(ends := np.flatnonzero(here & there)):
                total += self._weighted_sum(self.potential_at(self._there[ends], scope), ends, first, size)
        return total

    def junction_potentials(self, potential: Node) -> Node:
        """Return the potentials of the junctions while no point current flows into them."""
        ends = np.flatnonzero(self._here >= self.size)
        around = gather_present(potential, self._there[ends], self.size)
        top, bottom = (
            self._weighted_sum(x, ends, self.size, self.junctions) for x in (around, around.graph.one)
        )
        return top / bottom


class SetGeometry:
    """Lowers what depends on how a model's sets are linked, and on the shapes of its cables."""

    def __init__(
        self, graph: Graph, model: FlatModel, constants: Mapping[str, Node], recorded: Sequence[str]
    ) -> None:
        self._graph, self._model = graph, model
        self._cables = {
            name: CableResistors(model, name, constants[equation.resistivity], recorded)
            for name, equation in model.cables.items()
        }
        self._by_potential = {cable.potential: cable for cable in self._cables.values()}
        self.with_junctions = [cable for cable in self._cables.values() if cable.junctions]

    def size(self, over: str | None) -> int:
        return self._model.layout.size(over) if over else 1

    def read(self, term: Name | Op, scope: Scope, over: str | None) -> Node:
        """Lower a name, or one of the operators of sets, in an equation over a set."""
        if isinstance(term, Name) and over is None:
            return scope(term.name)
        name, layout = term.name if isinstance(term, Name) else operand(term), self._model.layout
        if isinstance(term, Name) or term.op == PRE:
            pre = isinstance(term, Op)
            if name in self._by_potential and over and not layout.is_spatial(over):
                return self._by_potential[name].potential_at(self._nodes(over, name, pre), scope)
            return self.as_seen_by(scope(name), self._model.set_of(name), over, pre)
        if term.op == AXIAL:
            return self._by_potential[name].inflow(scope)
        cable = self._cables.get(over or "")
        if cable and any(term == current for _, current in cable.point_currents):
            return scatter_add_present(scope(name), self._entries(cable, term), cable.size)
        members = layout.index(self._model.set_of(name), over, term.op == SUM_PRE)
        return scatter_add_present(scope(name), members, self.size(over))

    def as_seen_by(self, node: Node, owner: str | None, reader: str | None, pre: bool = False) -> Node:
        """Return a node over the set `owner` as each member of `reader` sees it."""
        if owner is None or (owner == reader and not pre):
            return node
        return gather_present(node, self._model.layout.index(reader, owner, pre), self.size(owner))

    def _nodes(self, attached: str, potential: str, pre: bool) -> Indices:
        layout = self._model.layout
        compartments = layout.index(attached, self._model.set_of(potential), pre)
        return self._by_potential[potential].tree.nodes_at(compartments, layout.ends(attached, pre))

    def _entries(self, cable: CableResistors, current: Op) -> Indices:
        """Return the nodes of the cable into which the members of a point current flow."""
        model, pre = self._model, current.op == SUM_PRE
        source = model.set_of(operand(current))
        if source is None or model.layout.is_spatial(source):
            return model.layout.index(source, model.set_of(cable.potential), pre)
        return self._nodes(source, cable.potential, pre)

    def balance(self, cable: CableResistors, scope: Scope) -> Node:
        """Return all the current that flows into each junction."""
        total = cable.inflow(scope, into_junctions=True)
        for sign, current in cable.point_currents:
            part = scatter_add_present(
                scope(operand(current)), self._entries(cable, current) - cable.size, cable.junctions
            )
            total = total + part if sign > 0 else total - part
        return total

    def place(self, name: str) -> tuple[str, int]:
        """Return the name in a scope, and the member, that a name such as `v@12:0.5` stands for."""
        variable, over = variable_of(name), self._model.set_of(name)
        if over is None:
            return name, 0
        member = self._model.layout.member(over, name.partition("@")[2])
        cable = self._by_potential.get(variable)
        if cable and member.end != ABSENT:
            return cable.junction_name, cable.tree.node_at(member) - cable.size
        return variable, member.number

    def pairs(self, leaders: str | None, followers: str | None, pre: bool) -> tuple[Indices, Indices]:
        """Return two arrays that pair each member of an event with the members of another that follow it."""
        layout = self._model.layout
        if pre or can_read(self._model.sets, followers, leaders):
            leader_of = layout.index(followers, leaders, pre)
            following = np.flatnonzero(leader_of != ABSENT)
            return leader_of[following], following
        follower_of = layout.index(leaders, followers)
        leading = np.flatnonzero(follower_of != ABSENT)
        return leading, follower_of[leading]
