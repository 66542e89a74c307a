"""A <KineticScheme> as the rates at which it moves occupancy along its edges."""

from __future__ import annotations

from collections.abc import Callable

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Expr, mul, sub, total


def net_flows(
    holder: Instance,
    scheme: Element,
    rate: Callable[[Instance, str], Expr],
    occupancy: Callable[[Instance], Expr],
) -> dict[Instance, Expr]:
    """Return the master equation: what each node gains less what it loses. `rate` reads an edge's rate."""
    nodes = holder.slots.get(scheme.get("nodes"), [])
    flows: list[tuple[Instance, Instance, Expr]] = []
    for edge in holder.slots.get(scheme.get("edges"), []):
        ends = [_find_node(nodes, edge, scheme.get(end)) for end in ("edgeSource", "edgeTarget")]
        for way, (source, target) in (("forwardRate", ends), ("reverseRate", ends[::-1])):
            flows.append((source, target, rate(edge, scheme.get(way))))
    return {
        node: sub(
            total([mul(k, occupancy(a)) for a, b, k in flows if b is node]),
            mul(total([k for a, _, k in flows if a is node]), occupancy(node)),
        )
        for node in nodes
    }


def _find_node(nodes: list[Instance], edge: Instance, link: str) -> Instance:
    name, ids = edge.element.get(link), [node.element.id for node in nodes]
    if name not in ids:
        cause = f"{link} of {edge.element.label} names the unknown state '{name}'"
        raise BridgeError(cause, edge.element.where, did_you_mean(name, ids))
    return nodes[ids.index(name)]
