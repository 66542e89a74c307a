"""Lifting by trial: write the most standard NeuroML, check it, and retreat only where the check fails."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.biophysics.conservation import with_closed_schemes
from nml_bridge.biophysics.external_inputs import (
    at_temperature,
    with_kelvin_temperature,
    with_settled_branches,
)
from nml_bridge.biophysics.scope import TEMPERATURE, Scope, UnliftableError
from nml_bridge.equivalence.comparison import Difference
from nml_bridge.errors import BridgeError, listed
from nml_bridge.formats.lems.neuroml_file import neuroml_text
from nml_bridge.lift.checking import Reading, read_back
from nml_bridge.lift.point_cells import is_that_cell, point_cell_drafts
from nml_bridge.lift.restore.hints import NOTHING, Hints, descriptive
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.write import custom_types
from nml_bridge.lift.write.components import MOST_DOUBTS, TemperatureNeededError
from nml_bridge.lift.write.document import assemble
from nml_bridge.lift.write.draft import Draft
from nml_bridge.lift.write.lone_channel import channel_draft, clamp_scope
from nml_bridge.lift.write.text import whole_document
from nml_bridge.model.element import Element, reference
from nml_bridge.model.flat import FlatModel, Outline

_FAILURES = (UnliftableError, BridgeError, RecursionError, ArithmeticError)
_LARGEST_SHIFT = 1.0  # K


@dataclass(frozen=True)
class Attempt:
    draft: Draft
    document: Element
    text: str
    reading: Reading


def scope_of(
    model: FlatModel, kelvin: float | None = None, source: Source | None = None, standardize: bool = False
) -> tuple[Hints, Scope]:
    """The model prepared for algebra, at another temperature if one is given."""
    stated = reference(Hints(model, {}).target or NOTHING, "temperature")
    prepared, temperature = with_kelvin_temperature(with_closed_schemes(with_settled_branches(model)), stated)
    if kelvin is not None:
        if (
            temperature not in prepared.parameters
            or abs(kelvin - prepared.parameters[temperature].coherent) > _LARGEST_SHIFT
        ):
            raise UnliftableError("its Nernst or GHK currents are not at the model's temperature")
        prepared = at_temperature(prepared, temperature, kelvin)
    values = prepared.start_values()
    roles = {temperature: TEMPERATURE} if temperature else {}
    return Hints(prepared, values, source, standardize), Scope(
        prepared, values, roles, schemes=find_schemes(prepared)
    )


@np.errstate(all="ignore")
def best_attempt(model: FlatModel, source: Source | None, standardize: bool) -> Attempt:
    try:
        return _structured(model, source, standardize)
    except _FAILURES as error:
        reason = "its definitions nest too deep" if isinstance(error, RecursionError) else str(error)
    unused = [item.label for item in Hints(model, {}).unused if item.tag not in ("Dimension", "Unit")]
    lost = [f"the source's unused {listed(unused)} must be left out"] * bool(unused)
    if model.outline is not None:
        try:
            attempt = _structured(replace(model, outline=None), None, standardize)
            attempt.draft.notices[:0] = [f"the outline in the nml_bridge block is not used: {reason}", *lost]
            return attempt
        except _FAILURES:
            pass
    notes = model.outline and model.outline.document.with_children(descriptive(model.outline.document))
    draft = Draft(Hints(replace(model, outline=Outline(notes, "") if notes else None), {}))
    custom_types.whole_model(draft)
    draft.notices += [f"the model is written as one custom ComponentType, because {reason}", *lost]
    attempt = _checked(model, draft)
    # Nothing was recognised here, so nothing can hide in a branch that the comparison did not enter.
    if different := [found for found in attempt.reading.differences if not found.is_undecided]:
        raise BridgeError(
            f"the model cannot be written as NeuroML exactly: {different[0].message}", model.where
        )
    return attempt


def _checked(model: FlatModel, draft: Draft) -> Attempt:
    document = whole_document(draft)
    text = neuroml_text(document)
    return Attempt(draft, document, text, read_back(model, draft, text))


def _structured(model: FlatModel, source: Source | None, standardize: bool) -> Attempt:
    hints, scope = scope_of(model, None, source, standardize)
    for draft in point_cell_drafts(hints, scope):
        attempt = _checked(model, draft)
        if is_that_cell(model, draft, attempt.reading):
            return attempt
    doubted, notices = Counter[str](), list[str]()
    while True:
        try:
            channel = clamp_scope(hints, scope)
            draft = channel_draft(hints, channel, not doubted) if channel else assemble(hints, scope, doubted)
        except TemperatureNeededError as needed:
            if notices:
                raise UnliftableError("its Nernst and GHK currents disagree on the temperature") from None
            hints, scope = scope_of(model, needed.args[0], None, standardize)
            notices.append(
                f"the temperature moves to {needed.args[0] - 273.15:.6g} degC, with every Q10 reference,"
                " so that NeuroML's gas and Faraday constants give the model's own calcium currents"
            )
            continue
        draft.notices += notices
        shifted = {
            name
            for name in (*draft.supplied, *draft.free)
            if scope.values[name] != model.parameters[name].coherent
        }
        attempt = _checked(scope.model if shifted else model, draft)
        differences = attempt.reading.differences
        if not differences:
            return attempt
        suspects = {name for name in _suspects(draft, differences) if doubted[name] < MOST_DOUBTS}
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
    blamed = {draft.owners[d.name] for d in next(filter(None, by_kind)) if d.name in draft.owners}
    hints = draft.hints
    edited = {
        name for name in draft.owners.values() if not hints.unedited(hints.components.get(name, NOTHING))
    }
    return blamed & edited or (edited if hints.source else set()) or blamed
