"""Writing a calcium pool as a custom concentration model, where no standard one has its equations."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.biophysics.calcium import INFLUX, Pool
from nml_bridge.biophysics.scope import Scope
from nml_bridge.formats.lems.write.component_type import Interface
from nml_bridge.lift.emit.draft import Draft, Placed
from nml_bridge.lift.restore.source_info import restate
from nml_bridge.model import units
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import Expr, Name, names
from nml_bridge.model.variables import Event, State, Symbol

# No model has such names.
START, _OUTSIDE, _OUTSIDE_START = "the start", "the outside", "the outside's start"


def _areas(draft: Draft) -> list[str]:
    return ["surfaceArea", *(reference(cell, "area") for cell in draft.source_info.components.values())]


def custom_pool(
    draft: Draft,
    scope: Scope,
    pool: Pool,
    original: Element,
    ion: str,
    events: dict[str, Event],
    feed: str,
    start: Expr | None = None,
) -> Placed:
    """Write a pool and its type. `feed` is the cell's variable for the current that fills it.

    The pool starts where its species says, or else at `start`.
    """
    model = scope.model
    start = start or Name(START)
    used = names(pool.derivative, start, *(expr for event in events.values() for expr in event.expressions()))
    piece = submodel(model, used, {*scope.roles, INFLUX, START})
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
        START: Symbol("initialConcentration", units.CONCENTRATION),
        _OUTSIDE_START: Symbol("initialExtConcentration", units.CONCENTRATION),
        **{name: Symbol("surfaceArea", units.AREA) for name in _areas(draft) if name in piece.parameters},
        **({INFLUX: Symbol(feed, units.CURRENT)} if pool.feeders else {}),
    }
    exposures = {
        pool.state: Symbol("concentration", units.CONCENTRATION),
        _OUTSIDE: Symbol("extConcentration", units.CONCENTRATION),
    }
    origins = draft.source_info.origins
    local = {
        name: origins[name].rpartition("/")[2] for name in (*piece.derived, *piece.states) if name in origins
    }
    private = [name for name in piece.states if name not in own]
    identifier = original.id or f"{ion}_pool"
    interface = Interface(
        draft.type_name_for(original, f"{identifier}_type"),
        "concentrationModel",
        exposures=exposures,
        exposed=private,
    )
    kind, emitted = draft.add_type(piece, interface, given, original, local, (element("Text", name="ion"),))
    draft.notices.append(
        f"the pool '{pool.state}' is written as the custom type '{kind}': no standard pool has its equations"
    )
    written = restate(
        original,
        "concentrationModel",
        id=identifier,
        type=kind,
        ion=ion,
        **emitted.attributes,
    )
    return written, {name: emitted.exposures[name] for name in (pool.state, *private)}
