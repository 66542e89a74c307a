"""A calcium pool as a concentration model: one of NeuroML's if its equation is that one's."""

from __future__ import annotations

import math
from dataclasses import replace

from nml_bridge.biophysics.calcium import FARADAY, INFLUX, LinearPool, Pool, linear_pool
from nml_bridge.biophysics.scope import INSIDE, Scope, UnliftableError
from nml_bridge.flatten.equations.external_inputs import DEFAULTS
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.lems.write.component_type import Interface, Slot, part_of
from nml_bridge.lift.restore.hints import descriptive, quantity, restated
from nml_bridge.lift.write.draft import Draft, states_below
from nml_bridge.model import units
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import ZERO, Expr, Name, Num, div, names, op, substitute
from nml_bridge.model.variables import Event, State

_RHO = units.CONCENTRATION.per(units.TIME).per(units.CURRENT).times(units.AREA)
_SHELL_PI = 3.14159
_START, _OUTSIDE, _OUTSIDE_START = (
    "the start",
    "the outside",
    "the outside's start",
)  # no model has such names


def pool_element(
    draft: Draft, scope: Scope, pool: Pool, hint: Element, ion: str, area: float, source: str, size: float
) -> tuple[Element, dict[str, str]]:
    """The element, and where its states are. `source` is the variable of the cell that feeds it.

    The cell's currents are `size` times the model's, and `area` is in proportion to the model's.
    """
    events = {
        n: e for n, e in scope.model.events.items() if any(state == pool.state for state, _ in e.affect)
    }
    clamp = (op("<", Name(pool.state), ZERO), ((pool.state, ZERO),))
    is_clamped = [(event.condition, event.affect) for event in events.values()] == [clamp]
    linear = linear_pool(scope, pool) if source == "iCa" else None
    is_positive = linear is not None and min(linear.gain, linear.resting, scope.values[pool.state]) >= 0
    if linear is None or not (is_clamped or (is_positive and not events)):
        if kept := draft.hints.standardizes and draft.hints.unedited(hint):
            return kept, states_below(draft.hints.origins, hint.id, scope)
        scaled = substitute(pool.derivative, {INFLUX: div(Name(INFLUX), Num(size))})
        return _custom(draft, scope, replace(pool, derivative=scaled), hint, ion, events, source)
    if hint.tag and draft.hints.is_custom(hint):
        draft.notices.append(f"the pool '{hint.id}' is written as the standard type that has its equation")
    if not is_clamped:
        draft.reported.add(("event", pool.state))
    if not is_clamped and not pool.is_self_limiting:
        draft.notices.append(
            f"NeuroML's standard pool also keeps '{pool.state}' from falling below zero,"
            " which matters only if its current turns outward"
        )
    kind, attributes = _standard(scope, pool, linear, hint, area)
    keeps_tag = type_name(hint) == kind
    if not keeps_tag and descriptive(hint):  # jLEMS refuses notes in a standard pool
        draft.remarks[hint.id] = " ".join(item.text for item in hint.all("notes"))
        draft.notices.append(f"the notes of '{hint.id}' move to the document, and any annotation is left out")
        hint = hint.with_children(())
    written = restated(
        hint,
        hint.tag if keeps_tag else kind,
        id=hint.id or f"{ion}_pool",
        type=hint.get("type") or None if keeps_tag else None,
        ion=hint.get("ion") or (None if keeps_tag else ion),
        restingConc=quantity(linear.resting, units.CONCENTRATION, hint, "restingConc"),
        **attributes,
    )
    return written, {pool.state: "concentration"}


def lone_pool(draft: Draft, scope: Scope, hint: Element) -> None:
    """A file that holds only a pool of a custom type, which must still fit into a cell."""
    model, state = scope.model, draft.hints.named.get("concentration", "")
    if state not in model.states:
        raise UnliftableError("it no longer has a concentration")
    outer = {"iCa": Name(INFLUX), "initialConcentration": Name(_START)}
    inner = model.mapped(lambda expr: substitute(expr, outer))
    view = Scope(inner, scope.values, {**scope.roles, state: INSIDE["ca"]})
    pool = Pool(state, inner.states[state].derivative, frozenset({0}))
    ion = hint.get("ion") or "ca"
    written, draft.paths = _custom(
        draft, view, pool, hint, ion, dict(inner.events), "iCa", inner.states[state].initial
    )
    draft.target = draft.add(written)
    draft.supplied = {name: name for name in DEFAULTS if name in model.parameters}


def unchanging_pool(ion: str, level: float) -> Element:
    """The schema has no constant concentration, so this is a pool at rest that no current fills."""
    resting, no_gain = quantity(level, units.CONCENTRATION), quantity(0.0, _RHO)
    return element(
        "fixedFactorConcentrationModel",
        id=f"{ion}_pool",
        ion=ion,
        restingConc=resting,
        decayConstant="1 ms",
        rho=no_gain,
    )


def _standard(
    scope: Scope, pool: Pool, linear: LinearPool, hint: Element, area: float
) -> tuple[str, dict[str, str]]:
    def written(value: float, dimension: units.Dimension, attribute: str) -> dict[str, str]:
        if (
            not pool.feeders
            and attribute in ("rho", "phi", "shellThickness")
            and not reference(hint, attribute)
        ):
            return {attribute: hint.get(attribute) or quantity(0.0, dimension)}
        number = scope.snapped(value, scope.model.states[pool.state].derivative)
        return {attribute: quantity(number, dimension, hint, attribute)}

    decay = written(linear.decay, units.TIME, "decayConstant")
    if type_name(hint) == "fixedFactorConcentrationModelTraub":
        beta = written(1 / linear.decay, units.PER_TIME, "beta")
        return type_name(hint), {**beta, **written(linear.gain * area * 1e9, _RHO, "phi")}
    if type_name(hint) == "decayingPoolConcentrationModel" and (linear.gain > 0 or not pool.feeders):
        radius = math.sqrt(area / (4 * _SHELL_PI))
        shell = 1 / (2 * FARADAY * linear.gain) if linear.gain else 0.0
        thickness = radius - math.cbrt(radius**3 - 3 * shell / (4 * _SHELL_PI))
        stated = scope.values.get(reference(hint, "shellThickness"), math.nan)
        thickness = stated if math.isclose(stated, thickness, rel_tol=1e-10) else thickness
        return type_name(hint), {**decay, **written(thickness, units.LENGTH, "shellThickness")}
    return "fixedFactorConcentrationModel", {**decay, **written(linear.gain * area, _RHO, "rho")}


def _areas(draft: Draft) -> list[str]:
    return ["surfaceArea", *(reference(cell, "area") for cell in draft.hints.components.values())]


def _custom(
    draft: Draft,
    scope: Scope,
    pool: Pool,
    hint: Element,
    ion: str,
    events: dict[str, Event],
    source: str,
    start: Expr | None = None,
) -> tuple[Element, dict[str, str]]:
    model = scope.model
    start = start or Name(_START)
    used = names(pool.derivative, start, *(expr for event in events.values() for expr in event.expressions()))
    piece = part_of(model, used, {*scope.roles, INFLUX, _START})
    own = {
        pool.state: replace(model.states[pool.state], derivative=pool.derivative, initial=start),
        _OUTSIDE: State(initial=Name(_OUTSIDE_START), dimension=units.CONCENTRATION),
    }
    piece = replace(piece, states={**own, **piece.states}, events=events)
    given = {
        **{
            name: scope.roles[name]
            for name in names(*piece.expressions())
            if name in scope.roles.keys() - {pool.state}
        },
        _START: Slot("initialConcentration", units.CONCENTRATION),
        _OUTSIDE_START: Slot("initialExtConcentration", units.CONCENTRATION),
        **{name: Slot("surfaceArea", units.AREA) for name in _areas(draft) if name in piece.parameters},
        **({INFLUX: Slot(source, units.CURRENT)} if pool.feeders else {}),
    }
    exposures = {
        pool.state: Slot("concentration", units.CONCENTRATION),
        _OUTSIDE: Slot("extConcentration", units.CONCENTRATION),
    }
    origins = draft.hints.origins
    local = {
        name: origins[name].rpartition("/")[2] for name in (*piece.derived, *piece.states) if name in origins
    }
    private = [name for name in piece.states if name not in own]
    interface = Interface(
        draft.type_name_for(hint, f"{ion}_pool_type"),
        "concentrationModel",
        exposures=exposures,
        exposed=private,
    )
    kind, emitted = draft.add_type(piece, interface, given, hint, local, (element("Text", name="ion"),))
    draft.notices.append(
        f"the pool '{pool.state}' is written as the custom type '{kind}': no standard pool has its equations"
    )
    written = restated(
        hint, "concentrationModel", id=hint.id or f"{ion}_pool", type=kind, ion=ion, **emitted.attributes
    )
    return written, {name: emitted.exposures[name] for name in (pool.state, *private)}
