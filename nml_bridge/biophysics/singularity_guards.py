"""Removing the guards with which .mod files keep a rate from 0/0, such as `if (v == -38) { v = v + 0.0001 }`.

Such a guard would keep the rate from being recognised as a standard form.
"""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.biophysics.rates import standard_form
from nml_bridge.biophysics.scope import Scope
from nml_bridge.model.expr import Expr, Name, Num, Op, div, mul, names, op, sub, substitute
from nml_bridge.model.flat import FlatModel

_LARGEST = 1e-3  # mV


def remove_singularity_guards(scope: Scope) -> FlatModel:
    """Restate each standard form in v itself. It changes only at the guarded potential, to its limit."""
    model, voltage = scope.model, Name(scope.voltage)
    plain: dict[str, Expr] = {}
    for name, formula in model.definitions.items():
        match substitute(formula, plain):
            case Op("piecewise", (Op("+" | "-", (moved, Num(step))), Op("==", (tested, point)), kept)) if (
                moved == tested == kept == voltage and abs(step) <= _LARGEST and not scope.inputs(point)
            ):
                plain[name] = voltage
    derived = dict(model.derived)
    for name, item in model.derived.items():
        if name in plain or plain.keys().isdisjoint(names(item.expression)):
            continue
        formula = substitute(item.expression, plain)
        form = standard_form(scope, formula)
        if form and form.shape == "HHExpLinear":
            trap = op("vtrap", sub(Num(form.midpoint), voltage), Num(form.scale))
            derived[name] = replace(item, expression=div(mul(Num(form.rate), trap), Num(form.scale)))
        elif form:
            derived[name] = replace(item, expression=formula)
    return replace(model, derived=derived)
