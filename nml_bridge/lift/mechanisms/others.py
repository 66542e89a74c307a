"""A pool or a synapse: as one of NeuroML's own where its numbers suggest one, and else as a custom type."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from nml_bridge.algebra.linear import linear_form
from nml_bridge.biophysics.calcium import INFLUX, Pool, linear_pool
from nml_bridge.biophysics.scope import Scope
from nml_bridge.flatten.equations.external_inputs import DEFAULTS, WEIGHT
from nml_bridge.lift.mechanisms.parts import CURRENT, Part, part_scope
from nml_bridge.lift.restore.hints import NOTHING, quantity, restated
from nml_bridge.lift.write.custom_types import custom_current
from nml_bridge.lift.write.draft import Draft
from nml_bridge.lift.write.pools import lone_pool, pool_element
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Expr, Name, Num, div, mul, substitute
from nml_bridge.model.flat import FlatModel


def _finished(draft: Draft, written: Element, paths: dict[str, str]) -> Draft:
    draft.target, draft.paths = draft.add(written), paths
    given = draft.hints.model.parameters.keys() - {"vShift"}
    draft.supplied = {name: name for name in (*DEFAULTS, WEIGHT) if name in given}
    return draft


def pool_drafts(part: Part) -> Iterator[tuple[FlatModel, Draft]]:
    model, state = part.model, part.result
    hints, scope = part_scope(model)
    hint, area = hints.target or NOTHING, scope.values.get("surfaceArea", 0.0)
    slope = substitute(scope.expanded(scope.model.states[state].derivative), {"iCa": Name(INFLUX)})
    pool = Pool(state, slope, frozenset({0}))
    linear = linear_pool(scope, pool) if area and not model.events and not scope.temperature else None
    if linear and min(linear.gain, linear.resting, scope.values[state]) >= 0:
        draft = Draft(hints)
        written, paths = pool_element(draft, scope, pool, hint.with_children(()), "ca", area, "iCa", 1.0)
        # jLEMS refuses notes in a standard pool. They give the species, which has the start.
        draft.remarks[hint.id] = "\n".join(notes.text for notes in hint.all("notes"))
        draft.reported.add(("initial", state))
        yield model, _finished(draft, written, paths)
    lone_pool(draft := Draft(hints), scope, hint)
    yield model, draft


def synapse_drafts(part: Part) -> Iterator[tuple[FlatModel, Draft]]:
    if standard := _exponential(part):
        yield standard
    hints, scope = part_scope(part.model)
    origins = {name: name for name in (*part.model.states, *part.model.events)}
    current = scope.model.definitions[part.result]
    written, paths = custom_current(draft := Draft(hints), scope, current, hints.target or NOTHING, origins)
    yield part.model, _finished(draft, written, {**paths, part.result: CURRENT})


def _exponential(part: Part) -> tuple[FlatModel, Draft] | None:
    """One or two states that only decay. The check decides whether that is all there is to them."""
    model = part.model
    hints, scope = part_scope(model)
    shares = linear_form(model, Name(part.result), model.states.keys())
    if not shares or len(model.states) not in (1, 2) or shares.keys() != model.states.keys():
        return None
    times = {
        name: -1 / (_at(scope, state.derivative, name) or math.nan) for name, state in model.states.items()
    }
    jumps = {name: _at(scope, new, WEIGHT) for event in model.events.values() for name, new in event.affect}
    *rise, fall = sorted(times, key=times.__getitem__)
    conductance = _at(scope, shares[fall], "") - _at(scope, shares[fall], "v")
    if jumps.keys() != times.keys() or not all(0 < abs(x) < math.inf for x in (conductance, *jumps.values())):
        return None
    numbers = {"tauDecay": times[fall], **({"tauRise": times[rise[0]]} if rise else {})}
    if not all(0 < time < math.inf for time in times.values()) or len(set(times.values())) < len(times):
        return None
    if rise:
        slow, fast = numbers.values()
        peak = math.log(slow / fast) * slow * fast / (slow - fast)
        height = math.exp(-peak / slow) - math.exp(-peak / fast)
        sizes, paths = {name: jump * height for name, jump in jumps.items()}, {rise[0]: "A", fall: "B"}
    else:
        height, sizes, paths = 1.0, {fall: 1 / conductance}, {fall: "g"}
    attributes = {
        "gbase": (conductance * jumps[fall] * height, units.CONDUCTANCE),
        "erev": (_at(scope, shares[fall], "") / conductance, units.VOLTAGE),
        **{name: (time, units.TIME) for name, time in numbers.items()},
    }
    texts = {name: quantity(float(f"{x:.13g}"), dimension) for name, (x, dimension) in attributes.items()}
    written = restated(hints.target or NOTHING, "expTwoSynapse" if rise else "expOneSynapse", **texts)
    # A state of another size is another variable.
    new = {name: name if math.isclose(size, 1) else f"{name} scaled" for name, size in sizes.items()}
    paths = {new[name]: path for name, path in paths.items()} | {part.result: CURRENT}
    return _resized(model, sizes).renamed(new), _finished(Draft(hints), written, paths)


def _at(scope: Scope, expr: Expr, one: str) -> float:
    """Its value where that name is 1, and the states, the potential and the weight are otherwise 0."""
    given = {name: float(name == one) for name in (*scope.model.states, "v", WEIGHT)}
    return float(scope.at(expr, given))


def _resized(model: FlatModel, sizes: dict[str, float]) -> FlatModel:
    """With each state counted in units of its size."""
    old = {name: mul(Num(size), Name(name)) for name, size in sizes.items()}
    model = model.mapped(lambda expr: substitute(expr, old))
    states = {
        name: replace(
            s, derivative=div(s.derivative, Num(sizes[name])), initial=div(s.initial, Num(sizes[name]))
        )
        for name, s in model.states.items()
    }
    events = {
        name: replace(event, affect=tuple((s, div(new, Num(sizes[s]))) for s, new in event.affect))
        for name, event in model.events.items()
    }
    return replace(model, states=states, events=events)
