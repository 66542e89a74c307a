"""Mistakes in a whole model that no single line shows: cycles, and values that cannot be integrated."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from nml_bridge.errors import BridgeError, Problem
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import ZERO, Expr, Name, Op, names, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import CircularDefinitionError, dependency_order
from nml_bridge.model.printing import number_text
from nml_bridge.model.sets import OPERATORS
from nml_bridge.model.units import AREA, CAPACITANCE, TIME
from nml_bridge.model.variables import Described

_CAPACITANCES = (CAPACITANCE, CAPACITANCE.per(AREA))
_NAMED_LIKE_A_CAPACITANCE = re.compile(r"C|[Cc]_?m(em\w*)?|[Cc]ap(acitance)?")
_MOST_CYCLES = 10


def check_values(model: FlatModel) -> FlatModel:
    """Return the model, or raise what `value_problems` finds. For use after its values were edited."""
    if problems := value_problems(model):
        raise BridgeError(problems)
    return model


def value_problems(model: FlatModel) -> list[Problem]:
    """List capacitances that are not positive and zeros that divide a derivative, or else NaN constants."""
    divides = _divisors(model)
    problems = []
    for name, parameter in model.parameters.items():
        is_capacitance = parameter.dimension in _CAPACITANCES or (
            parameter.unit is None and name in divides and _NAMED_LIKE_A_CAPACITANCE.fullmatch(name)
        )
        if is_capacitance and parameter.value <= 0:
            cause = f"the capacitance '{name}' must be greater than zero, not {number_text(parameter.value)}"
            problems.append(Problem(cause, parameter.where))
        elif name in divides and parameter.coherent == 0:
            cause = f"'{name}' must not be zero, since it divides the derivative of '{divides[name]}'"
            problems.append(Problem(cause, parameter.where))
    return problems or _undefined_constants(model)


def _undefined_constants(model: FlatModel) -> list[Problem]:
    """Derived parameters that are NaN, such as the peak time of a synapse whose time constants are equal."""
    values = {name: p.coherent for name, p in model.parameters.items() if not math.isnan(p.value)}
    problems = []
    for name, expression in model.definitions.items():
        used, item = names(expression), model.derived[name]
        if (
            not item.is_parameter
            or not values.keys() >= set(used)
            or any(uses(expression, o) for o in OPERATORS)
        ):
            continue
        if not math.isnan(value := evaluate(expression, values)):
            values[name] = value
            continue
        given = [(n, model.parameters[n]) for n in used if n in model.parameters]
        shown = " and ".join(f"{n} = {number_text(p.value)} {p.unit or ''}".strip() for n, p in given)
        times = [values[n] for n in used if model.dimension_of(n) == TIME]
        hint = "the time constants must differ; for equal ones use an alphaSynapse"
        with_values = f" with {shown}" if shown else ""
        cause = f"'{name}' is undefined (NaN){with_values}, at any step"
        problems.append(Problem(cause, item.where, hint if len(set(times)) < len(times) else ""))
    return problems


def _divisors(model: FlatModel) -> dict[str, str]:
    """Map each name that divides a whole derivative, even through derived variables, to the first state."""
    seen: dict[tuple[str, bool], str] = {}
    pending = [(item.derivative, False, state) for state, item in model.states.items()][::-1]
    while pending:
        expr, is_divisor, state = pending.pop()
        if isinstance(expr, Name) and (expr.name, is_divisor) not in seen:
            seen[expr.name, is_divisor] = state
            if expr.name in model.derived:
                pending.append((model.derived[expr.name].expression, is_divisor, state))
        elif isinstance(expr, Op) and expr.op in ("*", "neg"):
            pending += [(arg, is_divisor, state) for arg in expr.args]
        elif isinstance(expr, Op) and expr.op == "/":
            pending.append((expr.args[0], is_divisor, state))
            if not is_divisor:  # a divisor's own divisor may be zero: the derivative is then zero
                pending.append((expr.args[1], True, state))
    return {name: state for (name, is_divisor), state in seen.items() if is_divisor}


def circular_definitions(model: FlatModel) -> list[Problem]:
    """List cycles among derived variables and initial values, and among events that follow without delay."""
    values = {name: item.expression for name, item in model.derived.items()}
    values |= {name: item.initial for name, item in model.states.items()}
    leaders: dict[str, Expr] = {
        name: Op("after", tuple(map(Name, event.after)))
        for name, event in model.events.items()
        if not event.delay
    }
    return [
        *_find_cycles(values, {**model.derived, **model.states}, "none can be computed first"),
        *_find_cycles(leaders, model.events, "these events would set each other off for ever"),
    ]


def _find_cycles(definitions: dict[str, Expr], items: Mapping[str, Described], hint: str) -> list[Problem]:
    """Report one cycle after another, breaking each in `definitions` so that the next can be found."""
    problems: list[Problem] = []
    while len(problems) < _MOST_CYCLES:
        try:
            dependency_order(definitions)
            break
        except CircularDefinitionError as error:
            problems.append(Problem(error.problems[0].message[:300], items[error.cycle[0]].where, hint))
            definitions[error.cycle[0]] = ZERO
    return problems
