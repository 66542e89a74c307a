"""Finding the events over sets whose members can all be tested and assigned at once, ahead of the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from nml_bridge.simulate.lowering.events import Firing
from nml_bridge.simulate.lowering.graph import Node, operations


class _Use(NamedTuple):
    """The variables that an event reads or writes, and among these the ones of other members."""

    touched: set[Node]
    written: set[Node]
    foreign: set[Node]


def _use_of(firing: Firing) -> _Use:
    roots = [*firing.affect, *firing.affect.values(), *filter(None, [firing.condition])]
    nodes = operations(roots)
    touched = {node for node in (*roots, *(arg for n in nodes for arg in n.args)) if node.op == "variable"}
    written = {target.args[0] if target.args else target for target in firing.affect}
    foreign = {node.args[0] for node in nodes if node.op == "gather"}
    return _Use(touched, written, foreign | {node for node in touched if node.size != firing.size})


def independent_events(firings: Sequence[Firing]) -> list[int]:
    """Return the numbers of the independent events.

    Each assigns only to its own member, follows no event, and shares no changing state with the others.
    """
    followers = {number for firing in firings for number, _ in firing.followers}
    found = [
        n for n, firing in enumerate(firings) if firing.condition and firing.size > 1 and n not in followers
    ]
    uses = list(map(_use_of, firings)) if found else []
    while True:
        others = [uses[number] for number in set(range(len(uses))).difference(found)]
        touched = set[Node]().union(*(use.touched for use in others), *(uses[n].foreign for n in found))
        written = set[Node]().union(*(use.written for use in others))
        remaining = [
            n for n in found if uses[n].written.isdisjoint(touched) and uses[n].touched.isdisjoint(written)
        ]
        if remaining == found:
            return found
        found = remaining
