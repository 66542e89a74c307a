"""Writing a calcium pool as a concentration model: one of NeuroML's, if it has that one's equation."""

from __future__ import annotations

import math

from nml_bridge.biophysics.calcium import FARADAY, LinearPool, Pool, linear_pool
from nml_bridge.biophysics.scope import Scope
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.emit.custom_pool import custom_pool
from nml_bridge.lift.emit.draft import Draft, Placed, states_below
from nml_bridge.lift.restore.source_info import descriptive_children, quantity, restate
from nml_bridge.model import units
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import ZERO, Name, op
from nml_bridge.model.variables import Event

_RHO = units.CONCENTRATION.per(units.TIME).per(units.CURRENT).times(units.AREA)
_SHELL_PI = 3.14159  # as decayingPoolConcentrationModel has it


def write_pool(
    draft: Draft, scope: Scope, pool: Pool, original: Element, ion: str, area: float, feed: str
) -> Placed:
    """Write a pool in a compartment of this `area`. `feed` is the cell's variable for the current into it."""
    if feed == "iCa" and (standard := standard_pool(draft, scope, pool, original, ion, area)):
        return standard
    if kept := draft.source_info.standardizes and draft.source_info.unedited_copy(original):
        return kept, states_below(draft.source_info.origins, original.id, scope)
    return custom_pool(draft, scope, pool, original, ion, _events_of(scope, pool), feed)


def _events_of(scope: Scope, pool: Pool) -> dict[str, Event]:
    return {name: event for name, event in scope.model.events.items() if pool.state in dict(event.affect)}


def standard_pool(
    draft: Draft, scope: Scope, pool: Pool, original: Element, ion: str, area: float
) -> Placed | None:
    """Write one of NeuroML's own pools, or return None. Those are linear, and stop at zero."""
    events = _events_of(scope, pool)
    clamp = (op("<", Name(pool.state), ZERO), ((pool.state, ZERO),))
    is_clamped = [(event.condition, event.affect) for event in events.values()] == [clamp]
    linear = linear_pool(scope, pool)
    is_positive = linear is not None and min(linear.gain, linear.resting, scope.values[pool.state]) >= 0
    if linear is None or not (is_clamped or (is_positive and not events)):
        return None
    if original.tag and draft.source_info.is_custom(original):
        draft.notices.append(
            f"the pool '{original.id}' is written as the standard type that has its equation"
        )
    if not is_clamped:
        draft.reported.add(("event", pool.state))
    if not is_clamped and not pool.is_self_limiting:
        draft.notices.append(
            f"NeuroML's standard pool also keeps '{pool.state}' from falling below zero,"
            " which matters only if its current turns outward"
        )
    kind, attributes = _type_and_attributes(scope, pool, linear, original, area)
    keeps_tag = type_name(original) == kind
    if not keeps_tag and descriptive_children(original):  # jLEMS refuses notes in a standard pool
        draft.remarks[original.id] = " ".join(item.text for item in original.all("notes"))
        draft.notices.append(
            f"the notes of '{original.id}' move to the document, and any annotation is left out"
        )
        original = original.with_children(())
    written = restate(
        original,
        original.tag if keeps_tag else kind,
        id=original.id or f"{ion}_pool",
        type=(original.get("type") or None) if keeps_tag else None,
        ion=original.get("ion") or (None if keeps_tag else ion),
        restingConc=quantity(linear.resting, units.CONCENTRATION, original, "restingConc"),
        **attributes,
    )
    return written, {pool.state: "concentration"}


def unchanging_pool(ion: str, level: float) -> Element:
    """Write a pool at rest that no current fills, since the schema has no constant concentration."""
    resting, no_gain = quantity(level, units.CONCENTRATION), quantity(0.0, _RHO)
    return element(
        "fixedFactorConcentrationModel",
        id=f"{ion}_pool",
        ion=ion,
        restingConc=resting,
        decayConstant="1 ms",
        rho=no_gain,
    )


def _type_and_attributes(
    scope: Scope, pool: Pool, linear: LinearPool, original: Element, area: float
) -> tuple[str, dict[str, str]]:
    """Choose the type of a linear pool, which is the original's if it can be, and work out its numbers."""

    def as_attribute(value: float, dimension: units.Dimension, attribute: str) -> dict[str, str]:
        if (
            not pool.feeders
            and attribute in ("rho", "phi", "shellThickness")
            and not reference(original, attribute)
        ):
            return {attribute: original.get(attribute) or quantity(0.0, dimension)}
        number = scope.snap(value, scope.model.states[pool.state].derivative)
        return {attribute: quantity(number, dimension, original, attribute)}

    decay = as_attribute(linear.decay, units.TIME, "decayConstant")
    if type_name(original) == "fixedFactorConcentrationModelTraub":
        beta = as_attribute(1 / linear.decay, units.PER_TIME, "beta")
        return type_name(original), {**beta, **as_attribute(linear.gain * area * 1e9, _RHO, "phi")}
    if type_name(original) == "decayingPoolConcentrationModel" and (linear.gain > 0 or not pool.feeders):
        radius = math.sqrt(area / (4 * _SHELL_PI))
        shell = 1 / (2 * FARADAY * linear.gain) if linear.gain else 0.0
        thickness = radius - math.cbrt(radius**3 - 3 * shell / (4 * _SHELL_PI))
        stated = scope.values.get(reference(original, "shellThickness"), math.nan)
        thickness = stated if math.isclose(stated, thickness, rel_tol=1e-10) else thickness
        return type_name(original), {**decay, **as_attribute(thickness, units.LENGTH, "shellThickness")}
    return "fixedFactorConcentrationModel", {**decay, **as_attribute(linear.gain * area, _RHO, "rho")}
