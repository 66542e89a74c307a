"""Finding the term in which two equations differ."""

from __future__ import annotations

from nml_bridge.algebra.equivalence import Comparison
from nml_bridge.model.expr import Expr, Name, Num, Op, div, is_op, mul, names, neg
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.printing import to_text
from nml_bridge.verify.pairing import same_names

_MOST_TERMS = 60
_SHOWN = 2
_LONGEST_TEXT = 160


def differing_terms(comparison: Comparison, x: Expr, y: Expr) -> str:
    """The named parts that differ, and the terms of each sum that the other lacks."""
    a, b = comparison.a, comparison.b
    first, second = _terms(a, x), _terms(b, y)
    if len(first) * len(second) > _MOST_TERMS**2:
        return ""
    for term in list(first):
        twin = next((other for other in second if not comparison.contrast(term, other)), None)
        if twin is not None:
            first.remove(term)
            second.remove(twin)
    text = f"the term {_shown(first)} against {_shown(second)}"
    used = [dependency_order(model.definitions, names(*terms)) for model, terms in ((a, first), (b, second))]
    parts = [
        name for name, other in same_names(*used).items() if comparison.contrast(Name(name), Name(other))
    ]
    return text + (f", through {', '.join(parts[:_SHOWN])}" if parts else "")


def _shown(terms: list[Expr]) -> str:
    texts = [to_text(term) for term in terms[:_SHOWN]]
    cut = [f"`{text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + '...'}`" for text in texts]
    return " and ".join(cut + ["more"] * (len(terms) > _SHOWN)) or "nothing"


def _terms(model: FlatModel, expr: Expr, depth: int = 0) -> list[Expr]:
    """The terms of a sum, with constant factors multiplied in. A name is opened if it is itself a sum."""
    if isinstance(expr, Name) and expr.name in model.derived and depth < 4:
        inner = model.derived[expr.name].expression
        return _terms(model, inner, depth + 1) if is_op(inner, "+", "-", "neg", "*", "/") else [expr]
    if not isinstance(expr, Op) or expr.op not in ("+", "-", "neg", "*", "/"):
        return [] if expr == Num(0.0) else [expr]
    left, right = expr.args[0], expr.args[-1]
    if expr.op in ("+", "-", "neg"):
        signed = [term if expr.op == "+" else neg(term) for term in _terms(model, right, depth)]
        return signed if expr.op == "neg" else _terms(model, left, depth) + signed
    if not model.varying_in(right) and len(found := _terms(model, left, depth)) > 1:
        return [(mul if expr.op == "*" else div)(term, right) for term in found]
    if expr.op == "*" and not model.varying_in(left):
        found = _terms(model, right, depth)
        if sum(bool(model.varying_in(term)) for term in found) > 1:  # g*(E - v) is one term
            return [mul(left, term) for term in found]
    return [expr]
