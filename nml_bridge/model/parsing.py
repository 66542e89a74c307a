"""A precedence-climbing parser for infix expressions, and the YAML's dialect of them.

Text is never run as Python.

>>> parse("-x**2") == op("neg", op("^", Name("x"), Num(2.0)))
True
>>> parse("v > 0") == parse("Piecewise((1, v > 0), (0, True))")
True
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

from nml_bridge import limits
from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import (
    COMPARISONS,
    FALSE,
    FUNCTIONS,
    LOGICAL,
    ONE,
    TRUE,
    ZERO,
    Expr,
    Name,
    Num,
    Op,
    is_condition,
    names,
    op,
    piecewise,
    uses,
)
from nml_bridge.model.typography import describe, plain_text

NAME = r"[^\W\d]\w*"
# Precedences, from the loosest to the tightest.
OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(1, 10)


@dataclass(frozen=True)
class Dialect:
    """The spellings and the grouping rules of one expression language.

    `tokens` has the groups number, name and symbol. `infix` maps a spelling to (operator, precedence), and
    `functions` maps one to an operator. With `sign_binds_after_operator`, a sign that follows an operator
    applies to the next atom alone, as in jLEMS.
    """

    tokens: re.Pattern[str]
    infix: Mapping[str, tuple[str, int]]
    negations: frozenset[str]
    functions: Mapping[str, str]
    constants: Mapping[str, Expr]
    power_groups_right: bool
    sign_binds_after_operator: bool = False


ARITHMETIC = {"+": ("+", SUM), "-": ("-", SUM), "*": ("*", PRODUCT), "/": ("/", PRODUCT), "^": ("^", POWER)}

YAML_DIALECT = Dialect(
    tokens=re.compile(
        rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
        r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^%<>&|~(),]))"
    ),
    infix={
        **ARITHMETIC,
        **{symbol: (symbol, COMPARE) for symbol in COMPARISONS},
        **{"**": ("^", POWER), "%": ("mod", PRODUCT)},
        **{"&": ("and", AND), "and": ("and", AND), "|": ("or", OR), "or": ("or", OR)},
    },
    negations=frozenset({"~", "not"}),
    functions={
        **{name: name for name in FUNCTIONS},
        **{name.capitalize(): name for name in ("abs", "min", "max", "mod", "heaviside", "and", "or", "not")},
        **{"Eq": "==", "Ne": "!=", "Lt": "<", "Le": "<=", "Gt": ">", "Ge": ">="},
        **{"ln": "log", "H": "heaviside", "ceiling": "ceil", "pow": "^", "Piecewise": "piecewise"},
        **{"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"},
    },
    constants={"True": TRUE, "true": TRUE, "False": FALSE, "false": FALSE},
    power_groups_right=True,
)
RESERVED_NAMES = frozenset({"t", "and", "or", "not", *YAML_DIALECT.constants})

UserFunctions = Mapping[str, Callable[[tuple[Expr, ...]], Expr]]


def parse(text: str, dialect: Dialect = YAML_DIALECT, functions: UserFunctions | None = None) -> Expr:
    """Parse a numeric expression. `functions` build the body of a user's function from its arguments."""
    return _as_number(_Parser(text, dialect, functions or {}).whole())


def parse_condition(
    text: str, dialect: Dialect = YAML_DIALECT, functions: UserFunctions | None = None
) -> Expr:
    """Parse an expression that must be true or false, such as a comparison."""
    parser = _Parser(text, dialect, functions or {})
    return parser.condition(parser.whole())


def _as_number(expr: Expr) -> Expr:
    """Turn a condition into 1 or 0, where a number is needed."""
    if expr == TRUE:
        return ONE
    return piecewise([(ONE, expr)], ZERO) if is_condition(expr) else expr


class _Parser:
    """One pass over one text, with one token of lookahead: `token`, of the given `kind`."""

    def __init__(self, text: str, dialect: Dialect, functions: UserFunctions) -> None:
        self.text = plain_text(text, superscripts=False).strip()
        self.dialect, self.functions = dialect, functions
        self.end = self.nesting = self.count = 0
        self.kind = self.token = ""
        self.advance()

    def error(self, cause: str, hint: str = "") -> BridgeError:
        shown = self.text if len(self.text) <= 80 else self.text[max(0, self.end - 60) :][:77] + "..."
        if not hint and re.search(r"\d,\d", self.text):
            hint = "write decimals with a point, not a comma"
        return BridgeError(f"{cause} in '{' '.join(shown.split())}'", hint=hint)

    def advance(self) -> str:
        """Move on to the next token, and return the one that was current."""
        taken = self.token
        match = self.dialect.tokens.match(self.text, self.end)
        if match and match.lastgroup:
            self.kind, self.token, self.end = match.lastgroup, match[match.lastgroup], match.end()
        elif self.end < len(self.text):
            character, hint = describe(self.text[self.end :].lstrip()[0])
            raise self.error(f"unexpected character {character}", hint)
        else:
            self.kind, self.token = "end", ""
        self.count += 1
        if self.count > limits.EXPRESSION_NODES:
            raise self.error(f"more than the limit of {limits.EXPRESSION_NODES} terms")
        return taken

    def unexpected(self, wanted: str) -> BridgeError:
        is_operand = self.token == "(" or (
            self.kind in ("name", "number") and self.token not in self.dialect.infix
        )
        found = f"'{self.token[:80]}'" if self.token else "the end"
        hint = "write * between factors, and no unit inside a formula" if is_operand else ""
        return self.error(f"expected {wanted}, found {found}", hint)

    def expect(self, symbol: str) -> None:
        if self.token != symbol:
            raise self.unexpected(f"'{symbol}'")
        self.advance()

    def whole(self) -> Expr:
        expr = self.expression(OR)
        if self.kind != "end":
            raise self.unexpected("an operator")
        self.check_size(expr)
        return expr

    def check_size(self, expr: Expr) -> None:
        level, nodes = [expr], 0
        for _ in range(limits.EXPRESSION_DEPTH):
            level = [arg for node in level if isinstance(node, Op) for arg in node.args]
            nodes += len(level)
            if nodes > limits.EXPRESSION_NODES:
                raise self.error(f"more than the limit of {limits.EXPRESSION_NODES} terms")
            if not level:
                return
        raise self.too_deep()

    def too_deep(self) -> BridgeError:
        return self.error(
            f"operations nest deeper than the limit of {limits.EXPRESSION_DEPTH}", "name some of the parts"
        )

    def expression(self, loosest: int) -> Expr:
        """Parse up to the first operator that binds more loosely than `loosest`."""
        self.nesting += 1
        if self.nesting > limits.EXPRESSION_DEPTH:
            raise self.too_deep()
        left, compared = self.operand(loosest), False
        while self.token in self.dialect.infix:
            operator, precedence = self.dialect.infix[self.token]
            if precedence < loosest:
                break
            if compared and precedence == COMPARE:
                raise self.error("chained comparison", "join two comparisons with 'and'")
            compared = precedence == COMPARE
            self.advance()
            groups_right = precedence == POWER and self.dialect.power_groups_right
            right = self.expression(precedence if groups_right else precedence + 1)
            left = self.apply(operator, left, right)
        self.nesting -= 1
        return left

    def operand(self, loosest: int) -> Expr:
        if self.token in self.dialect.negations:
            self.advance()
            return self.apply("not", self.expression(NOT))
        if self.token in ("-", "+"):
            is_tight = self.dialect.sign_binds_after_operator and loosest > OR
            sign, value = (
                self.advance(),
                _as_number(self.expression(ATOM if is_tight else max(SIGN, loosest))),
            )
            if sign == "+":
                return value
            return Num(0.0 - value.value) if isinstance(value, Num) else op("neg", value)
        if self.token == "(":
            self.advance()
            inner = self.expression(OR)
            self.expect(")")
            return inner
        if self.kind == "number":
            number = float(self.advance())
            if math.isinf(number):
                raise self.error("a number too large for double precision")
            return Num(number)
        if self.kind != "name" or self.token in self.dialect.infix:
            raise self.unexpected("a number, a name or '('")
        name = self.advance()
        return self.call(name) if self.token == "(" else self.dialect.constants.get(name, Name(name))

    def arguments(self, read: Callable[[], list[Expr]]) -> list[Expr]:
        """Parse a list in brackets, with `read` for each item. A comma may follow the last."""
        self.expect("(")
        args = [] if self.token == ")" else read()
        while self.token == ",":
            self.advance()
            if self.token != ")":
                args += read()
        self.expect(")")
        return args

    def single(self) -> list[Expr]:
        return [self.expression(OR)]

    def branch(self) -> list[Expr]:
        pair = self.arguments(self.single)
        if len(pair) != 2:
            raise self.error("each Piecewise branch must be (value, condition)")
        return [_as_number(pair[0]), self.condition(pair[1])]

    def call(self, name: str) -> Expr:
        if name in self.functions:
            body = self.functions[name](tuple(map(_as_number, self.arguments(self.single))))
            self.check_size(body)
            return body
        operator = self.dialect.functions.get(name)
        if operator is None:
            known = [*self.dialect.functions, *self.functions]
            raise self.error(f"unknown function '{name}'", did_you_mean(name, known))
        if operator == "piecewise":
            return self.cases(self.arguments(self.branch))
        args = self.arguments(self.single)
        if operator in ("min", "max", "and", "or") and len(args) > 2:
            return reduce(lambda a, b: self.apply(operator, a, b), args)
        wanted = FUNCTIONS.get(operator, 1 if operator == "not" else 2)
        if len(args) != wanted:
            noun = "arguments" if wanted > 1 else "argument"
            raise self.error(f"{name} takes {wanted} {noun}, not {len(args)},")
        return self.apply(operator, *args)

    def cases(self, parts: list[Expr]) -> Expr:
        if not parts:
            raise self.error("Piecewise has no branch")
        pairs = list(zip(parts[::2], parts[1::2], strict=True))
        for index, (value, condition) in enumerate(pairs):
            if condition == TRUE:
                return piecewise(pairs[:index], value)
        return piecewise(pairs, Num(math.nan))

    def condition(self, expr: Expr) -> Expr:
        if not is_condition(expr):
            raise self.error("expected a condition, such as a comparison,")
        return expr

    def apply(self, operator: str, *args: Expr) -> Expr:
        expr = Op(operator, tuple(map(self.condition if operator in LOGICAL else _as_number, args)))
        if operator == "^" and not isinstance(args[0], Name):
            self.check_size(expr)
            if not names(expr) and not uses(expr, "random") and math.isinf(evaluate(expr, {})):
                raise self.error("a constant power too large for double precision")
        return expr
