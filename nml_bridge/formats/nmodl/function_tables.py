"""The data of a FUNCTION_TABLE, which a script gives to NEURON, as a formula.

>>> from nml_bridge.model.evaluate import evaluate
>>> from nml_bridge.model.expr import Name
>>> formula = FunctionTable(values=(1.0, 3.0, 2.0), arguments=(-10.0, 0.0, 20.0)).formula(Name("v"))
>>> [evaluate(formula, {"v": v}) for v in (-50, -5, 10, 50)]
[1.0, 2.0, 2.5, 2.0]
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Expr, Num, add, mul, op, piecewise, sub


@dataclass(frozen=True)
class FunctionTable:
    """A function's `values` at increasing `arguments`. One value without any argument is a constant."""

    values: Sequence[float]
    arguments: Sequence[float] = ()

    def __post_init__(self) -> None:
        if len(self.values) != (len(self.arguments) or 1):
            raise BridgeError("a FUNCTION_TABLE needs one value for each argument, or one constant")
        is_finite = all(map(math.isfinite, (*self.values, *self.arguments)))
        if not is_finite or any(low >= high for low, high in pairwise(self.arguments)):
            raise BridgeError("a FUNCTION_TABLE needs finite numbers, and arguments that increase")

    def formula(self, argument: Expr) -> Expr:
        """Interpolate linearly, and hold the values at the ends beyond them, as NEURON does."""
        if len(set(self.values)) == 1:
            return Num(float(self.values[0]))
        points = [(float(x), float(y)) for x, y in zip(self.arguments, self.values, strict=True)]
        cases: list[tuple[Expr, Expr]] = [(Num(points[0][1]), op("<", argument, Num(points[0][0])))]
        for (left, start), (right, end) in pairwise(points):
            offset = add(argument, Num(-left)) if left < 0 else sub(argument, Num(left))
            line = add(Num(start), mul(Num((end - start) / (right - left)), offset))
            cases.append((line, op("<", argument, Num(right))))
        return piecewise(cases, Num(points[-1][1]))
