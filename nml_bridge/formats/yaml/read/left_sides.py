"""An equation's left-hand side, such as `C*dV/dt`, and the equation solved for what it defines.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.printing import to_text
>>> left = with_derivative_marked("tau dV/dt + V", "V", is_state=True, known={"V", "tau"})
>>> to_text(solve_for(parse(left), parse("R*I"), DERIVATIVE))
'(R*I - V)/tau'
"""

from __future__ import annotations

import re
from collections.abc import Collection

from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Expr, Name, Op, neg, op, walk
from nml_bridge.model.parsing import NAME
from nml_bridge.model.typography import plain_text

# Stands for the derivative while the left-hand side is parsed.
DERIVATIVE = "_derivative_"
_DERIVATIVE = re.compile(
    rf"(?P<space>(?<=[\w)])\s+)?(?:(?<!\w)(?:[d∂]\s*[(\[]?({NAME})[)\]]?\s*/\s*[d∂]t\b|"
    rf"d\s*/\s*dt\s*(?:\(({NAME})\)|({NAME}))"
    rf"|(?:Derivative|diff)\(\s*({NAME})(?:\(t\))?\s*,\s*t\s*\)|\\?dot[({{]({NAME})[)}}]|({NAME})(?:'|\u0307|_?dot\b)))"
)
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_INVERSES = {"+": "-", "-": "+", "*": "/", "/": "*"}


def sides(text: str) -> list[str]:
    """The two sides of `C*dV/dt = ...`, or the one of a plain expression."""
    return _EQUALS.split(text, maxsplit=1)


def is_only_name(text: str, name: str = NAME) -> bool:
    """Whether a left-hand side only repeats a name, with or without arguments, as in TVBO's files."""
    return bool(re.fullmatch(rf"\s*{name}\s*(\([\w\s,]*\))?\s*", text))


def with_derivative_marked(text: str, owner: str, is_state: bool, known: Collection[str]) -> str:
    """Replace the derivative of `owner`, in any spelling such as `dV/dt` or `V'`, with DERIVATIVE."""

    def mark(match: re.Match[str]) -> str:
        name = next(filter(None, match.groups()[1:]))
        if match[0].strip() in known:  # a name of the model, such as x_dot
            return match[0]
        if name != owner:
            raise BridgeError(f"it is the derivative of '{name[:80]}', but stands under '{owner}'")
        if not is_state:
            raise BridgeError("it is a derivative", hint=f"move '{owner}' to 'state_variables'")
        return f"*{DERIVATIVE}" if match["space"] else DERIVATIVE  # `C dV/dt` is a product

    return _DERIVATIVE.sub(mark, plain_text(text))


def solve_for(left: Expr, right: Expr, unknown: str) -> Expr:
    """Solve left = right for `unknown`, which must stand once on the left, and only in sums and products."""

    def count(expr: Expr) -> int:
        return sum(node == Name(unknown) for node in walk(expr))

    what = "the derivative" if unknown == DERIVATIVE else f"'{unknown}'"
    if count(left) != 1:
        example = "C*dV/dt" if unknown == DERIVATIVE else unknown
        raise BridgeError(f"it must hold {what} once", hint=f"write it as in '{example}', or leave 'lhs' out")
    while isinstance(left, Op):
        operator, first, last = left.op, left.args[0], left.args[-1]
        if operator == "neg":
            left, right = first, neg(right)
        elif operator not in _INVERSES:
            raise BridgeError(f"it cannot be solved for {what}, which may stand only in sums and products")
        elif count(first):
            left, right = first, op(_INVERSES[operator], right, last)
        elif operator in ("+", "*"):
            left, right = last, op(_INVERSES[operator], right, first)
        else:
            left, right = last, op(operator, first, right)
    return right
