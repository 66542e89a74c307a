"""Rewriting x/(exp(x/k) - 1), in any spelling, so that it is accurate through its 0/0."""

from __future__ import annotations

from nml_bridge.simulate.algebra.affine import affine, agree
from nml_bridge.simulate.algebra.graph import Node

_MOST_FACTORS = 64
_PRODUCTS = ("*", "/", "neg")

# Each factor with its power, 1 or -1.
Factors = list[tuple[Node, int]]


def vtrap(x: Node, y: Node) -> Node:
    graph, ratio = x.graph, x / y
    if not ratio.kind:
        return graph.apply("vtrap", x, y)
    return graph.apply("trap", x, y, ratio, graph.apply("exp", ratio))


class Singularities:
    """Shown each arithmetic node as it is made, this replaces the products in which 0/0 can occur."""

    def __init__(self) -> None:
        self._vanishing: set[Node] = set()  # multiples of exp(u) - 1
        self._products: dict[Node, Node] = {}  # those with such a factor, and their replacements

    def removed(self, node: Node) -> Node:
        if node.op in ("+", "-"):
            form = affine(node)
            if form.base.op == "exp" and agree(form.scale, -form.offset):
                self._vanishing.add(node)
        elif node not in self._products and self._has_vanishing_factor(node):
            smooth = self._products[node] = self._cancelled(node)
            self._products.setdefault(smooth, smooth)
        return self._products.get(node, node)

    def _has_vanishing_factor(self, node: Node) -> bool:
        return node.op in _PRODUCTS and any(a in self._vanishing or a in self._products for a in node.args)

    def _cancelled(self, node: Node) -> Node:
        factors = _factors(node)
        for factor in factors:
            if factor[0] in self._vanishing and (smooth := _cancel(factor, factors)):
                return _product(smooth)
        return node


def _cancel(vanishing: tuple[Node, int], factors: Factors) -> Factors | None:
    """The factors with c*(exp(u) - 1) written as c*u/vtrap(u, 1), if a factor of u then cancels."""
    term, power = vanishing
    graph, form = term.graph, affine(term)
    exponent = form.base.args[0]
    inner = _factors(exponent)
    for zero in inner:
        for partner in factors:
            if zero[1] != 1 or partner[1] != -power or not zero[0].kind:
                continue
            ours, theirs = affine(zero[0]), affine(partner[0])
            ratio = ours.scale / theirs.scale
            if ours.base is theirs.base and agree(ours.offset, ratio * theirs.offset):
                kept = [(graph.constant(form.scale * ratio), 1), (vtrap(exponent, graph.one), -1)]
                kept += _without(inner, zero)
                return _without(factors, vanishing, partner) + [(f, p * power) for f, p in kept]
    return None


def _without(factors: Factors, *dropped: tuple[Node, int]) -> Factors:
    rest = list(factors)
    for factor in dropped:
        rest.remove(factor)
    return rest


def _factors(node: Node) -> Factors:
    found: Factors = []
    pending = [(node, 1)]
    while pending:
        part, power = pending.pop()
        if part.op not in _PRODUCTS or len(found) + len(pending) > _MOST_FACTORS:
            found.append((part, power))
        elif part.op == "neg":
            pending += [(part.args[0], power), (node.graph.number(-1), 1)]
        else:
            pending += [(part.args[1], power if part.op == "*" else -power), (part.args[0], power)]
    return found


def _product(factors: Factors) -> Node:
    result = factors[0][0].graph.one
    for factor, power in sorted(factors, key=lambda item: item[0].kind != 0):
        result = result * factor if power == 1 else result / factor
    return result
