"""The ways to write a model as NeuroML, from the one that keeps the most structure to the last resort.

Each takes the request, and the reason why those before it failed. `candidates.py` says how they yield.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from nml_bridge import limits
from nml_bridge.biophysics.lone_parts import find_lone_parts, is_mechanism
from nml_bridge.biophysics.roles import DEFAULTS, INJECTED
from nml_bridge.errors import BridgeError, NotApplicable, listed
from nml_bridge.lift.candidates import Candidate, Candidates
from nml_bridge.lift.check.pairing import places_in_source
from nml_bridge.lift.emit import custom_types
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.networks.fallback import network_candidates
from nml_bridge.lift.parts.document import candidates_for_parts
from nml_bridge.lift.request import Request
from nml_bridge.lift.restore.source_info import SourceInfo, descriptive_children
from nml_bridge.model.flat import TEMPERATURE, FlatModel, Outline
from nml_bridge.sets.members import count_sets
from nml_bridge.sets.unrolling import unroll_sets


def unedited_source(request: Request, reason: str) -> Candidates:
    """Return a source whose equations were not edited as it came, with the model's numbers."""
    model, source = request.model, request.source
    if source is None or not source.is_unedited:
        return
    values = {name: model.parameters[name].coherent for name in source.supplied}
    info = SourceInfo(model, values, source)
    parts = (part for item in info.components.values() for part in item.walk())
    if request.standardize and any(map(info.is_custom, parts)):
        return
    usual = {INJECTED: 0.0, TEMPERATURE: DEFAULTS[TEMPERATURE].coherent}
    is_bare_cell = info.target is not None and info.is_a(info.target, "baseCell")
    if is_bare_cell and any(values[n] != usual[role] for n, role in source.supplied.items() if role in usual):
        return  # only a network around it can hold that current or temperature
    yield Candidate(model, Draft(info, target=info.target.id if info.target else ""), unedited=source)


def source_with_more_sets(request: Request, reason: str) -> Candidates:
    """Try the source as it is, if a population that was given values of its own has left its shared set."""
    model, source = request.model, request.source
    if source is None or count_sets(source.flattened) <= count_sets(model):
        return
    draft = Draft(SourceInfo(model, {}, source))
    if draft.source_info.target and not request.standardize:
        draft.on_sets = places_in_source(model, source.groups)
        draft.target = draft.add(source.filled_copy(draft.source_info.target))
        yield Candidate(model, draft)


def standard_elements(request: Request, reason: str) -> Candidates:
    """Recognise channels, pools, cells, synapses and inputs, and keep all of the source that still fits."""
    cause = request.why_no_source
    if cause and request.model.sets:  # only the source can say which elements stand for a set
        raise NotApplicable(cause)
    notices = [f"the source in the nml_bridge block cannot be flattened, so it is not trusted: {cause}"]
    parts = find_lone_parts(request.model)
    candidates = candidates_for_parts(parts, request) if parts else network_candidates(request)
    yield from _with_notices(notices if cause else [], candidates)


def standard_elements_without_outline(request: Request, reason: str) -> Candidates:
    """Recognise the equations afresh, since an outline that does not fit may be all that is in the way."""
    model = request.model
    if model.outline is not None and not is_mechanism(model):
        notices = [f"the outline in the nml_bridge block is not used: {reason}", *_lost_elements(model)]
        yield from _with_notices(notices, standard_elements(request.without_outline(), reason))


def one_custom_type(request: Request, reason: str) -> Candidates:
    """Write everything as one ComponentType. This cannot be placed in a cell, as a mechanism must be."""
    model, notices = request.model, []
    if is_mechanism(model):
        return
    if model.sets:
        states = sum(model.layout.size(state.over) for state in model.states.values())
        if model.morphologies or states > limits.INSTANCES:
            return
        notices.append(f"its sets are spelled out member by member, because {reason}")
        model = replace(unroll_sets(replace(model, outputs=request.given.outputs)), outline=None)
    notes = model.outline and model.outline.document.with_children(
        descriptive_children(model.outline.document)
    )
    draft = Draft(SourceInfo(replace(model, outline=Outline(notes, "") if notes else None), {}))
    custom_types.write_whole_model(draft)
    draft.notices += [*notices, f"the model is written as one custom ComponentType, because {reason}"]
    draft.notices += _lost_elements(request.model)
    differences = yield Candidate(model, draft, is_literal=True)
    cause = f"'{model.name}' cannot be written as NeuroML exactly: {differences[0].message}"
    raise BridgeError(cause, model.where)


STRATEGIES: tuple[Callable[[Request, str], Candidates], ...] = (
    unedited_source,
    source_with_more_sets,
    standard_elements,
    standard_elements_without_outline,
    one_custom_type,
)


def _lost_elements(model: FlatModel) -> list[str]:
    """Return a notice of the source's unused elements, which only its outline could have kept."""
    unused = [item.label for item in SourceInfo(model, {}).unused if item.tag not in ("Dimension", "Unit")]
    return [f"the source's unused {listed(unused)} must be left out"] if unused else []


def _with_notices(notices: list[str], candidates: Candidates) -> Candidates:
    """Pass on another strategy's candidates, with these notices first."""
    try:
        candidate = next(candidates)
        while True:
            candidate.draft.notices[:0] = notices
            candidate = candidates.send((yield candidate))
    except StopIteration:
        return
