"""How each operator and function treats dimensions.

Four walks over expressions read this one table. `dimensions.infer` checks dimensions, `unit_inference` solves
for unknown ones, `rescaling` converts bare numbers, and the LEMS writer's `dimensioning` inserts unit
constants. What a bare number means differs between them, and is not decided here.

>>> SIGNATURES["max"].kind.name, SIGNATURES["heaviside"].kind.name, SIGNATURES["exp"].kind.name
('SUM', 'COMPARISON', 'PURE')
"""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from nml_bridge.model.expr import COMPARISONS, LOGICAL
from nml_bridge.model.units import CURRENT, NONE, TEMPERATURE, Dimension


class Kind(Enum):
    """What an operator asks of its arguments, and how its result follows from them."""

    SUM = auto()  # the arguments agree, and the result has their dimension
    CHOICE = auto()  # as SUM, but every second argument is a condition and takes no part
    COMPARISON = auto()  # the arguments agree, and the result is a pure number
    PRODUCT = auto()  # the first argument times the second to the `power`
    POWER = auto()  # the first argument to a pure number: the second, or 1/2 if there is none
    PURE = auto()  # a function of one pure number, whose result is one too
    FIXED = auto()  # the `arguments` and the `result` have set dimensions
    AXIAL = auto()  # potential times length over resistivity; a current, if those two are what they should be


class Signature(NamedTuple):
    """The rule for one operator.

    `arguments` are given for the kinds PURE and FIXED. `result` holds for those, COMPARISON and AXIAL; for
    the other kinds it follows from the arguments. `power` is for a PRODUCT.
    """

    kind: Kind
    arguments: tuple[Dimension, ...] = ()
    result: Dimension = NONE
    power: int = 1


_PURE_FUNCTIONS = (
    *("exp", "log", "log10", "erf", "erfc", "ceil", "floor"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
SIGNATURES: Mapping[str, Signature] = {
    **dict.fromkeys(("+", "-", "neg", "abs", "min", "max", "mod", "vtrap", "random"), Signature(Kind.SUM)),
    **dict.fromkeys(("pre", "sum", "sum_pre"), Signature(Kind.SUM)),
    "piecewise": Signature(Kind.CHOICE),
    **dict.fromkeys(COMPARISONS | LOGICAL, Signature(Kind.COMPARISON)),
    **dict.fromkeys(("sign", "heaviside", "atan2"), Signature(Kind.COMPARISON)),
    "*": Signature(Kind.PRODUCT),
    "/": Signature(Kind.PRODUCT, power=-1),
    **dict.fromkeys(("^", "sqrt"), Signature(Kind.POWER)),
    **dict.fromkeys(_PURE_FUNCTIONS, Signature(Kind.PURE, (NONE,))),
    "q10_correction": Signature(Kind.FIXED, (NONE, TEMPERATURE, TEMPERATURE)),
    "axial": Signature(Kind.AXIAL, result=CURRENT),
}


def operators_of(*kinds: Kind) -> frozenset[str]:
    return frozenset(operator for operator, signature in SIGNATURES.items() if signature.kind in kinds)
