"""Capping the argument of exp at 700, as NEURON does.

With the cap, a steep rate stays finite where it would otherwise be inf/inf.
"""

from __future__ import annotations

from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Num, Op, is_op, op, transform, walk
from nml_bridge.model.flat import FlatModel

_LARGEST = 700.0
_VOLTAGES = (-200.0123, -100.0123, 0.0123, 100.0123, 200.0123)


def with_capped_exponents(model: FlatModel) -> FlatModel:
    """Write the cap into a model, but only if potentials within 200 mV of zero reach it and it matters."""
    formulas = list(model.expressions())
    points = [model.set(v=v).start_values() for v in _VOLTAGES if "v" in model.parameters]
    steep = [
        node
        for formula in formulas
        for node in walk(formula)
        if isinstance(node, Op)
        and node.op == "exp"
        and any(evaluate(node.args[0], at) > _LARGEST for at in points)
    ]
    # In a/(b + exp(x)) the result is zero either way.
    harmless = [
        part
        for formula in formulas
        for node in walk(formula)
        if isinstance(node, Op) and node.op == "/" and isinstance(below := node.args[1], Op)
        for part in (below.args if is_op(below, "+", "-") else ())
        if part in steep
    ]
    if len(harmless) == len(steep):
        return model

    def cap(node: Expr) -> Expr:
        if isinstance(node, Op) and node in steep:
            return op("exp", op("min", node.args[0], Num(_LARGEST)))
        return node

    return model.mapped(lambda expr: transform(expr, cap))
