"""Seeing a term as scale*base + offset, however its constants are spelled.

>>> from nml_bridge.simulate.lowering.graph import Graph
>>> graph = Graph()
>>> v = graph.variable()
>>> base, scale, offset = affine(-(v + graph.number(40)) / graph.number(10))
>>> base is v, float(scale), float(offset)
(True, -0.1, -4.0)
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from nml_bridge.simulate.lowering.graph import Node


class Affine(NamedTuple):
    """The term scale*base + offset. The scale and the offset are like a constant's value."""

    base: Node
    scale: Any
    offset: Any


def affine(node: Node) -> Affine:
    """Peel the constant factors and terms off a node that varies."""
    scale: Any = np.float64(1)
    offset: Any = np.float64(0)
    while node.op in ("neg", "+", "-", "*", "/"):
        left, right = node.args[0], node.args[-1]
        if node.op == "neg":
            node, scale = left, -scale
        elif (left.varies and right.varies) or (node.op == "/" and right.varies):
            break
        elif node.op == "/":
            node, scale = left, scale / right.value
        elif node.op == "-" and right.varies:
            node, scale, offset = right, -scale, offset + scale * left.value
        elif node.op == "-":
            node, offset = left, offset - scale * right.value
        else:
            varying, constant = (left, right.value) if left.varies else (right, left.value)
            if node.op == "+":
                node, offset = varying, offset + scale * constant
            else:
                node, scale = varying, scale * constant
    return Affine(node, scale, offset)


def agree(a: Any, b: Any) -> bool:
    """Whether two constants differ by no more than rounding, for every member in every run."""
    return bool(np.all(np.abs(a - b) <= 1e-15 * np.minimum(np.abs(a), np.abs(b))))
