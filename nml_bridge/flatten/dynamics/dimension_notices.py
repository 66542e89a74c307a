"""A notice for formulas whose dimensions do not agree. jLEMS runs some of those, in SI."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.dynamics.definition import TypeDynamics
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.types import ComponentType
from nml_bridge.model.expr import COMPARISONS, LOGICAL, ZERO, Expr, Name, Num
from nml_bridge.model.units import NONE, TIME, Dimension

_Known = Mapping[str, Dimension | None]


class _MismatchError(Exception):
    """Two dimensions that must be equal are not."""

    pass


def note_dimensions(kind: ComponentType, dynamics: TypeDynamics, notices: Notices) -> None:
    """Add a notice for each derived variable whose formula has inconsistent dimensions."""
    types, known = kind.definitions, dict[str, Dimension | None](t=TIME)
    declared = (kind.declared("Requirement", "Property"), dynamics.states, dynamics.derived)
    for name, item in (pair for table in (types.constants, *declared, kind.values) for pair in table.items()):
        with suppress(BridgeError):  # reported where the model needs it
            known[name] = types.dimension(item.get("dimension"))
    for name, given in dynamics.formulas.items():
        try:
            _common_dimension(known.get(name), _infer_dimension(given.expr, known))
        except _MismatchError:
            text = (
                f"the dimensions in '{name}' do not agree, so it is computed as in jNeuroML, with"
                " volts, seconds and the like as bare numbers"
            )
            notices.add(given.where, text, "divide each quantity by a <Constant> of its unit")


def _common_dimension(*dimensions: Dimension | None) -> Dimension | None:
    found = set(dimensions) - {None}
    if len(found) > 1:
        raise _MismatchError
    return found.pop() if found else None


def _infer_dimension(expr: Expr, known: _Known) -> Dimension | None:
    """Return the dimension of an expression, or None where any would do."""
    if isinstance(expr, Num):
        return None if expr == ZERO else NONE
    if isinstance(expr, Name):
        return known.get(expr.name)
    parts = [_infer_dimension(arg, known) for arg in expr.args]
    if expr.op in ("+", "-", "neg", "abs", "random", "piecewise", *COMPARISONS):
        common = _common_dimension(*parts)
        return None if expr.op in COMPARISONS else common
    if expr.op in ("*", "/"):
        left, right = parts
        return None if left is None or right is None else left.times(right, 1 if expr.op == "*" else -1)
    if expr.op in (*LOGICAL, "heaviside"):
        return None if expr.op in LOGICAL else NONE
    if expr.op in ("^", "sqrt") and parts[0] != NONE:
        power = expr.args[-1]
        is_whole = expr.op == "^" and isinstance(power, Num) and power.value.is_integer()
        return (
            NONE.times(parts[0], int(power.value))
            if parts[0] and isinstance(power, Num) and is_whole
            else None
        )
    return _common_dimension(NONE, *parts)
