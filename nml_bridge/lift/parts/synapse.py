"""Candidates for a synapse alone: one of NeuroML's exponential synapses, and a custom type."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from nml_bridge.biophysics.lone_parts import CURRENT
from nml_bridge.biophysics.roles import WEIGHT
from nml_bridge.biophysics.synapses import find_exponential_synapse
from nml_bridge.lift.candidates import Candidate
from nml_bridge.lift.emit.custom_types import custom_current
from nml_bridge.lift.emit.rescaling import rescale_states
from nml_bridge.lift.emit.start_guards import finite_at_start
from nml_bridge.lift.emit.synapses import synapse_element
from nml_bridge.lift.parts.context import PartContext
from nml_bridge.model.expr import Name

_USAGE = (
    "a connection's weight is the number that a NetCon has, and each connection has a synapse of its own."
)


def synapse_candidates(context: PartContext) -> Iterator[Candidate]:
    part, scope, model = context.part, context.scope, context.scope.model
    original = context.original("baseSynapse", _USAGE if context.notes and model.events else "")
    context.info.weights = {WEIGHT} & model.parameters.keys()
    if synapse := find_exponential_synapse(scope, Name(part.result), model.states, context.info.weights):
        # A state of another size is another variable, so it does not keep its name.
        new = {
            name: name if math.isclose(size, 1) else f"{name} scaled" for name, size in synapse.sizes.items()
        }
        paths = {new[name]: path for name, path in synapse.states.items()} | {part.result: CURRENT}
        candidate = context.candidate(context.new_draft(), synapse_element(synapse, original), paths)
        yield replace(candidate, model=rescale_states(candidate.model, synapse.sizes).renamed(new))
    scope = part.scope(keeps_branches=True)
    draft, own = context.new_draft(), {name: name for name in (*model.states, *model.events)}
    current = finite_at_start(scope, scope.model.definitions[part.result], scope.roles)
    written, paths = custom_current(draft, scope, current, original, own)
    yield context.candidate(draft, written, {**paths, part.result: CURRENT})
