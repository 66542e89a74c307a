"""Making a finished graph cheaper to compute, in place, at the cost of a few roundings."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from nml_bridge.model.expr import COMPARISONS
from nml_bridge.simulate.lowering.affine import Affine, affine, agree
from nml_bridge.simulate.lowering.graph import Node, operations

JUMPS = COMPARISONS | {"floor", "ceil", "sign", "heaviside"}

_ARITHMETIC = frozenset({"+", "-", "*", "/", "neg", "abs", "min", "max", "select"})
_SHARED_POWERS = (1, -1, 2, -2, 4, -4, 8, -8)
# Two exponentials further apart than exp(30) would not leave the range of doubles together.
_LARGEST_SHIFT = 30


def tune(computed: Iterable[Node], exact: Sequence[Node]) -> None:
    """Arithmetic that feeds a jump, or one of `exact`, is left as written: 49*(1/49) is less than 1."""
    nodes = sorted(operations([*computed, *exact]), key=lambda node: node.index)
    sensitive = [arg for node in nodes if node.op in JUMPS or node.op == "mod" for arg in _deciding(node)]
    for node in operations([*exact, *sensitive], lambda node: node.op in _ARITHMETIC):
        node.exact = True
    _share_exponentials([node for node in nodes if node.op == "exp"])
    for node in nodes:
        if not node.exact and (scaling := _scaling(node)):
            term, factor = scaling
            inner = _scaling(term)
            if inner and _moderate(factor) and _moderate(inner[1]):
                term, factor = inner[0], factor * inner[1]
            node.op, node.args = "*", (term, factor)


def _scaling(node: Node) -> tuple[Node, Node] | None:
    """The node as a term times a constant."""
    if node.op == "/" and not node.args[1].kind:
        return node.args[0], node.graph.one / node.args[1]
    if node.op == "*" and not (node.args[0].kind and node.args[1].kind):
        return (node.args[0], node.args[1]) if node.args[0].kind else (node.args[1], node.args[0])
    return None


def _moderate(constant: Node) -> bool:
    """Whether it can be multiplied by another such without leaving the range of doubles."""
    return bool((np.abs(np.frexp(constant.value)[1]) < 500).all())


def _deciding(jump: Node) -> tuple[Node, ...]:
    if jump.op in COMPARISONS and jump.args[1].is_number(0) and jump.args[0].op == "/":
        return jump.args[0].args  # no rounding of the quotient changes its sign
    return jump.args


def _share_exponentials(exponentials: list[Node]) -> None:
    """Compute exp(n*a*x + c) from exp(a*x + b), as its nth power times a constant."""
    forms = {node: affine(node.args[0]) for node in exponentials}
    slopes = {node: abs(float(np.ravel(form.scale)[0])) for node, form in forms.items()}
    computed: dict[object, list[Node]] = defaultdict(list)
    for node in sorted(exponentials, key=slopes.__getitem__):
        related = computed[forms[node].base, round(math.frexp(slopes[node])[0], 10)]
        if not any(_derive(node, forms[node], source, forms[source]) for source in related):
            related.append(node)


def _derive(node: Node, form: Affine, source: Node, source_form: Affine) -> bool:
    power = next((n for n in _SHARED_POWERS if agree(form.scale, n * source_form.scale)), None)
    if power is None or source.size != node.size:
        return False
    shift = form.offset - power * source_form.offset
    if not np.all(np.abs(shift) <= _LARGEST_SHIFT):
        return False
    node.op, node.args = "*" if power > 0 else "/", (node.graph.constant(np.exp(shift)), source ** abs(power))
    return True
