"""Making a finished graph cheaper to compute, in place, at the cost of a few roundings.

Related exponentials are computed from one another, sums and products are reassociated, and divisions by one
divisor become multiplications by its reciprocal.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from nml_bridge.model.expr import COMPARISONS
from nml_bridge.simulate.lowering.affine import Affine, affine, agree
from nml_bridge.simulate.lowering.graph import Block, Node, operations
from nml_bridge.simulate.lowering.reassociate import reassociate

JUMPS = COMPARISONS | {"floor", "ceil", "sign", "heaviside"}

_ARITHMETIC = frozenset({"+", "-", "*", "/", "^", "log", "neg", "abs", "min", "max", "select"})
_SHARED_POWERS = (1, -1, 2, -2, 4, -4, 8, -8)
# Two exponentials further apart than exp(30) would not leave the range of doubles together.
_LARGEST_SHIFT = 30


def optimise(blocks: Sequence[Block], conditions: Sequence[Node], exact: Sequence[Node]) -> None:
    """Optimise the blocks and conditions, and the nodes of `exact`.

    Arithmetic that feeds a jump, or one of `exact`, is left as written, since 49*(1/49) is less than 1.
    """

    def live_nodes() -> list[Node]:
        return operations([*(value for block in blocks for value in block.values()), *conditions, *exact])

    nodes = live_nodes()
    sensitive = [
        arg for node in nodes if node.op in JUMPS or node.op == "mod" for arg in _deciding_terms(node)
    ]
    for node in operations([*exact, *sensitive], lambda node: node.op in _ARITHMETIC):
        node.exact = True
    _share_exponentials([node for node in nodes if node.op == "exp"])
    reassociate(blocks)
    _share_divisions([node for node in live_nodes() if node.op == "/" and not node.exact])


def _share_divisions(quotients: list[Node]) -> None:
    divisors = Counter(node.args[1] for node in quotients)
    for node in quotients:
        (top, bottom), one = node.args, node.graph.one
        if divisors[bottom] > 1 and top is not one:
            node.op, node.args = "*", (top, one / bottom)


def _deciding_terms(jump: Node) -> tuple[Node, ...]:
    if jump.op in COMPARISONS and jump.args[1].is_number(0) and jump.args[0].op == "/":
        return jump.args[0].args  # no rounding of the quotient changes its sign
    return jump.args


def _share_exponentials(exponentials: list[Node]) -> None:
    """Compute exp(n*a*x + c) from exp(a*x + b), as its nth power times a constant."""
    by_base: dict[tuple[Node, int], dict[Node, Affine]] = defaultdict(dict)
    for node in exponentials:
        form = affine(node.args[0])
        by_base[form.base, node.size][node] = form
    for forms in by_base.values():
        nodes, graph = list(forms), exponentials[0].graph
        constants = [part for form in forms.values() for part in (form.scale, form.offset)]
        for place, (source, power) in graph.decide(_find_powers, *constants).items():
            node = nodes[place]
            shift = forms[node].offset - graph.number(power) * forms[nodes[source]].offset
            node.args = graph.compute(np.exp, shift), nodes[source] ** abs(power)
            node.op = "*" if power > 0 else "/"


def _find_powers(*constants: Any) -> dict[int, tuple[int, int]]:
    """Given each exponent's scale and offset, say which exponentials are which power of which other."""
    scales, offsets = constants[::2], constants[1::2]
    slopes = [abs(float(np.ravel(scale)[0])) for scale in scales]
    computed: dict[float, list[int]] = defaultdict(list)
    found = {}
    for place in sorted(range(len(slopes)), key=slopes.__getitem__):
        related = computed[round(math.frexp(slopes[place])[0], 10)]
        for source, power in product(related, _SHARED_POWERS):
            shift = offsets[place] - power * offsets[source]
            if agree(scales[place], power * scales[source]) and np.all(abs(shift) <= _LARGEST_SHIFT):
                found[place] = source, power
                break
        else:
            related.append(place)
    return found
