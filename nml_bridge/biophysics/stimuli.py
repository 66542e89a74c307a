"""Which terms of a membrane equation are stimuli, and the model with those switched off."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

from nml_bridge.biophysics.membrane_equation import MembraneEquation, MembraneTerm
from nml_bridge.biophysics.roles import CURRENTS
from nml_bridge.model import units
from nml_bridge.model.expr import ZERO, Expr, Name, Op, names, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.sets import SUM, SUM_PRE, operand

_NAMED_LIKE_AN_INPUT = re.compile(r"I|I_?(in|e|0|dc)|I_?(ext|app|inj|stim|offset|bias).*", re.IGNORECASE)


def remove_stimuli(model: FlatModel, potentials: Collection[str]) -> tuple[FlatModel, list[str]]:
    """Return the model without its stimuli, and their names.

    A stimulus is a term of a potential's derivative that depends on no state, and that either changes with
    time or is a multiple of a parameter that is a current.
    """
    derived, off, opened = dict(model.derived), list[str](), set[str]()

    def is_free(expr: Expr) -> bool:
        return model.varying_in(expr) <= {"t"}

    def is_injected(expr: Expr) -> bool:
        if isinstance(expr, Name) and expr.name in model.parameters:
            dimension = model.dimension_of(expr.name)
            is_named = dimension in (None, units.NONE) and _NAMED_LIKE_AN_INPUT.fullmatch(expr.name)
            return dimension in CURRENTS or bool(is_named)
        if isinstance(expr, Name):
            return expr.name in model.derived and is_injected(model.definitions[expr.name])
        if not isinstance(expr, Op) or expr.op not in ("*", "/", "neg", SUM, SUM_PRE):
            return False
        return any(map(is_injected, expr.args[: 1 if expr.op == "/" else 2]))

    def without(expr: Expr) -> Expr:
        is_sum = isinstance(expr, Op) and expr.op in ("+", "-")
        if is_free(expr) and not is_sum and (model.varying_in(expr) or is_injected(expr)):
            off.append(next((n for n in names(expr) if n != "t"), to_text(expr)))
            return ZERO
        name = (
            operand(expr) if isinstance(expr, Op) and expr.op in (SUM, SUM_PRE) else getattr(expr, "name", "")
        )
        if name in derived and name not in opened:
            opened.add(name)
            derived[name] = replace(derived[name], expression=without(derived[name].expression))
        if not isinstance(expr, Op) or name:
            return expr
        return Op(
            expr.op, tuple(without(arg) if n in linear_in(expr) else arg for n, arg in enumerate(expr.args))
        )

    def linear_in(expr: Op) -> range | list[int]:
        """Give the positions of the arguments that are terms, or sums of terms times a constant."""
        if expr.op in ("+", "-", "neg", "piecewise"):
            return range(0, len(expr.args), 2 if expr.op == "piecewise" else 1)
        if expr.op not in ("*", "/"):
            return []
        sides = [n for n in (0, 1) if not is_free(expr.args[n]) and is_free(expr.args[1 - n])]
        return [n for n in sides if not (n and expr.op == "/") and not _is_driving_force(model, expr.args[n])]

    states = {
        name: replace(model.states[name], derivative=without(model.states[name].derivative))
        for name in potentials
    }
    return replace(model, derived=derived, states={**model.states, **states}), list(dict.fromkeys(off))


def _is_driving_force(model: FlatModel, expr: Expr) -> bool:
    """Whether it is like `command - v`, in which a potential that follows the time is not to become zero."""
    voltages = (Name(name) for name in names(expr) if model.dimension_of(name) == units.VOLTAGE)
    return any(model.varying_in(voltage) == {"t"} for voltage in voltages)


def is_clamp_input(
    membrane: MembraneEquation, term: MembraneTerm, potentials: Collection[str], responsive: frozenset[str]
) -> bool:
    """Whether a term is the model's own electrode, or a current that ignores the cell, such as noise.

    A constant is one only among whole currents: in `0.04*v**2 + 5*v + 140` it is a part of one.
    """
    model = membrane.model
    read = model.varying_in(term.node)
    if read:
        return not read & responsive or ("t" in read and read <= {"t", *potentials})
    moving = [other for other in membrane.terms if membrane.potential in model.varying_in(other.node)]
    return all(
        other.label and (other.label in names(other.node) or membrane.has_driving_force(other.node))
        for other in moving
        if not uses(other.node, "axial")
    )
