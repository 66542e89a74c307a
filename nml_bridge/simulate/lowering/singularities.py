"""Removing the removable singularity of x/(exp(x/k) - 1), in any spelling, so that it is accurate at its 0/0.

The quotient is rewritten with vtrap, which the kernel computes by a series near zero.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from nml_bridge.simulate.lowering.affine import affine, agree, base_of
from nml_bridge.simulate.lowering.graph import Graph, Node, Substitution

_MOST_FACTORS = 64
_PRODUCTS = ("*", "/", "neg")
_EXPANDABLE = (*_PRODUCTS, "+", "-", "exp")

# Each factor with its power, 1 or -1.
Factors = list[tuple[Node, int]]


def vtrap(x: Node, y: Node) -> Node:
    """Return x/(exp(x/y) - 1). Its exponential is a node of its own, which other terms may share."""
    graph, ratio = x.graph, x / y
    if not ratio.varies:
        return graph.apply("vtrap", x, y)
    return graph.apply("trap", x, y, ratio, graph.apply("exp", ratio))


class Singularities:
    """Replaces the products in which 0/0 can occur. `remove` must see each arithmetic node as it is made."""

    def __init__(self) -> None:
        self._vanishing: set[Node] = set()  # multiples of exp(u) - 1
        self._products: dict[Node, Node] = {}  # those with such a factor, and their replacements
        self.cancellations = 0

    def remove(self, node: Node) -> Node:
        if node.op in ("+", "-"):
            form = affine(node) if base_of(node).op == "exp" else None
            if form and node.graph.decide(agree, form.scale, -form.offset):
                self._vanishing.add(node)
        elif node not in self._products and self._has_vanishing_factor(node):
            smooth = self._products[node] = self._cancel_in_product(node)
            self._products.setdefault(smooth, smooth)
        return self._products.get(node, node)

    def _has_vanishing_factor(self, node: Node) -> bool:
        return node.op in _PRODUCTS and any(a in self._vanishing or a in self._products for a in node.args)

    def _cancel_in_product(self, node: Node) -> Node:
        factors = _factors(node)
        for factor in factors:
            if factor[0] in self._vanishing and (smooth := _cancel(factor, factors)):
                self.cancellations += 1
                return _product(smooth)
        return node


class Limits:
    """Takes the limit at a 0/0 among constants, such as a rate at the starting voltage or at a clamped one.

    `take` must see each constant as it is folded. Where a difference from an exponential cancels, each
    product with it is computed again, with one of its inputs as a variable, so that `Singularities` can see
    its form.
    """

    def __init__(self) -> None:
        self._exponential: set[Node] = set()  # multiples of an exponential
        self._suspect: set[Node] = set()

    def take(self, node: Node) -> Node:
        op, args = node.graph.origins.get(node, ("", ()))
        if op == "exp" or (op in _PRODUCTS and not self._exponential.isdisjoint(args)):
            self._exponential.add(node)
        if op in ("+", "-") and not self._exponential.isdisjoint(args):
            if node.graph.decide(_has_cancelled, node, args[0]):
                self._suspect.add(node)
        elif op in _PRODUCTS and not self._suspect.isdisjoint(args):
            self._suspect.add(node)
            return _limit(node)
        return node


def _has_cancelled(difference: Any, term: Any) -> bool:
    return bool(np.any(np.abs(difference) <= np.abs(term) / 4))


def _limit(constant: Node) -> Node:
    origins, parts = constant.graph.origins, [constant]
    expanded: set[Node] = set()
    for part in parts:  # this grows as it goes
        if len(expanded) < _MOST_FACTORS and part in origins and origins[part][0] in _EXPANDABLE:
            expanded.add(part)
            parts += [arg for arg in dict.fromkeys(origins[part][1]) if arg not in parts]
    for leaf in (part for part in parts if part not in expanded and part.op != "number"):
        graph, singularities = Graph(), Singularities()
        copies = {part: graph.constant(part.value) for part in parts if part not in expanded}
        value, copies[leaf] = copies[leaf], graph.variable()
        for part in sorted(expanded, key=lambda part: part.index):
            node = graph.apply(origins[part][0], *map(copies.__getitem__, origins[part][1]))
            copies[part] = singularities.remove(node)
        if singularities.cancellations:
            limit = Substitution({copies[leaf]: value})(copies[constant]).value
            if not np.all(np.isnan(limit)):
                return constant.graph.constant(limit)
    return constant


def _cancel(vanishing: tuple[Node, int], factors: Factors) -> Factors | None:
    """Write the factor c*(exp(u) - 1) as c*u/vtrap(u, 1). Return the factors if one of u's then cancels."""
    term, power = vanishing
    graph, form = term.graph, affine(term)
    exponent = form.base.args[0]
    rest = [*factors, (form.scale, power), (vtrap(exponent, graph.one), -power)]
    rest.remove(vanishing)
    cancelled = False
    for factor, inner_power in _factors(exponent):
        if inner_power == 1 and factor.op != "number":
            for partner in rest:
                if partner[1] == -power and (ratio := _ratio(factor, partner[0])):
                    rest.remove(partner)
                    factor, cancelled = ratio, True
                    break
        rest.append((factor, inner_power * power))
    return rest if cancelled else None


def _ratio(top: Node, bottom: Node) -> Node | None:
    """Return top/bottom, if that is a constant."""
    if base_of(top) is not base_of(bottom):
        return None
    ours, theirs = affine(top), affine(bottom)
    ratio = ours.scale / theirs.scale
    return ratio if top.graph.decide(agree, ours.offset, ratio * theirs.offset) else None


def _factors(node: Node) -> Factors:
    found: Factors = []
    pending = [(node, 1)]
    while pending:
        part, power = pending.pop()
        op, args = node.graph.origins.get(part, (part.op, part.args))
        # Constants are opened too, but may not use up the room that the varying factors need.
        if op not in _PRODUCTS or len(found) + len(pending) > _MOST_FACTORS // (1 if part.varies else 2):
            found.append((part, power))
        elif op == "neg":
            pending += [(args[0], power), (node.graph.number(-1), 1)]
        else:
            pending += [(args[1], power if op == "*" else -power), (args[0], power)]
    return found


def _product(factors: Factors) -> Node:
    result = factors[0][0].graph.one
    for factor, power in sorted(factors, key=lambda item: item[0].varies != 0):
        result = result * factor if power == 1 else result / factor
    return result
