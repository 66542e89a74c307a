"""Keeping, of synapses with linear dynamics, only their sum at each target.

That is exact for states which
- change in proportion to each other, by factors that are the same for all at one target;
- are only added to by events, and by amounts that do not depend on them; and
- are read only in sums over those targets, again by factors that are the same for all at one.

Where a table holds synapses of several kinds, such as fast and slow ones, each kind at each target is taken
for a target of its own.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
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
        self._by_kind = {link: self._split_by_kind(link) for link in set(self.links.values())}
        self.links = {state: self._by_kind[link][0] for state, link in self.links.items()}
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
        sums = {node: self._whole_sum(node) for node in self._sums if self._read_by(node)}
        self.with_totals = Substitution({node: total for node, total in sums.items() if total})
        rest = [
            *self._others,
            *(rate for state, rate in self._original_rates.items() if state not in self.states),
        ]
        return unfit | self._read_by(*map(self.with_totals, rest), *self.rates.values())

    def _split_by_kind(self, link: IndexMap) -> tuple[IndexMap, IndexMap]:
        """Return a link from the members to each kind at each target, and one from those to the targets."""
        formulas = [
            self._original_rates.get(state, state) for state, own in self.links.items() if own is link
        ]
        formulas += (node.args[0] for node in self._sums if node.link is link and self._read_by(node))
        forms = (self._dependencies.form(node, self.states, len(link)) for node in formulas)
        factors = [factor for form in forms for factor in form.multiples.values()]
        inner = operations(factors, lambda node: node.size != 1 and node.op not in CROSS_SET_OPS)
        parts = dict.fromkeys([*factors, *(arg for node in inner for arg in node.args)])
        constants = [node for node in parts if not node.varies and node.size == len(link)]
        graph = formulas[0].graph
        found = graph.decide(partial(_number_kinds, link), *constants)
        if not found:
            return link, graph.link(np.arange(link.target_size), link.target_size)
        kinds = np.frombuffer(found, np.int64)
        targets = np.zeros(kinds.max() + 1, np.int64)
        targets[kinds] = link.members
        return graph.link(kinds, len(targets)), graph.link(targets, link.target_size)

    def _whole_sum(self, node: Node) -> Node | None:
        """Write a sum over the synapses in terms of the totals, or return None if it cannot be."""
        if node.link not in self._by_kind:
            return None
        to_kinds, to_targets = self._by_kind[node.link]
        total = self._sum_from_totals(node.args[0], to_kinds)
        return total and total.scatter_add(to_targets)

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


def _number_kinds(link: IndexMap, *constants: Any) -> bytes:
    """Give one number to all members with the same target and constants, in the order of the targets.

    Return nothing if each target has only one kind, or if too few members are alike for sums to save work.
    """
    kinds, count = link.members, len(link.reached)
    one_of_each = np.zeros(link.target_size, np.int64)
    one_of_each[link.members] = np.arange(len(link))
    for values in constants:
        if not np.array_equal(values[one_of_each][link.members], values):
            rows = values[:, 0] if values.shape[1] == 1 else values  # a sweep has a column for each run
            distinct, which = np.unique(rows, axis=0, return_inverse=True)
            used, kinds = np.unique(kinds * len(distinct) + which.ravel(), return_inverse=True)
            if (count := len(used)) > len(link) // 2:
                return b""
    return b"" if count == len(link.reached) else kinds.astype(np.int64).tobytes()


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
