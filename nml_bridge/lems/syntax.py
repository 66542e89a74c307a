"""Reading LEMS expressions as jLEMS does.

`^` groups to the left, .and. and .or. bind equally, and a minus that follows an operator binds tightest:
2*-x^2 is 2*(-x)^2, although -x^2 is -(x^2).
"""

from __future__ import annotations

import re

from nml_bridge.model.parsing import AND, ARITHMETIC, COMPARE, Dialect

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
