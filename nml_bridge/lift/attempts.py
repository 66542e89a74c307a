"""Lifting by trial: write the most standard NeuroML, check it, and retreat only where the check fails."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from nml_bridge.algebra.equivalence import Difference
from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.errors import BridgeError
from nml_bridge.lift.checking import Reading, read_back
from nml_bridge.lift.recognise.scope import TEMPERATURE, Scope, UnliftableError
from nml_bridge.lift.recognise.surroundings import (
    at_temperature,
    with_kelvin_temperature,
    with_settled_branches,
)
from nml_bridge.lift.restore.hints import NOTHING, Hints
from nml_bridge.lift.write import custom_types
from nml_bridge.lift.write.components import TemperatureNeededError
from nml_bridge.lift.write.document import assemble
from nml_bridge.lift.write.draft import Draft
from nml_bridge.lift.write.lone_channel import channel_draft, clamp_scope
from nml_bridge.lift.write.text import neuroml_text
from nml_bridge.model.element import reference
from nml_bridge.model.flat import FlatModel

_FAILURES = (UnliftableError, BridgeError, RecursionError, ArithmeticError)
_MOST_DOUBTS = 2
_MOST_PASSES = 3
_LARGEST_SHIFT = 1.0  # K


@dataclass(frozen=True)
class Attempt:
    """`model` is what the text was checked against."""

    model: FlatModel
    draft: Draft
    text: str
    reading: Reading


def scope_of(model: FlatModel, kelvin: float | None = None) -> tuple[Hints, Scope]:
    """The model prepared for algebra, at another temperature if one is given."""
    stated = reference(Hints(model, {}).target or NOTHING, "temperature")
    prepared, temperature = with_kelvin_temperature(with_settled_branches(model), stated)
    if kelvin is not None:
        if (
            temperature not in prepared.parameters
            or abs(kelvin - prepared.parameters[temperature].coherent) > _LARGEST_SHIFT
        ):
            raise UnliftableError("its Nernst or GHK currents are not at the model's temperature")
        prepared = at_temperature(prepared, temperature, kelvin)
    values = prepared.start_values()
    roles = {temperature: TEMPERATURE} if temperature else {}
    return Hints(prepared, values), Scope(prepared, values, roles, schemes=find_schemes(prepared))


@np.errstate(all="ignore")
def best_attempt(model: FlatModel) -> Attempt:
    try:
        return _structured(model)
    except _FAILURES as error:
        reason = "its definitions nest too deep" if isinstance(error, RecursionError) else str(error)
    if model.outline is not None:
        try:
            attempt = _structured(replace(model, outline=None))
            attempt.draft.notices.insert(0, f"the outline in the nml_bridge block is not used: {reason}")
            return attempt
        except _FAILURES:
            pass
    draft = Draft(Hints(model, {}))
    custom_types.whole_model(draft)
    draft.notices.append(f"the model is written as one custom ComponentType, because {reason}")
    attempt = _checked(model, draft)
    if attempt.reading.differences:
        raise BridgeError(
            f"the model cannot be written as NeuroML exactly: {attempt.reading.differences[0].message}",
            model.where,
        )
    return attempt


def settled(attempt: Attempt) -> Attempt:
    """Reading a custom type and writing it again tidies it. Doing so here makes later round trips exact."""
    for _ in range(_MOST_PASSES if any(is_type for is_type, _ in attempt.draft.elements) else 0):
        old, again = attempt.reading, best_attempt(attempt.reading.unmerged)
        if again.text == attempt.text:
            break
        moved = again.draft.paths
        paths = {name: moved.get(old.found.get(path, ""), path) for name, path in attempt.draft.paths.items()}
        recorded = {(column.name, column.origin): source for column, source in again.reading.recorded.items()}
        sources = {
            c.name: recorded.get((name, old.recorded[c][0]), ("", "")) for c, name in old.columns.items()
        }
        draft = replace(
            attempt.draft,
            target=again.draft.target,
            paths={name: path for name, (path, port) in sources.items() if not port} | paths,
            ports={name: source for name, source in sources.items() if source[1]},
        )
        reading = read_back(attempt.model, draft, again.text)
        if reading.differences or len(reading.recorded) < len(old.recorded):
            break
        attempt = Attempt(attempt.model, draft, again.text, reading)
    return attempt


def _checked(model: FlatModel, draft: Draft) -> Attempt:
    text = neuroml_text(draft)
    return Attempt(model, draft, text, read_back(model, draft, text))


def _structured(model: FlatModel) -> Attempt:
    hints, scope = scope_of(model)
    doubted, notices = Counter[str](), list[str]()
    while True:
        try:
            channel = clamp_scope(hints, scope)
            draft = channel_draft(hints, channel, not doubted) if channel else assemble(hints, scope, doubted)
        except TemperatureNeededError as needed:
            if notices:
                raise UnliftableError("its Nernst and GHK currents disagree on the temperature") from None
            hints, scope = scope_of(model, needed.args[0])
            notices.append(
                f"the temperature moves to {needed.args[0] - 273.15:.6g} degC, with every Q10 reference,"
                " so that NeuroML's gas and Faraday constants give the model's own calcium currents"
            )
            continue
        draft.notices += notices
        shifted = {name for name in draft.supplied if scope.values[name] != model.parameters[name].coherent}
        attempt = _checked(scope.model if shifted else model, draft)
        differences = attempt.reading.differences
        if not differences:
            return attempt
        suspects = {name for name in _suspects(draft, differences) if doubted[name] < _MOST_DOUBTS}
        if not suspects or hints.target is None:
            raise UnliftableError(f"NeuroML's own elements would change it ({differences[0].message})")
        doubted.update(suspects)


def _suspects(draft: Draft, differences: list[Difference]) -> set[str]:
    """The components to blame. A wrong input also shows in its cell, and a wrong cell in its synapses."""
    by_kind = [
        [d for d in differences if ":" in draft.paths.get(d.name, "") and d.kind != "event"],
        [d for d in differences if ":" not in draft.paths.get(d.name, "")],
        differences,
    ]
    return {draft.owners[d.name] for d in next(filter(None, by_kind)) if d.name in draft.owners}
