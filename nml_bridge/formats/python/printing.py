"""Expressions as NumPy code that has no `if`, so that it also runs on arrays and under JAX.

>>> from nml_bridge.model.parsing import parse
>>> to_code(parse("Piecewise((g*n**4/2, t > 5), (0, True))"), python_names(["g", "n"]))
'np.where(t > 5.0, g*n**4/2.0, 0.0)'
>>> python_names(["lambda", "y", "y_"])
{'t': 't', 'y_': 'y_', 'lambda': 'lambda_', 'y': 'y__'}
"""

from __future__ import annotations

import keyword
import math
import re
import unicodedata
from collections.abc import Collection, Mapping

from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.expr import COMPARISONS, Expr, Name, Num, branches, names
from nml_bridge.model.parsing import ATOM, COMPARE, POWER, PRODUCT, SIGN, SUM

# The functions that NumPy lacks. A file defines those that it uses.
HELPERS = {
    "vtrap": '''def vtrap(x, y):
    """x/(exp(x/y) - 1), and near its 0/0 the Taylor series."""
    u = x/y
    is_near = np.abs(u) < 0.01
    far = np.where(is_near, 1.0, u)  # both branches are computed, so neither may divide by zero
    return y*np.where(is_near, 1.0 - u/2.0 + u**2/12.0 - u**4/720.0, far/np.expm1(far))''',
    "q10_correction": """def q10_correction(q10, reference_temperature, temperature):
    return np.power(q10, (temperature - reference_temperature)/10.0)""",
    "heaviside": "def heaviside(x):\n    return np.heaviside(x, 0.5)",
    **{
        name: f"def {name}(x):\n    import math  # for JAX, use jax.scipy.special.{name}\n\n"
        f"    return np.vectorize(math.{name})(x)"
        for name in ("erf", "erfc")
    },
}
# What the body of a generated function reads, besides the model's own names.
_RESERVED = frozenset(
    {*keyword.kwlist, *HELPERS, "__debug__", "np", "t", "y", "p", "before", "as_floats", "float"}
)
_INFIX = {
    **{"+": (" + ", SUM), "-": (" - ", SUM), "*": ("*", PRODUCT), "/": ("/", PRODUCT)},
    **{symbol: (f" {symbol} ", COMPARE) for symbol in COMPARISONS},
}
_NUMPY_NAMES = {
    **{"min": "minimum", "max": "maximum", "^": "power"},
    **{name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "atan2")},
    **{name: f"logical_{name}" for name in ("and", "or", "not")},
}


def python_names(given: Collection[str]) -> dict[str, str]:
    """Give each name an identifier: itself if Python can take it, and otherwise one close to it."""

    def spell(name: str) -> str:
        # Python itself normalises identifiers, so the micro sign and the Greek mu would be one variable.
        normal = unicodedata.normalize("NFKC", name)
        return normal if normal.isidentifier() else "x_" + re.sub("[^A-Za-z0-9]", "_", normal)

    found = {"t": "t"} | {name: name for name in given if spell(name) == name and name not in _RESERVED}
    taken = {*found, *_RESERVED}
    for name in given:
        if name not in found:
            found[name] = fresh_name(spell(name), taken)
            taken.add(found[name])
    return found


def number_code(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value))
    return "np.nan" if math.isnan(value) else "np.inf" if value > 0 else "-np.inf"


def to_code(expr: Expr, identifiers: Mapping[str, str]) -> str:
    def operand(node: Expr, loosest: int) -> str:
        text, precedence = code(node)
        return text if precedence >= loosest else f"({text})"

    def code(node: Expr) -> tuple[str, int]:
        """Return the text, and the precedence of its outermost operator."""
        if isinstance(node, Name):
            return identifiers[node.name], ATOM
        if isinstance(node, Num):
            text = number_code(node.value)
            return text, SIGN if text.startswith("-") else ATOM
        args = node.args
        # On two bare numbers, Python would raise or go complex where NumPy gives inf or NaN.
        if node.op == "/" and not names(node) and not (isinstance(args[1], Num) and args[1].value):
            return f"np.divide({code(args[0])[0]}, {code(args[1])[0]})", ATOM
        if node.op in _INFIX:
            symbol, precedence = _INFIX[node.op]
            return operand(args[0], precedence) + symbol + operand(args[1], precedence + 1), precedence
        if node.op == "^" and names(node):
            exponent = operand(args[1], ATOM)
            whole = exponent.removesuffix(".0") if isinstance(args[1], Num) else exponent
            return f"{operand(args[0], ATOM)}**{whole if len(whole) < 3 else exponent}", POWER
        if node.op == "neg":
            return "-" + operand(args[0], POWER), SIGN
        if node.op in ("true", "false"):
            return node.op.capitalize(), ATOM
        if node.op == "piecewise":
            values, conditions = ([code(case[n])[0] for case in branches(node)] for n in (0, 1))
            default = code(args[-1])[0]
            if len(values) == 1:
                return f"np.where({conditions[0]}, {values[0]}, {default})", ATOM
            return f"np.select([{', '.join(conditions)}], [{', '.join(values)}], {default})", ATOM
        function = node.op if node.op in HELPERS else f"np.{_NUMPY_NAMES.get(node.op, node.op)}"
        return f"{function}({', '.join(code(arg)[0] for arg in args)})", ATOM

    return code(expr)[0]
