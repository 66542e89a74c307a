"""Writing a gate's parts as elements: rates, steady states, time courses and Q10 settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from nml_bridge.biophysics.gate import Q10, Gate
from nml_bridge.biophysics.rates import standard_form
from nml_bridge.biophysics.roles import INSIDE
from nml_bridge.biophysics.scope import Scope
from nml_bridge.formats.lems.write.component_type import Interface
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.emit.start_guards import finite_at_start
from nml_bridge.lift.restore.source_info import NOTHING, quantity, restate
from nml_bridge.model import units
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Expr, Name, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import number_text
from nml_bridge.model.variables import Derived, Symbol

RATES = Symbol("alpha", units.PER_TIME), Symbol("beta", units.PER_TIME)
_RATE, _VARIABLE = Symbol("r", units.PER_TIME), Symbol("x", units.NONE)
# By tag: the exposure, the ending of the types' names, and a word for the name of a custom type.
_PARTS = {
    "forwardRate": (_RATE, "Rate", "alpha"),
    "reverseRate": (_RATE, "Rate", "beta"),
    "rate": (_RATE, "Rate", "rate"),
    "steadyState": (_VARIABLE, "Variable", "inf"),
    "timeCourse": (Symbol("t", units.TIME), "Time", "tau"),
}
_RESULT = "the result"  # no model has such a name


def write_gate_parts(
    draft: Draft, scope: Scope, gate: Gate, original: Element, label: str, is_literal: bool = False
) -> list[Element]:
    """Write the parts that a gate has. Its steady state and time course may refer to its rates."""
    rates = dict(zip((gate.forward, gate.reverse), RATES, strict=True))
    named = {rate.name: symbol for rate, symbol in rates.items() if isinstance(rate, Name)}
    parts = [
        (gate.forward, "forwardRate", scope),
        (gate.reverse, "reverseRate", scope),
        (gate.time_course, "timeCourse", scope.with_roles(named)),
        (gate.own_steady_state, "steadyState", scope.with_roles(named)),
    ]
    return [
        write_gate_part(draft, view, expr, tag, original, label, is_literal)
        for expr, tag, view in parts
        if expr is not None
    ]


def q10_settings(settings: tuple[Q10, ...]) -> list[Element]:
    return [
        Element("q10Settings", {"type": "q10Fixed", "fixedQ10": number_text(setting.factor)})
        if setting.reference is None
        else Element(
            "q10Settings", {"type": "q10ExpTemp", **q10_attributes(setting.factor, setting.reference)}
        )
        for setting in settings
    ]


def q10_attributes(factor: float, reference: float) -> dict[str, str]:
    return {
        "q10Factor": number_text(factor),
        "experimentalTemp": quantity(reference, units.TEMPERATURE, usual="degC"),
    }


def write_gate_part(
    draft: Draft, scope: Scope, expr: Expr, tag: str, holder: Element, label: str, is_literal: bool = False
) -> Element:
    """Return the source's own element if it is unedited, else a standard one, and else one of a new type.

    `holder` is the source's gate or transition. If it `is_literal`, no standard form is sought.
    """
    symbol, ending, word = _PARTS[tag]
    original, kept = holder.first(tag) or NOTHING, draft.source_info.unedited_part(expr, tag, holder)
    if kept and not (draft.source_info.standardizes and draft.source_info.is_custom(kept)):
        return kept
    if tag == "timeCourse" and not scope.inputs(expr):
        tau = quantity(scope.snap(scope.value(expr), expr), units.TIME, original, "tau")
        return restate(original, tag, type="fixedTimeCourse", tau=tau)
    if tag != "timeCourse" and not is_literal and (form := standard_form(scope, expr, original.get("type"))):
        return restate(
            original,
            tag,
            type=form.shape + ending,
            rate=quantity(form.rate, symbol.dimension, original, "rate"),
            midpoint=quantity(form.midpoint, units.VOLTAGE, original, "midpoint"),
            scale=quantity(form.scale, units.VOLTAGE, original, "scale"),
        )
    if kept:
        return kept
    follows_calcium = scope.name_of(INSIDE["ca"]) in scope.inputs(expr)
    base = f"baseVoltageConcDep{ending}" if follows_calcium else f"baseVoltageDep{ending}"
    return restate(
        original, tag, type=function_type(draft, scope, expr, symbol, base, original, f"{label}_{word}")
    )


def function_type(
    draft: Draft, scope: Scope, expr: Expr, symbol: Symbol, base: str, original: Element, label: str
) -> str:
    """Add a type that exposes one expression of what the cell supplies, and return its name.

    The expression's numbers become constants of the type.
    """
    model, given = scope.model, supplied_to(scope, expr)
    whole = finite_at_start(scope, scope.inline(expr), given)
    needed = submodel(model, names(whole), given)
    piece = replace(needed, derived={**needed.derived, _RESULT: Derived(whole, symbol.dimension)})
    interface = Interface(
        draft.type_name_for(original, label), base, exposures={_RESULT: symbol}, constants=True
    )
    return draft.add_type(_without_info(piece), interface, given, original, {})[0]


def supplied_to(scope: Scope, *exprs: Expr) -> Mapping[str, Symbol]:
    """Return the roles of the external inputs that the expressions depend on."""
    used = frozenset().union(*map(scope.inputs, exprs))
    return {name: symbol for name, symbol in scope.roles.items() if name in used}


def _without_info(piece: FlatModel) -> FlatModel:
    """Drop descriptions, which would not survive another round trip, and would keep equal types apart."""
    return replace(
        piece, parameters={name: replace(item, info={}) for name, item in piece.parameters.items()}
    )
