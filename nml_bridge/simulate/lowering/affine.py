"""Seeing a term as scale*base + offset, however its constants are spelled.

>>> from nml_bridge.simulate.lowering.graph import Graph
>>> graph = Graph()
>>> v = graph.variable()
>>> base, scale, offset = affine(-(v + graph.number(40)) / graph.number(10))
>>> base is v, scale.value, offset.value
(True, -0.1, -4.0)
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from nml_bridge.simulate.lowering.graph import Node


class Affine(NamedTuple):
    """The term scale*base + offset, whose scale and offset are constant."""

    base: Node
    scale: Node
    offset: Node


def _layers(node: Node) -> list[Node]:
    """List a node that varies, and what is left as each constant factor or term is peeled off it."""
    layers = [node]
    while node.op in ("neg", "+", "-", "*", "/"):
        left, right = node.args[0], node.args[-1]
        if node.op != "neg" and right.varies and (left.varies or node.op == "/"):
            break
        node = left if left.varies else right
        layers.append(node)
    return layers


def base_of(node: Node) -> Node:
    """Return the base of a node's affine form, which costs less than the whole form."""
    return _layers(node)[-1]


def affine(node: Node) -> Affine:
    """Peel the constant factors and terms off a node that varies."""
    *layers, base = _layers(node)
    scale, offset = node.graph.one, node.graph.zero
    for layer in layers:
        left, right = layer.args[0], layer.args[-1]
        constant = right if left.varies else left
        if layer.op == "neg":
            scale = -scale
        elif layer.op == "/":
            scale /= right
        elif layer.op == "*":
            scale *= constant
        elif layer.op == "+":
            offset += scale * constant
        elif right.varies:
            scale, offset = -scale, offset + scale * left
        else:
            offset -= scale * right
    return Affine(base, scale, offset)


def agree(a: Any, b: Any) -> bool:
    """Whether two constants differ by no more than rounding, for every member in every run."""
    if isinstance(a, float) and isinstance(b, float):  # many times as fast
        return bool(abs(a - b) <= 1e-15 * min(abs(a), abs(b)))
    return bool(np.all(np.abs(a - b) <= 1e-15 * np.minimum(np.abs(a), np.abs(b))))
