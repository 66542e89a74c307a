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
    """`T - 6.3` becomes `T - 279.45`, `T + 273.15` becomes `T`, and a bare `T0` in `T - T0` is in degC."""
    bare = {name: item.value for name, item in model.parameters.items() if not item.unit}
    references: set[str] = set()

    def rewritten(node: Op, place: int) -> Expr:
        other, temperature = node.args[place], node.args[-3 - place]
        number = (
            other.value
            if isinstance(other, Num)
            else bare.get(other.name)
            if isinstance(other, Name)
            else None
        )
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

    model = _beside(model, in_celsius, rewritten)
    labelled = {name: replace(model.parameters[name], unit="degC") for name in references}
    return replace(model, parameters={**model.parameters, **labelled})


def in_celsius_again(model: FlatModel) -> FlatModel:
    def rewritten(node: Op, place: int) -> Expr:
        other = node.args[place]
        if isinstance(other, Num) and node.op != "+":
            number = _CELSIUS.from_coherent(other.value)
            if taken_for_celsius(node.op, number):
                return _with_number(node, place, number)
        return node

    given = {name for name, item in model.parameters.items() if item.unit and parse_unit(item.unit).offset}
    return _beside(model, given, rewritten)


def _with_number(node: Op, place: int, number: float) -> Op:
    args = list(node.args)
    args[place] = Num(number)
    return Op(node.op, tuple(args))


def _beside(model: FlatModel, temperatures: Collection[str], rewrite: Callable[[Op, int], Expr]) -> FlatModel:
    """Rewrites each operation on one of `temperatures`, given the place of the other operand."""

    def visit(node: Expr) -> Expr:
        if isinstance(node, Op) and len(node.args) > 1:
            for one, other in ((-1, -2), (-2, -1)):
                operand = node.args[one]
                if isinstance(operand, Name) and operand.name in temperatures:
                    return rewrite(node, other)
        return node

    return model.mapped(lambda expr: transform(expr, visit)) if temperatures else model
