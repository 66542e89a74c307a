"""Writing a synapse as NeuroML's <expOneSynapse> or <expTwoSynapse>."""

from __future__ import annotations

import math
from collections.abc import Collection

from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.synapses import ExponentialSynapse, find_exponential_synapse
from nml_bridge.lift.emit.draft import Draft, Placed
from nml_bridge.lift.restore.source_info import quantity, restate
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Expr


def synapse_element(synapse: ExponentialSynapse, original: Element) -> Element:
    numbers = {
        "gbase": (synapse.gbase, units.CONDUCTANCE),
        "erev": (synapse.erev, units.VOLTAGE),
        "tauDecay": (synapse.tau_decay, units.TIME),
    }
    if synapse.tau_rise is not None:
        numbers["tauRise"] = (synapse.tau_rise, units.TIME)
    texts = {
        name: quantity(float(f"{value:.13g}"), dimension, original, name)
        for name, (value, dimension) in numbers.items()
    }
    return restate(original, "expOneSynapse" if synapse.tau_rise is None else "expTwoSynapse", **texts)


def standard_synapse(
    draft: Draft, scope: Scope, current: Expr, states: Collection[str], original: Element
) -> Placed | None:
    """Return the standard synapse that an edited one may be, if its states are of NeuroML's own size."""
    info = draft.source_info
    if not info.is_a(original, "baseSynapse") or (info.is_custom(original) and not info.standardizes):
        return None
    synapse = find_exponential_synapse(scope, current, states, info.weights)
    if synapse is None or not all(math.isclose(size, 1) for size in synapse.sizes.values()):
        return None
    return synapse_element(synapse, original), dict(synapse.states)
