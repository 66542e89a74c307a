"""One document for all the parts of a model that has no membrane. A .mod file may write several currents."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.biophysics.lone_parts import CONCENTRATION, CURRENT, OPEN, LonePart, is_mechanism
from nml_bridge.errors import listed
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.lift.candidates import Accepted, Candidates, first_exact, give_up
from nml_bridge.lift.parts.channel import channel_candidates
from nml_bridge.lift.parts.context import PartContext
from nml_bridge.lift.parts.pool import pool_candidates
from nml_bridge.lift.parts.synapse import synapse_candidates
from nml_bridge.lift.request import Request
from nml_bridge.model.element import element
from nml_bridge.model.flat import FlatModel, Outline

_CANDIDATES = {OPEN: channel_candidates, CONCENTRATION: pool_candidates, CURRENT: synapse_candidates}


def candidates_for_parts(parts: list[LonePart], request: Request) -> Candidates:
    """Yield documents whose target is the first part. The others are checked by themselves, and added."""
    others = [lift_part(part, request.model) for part in parts[1:]]
    context = _context(parts[0], request.model, request)
    for candidate in _CANDIDATES[parts[0].exposure](context):
        draft = candidate.draft
        draft.notices[:0] = parts[0].notices
        if others:
            channels = listed([draft.target, *(other.draft.target for other in others)], 20)
            notice = (
                f"each current is a channel of its own: {channels} (a simulation of the file runs the first)"
            )
            draft.notices.insert(0, notice)
        for other in others:
            draft.elements |= other.draft.elements
            draft.notices += other.draft.notices
        differences = yield candidate
    raise give_up(differences)


def lift_part(part: LonePart, whole: FlatModel) -> Accepted:
    """Write one part of a model as a document of its own. This raises NotApplicable if it cannot be done."""
    accepted = first_exact(candidates_for_parts([part], Request(whole, whole, standardize=False)))
    assert accepted is not None
    return accepted


def _context(part: LonePart, whole: FlatModel, request: Request) -> PartContext:
    if whole.outline is None or not is_mechanism(whole):
        return PartContext(part, request.source, request.standardize)
    mechanism = whole.outline.document
    outline = Outline(element("neuroml", id=plain_identifier(whole.name)), "", abridged=True)
    notes = [
        *(item.text for item in mechanism.all("notes")),
        f"From the NMODL mechanism {mechanism.id or whole.name}.",
    ]
    return PartContext(replace(part, model=replace(part.model, outline=outline)), notes=notes)
