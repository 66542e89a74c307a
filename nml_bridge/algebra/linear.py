"""Splitting an expression that is linear in some states into their coefficients.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.printing import to_text
>>> form = linear_form(FlatModel("gate"), parse("a*(1 - n) - b*n"), {"n"})
>>> to_text(form["n"]), to_text(form[""])
('a*(-1) - b', 'a')
>>> linear_form(FlatModel("gate"), parse("n*n"), {"n"}) is None
True
"""

from __future__ import annotations

from collections.abc import Callable, Set

from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Op, add, div, mul, neg, sub
from nml_bridge.model.flat import FlatModel

# The coefficient of each state, and under "" the part that is free of them all.
LinearForm = dict[str, Expr]


def linear_form(model: FlatModel, expr: Expr, states: Set[str]) -> LinearForm | None:
    """Return the form of `expr`, or None if it is not linear. Derived variables are inlined as needed."""
    inlined: dict[str, LinearForm | None] = {}

    def form_of(node: Expr) -> LinearForm | None:
        if isinstance(node, Name) and node.name in states:
            return {node.name: ONE}
        if isinstance(node, Name) and not states.isdisjoint(model.varying_in(node)):
            if node.name not in inlined:
                inlined[node.name] = form_of(model.definitions[node.name])
            return inlined[node.name]
        if not isinstance(node, Op):
            return {"": node}
        parts = [form_of(arg) for arg in node.args]
        forms = [part for part in parts if part is not None]
        if len(forms) < len(parts):
            return None
        return {"": node} if all(map(_is_free, forms)) else _combine(node, forms)

    try:
        return form_of(expr)
    except RecursionError:  # a chain of definitions too long to inline
        return None


def _is_free(form: LinearForm) -> bool:
    """Whether a form depends on none of the states."""
    return form.keys() == {""}


def _map_coefficients(build: Callable[..., Expr], *forms: LinearForm) -> LinearForm:
    keys = dict.fromkeys(key for form in forms for key in form)
    return {key: build(*(form.get(key, ZERO) for form in forms)) for key in keys}


def _combine(node: Op, forms: list[LinearForm]) -> LinearForm | None:
    """Apply an operator to the forms of its arguments, or return None if the result is not linear."""
    if node.op in ("+", "-"):
        return _map_coefficients(add if node.op == "+" else sub, *forms)
    if node.op == "neg":
        return _map_coefficients(neg, *forms)
    if node.op == "*" and _is_free(forms[0]):
        return _map_coefficients(lambda part: mul(node.args[0], part), forms[1])
    if node.op in ("*", "/") and _is_free(forms[1]):
        return _map_coefficients(lambda part: (mul if node.op == "*" else div)(part, node.args[1]), forms[0])
    if node.op == "^" and node.args[1] == ONE:
        return forms[0]
    if node.op == "piecewise":
        # A condition that depends on the states has no form, so the conditions here are free of them.
        def choice(*values: Expr) -> Expr:
            return Op("piecewise", tuple(node.args[i] if i % 2 else v for i, v in enumerate(values)))

        return _map_coefficients(choice, *forms)
    return None
