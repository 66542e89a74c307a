"""Splitting an expression that is linear in some states into their coefficients."""

from __future__ import annotations

from collections.abc import Callable, Set

from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Op, add, div, mul, neg, sub
from nml_bridge.model.flat import FlatModel

# The coefficient of each state, and under "" the part that is free of them all.
LinearForm = dict[str, Expr]


def linear_form(model: FlatModel, expr: Expr, states: Set[str]) -> LinearForm | None:
    """The form of `expr`, or None if it is not linear. Derived variables are opened only as needed."""
    opened: dict[str, LinearForm | None] = {}

    def form_of(node: Expr) -> LinearForm | None:
        if isinstance(node, Name) and node.name in states:
            return {node.name: ONE}
        if isinstance(node, Name) and not states.isdisjoint(model.varying_in(node)):
            if node.name not in opened:
                opened[node.name] = form_of(model.definitions[node.name])
            return opened[node.name]
        if not isinstance(node, Op):
            return {"": node}
        parts = [form_of(arg) for arg in node.args]
        forms = [part for part in parts if part is not None]
        if len(forms) < len(parts):
            return None
        return {"": node} if all(map(_is_free, forms)) else _combine(node, forms)

    try:
        return form_of(expr)
    except RecursionError:  # a chain of definitions too long to open
        return None


def _is_free(form: LinearForm) -> bool:
    return form.keys() == {""}


def _each(build: Callable[..., Expr], *forms: LinearForm) -> LinearForm:
    keys = dict.fromkeys(key for form in forms for key in form)
    return {key: build(*(form.get(key, ZERO) for form in forms)) for key in keys}


def _combine(node: Op, forms: list[LinearForm]) -> LinearForm | None:
    if node.op in ("+", "-"):
        return _each(add if node.op == "+" else sub, *forms)
    if node.op == "neg":
        return _each(neg, *forms)
    if node.op == "*" and _is_free(forms[0]):
        return _each(lambda part: mul(node.args[0], part), forms[1])
    if node.op in ("*", "/") and _is_free(forms[1]):
        return _each(lambda part: (mul if node.op == "*" else div)(part, node.args[1]), forms[0])
    if node.op == "^" and node.args[1] == ONE:
        return forms[0]
    if node.op == "piecewise":
        # A condition that depends on the states has no form, so the conditions here are free of them.
        def choice(*values: Expr) -> Expr:
            return Op("piecewise", tuple(node.args[i] if i % 2 else v for i, v in enumerate(values)))

        return _each(choice, *forms)
    return None
