"""Keeping, of synapses with linear dynamics, only their sum at each target.

That is exact for states which
- change in proportion to each other, by factors that are the same for all at one target;
- are only added to by events, and by amounts that do not depend on them; and
- are read only in sums over those targets, again by factors that are the same for all at one.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nml_bridge.simulate.lowering.events import Firing
from nml_bridge.simulate.lowering.expressions import Lowering
from nml_bridge.simulate.lowering.graph import CROSS_SET_OPS, Block, IndexMap, Node, Substitution, operations
from nml_bridge.simulate.lowering.linear import Dependencies, LinearForm, value_of


def lump(
    lowering: Lowering, rates: Block, blocks: Sequence[Block], firings: Sequence[Firing], read: Iterable[Node]
) -> None:
    """Replace, in place, every state that allows it by its sums at the targets.

    `blocks` hold all else that is computed, and `read` the states that are needed member by member.
    """
    states = (lowering.moving | lowering.held).values()
    lumping = _Lumping({state for state in states if state.size > 1} - set(read), rates, blocks, firings)
    while lumping.states and (unfit := lumping.attempt()):
        lumping.states -= unfit
    if not lumping.states:
        return
    totals, links = lumping.totals, lumping.links
    changed = {
        totals.get(x, x): lumping.rates.get(x) or lumping.with_totals(rate) for x, rate in rates.items()
    }
    rates.clear()
    rates.update(changed)
    for block in blocks:
        block.update(lumping.with_totals.of_values(block))
    at_target = Substitution({state: totals[state].gather(links[state]) for state in totals})
    for firing in firings:
        firing.affect = {at_target(target): at_target(value) for target, value in firing.affect.items()}
    for section in (lowering.moving, lowering.held):
        section.update({name: totals.get(state, state) for name, state in section.items()})
    for state, total in totals.items():
        lowering.initial[total] = lowering.initial.pop(state).scatter_add(links[state])
    lowering.graph.variables = [*(v for v in lowering.graph.variables if v not in totals), *totals.values()]


class _Lumping:
    """The candidates for lumping, as `states`, and after a successful `attempt` what replaces them."""

    def __init__(
        self, states: set[Node], rates: Block, blocks: Sequence[Block], firings: Sequence[Firing]
    ) -> None:
        self.states, self._original_rates, self._firings = states, rates, firings
        self._others = [value for block in blocks for value in block.values()]
        self._dependencies = Dependencies(states)
        everything = operations([*rates.values(), *self._others]) if states else []
        self._sums = [node for node in everything if node.op == "sum" and len(node.link) > node.size]

    def _read_by(self, *nodes: Node) -> set[Node]:
        return self.states & set().union(*map(self._dependencies.of, nodes))

    def attempt(self) -> set[Node]:
        """Try to lump all of `states`. Return some that cannot be lumped, or none on success."""
        self.links: dict[Node, IndexMap] = {}
        for node in self._sums:
            for state in self._read_by(node):
                if state.size == len(node.link):
                    self.links.setdefault(state, node.link)
        linked = list(self.links)
        for state in linked:  # this grows as it goes: an alpha synapse's sum reads one of its two states
            for feeding in self._read_by(self._original_rates.get(state, state)) - self.links.keys():
                if feeding.size == state.size:
                    self.links[feeding] = self.links[state]
                    linked.append(feeding)
        if unfit := (self.states - self.links.keys()) | self._unfit_for_events():
            return unfit
        ordered = sorted(self.states, key=lambda state: state.index)
        self.totals = {
            x: Node(x.graph, "variable", (), x.varies, size=self.links[x].target_size) for x in ordered
        }
        self.rates: Block = {}
        for state in self.states & self._original_rates.keys():
            if rate := self._sum_from_totals(self._original_rates[state], self.links[state], with_rest=False):
                self.rates[state] = rate
            else:
                unfit.add(state)
        sums = {
            node: self._sum_from_totals(node.args[0], node.link) for node in self._sums if self._read_by(node)
        }
        self.with_totals = Substitution({node: total for node, total in sums.items() if total})
        rest = [
            *self._others,
            *(rate for state, rate in self._original_rates.items() if state not in self.states),
        ]
        return unfit | self._read_by(*map(self.with_totals, rest), *self.rates.values())

    def _unfit_for_events(self) -> set[Node]:
        unfit: set[Node] = set()
        for firing in self._firings:
            if firing.condition:
                unfit |= self._read_by(firing.condition)
            for target, value in firing.affect.items():
                own = self._read_by(target)
                form = self._dependencies.form(value, own, target.size)
                adds = value_of(LinearForm(form.multiples, target.graph.zero)) is target
                unfit |= self._read_by(form.rest) if adds else own | self._read_by(value)
        return unfit

    def _sum_from_totals(self, node: Node, link: IndexMap, with_rest: bool = True) -> Node | None:
        """Write a node's sum through the link in terms of the totals, or return None if it cannot be."""
        form = self._dependencies.form(node, self.states, len(link))
        if not with_rest and form.rest is not node.graph.zero:
            return None
        total = form.rest.scatter_add(link)
        for at, multiple in form.multiples.items():
            factor = _at_targets(multiple, link)
            if not (factor and at.is_diagonal and self.links[at.state] is link):
                return None
            total += factor * self.totals[at.state]
        return total


def _at_targets(root: Node, link: IndexMap) -> Node | None:
    """Return a node as one over the link's targets, if it is the same for all members with one target."""
    graph, found = root.graph, dict[Node, Node | None]()
    one_of_each = np.zeros(
        link.target_size, np.int64
    )  # a target that none reaches borrows the first member's
    one_of_each[link.members] = np.arange(len(link))

    def is_same_at_each(values: Any) -> bool:
        return np.array_equal(values[one_of_each][link.members], values)

    def at_targets(node: Node) -> Node | None:
        if node.size == 1 or node in found:
            return found.get(node, node)
        if node.varies and node.op != "gather":
            return None
        if node.varies and node.link is link:
            return node.args[0]
        is_shared = is_same_at_each(node.link.members) if node.varies else graph.decide(is_same_at_each, node)
        return node.gather(graph.link(one_of_each, len(link))) if is_shared else None

    for node in operations([root], lambda node: node.size != 1 and node.op not in CROSS_SET_OPS):
        args = [arg for arg in map(at_targets, node.args) if arg]
        found[node] = node.with_args(args) if len(args) == len(node.args) else None
    return at_targets(root)
