"""Writing each part of a mechanism in the most standard form that reads back as the same equations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nml_bridge.biophysics.scope import UnliftableError
from nml_bridge.errors import BridgeError, listed
from nml_bridge.formats.lems.neuroml_file import in_schema_order, neuroml_text
from nml_bridge.lift.attempts import Attempt
from nml_bridge.lift.checking import read_back
from nml_bridge.lift.mechanisms.channels import channel_drafts
from nml_bridge.lift.mechanisms.others import pool_drafts, synapse_drafts
from nml_bridge.lift.mechanisms.parts import CONCENTRATION, CURRENT, OPEN, Part, parts_of
from nml_bridge.lift.write.text import whole_document
from nml_bridge.model.flat import FlatModel

_DRAFTS = {OPEN: channel_drafts, CONCENTRATION: pool_drafts, CURRENT: synapse_drafts}


@np.errstate(all="ignore")
def part_attempt(part: Part) -> tuple[FlatModel, Attempt]:
    """With the model that it was found to equal: the part's, but for what a notice says."""
    try:
        for model, draft in _DRAFTS[part.exposure](part):
            document = whole_document(draft)
            text = neuroml_text(document)
            reading = read_back(model, draft, text)
            if not reading.differences:
                draft.notices[:0] = part.notices
                return model, Attempt(draft, document, text, reading)
        reason = reading.differences[0].message
    except UnliftableError as error:
        reason = str(error)
    raise BridgeError(f"'{part.model.name}' cannot be written as NeuroML exactly: {reason}", part.model.where)


def mechanism_attempt(model: FlatModel) -> tuple[FlatModel, Attempt]:
    """One document with all the parts. Its target is the first, whose model comes with it."""
    (first, attempt), *others = map(part_attempt, parts_of(model))
    if not others:
        return first, attempt
    attempts = [attempt, *(other for _, other in others)]
    document = attempt.document.with_children(
        in_schema_order([c for a in attempts for c in a.document.children])
    )
    attempt.draft.notices[:] = [
        f"each current is a channel of its own: {listed([a.draft.target for a in attempts], 20)}"
        " (a simulation of the file runs the first)",
        *(notice for a in attempts for notice in a.draft.notices),
    ]
    return first, replace(attempt, document=document, text=neuroml_text(document))
