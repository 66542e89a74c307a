"""Writing a synapse as NeuroML's <expOneSynapse> or <expTwoSynapse>."""

from __future__ import annotations

import math
from collections.abc import Collection

from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.synapses import Block, ExponentialSynapse, Plasticity, find_exponential_synapse
from nml_bridge.lift.emit.draft import Draft, Placed
from nml_bridge.lift.restore.source_info import quantity, restate
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import Expr
from nml_bridge.model.printing import number_text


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
    mechanisms = [_plasticity_element(synapse.plasticity)] if synapse.plasticity else []
    mechanisms += [_block_element(synapse.block)] if synapse.block else []
    tag = "expOneSynapse" if synapse.tau_rise is None else "expTwoSynapse"
    return restate(original, "blockingPlasticSynapse" if mechanisms else tag, *mechanisms, **texts)


def _block_element(block: Block) -> Element:
    return element(
        "blockMechanism",
        type="voltageConcDepBlockMechanism",
        species="mg",  # the schema asks for one, and it has no effect
        blockConcentration=quantity(block.concentration, units.CONCENTRATION),
        scalingConc=quantity(block.scaling_concentration, units.CONCENTRATION),
        scalingVolt=quantity(block.scaling_voltage, units.VOLTAGE),
    )


def _plasticity_element(plasticity: Plasticity) -> Element:
    times = {"tauRec": plasticity.tau_recovery, "tauFac": plasticity.tau_facilitation}
    return element(
        "plasticityMechanism",
        type="tsodyksMarkramDepFacMechanism" if plasticity.tau_facilitation else "tsodyksMarkramDepMechanism",
        initReleaseProb=number_text(plasticity.release_probability),
        **{name: quantity(float(f"{time:.13g}"), units.TIME) for name, time in times.items() if time},
    )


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
