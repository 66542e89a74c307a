"""Core definitions restated as a paper would write them. A test holds each equal to the jar's own."""

from __future__ import annotations

from nml_bridge.flatten.dynamics.definition import LemsFormula, TypeDynamics
from nml_bridge.formats.lems.types import ComponentType
from nml_bridge.model.expr import ONE, Expr, Num, Op, div, op, piecewise, sub
from nml_bridge.model.parsing import parse

_EXP_LINEAR = "rate*vtrap(midpoint - v, scale)/scale"
_SIGMOID = "rate/(1 + exp((midpoint - v)/scale))"
_Q10 = "q10_correction(q10Factor, experimentalTemp, temperature)"
_NERNST_CURRENT = "Piecewise((condDensity*channelf*(erev - v), {} > 0), (0, True))"

# By type and variable. A prime marks a time derivative.
IDIOMS = {
    "HHExpLinearRate": {"r": _EXP_LINEAR},
    "HHExpLinearVariable": {"x": _EXP_LINEAR},
    "HHSigmoidRate": {"r": _SIGMOID},
    "HHSigmoidVariable": {"x": _SIGMOID},
    "q10ExpTemp": {"q10": _Q10},
    "q10ConductanceScaling": {"factor": _Q10},
    "gateHHrates": {"q'": "rateScale*(alpha*(1 - q) - beta*q)"},
    "channelPopulation": {"geff": "number*channelg"},
    "channelPopulationNernst": {"totalConductance": "number*singleChannelConductance"},
    "channelDensityNernst": {"iDensity": _NERNST_CURRENT.format("caConcExt")},
    "channelDensityNernstCa2": {"iDensity": _NERNST_CURRENT.format("caConcExt2")},
    "channelDensityGHK": {
        "iDensity": "Piecewise((permeability*channelf*zCa*F*(caConcExt*expKv - caConc)*vtrap(-K*v, 1),"
        " caConcExt > 0), (0, True))"
    },
    "channelDensityGHK2": {"pOpen": "tmp*1e-3*(1 - ca_conc_i/ca_conc_ext*exp(V/tmp))*vtrap(V/tmp, 1)"},
}


def apply_idioms(kind: ComponentType, dynamics: TypeDynamics) -> None:
    """Replace the formulas of a core type, in place, with those of IDIOMS."""
    author = next((ancestor for ancestor in kind.lineage if ancestor.element.first("Dynamics")), kind)
    if not author.is_core:
        return
    for variable, text in IDIOMS.get(author.name, {}).items():
        table = dynamics.derivatives if variable.endswith("'") else dynamics.formulas
        name = variable.removesuffix("'")
        table[name] = LemsFormula(parse(text), table[name].where)


def as_vtrap(expr: Expr) -> Expr:
    """Put vtrap(x, y) in place of x/(exp(x/y) - 1) with the guard that generated LEMS gives it."""
    if isinstance(expr, Op) and expr.op == "piecewise" and len(expr.args) == 3:
        series, _, quotient = expr.args
        if isinstance(series, Op) and series.op == "-" and isinstance(quotient, Op) and quotient.op == "/":
            x, y = quotient.args[0], series.args[0]
            near_zero = op("<", op("abs", div(x, y)), Num(1e-5))
            spelled = piecewise(
                [(sub(y, div(x, Num(2.0))), near_zero)], div(x, sub(op("exp", div(x, y)), ONE))
            )
            return op("vtrap", x, y) if expr == spelled else expr
    return expr
