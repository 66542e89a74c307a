"""Bare numbers beside a temperature in degC, which is in K inside equations."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

from nml_bridge.algebra.dimensions import taken_for_celsius
from nml_bridge.model.expr import Expr, Name, Num, Op, add, sub, transform
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import parse_unit

_CELSIUS = parse_unit("degC")


def in_kelvin(model: FlatModel, in_celsius: Collection[str]) -> FlatModel:
    """Rewrite the numbers that stand beside the temperatures `in_celsius`, for temperatures in K.

    `T - 6.3` becomes `T - 279.45`, `T + 273.15` becomes `T`, and a bare `T0` in `T - T0` gets the unit degC.
    """
    bare = {name: item.value for name, item in model.parameters.items() if not item.unit}
    references: set[str] = set()

    def rewrite(node: Op, place: int) -> Expr:
        other, temperature = node.args[place], node.args[-1 if place == -2 else -2]
        number = None
        if isinstance(other, Num):
            number = other.value
        elif isinstance(other, Name):
            number = bare.get(other.name)
        if number is None or not taken_for_celsius(node.op, number):
            return node
        if node.op == "+":
            is_number = isinstance(other, Num)
            excess = (
                Num(_CELSIUS.from_coherent(number)) if is_number else sub(other, Num(_CELSIUS.to_coherent(0)))
            )
            return add(temperature, excess)
        if isinstance(other, Name):
            references.add(other.name)
            return node
        return _with_number(node, place, _CELSIUS.to_coherent(number))

    model = _rewrite_operations_on(model, in_celsius, rewrite)
    labelled = {name: replace(model.parameters[name], unit="degC") for name in references}
    return replace(model, parameters={**model.parameters, **labelled})


def in_celsius_again(model: FlatModel) -> FlatModel:
    """Turn `T - 279.45` back into `T - 6.3`, for writing."""

    def rewrite(node: Op, place: int) -> Expr:
        other = node.args[place]
        if isinstance(other, Num) and node.op != "+":
            number = _CELSIUS.from_coherent(other.value)
            if taken_for_celsius(node.op, number):
                return _with_number(node, place, number)
        return node

    given = {name for name, item in model.parameters.items() if item.unit and parse_unit(item.unit).offset}
    return _rewrite_operations_on(model, given, rewrite)


def _with_number(node: Op, place: int, number: float) -> Op:
    args = list(node.args)
    args[place] = Num(number)
    return Op(node.op, tuple(args))


def _rewrite_operations_on(
    model: FlatModel, temperatures: Collection[str], rewrite: Callable[[Op, int], Expr]
) -> FlatModel:
    """Rewrite each operation on one of `temperatures`, given the other operand's index, -1 or -2."""

    def visit(node: Expr) -> Expr:
        if isinstance(node, Op) and len(node.args) > 1:
            for one, other in ((-1, -2), (-2, -1)):
                operand = node.args[one]
                if isinstance(operand, Name) and operand.name in temperatures:
                    return rewrite(node, other)
        return node

    return model.mapped(lambda expr: transform(expr, visit)) if temperatures else model
