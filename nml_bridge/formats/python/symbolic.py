"""A model as SymPy expressions, built tree by tree. This is the only module that imports SymPy."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.formats.python.plain_equations import plain_equations
from nml_bridge.model.expr import Expr, Name, Num, branches
from nml_bridge.model.flat import FlatModel, unit_of
from nml_bridge.model.variables import Event

# Within this distance of its 0/0, four terms of the series give vtrap to rounding.
_SERIES_RADIUS = sympy.Rational(1, 100)


@dataclass(frozen=True)
class SymbolicEvent:
    """An event, which fires when `condition` holds, or `delay` after any of the events in `after`.

    `assignments` gives new values of states, all in terms of the states just before the event.
    """

    condition: Any
    assignments: Mapping[Any, Any]
    after: tuple[str, ...]
    delay: Any


@dataclass(frozen=True, repr=False)
class SymbolicModel:
    """A model in SymPy, in ms, mV, pA, nS, pF, mM, um and K. `model["v"]` is the symbol of that name.

    t            the symbol of time
    states       their symbols, in the order of `rhs`
    rhs          a column of their derivatives, in states, parameters and `t` alone
    parameters   by symbol, its value
    initial      by state, its value at t = 0
    definitions  by symbol, each named equation as its author wrote it, after those that it uses
    events       by name, each with a `condition`, `assignments`, `after` and `delay`
    units        by symbol, the name of its unit, or "" if the model gives none
    """

    t: Any
    states: list[Any]
    rhs: Any
    parameters: dict[Any, float]
    initial: dict[Any, float]
    definitions: dict[Any, Any]
    events: dict[str, SymbolicEvent]
    units: dict[Any, str]

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        return {symbol.name: symbol for symbol in self.units}

    def __getitem__(self, name: str) -> Any:
        if name not in self._by_name:
            raise BridgeError(f"the model has no '{name}'", hint=did_you_mean(str(name), self._by_name))
        return self._by_name[name]

    def __repr__(self) -> str:
        return f"<SymbolicModel: {len(self.states)} states, {len(self.parameters)} parameters>"


def symbolic_model(given: FlatModel) -> SymbolicModel:
    model = plain_equations(given)
    names = ("t", *model.states, *model.parameters, *model.derived)
    symbols = {name: sympy.Symbol(name, real=True) for name in names}
    inlined = dict(symbols)
    for name, expression in model.definitions.items():
        inlined[name] = to_expression(expression, inlined)
    start = model.start_values()
    derivatives = [to_expression(state.derivative, inlined) for state in model.states.values()]
    return SymbolicModel(
        t=symbols["t"],
        states=[symbols[name] for name in model.states],
        rhs=sympy.Matrix(len(derivatives), 1, derivatives),
        parameters={symbols[name]: float(item.coherent) for name, item in model.parameters.items()},
        initial={symbols[name]: float(start[name]) for name in model.states},
        definitions={
            symbols[name]: to_expression(expression, symbols, evaluate=False)
            for name, expression in model.definitions.items()
        },
        events={name: _symbolic_event(event, symbols, inlined) for name, event in model.events.items()},
        units={symbol: unit_of(model, name) for name, symbol in symbols.items()},
    )


def _symbolic_event(event: Event, symbols: Mapping[str, Any], inlined: dict[str, Any]) -> SymbolicEvent:
    """Each assignment sees the states that earlier ones set, and the derived variables from before any."""
    assigned: dict[str, Any] = {}
    for state, value in event.affect:
        assigned[state] = to_expression(value, ChainMap(assigned, inlined))
    return SymbolicEvent(
        condition=None if event.condition is None else to_expression(event.condition, inlined),
        assignments={symbols[state]: value for state, value in assigned.items()},
        after=event.after,
        delay=sympy.S.Zero if event.delay is None else to_expression(event.delay, inlined),
    )


def to_expression(expr: Expr, values: Mapping[str, Any], evaluate: bool = True) -> Any:
    """Build an expression from the SymPy `values` of its names. Without `evaluate`, it keeps its form."""
    if isinstance(expr, Name):
        return values[expr.name]
    if isinstance(expr, Num):
        is_whole = float(expr.value).is_integer() and abs(expr.value) < 1e15
        return sympy.Integer(int(expr.value)) if is_whole else sympy.Float(expr.value)
    if expr.op == "piecewise":
        cases = [[to_expression(part, values, evaluate) for part in case] for case in branches(expr)]
        return sympy.Piecewise(*cases, (to_expression(expr.args[-1], values, evaluate), True))
    args = [to_expression(arg, values, evaluate) for arg in expr.args]
    if expr.op in _ALWAYS_EVALUATED:
        return _ALWAYS_EVALUATED[expr.op](*args)
    if expr.op == "exp" and evaluate:
        return _exp(*args)
    return _OPERATORS[expr.op](*args, evaluate=evaluate)


def _exp(exponent: Any) -> Any:
    """SymPy turns exp(20.0*v + 1310.0) into 1e569*exp(20.0*v), which overflows. It leaves fractions alone."""
    fractions = {number: sympy.Rational(repr(float(number))) for number in exponent.atoms(sympy.Float)}
    return sympy.exp(exponent.xreplace(fractions))


def _vtrap(x: Any, y: Any) -> Any:
    """Return x/(exp(x/y) - 1), and near x = 0 its Taylor series, whose derivatives are right there too."""
    u = x / y
    is_near = sympy.Lt(u**2, _SERIES_RADIUS**2)
    # NumPy computes both branches, so the quotient must not be 0/0 even where it is not chosen.
    one = sympy.Piecewise((0, is_near), (1, True))
    return sympy.Piecewise((y * (1 - u / 2 + u**2 / 12 - u**4 / 720), is_near), (x / (_exp(u) - one), True))


def _add(a: Any, b: Any, evaluate: bool) -> Any:
    return sympy.Add(*(sympy.Add.make_args(a)), b, evaluate=evaluate)


def _multiply(a: Any, b: Any, evaluate: bool) -> Any:
    factors = [factor for factor in (*sympy.Mul.make_args(a), b) if factor is not sympy.S.One]
    return sympy.Mul(*factors, evaluate=evaluate)


def _power(base: Any, exponent: Any, evaluate: bool) -> Any:
    """SymPy takes a power into each branch, and 1/0 there is a complex infinity that NumPy lacks."""
    result = sympy.Pow(base, exponent, evaluate=evaluate)
    may_hold_zero = any(factor.is_Piecewise or factor == 0 for factor in sympy.Mul.make_args(base))
    return result.xreplace({sympy.zoo: sympy.oo}) if may_hold_zero else result


def _negate(a: Any, evaluate: bool) -> Any:
    return -a if a.is_Atom else sympy.Mul(-1, a, evaluate=evaluate)


_SAME_NAME = "exp log sqrt sign floor sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc"
_OPERATORS: Mapping[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in _SAME_NAME.split()},
    **{"+": _add, "*": _multiply, "^": _power, "neg": _negate},
    "-": lambda a, b, evaluate: _add(a, _negate(b, evaluate), evaluate),
    "/": lambda a, b, evaluate: _multiply(a, _power(b, sympy.S.NegativeOne, evaluate), evaluate),
    **{"abs": sympy.Abs, "ceil": sympy.ceiling, "min": sympy.Min, "max": sympy.Max, "mod": sympy.Mod},
}
_ALWAYS_EVALUATED: Mapping[str, Callable[..., Any]] = {
    **{"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge, "==": sympy.Eq, "!=": sympy.Ne},
    **{"and": sympy.And, "or": sympy.Or, "not": sympy.Not},
    **{"true": lambda: sympy.true, "false": lambda: sympy.false},
    # As a Piecewise, its derivative is zero, and not a DiracDelta that NumPy lacks.
    "heaviside": lambda x: sympy.Piecewise((0, x < 0), (1, x > 0), (sympy.S.Half, True)),
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "vtrap": _vtrap,
    "q10_correction": lambda q10, reference, temperature: q10 ** ((temperature - reference) / 10),
}
