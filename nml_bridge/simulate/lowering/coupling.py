"""Finding the states that drive each other linearly, such as potentials joined by a cable or a gap junction.

Taking such neighbours explicitly is stable, and wrong once the coupling is fast, so they are solved together.
Any choice here gives a method of second order. It only decides what may be stiff.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Set

import numpy as np

from nml_bridge.simulate.lowering.graph import Node, operations
from nml_bridge.simulate.lowering.linear import Dependencies, split_diagonal

_KEEPING_SIGN = ("*", "/", "neg", "+", "-", "select", "min", "max", "gather", "sum")


def find_coupling(
    rates: Mapping[Node, Node], dependencies: Dependencies, reacting: Set[Node]
) -> dict[Node, set[Node]]:
    """Return for each coupled state those that drive it.

    A state drives another as in diffusion, by a factor that is not negative (which rules out adaptation) and
    that holds no multiple of either (which rules out a gate and its potential). Among the `reacting` states,
    any factor counts.
    """
    candidates = {
        state: {other for other in dependencies.linear(rate) if other is not state or state.size > 1}
        for state, rate in rates.items()
    }
    drivers: dict[Node, set[Node]] = {}
    for state, others in _in_loops(candidates).items():
        _, form = split_diagonal(dependencies.form(rates[state], others, state.size), state)
        drivers[state] = {
            at.state
            for at, factor in form.multiples.items()
            if {state, at.state} <= reacting
            or (dependencies.linear(factor).isdisjoint((state, at.state)) and not _is_negative(factor))
        }
    return _in_loops(drivers)


def _in_loops(drivers: Mapping[Node, set[Node]]) -> dict[Node, set[Node]]:
    """Remove, again and again, the states that drive none or that none drives, and return what is left."""
    left = {state: others & drivers.keys() for state, others in drivers.items()}
    driven: dict[Node, set[Node]] = defaultdict(set)
    for state, others in left.items():
        for other in others:
            driven[other].add(state)
    pending = list(left)
    while pending:
        state = pending.pop()
        if state in left and not (left[state] and driven[state]):
            for other in left.pop(state):
                driven[other].discard(state)
                pending.append(other)
            for other in driven.pop(state, ()):
                left[other].discard(state)
                pending.append(other)
    return left


def _is_negative(factor: Node) -> bool:
    """Whether a factor is negative for some member, if variables and functions are taken to be positive."""
    found: dict[Node, bool] = {}

    def negative(node: Node) -> bool:
        if node.varies:
            return found.get(node, False)
        return node.graph.decide(lambda value: bool(np.any(value < 0)), node)

    for node in operations([factor], lambda node: node.op in _KEEPING_SIGN):
        first, last = negative(node.args[0]), negative(node.args[-1])
        if node.op in ("*", "/"):
            found[node] = first != last
        elif node.op == "neg":
            found[node] = not first
        elif node.op == "+":
            found[node] = first and last
        elif node.op == "-":
            found[node] = first and not last
        else:
            found[node] = first or last
    return negative(factor)
