"""Reassociating arithmetic so that constant factors meet and end up in sums, as fused multiply-adds.

A term is held as multiples of some nodes plus a constant, and becomes operations again only where something
needs its value. Divisions by a quotient, as in (inf - x)/tau, are undone on the way.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nml_bridge.simulate.lowering.graph import CROSS_SET_OPS, Block, Node, operations

_LONGEST_SUM, _MODERATE_BITS = 32, 200


class _Sum(NamedTuple):
    """Multiples of nodes, plus a constant.

    The factors and the constant are the same for all members. A constant that is not counts as a node.
    """

    multiples: dict[Node, Node]
    constant: Node


def reassociate(blocks: Sequence[Block]) -> None:
    """Rewrite the blocks' values in place. Operations that are `exact` stay as they are."""
    roots = [value for block in blocks for value in block.values()]
    order = operations(roots)
    reassociator = _Reassociator(Counter([*roots, *(arg for node in order for arg in node.args)]))
    for node in order:
        reassociator.add(node)
    for block in blocks:
        block.update({target: reassociator.value(value) for target, value in block.items()})


def _is_moderate(constant: Node) -> bool:
    """Whether several constants of this size can be multiplied without leaving the range of doubles."""
    return constant.graph.decide(_is_of_moderate_size, constant)


def _is_of_moderate_size(value: Any) -> bool:
    if isinstance(value, float):
        return abs(math.frexp(value)[1]) < _MODERATE_BITS
    return bool((np.abs(np.frexp(value)[1]) < _MODERATE_BITS).all())


class _Reassociator:
    """Takes operations through `add`, each after its arguments, and gives the rewritten `value` of any."""

    def __init__(self, uses: Counter[Node]) -> None:
        self._uses = uses
        self._sums: dict[Node, _Sum] = {}
        self._values: dict[Node, Node] = {}

    def value(self, node: Node) -> Node:
        if node in self._sums and node not in self._values:
            self._values[node] = _add_up(self._sums[node])
        return self._values.get(node, node)

    def _as_multiple(self, node: Node) -> tuple[Node, Node]:
        """Split a node into a term, which may be 1, and its constant factor."""
        graph, known = node.graph, self._sums.get(node)
        if not node.varies and node.size == 1:
            return graph.one, node
        if known and len(known.multiples) == 1 and known.constant is graph.zero:
            ((term, factor),) = known.multiples.items()
            if _is_moderate(factor):
                return term, factor
        return self.value(node), graph.one

    def _as_sum(self, node: Node) -> _Sum:
        """Return a node as a sum. One that others use too is computed once, and so stays a single term."""
        known = self._sums.get(node)
        if known and self._uses[node] == 1 and len(known.multiples) < _LONGEST_SUM:
            return known
        return _multiple(*self._as_multiple(node))

    def add(self, node: Node) -> None:
        rewritten = None if node.exact else self._rewrite(node)
        if rewritten:
            self._sums[node] = rewritten
        else:
            self._values[node] = new = node.with_args([self.value(arg) for arg in node.args])
            new.exact |= node.exact

    def _rewrite(self, node: Node) -> _Sum | None:
        graph, first, last = node.graph, node.args[0], node.args[-1]
        if node.op in ("+", "-"):
            left, right = self._as_sum(first), self._as_sum(last)
            right = right if node.op == "+" else _scale(right, graph.number(-1))
            multiples = dict(left.multiples)
            for term, factor in right.multiples.items():
                multiples[term] = multiples.get(term, graph.zero) + factor
            return _Sum(multiples, left.constant + right.constant)
        if node.op == "neg":
            return _scale(self._as_sum(first), graph.number(-1))
        if node.op in CROSS_SET_OPS:
            term, factor = self._as_multiple(first)
            return _multiple(node.with_args([term]), factor)
        if node.op not in ("*", "/"):
            return None
        if node.op == "*" and not first.varies:
            first, last = last, first
        if not last.varies and last.size == 1 and _is_moderate(last) and not _is_shift(self._as_sum(first)):
            return _scale(self._as_sum(first), last if node.op == "*" else graph.one / last)
        (left_term, left_factor), (right_term, right_factor) = map(self._as_multiple, (first, last))
        if node.op == "*":
            return _multiple(_product(left_term, right_term), left_factor * right_factor)
        return _multiple(_quotient(left_term, right_term), left_factor / right_factor)


def _multiple(term: Node, factor: Node) -> _Sum:
    graph = term.graph
    return _Sum({}, factor) if term is graph.one else _Sum({term: factor}, graph.zero)


def _is_shift(total: _Sum) -> bool:
    """Whether a sum is like v + 40, which is exact where it cancels, as 0.1*v + 4 is not."""
    factors = total.multiples.values()
    parts = len(factors) + (total.constant is not total.constant.graph.zero)
    return parts == 2 and all(factor.is_number(1) or factor.is_number(-1) for factor in factors)


def _scale(total: _Sum, scale: Node) -> _Sum:
    if not all(map(_is_moderate, total.multiples.values())):
        return _multiple(_add_up(total), scale)
    constant = total.constant if total.constant is scale.graph.zero else total.constant * scale
    return _Sum({term: factor * scale for term, factor in total.multiples.items()}, constant)


def _product(left: Node, right: Node) -> Node:
    for quotient, other in ((left, right), (right, left)):
        if quotient.op == "/" and quotient.args[1] is other:
            return quotient.args[0]
    return left * right


def _quotient(top: Node, bottom: Node) -> Node:
    one = top.graph.one
    if not bottom.varies:
        return top * (one / bottom)
    if bottom.op == "/" and bottom.args[0] is one:
        return _product(top, bottom.args[1])
    return top / bottom


def _add_up(total: _Sum) -> Node:
    """Turn a sum back into operations. The term that is computed last is added last."""
    result = total.constant
    for term, factor in sorted(total.multiples.items(), key=lambda item: item[0].index):
        if not factor.is_number(-1):
            result = result + factor * term
        else:
            result = -term if result is term.graph.zero else result - term
    return result
