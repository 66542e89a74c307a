"""Values of expressions, with IEEE results (inf, NaN) where Python would raise."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from nml_bridge.model.expr import Expr, Name, Num, branches
from nml_bridge.model.kinetics import q10_correction, vtrap

_Table = Mapping[str, Callable[..., Any]]

_SHARED: _Table = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "neg": operator.neg, "abs": abs},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne, "and": operator.and_, "or": operator.or_},
    **{"true": lambda: True, "false": lambda: False, "not": lambda x: x ^ True},
    **{"vtrap": vtrap, "q10_correction": q10_correction},
    "random": lambda x: x / 2,  # its mean: real draws are the integrator's business
}
_SAME_NAME = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_SCALAR: _Table = {
    **_SHARED,
    **{name: getattr(math, name) for name in _SAME_NAME},
    **{"/": operator.truediv, "^": math.pow},
}


@cache
def _array_table() -> _Table:
    import numpy as np

    return {
        **_SHARED,
        **{name: getattr(np, name) for name in (*_SAME_NAME, "sign", "ceil", "floor", "mod")},
        **{name: getattr(np, "arc" + name[1:]) for name in ("asin", "acos", "atan", "atan2")},
        **{name: np.vectorize(getattr(math, name), otypes=[float]) for name in ("erf", "erfc")},
        **{"/": np.divide, "^": np.float_power, "min": np.minimum, "max": np.maximum},
        **{"heaviside": lambda x: np.heaviside(x, 0.5), "where": np.where},
    }


def evaluate(expr: Expr, values: Mapping[str, float]) -> float:
    """The value at one point. NumPy is loaded only for the rare functions and results that need it."""
    if isinstance(expr, Num):
        return expr.value
    if isinstance(expr, Name):
        return values[expr.name]
    if expr.op == "piecewise":
        chosen = (value for value, condition in branches(expr) if evaluate(condition, values))
        return evaluate(next(chosen, expr.args[-1]), values)
    args = [evaluate(arg, values) for arg in expr.args]
    try:
        result: float = _SCALAR[expr.op](*args)
    except (KeyError, ArithmeticError, ValueError):
        import numpy as np

        with np.errstate(all="ignore"):
            result = float(_array_table()[expr.op](*args))
    return result


def evaluate_arrays(expr: Expr, values: Mapping[str, Any]) -> Any:
    """The value at many points, where any of `values` may be an array."""
    import numpy as np

    table = _array_table()

    def value_of(node: Expr) -> Any:
        if isinstance(node, Num):
            return node.value
        if isinstance(node, Name):
            return values[node.name]
        args = [value_of(arg) for arg in node.args]
        if node.op != "piecewise":
            return table[node.op](*args)
        result = args[-1]
        for index in range(len(args) - 3, -1, -2):
            result = table["where"](args[index + 1], args[index], result)
        return result

    with np.errstate(all="ignore"):
        return value_of(expr)
