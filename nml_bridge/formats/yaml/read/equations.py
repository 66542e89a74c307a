"""Reading expressions: the `equation` mapping, cases, assignments, and functions to inline."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any
from unicodedata import normalize

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.formats.yaml import keys
from nml_bridge.formats.yaml.node_reader import NodeReader
from nml_bridge.formats.yaml.nodes import YamlNode
from nml_bridge.formats.yaml.read.left_sides import (
    DERIVATIVE,
    is_only_name,
    sides,
    solve_for,
    with_derivative_marked,
)
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import (
    FALSE,
    TRUE,
    ZERO,
    Expr,
    Name,
    Num,
    Op,
    names,
    op,
    piecewise,
    substitute,
    transform,
    walk,
)
from nml_bridge.model.parsing import NAME, UserFunctions, parse, parse_condition
from nml_bridge.model.typography import plain_text

# TVBO passes conditions on to LEMS unparsed, so some of its files use LEMS's operators.
_SPELLINGS = {
    **{".gt.": ">", ".geq.": ">=", ".lt.": "<", ".leq.": "<=", ".eq.": "==", ".neq.": "!="},
    **{".and.": " and ", ".or.": " or "},
}
_SPELLING = re.compile("|".join(map(re.escape, _SPELLINGS)))
_ASSIGNMENT = re.compile(rf"({NAME})\s*([-+*/]?)=(?!=)(.*)", re.DOTALL)
_NEXT_ASSIGNMENT = re.compile(rf";|\n(?=[ \t]*{NAME}[ \t]*[-+*/]?=(?!=))")
_HINTS_BY_NAME = {
    "e": "write exp(x) for e^x",
    **dict.fromkeys(
        ("ms", "mV", "pA", "nS", "pF", "mM"), "leave the unit out: a bare number is already in it"
    ),
}
# Marks a function's free names, so that the arguments of a function that calls it cannot capture them.
_GLOBAL = "."
_LONGEST_CALL_CHAIN = 20
_WITHOUT_OPERATORS = str.maketrans("", "", "+-*/^%<>=&|~(,")


@dataclass(frozen=True)
class WrittenEquation:
    """An `equation`, `condition`, `affect` or `delay`: its text or its cases, and its descriptive keys."""

    rhs: YamlNode
    cases: list[YamlNode] = field(default_factory=list)
    info: dict[str, Any] = field(default_factory=dict)
    is_empirical: bool = False
    lhs: YamlNode | None = None


def check_total_size(reader: NodeReader, dynamics: YamlNode) -> None:
    """Refuse too much before parsing any of it. Punctuation in descriptions counts too, harmlessly."""
    operators, pending = 0, [dynamics]
    while pending:
        value = pending.pop().value
        if isinstance(value, str):
            operators += len(value) - len(value.translate(_WITHOUT_OPERATORS))
        else:
            pending += value.values() if isinstance(value, dict) else value
    if operators > limits.YAML_OPERATORS:
        raise reader.error(dynamics, f"more than the limit of {limits.YAML_OPERATORS} operators in all")


def _fold_sign(expr: Expr) -> Expr:
    """Make one number of a minus before a number, as the parser does. Inlining can leave the two apart."""
    is_negated_number = isinstance(expr, Op) and expr.op == "neg" and isinstance(expr.args[0], Num)
    return Num(evaluate(expr, {})) if is_negated_number else expr


class EquationReader:
    """Parses expressions over the names in `known`. What cannot be read is reported, and stands as zero."""

    def __init__(
        self,
        reader: NodeReader,
        known: Collection[str],
        functions: dict[str, YamlNode],
        operators: UserFunctions | None = None,
    ) -> None:
        self.reader, self.known, self.definitions = reader, known, functions
        self.uses_pi = False
        # A name may hold a superscript, and then none is taken for a power.
        self.reads_superscripts = all(plain_text(name) == name for name in known)
        self.calls = {**(operators or {}), **{name: partial(self._inline_call, name) for name in functions}}
        self.bodies: dict[str, tuple[list[str], Expr] | None] = {}
        self.chain: list[str] = []
        self.inlined = 0
        for name in functions:
            self._body(name)

    def equation(self, node: YamlNode, what: str, cases: YamlNode | None = None) -> WrittenEquation:
        fields = self.reader.fields(node, keys.EQUATION, what, shorthand="rhs")
        info = self.reader.info(fields, keys.EQUATION, what)
        is_empirical = info.get("label") == keys.EMPIRICAL
        if is_empirical:
            del info["label"]
        listed = self.reader.items(cases) or self.reader.items(fields.get("conditionals"))
        rhs = listed[0] if listed else self.reader.required(fields, "rhs", node, what)
        for key in ("rhs", "conditionals"):
            if listed and self.reader.items(fields.get(key)) not in ([], listed):
                self.reader.no_effect(fields[key], f"beside cases, the '{key}' of {what}")
        return WrittenEquation(rhs, listed, info, is_empirical, fields.get("lhs"))

    def definition(self, equation: WrittenEquation, owner: str, *, is_state: bool = False) -> Expr:
        """A variable's value, or a state's derivative, with the left-hand side moved over."""
        what, lhs = f"the equation of '{owner}'", equation.lhs
        if not (lhs or equation.cases) and len(both := sides(self.reader.text(equation.rhs, what))) > 1:
            lhs, rhs = (YamlNode(side, equation.rhs.line) for side in both)
            equation = replace(equation, rhs=rhs)
        right = self.value(equation, what)
        if lhs is None:
            return right
        what = f"the left-hand side of '{owner}'"
        with self.reader.attempt(lhs, f"{what}: "):
            text = self.reader.text(lhs, what)
            if is_only_name(text, owner):
                return right
            text = with_derivative_marked(text, owner, is_state, self.known)
            mistakes = len(self.reader.problems)
            left = self.expression(YamlNode(text, lhs.line), what, [DERIVATIVE])
            if len(self.reader.problems) == mistakes:
                return solve_for(left, right, DERIVATIVE if is_state else owner)
        return right

    def forbid_lhs(
        self, equation: WrittenEquation, what: str, *, may_be_named: bool = False
    ) -> WrittenEquation:
        """Report a left-hand side where there can be none, or at most a name. Return the equation."""
        if equation.lhs and not (may_be_named and is_only_name(self.reader.text(equation.lhs, what))):
            self.reader.report(equation.lhs, f"{what} cannot have an 'lhs'", "write all of it under 'rhs'")
        return equation

    def value(self, equation: WrittenEquation, what: str, local: Collection[str] = ()) -> Expr:
        """The equation's expression. Where it has both, its cases count and not its `rhs`, as in TVBO."""
        if not equation.cases:
            return self.expression(equation.rhs, what, local)
        branches: list[tuple[Expr, Expr]] = []
        if len(equation.cases) > limits.EXPRESSION_NODES:
            raise BridgeError(f"{what} has more than the limit of {limits.EXPRESSION_NODES} cases")
        for case in equation.cases:
            fields = self.reader.fields(case, keys.CASE, f"a case of {what}")
            given = fields.get("expression") or self.reader.required(fields, "equation", case, "this case")
            value = self.value(
                self.forbid_lhs(self.equation(given, what), f"a case of {what}", may_be_named=True),
                what,
                local,
            )
            condition = self.condition(fields["condition"], what, local) if "condition" in fields else TRUE
            if condition == TRUE:
                if case is not equation.cases[-1]:
                    self.reader.report(case, f"this case of {what} always holds, so it must come last")
                return piecewise(branches, value)
            branches.append((value, condition))
        return piecewise(branches, Num(math.nan))

    def expression(self, node: YamlNode, what: str, local: Collection[str] = ()) -> Expr:
        with self.reader.attempt(node, f"{what}: "):
            return self._resolve_names(self._parse(parse, node, what), node, what, local)
        return ZERO

    def condition(self, node: YamlNode, what: str, local: Collection[str] = ()) -> Expr:
        with self.reader.attempt(node, f"{what}: "):
            return self._resolve_names(self._parse(parse_condition, node, what), node, what, local)
        return FALSE

    def assignments(
        self, equation: WrittenEquation, what: str, states: Collection[str]
    ) -> list[tuple[str, Expr]]:
        """Read the (state, value) pairs of an `affect`, such as `v = c; u += d`."""
        found, node = [], equation.rhs
        if equation.lhs and len(sides(text := self.reader.text(node, what))) == 1:
            node = YamlNode(f"{self.reader.text(equation.lhs, what)} = {text}", node.line)
        for item in self.reader.items(node):
            for text in filter(None, map(str.strip, _NEXT_ASSIGNMENT.split(self._text(item, what)))):
                match = _ASSIGNMENT.fullmatch(text)
                if not match:
                    self.reader.report(item, f"{what} must read 'state = expression', not '{text[:80]}'")
                elif match[1] not in states:
                    hint = "" if match[1] in self.known else self.reader.nearest(match[1], states)
                    self.reader.report(item, f"{what} sets '{match[1]}', which is no state variable", hint)
                else:
                    value = self.expression(YamlNode(match[3], item.line), what)
                    found.append((match[1], op(match[2], Name(match[1]), value) if match[2] else value))
        return found

    def _text(self, node: YamlNode, what: str) -> str:
        text = plain_text(self.reader.text(node, what), superscripts=self.reads_superscripts)
        return _SPELLING.sub(lambda match: _SPELLINGS[match[0]], text)

    def _parse(self, parser: Callable[..., Expr], node: YamlNode, what: str) -> Expr:
        text, callers = self._text(node, what), len(self.chain)
        try:
            expr = parser(text, functions=self.calls)
            return transform(expr, _fold_sign) if self.calls else expr
        except RecursionError:  # a function is parsed from inside its first call, so their depths add up
            del self.chain[callers:]
            raise BridgeError(f"operations nest deeper than the limit of {limits.EXPRESSION_DEPTH}") from None

    def _resolve_names(self, expr: Expr, node: YamlNode, what: str, local: Collection[str]) -> Expr:
        """Report unknown names and put zero for them. Outside any function, take off the _GLOBAL marks."""
        # A PDF has mathematical italics and ligatures in place of letters.
        odd = [
            n for n in names(expr) if not (n.isascii() or n in self.known or n in local or n[0] == _GLOBAL)
        ]
        if plain := {n: Name("pi" if n == "π" else normalize("NFKC", n)) for n in odd}:
            expr = substitute(expr, plain)
        used = names(expr)
        unknown = [n for n in used if not (n in self.known or n in local or n == "t" or n[0] == _GLOBAL)]
        if "pi" in unknown:
            self.uses_pi = True
            unknown.remove("pi")
        for name in unknown:
            hint = _HINTS_BY_NAME.get(name) or self.reader.nearest(name, [*self.known, *local])
            hint = hint or "define it under 'parameters'"
            self.reader.report(node, f"unknown name '{name[:80]}' in {what}", hint)
        replacements: dict[str, Expr] = dict.fromkeys(unknown, ZERO)
        if not self.chain:
            replacements.update({name: Name(name[1:]) for name in used if name[0] == _GLOBAL})
        return substitute(expr, replacements) if replacements else expr

    def _body(self, name: str) -> tuple[list[str], Expr] | None:
        """A function's arguments and its body, or None if it has a mistake, which is reported once."""
        if name in self.chain:
            raise BridgeError("circular definition: " + " -> ".join([*self.chain, name]))
        if len(self.chain) >= _LONGEST_CALL_CHAIN:
            raise BridgeError(f"functions call each other deeper than the limit of {_LONGEST_CALL_CHAIN}")
        if name not in self.bodies:
            node, what = self.definitions[name], f"the function '{name}'"
            self.bodies[name] = None
            self.chain.append(name)
            with self.reader.attempt(node):
                fields = self.reader.fields(node, keys.FUNCTION, what)
                arguments = self.reader.named(fields.get("arguments"), f"the arguments of {what}")
                equation = self.equation(self.reader.required(fields, "equation", node, what), what)
                for argument, given in arguments.items():
                    if isinstance(given.value, dict) and "value" in given.value:
                        self.reader.no_effect(given, f"the 'value' of the argument '{argument[:80]}'")
                body = self.value(self.forbid_lhs(equation, what, may_be_named=True), what, arguments)
                free = [n for n in names(body) if n not in arguments and n[0] != _GLOBAL]
                self.bodies[name] = list(arguments), substitute(body, {n: Name(_GLOBAL + n) for n in free})
            self.chain.pop()
        return self.bodies[name]

    def _inline_call(self, name: str, given: tuple[Expr, ...]) -> Expr:
        definition = self._body(name)
        if definition is None:
            return ZERO
        arguments, body = definition
        if len(given) != len(arguments):
            raise BridgeError(f"{name}({', '.join(arguments)}) is called with {len(given)} arguments")
        if self.inlined <= limits.YAML_EXPANSION:
            body = substitute(body, dict(zip(arguments, given, strict=True)))
            self.inlined += sum(1 for _ in islice(walk(body), limits.EXPRESSION_NODES + 1))
        if self.inlined > limits.YAML_EXPANSION:
            raise BridgeError(f"functions expand to more than the limit of {limits.YAML_EXPANSION} terms")
        return body
