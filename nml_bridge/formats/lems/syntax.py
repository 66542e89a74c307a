"""Reading LEMS expressions as jLEMS does, which is not always as mathematics does.

`^` groups to the left, .and. and .or. bind equally, and a minus that follows an operator binds tightest:
2*-x^2 is 2*(-x)^2, although -x^2 is -(x^2).

>>> evaluate(read_expression("2*-3^2"), {}), evaluate(read_expression("-3^2"), {})
(18.0, -9.0)
>>> reads_otherwise("2*-3^2"), reads_otherwise("-3^2")
(True, False)
"""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import replace

from nml_bridge.errors import BridgeError
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Num, names, op, piecewise, uses
from nml_bridge.model.parsing import AND, ARITHMETIC, COMPARE, OR, Dialect, parse, parse_condition

COMPARISON_WORDS = {"<": ".lt.", "<=": ".leq.", ">": ".gt.", ">=": ".geq.", "==": ".eq.", "!=": ".neq."}
_SAME_NAME = ("exp", "log", "sqrt", "abs", "ceil", "random", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_WORDS = r"\.(?:lt|leq|gt|geq|eq|neq|and|or)\."

LEMS_DIALECT = Dialect(
    tokens=re.compile(
        rf"\s*(?:(?P<number>(?:[0-9]+(?:(?!{_WORDS})\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
        rf"|(?P<name>[^\W\d]\w*)|(?P<symbol>{_WORDS}|[-+*/^(),]))"
    ),
    infix={
        **ARITHMETIC,
        **{word: (symbol, COMPARE) for symbol, word in COMPARISON_WORDS.items()},
        **{".and.": ("and", AND), ".or.": ("or", AND)},
    },
    negations=frozenset(),
    functions={**{name: name for name in _SAME_NAME}, "ln": "log", "H": "heaviside"},
    constants={},
    power_groups_right=False,
    sign_binds_after_operator=True,
)
_AS_IN_MATHEMATICS = replace(
    LEMS_DIALECT,
    infix={**LEMS_DIALECT.infix, ".or.": ("or", OR)},
    power_groups_right=True,
    sign_binds_after_operator=False,
)
_BARE_ARGUMENT = re.compile(
    rf"\b({'|'.join(LEMS_DIALECT.functions)}|factorial)\s+([0-9.]+(?:[eE][-+]?[0-9]+)?(?!\w)|[^\W\d]\w*)"
)
_FOREIGN_OPERATORS = {
    **{".le.": ".leq.", ".ge.": ".geq.", ".ne.": ".neq.", "**": "^", "&&": ".and.", "||": ".or."},
    **dict(sorted(COMPARISON_WORDS.items(), key=lambda pair: -len(pair[0]))),
}
_LARGEST_FACTORIAL = 12  # jLEMS multiplies 32-bit integers


def read_expression(text: str, is_condition: bool = False) -> Expr:
    """Parse a LEMS expression.

    As in jLEMS, a closing bracket that closes nothing encloses all that comes before it.
    """
    try:
        return _parse("(" * len(_stray_brackets(text)) + text, is_condition, LEMS_DIALECT)
    except BridgeError as error:
        foreign = next((word for word in _FOREIGN_OPERATORS if word in text), None)
        if foreign is None:
            raise
        hint = f"LEMS writes {foreign} as {_FOREIGN_OPERATORS[foreign]}"
        raise BridgeError(replace(problem, hint=hint) for problem in error.problems) from None


def reads_otherwise(text: str, is_condition: bool = False) -> bool:
    """Whether a reader who groups as mathematics does, and overlooks stray brackets, sees another formula."""
    strays = _stray_brackets(text)
    if strays or "^" in text or ".or." in text:
        plain = "".join(" " if index in strays else letter for index, letter in enumerate(text))
        with suppress(BridgeError):
            return _parse(plain, is_condition, _AS_IN_MATHEMATICS) != read_expression(text, is_condition)
    return False


def _parse(text: str, is_condition: bool, dialect: Dialect) -> Expr:
    read = parse_condition if is_condition else parse
    return read(_BARE_ARGUMENT.sub(r"\1(\2)", text), dialect, {"factorial": _factorial})


def _stray_brackets(text: str) -> set[int]:
    depth, strays = 0, set()
    for bracket in re.finditer("[()]", text):
        depth += 1 if bracket[0] == "(" else -1
        if depth < 0:
            depth = 0
            strays.add(bracket.start())
    return strays


def _factorial(args: tuple[Expr, ...]) -> Expr:
    """Expand a factorial as a table of the values that jLEMS gets right. Elsewhere it is undefined."""
    if len(args) != 1:
        raise BridgeError(f"factorial takes 1 argument, not {len(args)}")
    table = {float(n): Num(float(math.factorial(n))) for n in range(_LARGEST_FACTORIAL + 1)}
    if names(args[0]) or uses(args[0], "random"):
        return piecewise([(value, op("==", args[0], Num(n))) for n, value in table.items()], Num(math.nan))
    if (number := evaluate(args[0], {})) not in table:
        raise BridgeError(
            f"jNeuroML has a factorial of the whole numbers up to {_LARGEST_FACTORIAL}, not of {number:g}"
        )
    return table[number]
