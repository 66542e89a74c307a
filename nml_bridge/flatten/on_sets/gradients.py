"""Reading the formula of a non-uniform density as a function of the distance from the root.

LEMS does not evaluate it. NEURON does, so it is in the syntax of hoc, NEURON's interpreter.
"""

from __future__ import annotations

import math
from dataclasses import replace
from decimal import Decimal

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.formats.lems.morphology import plain_number
from nml_bridge.model.element import Element
from nml_bridge.model.expr import (
    ONE,
    ZERO,
    Expr,
    Name,
    Num,
    Op,
    div,
    is_op,
    names,
    op,
    piecewise,
    product,
    sub,
    substitute,
    transform,
)
from nml_bridge.model.parsing import YAML_DIALECT, parse
from nml_bridge.morphology import Morphology

PATH_LENGTH = "Path Length from root"
DISTANCE, NEAREST, FARTHEST = Name("distance"), Name("nearest"), Name("farthest")
HOC_FUNCTIONS = ("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tanh", "atan", "atan2", "erf", "erfc")
_HOC = replace(
    YAML_DIALECT,
    functions={**{name: name for name in HOC_FUNCTIONS}, "H": "heaviside"},
    constants={"PI": Num(math.pi)},
)


class Gradients:
    """The <inhomogeneousParameter>s of one <morphology>."""

    def __init__(self, item: Element, morphology: Morphology) -> None:
        self.morphology = morphology
        self.declared = [
            (group.id, part)
            for group in item.all("segmentGroup")
            for part in group.all("inhomogeneousParameter")
        ]

    def find(self, value: Element, group: str) -> tuple[str, Element]:
        """Find the parameter that an <inhomogeneousValue> on a group refers to, and the group that has it."""
        name = value.get("inhomogeneousParameter")
        found = [(owner, item) for owner, item in self.declared if item.id == name]
        if not found:
            hint = did_you_mean(name, [item.id for _, item in self.declared])
            raise BridgeError(f"there is no <inhomogeneousParameter> '{name}'", value.where, hint)
        return next((pair for pair in found if pair[0] == group), found[0])

    def formula(self, value: Element, group: str) -> Expr:
        """Read an <inhomogeneousValue> on a group as a formula in SI, of `distance` and its extremes."""
        owner, parameter = self.find(value, group)
        variable = parameter.get("variable")
        try:
            expr = transform(parse(value.get("value"), _HOC), _with_closed_step)
            if unknown := [name for name in names(expr) if name != variable]:
                raise BridgeError(
                    f"'{unknown[0]}' is unknown", hint=f"the variable of '{parameter.id}' is '{variable}'"
                )
        except BridgeError as error:
            raise error.located(value.where, f"{value.label}: ") from None
        position = position_of(parameter)
        if owner != group and position != DISTANCE:
            extent = map(Num, self.morphology.cable.extent(owner))
            position = substitute(position, dict(zip((NEAREST.name, FARTHEST.name), extent, strict=True)))
        return with_factors_folded(substitute(expr, {variable: position}))


def with_factors_folded(expr: Expr) -> Expr:
    """Multiply out the numbers in front of a formula, if one is a power of ten that only converts its unit.

    >>> with_factors_folded(parse("1e9*(1e-8*0.2)*exp(p)")) == parse("2*exp(p)")
    True
    """
    factors = _factors(expr)
    numbers = [Decimal(repr(factor.value)) for factor in factors if isinstance(factor, Num)]
    if not 2 <= len(numbers) < len(factors) or not any(
        n.normalize().as_tuple().digits == (1,) for n in numbers
    ):
        return expr
    return product([Num(float(math.prod(numbers))), *(f for f in factors if not isinstance(f, Num))])


def _factors(expr: Expr) -> list[Expr]:
    return (
        [f for arg in expr.args for f in _factors(arg)] if isinstance(expr, Op) and expr.op == "*" else [expr]
    )


def needs_brackets(value: Element) -> bool:
    """Whether a factor written before its text would reach only its first term."""
    return is_op(parse(f"2*{value.get('value')}", _HOC), "+", "-")


def position_of(parameter: Element) -> Expr:
    """Return the variable of an <inhomogeneousParameter>: the distance, shifted and scaled as it says."""
    if parameter.get("metric") != PATH_LENGTH:
        raise BridgeError(f"the metric of {parameter.label} must be '{PATH_LENGTH}'", parameter.where)
    start, end = parameter.first("proximal"), parameter.first("distal")
    for item, attribute, wanted in ((start, "translationStart", 0), (end, "normalizationEnd", 1)):
        if item and plain_number(item, attribute) != wanted:
            raise BridgeError(
                f"{attribute} has a meaning only as {wanted}, not {item.get(attribute)}", item.where
            )
    origin = NEAREST if start else ZERO
    return div(sub(DISTANCE, origin), sub(FARTHEST, origin) if end else ONE)


def _with_closed_step(expr: Expr) -> Expr:
    """Rewrite a step function so that H(0) is 1, as in these formulas. Elsewhere it is a half."""
    if not isinstance(expr, Op) or expr.op != "heaviside":
        return expr
    step = expr.args[0]
    sides = step.args if isinstance(step, Op) and step.op == "-" else (step, ZERO)
    return piecewise([(ONE, op(">=", *sides))], ZERO)
