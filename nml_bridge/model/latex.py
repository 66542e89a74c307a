"""Expressions and equations as LaTeX, in their author's form, using only what MathJax and amsmath share."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping

from nml_bridge.model import sets
from nml_bridge.model.expr import ONE, Expr, Name, Num, Op, branches, is_op
from nml_bridge.model.parsing import AND, ATOM, COMPARE, NOT, OR, POWER, PRODUCT, SUM
from nml_bridge.model.printing import number_text, to_text
from nml_bridge.model.variables import Derived, Event, OverSet, State

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|chi"
    "|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
_RELATIONS = {"<": "<", "<=": r"\leq", ">": ">", ">=": r"\geq", "==": "=", "!=": r"\neq"}
_BRACKETS = {
    "sqrt": (r"\sqrt{", "}"),
    "abs": (r"\left|", r"\right|"),
    "ceil": (r"\left\lceil ", r"\right\rceil"),
    "floor": (r"\left\lfloor ", r"\right\rfloor"),
}
_FUNCTIONS = {
    **{name: "\\" + name for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max")},
    **{name: r"\arc" + name[1:] for name in ("asin", "acos", "atan")},
    **{"log": r"\ln", "log10": r"\log_{10}"},
}
_LINE_LENGTH = 70
_MOST_SHOWN = 60


def symbol(name: str) -> str:
    """Typeset a name: `alpha_m` becomes a Greek letter with a subscript, and so on."""
    base, *subscripts = name.split("_")
    if not all((base, *subscripts)):
        return _word(name, "mathit")
    below = ",".join(r"\infty" if part == "inf" else _word(part, "mathrm") for part in subscripts)
    return _word(base, "mathit") + (f"_{{{below}}}" if below else "")


def _word(word: str, font: str) -> str:
    if _GREEK.fullmatch(word):
        return "\\" + word
    letters = "".join(map(_letter, word))
    return letters if len(word) == 1 or word.isdecimal() else f"\\{font}{{{letters}}}"


def _letter(letter: str) -> str:
    if letter.isascii():
        return r"\_" if letter == "_" else letter
    spelled = unicodedata.name(letter, "").split(" ")[-1].replace("LAMDA", "LAMBDA")
    spelled = spelled.capitalize() if letter.isupper() else spelled.lower()
    return f"{{\\{spelled}}}" if _GREEK.fullmatch(spelled) else rf"\text{{{letter}}}"


def number(value: float) -> str:
    if math.isnan(value):
        return r"\mathrm{NaN}"
    if math.isinf(value):
        return r"-\infty" if value < 0 else r"\infty"
    mantissa, _, exponent = number_text(value).partition("e")
    return mantissa + (rf" \times 10^{{{exponent}}}" if exponent else "")


def to_latex(expr: Expr) -> str:
    return _latex(expr)[0]


def _operand(expr: Expr, loosest: int, signed: bool = False) -> str:
    """Typeset an operand, in brackets if it binds more loosely than `loosest` or has an unwanted sign."""
    text, precedence = _latex(expr)
    bare = precedence >= loosest and (signed or not text.startswith("-"))
    return text if bare else rf"\left({text}\right)"


def _latex(expr: Expr) -> tuple[str, int]:
    """Return the text, and the precedence of its outermost operator."""
    if isinstance(expr, Name):
        return symbol(expr.name), ATOM
    if isinstance(expr, Num):
        text = number(expr.value)
        return text, PRODUCT if " " in text else ATOM
    op, args = expr.op, expr.args
    if op in ("+", "-"):
        return f"{_operand(args[0], SUM, signed=True)} {op} {_operand(args[1], PRODUCT)}", SUM
    if op == "*":
        right = _operand(args[1], PRODUCT)
        times = r" \cdot " if right[0].isdigit() or right.startswith(r"\frac") else r"\,"
        return _operand(args[0], PRODUCT, signed=True) + times + right, PRODUCT
    if op == "/":
        return rf"\frac{{{to_latex(args[0])}}}{{{to_latex(args[1])}}}", POWER
    if op == "^":
        return f"{_operand(args[0], ATOM)}^{{{to_latex(args[1])}}}", POWER
    if op == "neg":
        return "-" + _operand(args[0], PRODUCT), PRODUCT
    if op in _RELATIONS:
        return f" {_RELATIONS[op]} ".join(_operand(arg, SUM, signed=True) for arg in args), COMPARE
    if op in ("and", "or"):
        parts = [to_latex(arg) if is_op(arg, op) else _operand(arg, NOT, signed=True) for arg in args]
        return rf" \text{{ {op} }} ".join(parts), AND if op == "and" else OR
    if op == "not":
        return r"\text{not }" + _operand(args[0], ATOM), NOT
    if op in ("true", "false"):
        return rf"\text{{{op}}}", ATOM
    if op == "piecewise":
        return _cases(expr), OR
    inside = ", ".join(map(to_latex, args))
    if op == sets.PRE:
        return rf"{{{inside}}}^{{\mathrm{{pre}}}}", POWER
    if op in (sets.SUM, sets.SUM_PRE):
        subscript = r"_{\mathrm{pre}}" if op == sets.SUM_PRE else ""
        return rf"{{\textstyle\sum{subscript}}} {inside}", PRODUCT
    if op in _BRACKETS:
        return inside.join(_BRACKETS[op]), ATOM
    function = _FUNCTIONS.get(op) or r"\operatorname{" + op.replace("_", r"\_") + "}"
    return rf"{function}\left({inside}\right)", POWER


def _cases(expr: Op) -> str:
    rows = [rf"{to_latex(value)} & \text{{if }} {to_latex(test)}" for value, test in branches(expr)]
    default = expr.args[-1]
    if not (isinstance(default, Num) and math.isnan(default.value)):
        rows.append(rf"{to_latex(default)} & \text{{otherwise}}")
    return r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}"


def equation(left: str, expr: Expr) -> str:
    """A row of an aligned block. A long sum, or one over a divisor, goes on over several lines."""
    top, divisor = expr.args if isinstance(expr, Op) and expr.op == "/" else (expr, None)
    terms: list[tuple[str, Expr]] = []
    while isinstance(top, Op) and top.op in ("+", "-"):
        terms.append((top.op, top.args[1]))
        top = top.args[0]
    lines, length = [_operand(top, SUM, signed=True)], len(to_text(top))
    for sign, term in reversed(terms):
        length += len(to_text(term)) + 3
        if length > _LINE_LENGTH:
            lines.append(r"&\quad")
            length = len(to_text(term))
        lines[-1] += f" {sign} {_operand(term, PRODUCT)}"
    if len(lines) == 1:
        return f"{left} &= {to_latex(expr)}"
    right = " \\\\\n".join(lines)
    return f"{left} &= " + (rf"{to_latex(Op('/', (ONE, divisor)))} \Big({right}\Big)" if divisor else right)


def _over(item: OverSet) -> str:
    return rf" \qquad \text{{over }} {_word(item.over, 'mathrm')}" if item.over else ""


def state_equations(states: Mapping[str, State]) -> list[str]:
    return [
        equation(rf"\frac{{d{symbol(name)}}}{{dt}}", s.derivative) + _over(s) for name, s in states.items()
    ]


def derived_equations(derived: Mapping[str, Derived]) -> list[str]:
    return [equation(symbol(name), item.expression) + _over(item) for name, item in derived.items()]


def event_rules(events: Mapping[str, Event]) -> list[str]:
    """One row for each event: what sets it off, and its assignments below that."""
    rows = []
    for name, event in events.items():
        causes = [rf"\text{{when }} {to_latex(event.condition)}"] if event.condition else []
        at_pre: list[Expr] = [Op(sets.PRE, (Name(leader),)) for leader in event.after_pre]
        if leaders := [*map(symbol, event.after), *map(to_latex, at_pre)]:
            delay = f"{_operand(event.delay, PRODUCT)}\\ " if event.delay else ""
            causes.append(delay + r"\text{after } " + ", ".join(leaders))
        effects = [
            rf" \\ &\quad {symbol(state)} \leftarrow {to_latex(value)}" for state, value in event.affect
        ]
        rows.append(f"{symbol(name)} &: " + r",\ ".join(causes) + _over(event) + "".join(effects))
    return rows


def block(rows: Iterable[str], environment: str) -> str:
    return f"\\begin{{{environment}}}\n" + " \\\\\n".join(rows) + f"\n\\end{{{environment}}}"


def display(states: Mapping[str, State], derived: Mapping[str, Derived], events: Mapping[str, Event]) -> str:
    """The equations for a notebook, cut short where a browser would take long over them."""
    rows = [*state_equations(states), *derived_equations(derived), *event_rules(events)]
    if len(rows) > _MOST_SHOWN:
        rows[_MOST_SHOWN:] = [rf"&\text{{and {len(rows) - _MOST_SHOWN} more}}"]
    return f"$$\n{block(rows, 'aligned')}\n$$"
