"""What a clamp measures: a channel's open fraction, and currents. Outward currents are positive."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nml_bridge.biophysics.lone_parts import OPEN, find_lone_parts, is_mechanism, written_currents
from nml_bridge.biophysics.membrane_equation import MembraneEquation
from nml_bridge.biophysics.potentials import HOW_TO_DECLARE
from nml_bridge.biophysics.preparation import prepare
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.experiments.override_variable import OverriddenMembers, with_parameter
from nml_bridge.model import units
from nml_bridge.model.expr import ZERO, Expr, Name, is_op, mul, neg, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import AXIAL, SUM, SUM_PRE
from nml_bridge.model.units import Dimension
from nml_bridge.model.varying import Tabulated

OPEN_FRACTION, TOTAL, ELECTRODE, OTHER = "open fraction", "total", "electrode", "other"


class Readout(NamedTuple):
    """A measured quantity. If it is `over` a set, the expression is summed over the members."""

    expression: Expr
    dimension: Dimension | None
    over: str | None = None


def cell_readouts(
    model: FlatModel, clamped: OverriddenMembers, place: str, capacitance: Expr, dimension: Dimension | None
) -> tuple[FlatModel, dict[str, Readout]]:
    """Return the model with what the readouts need, and the readouts: the total current, and each current.

    A cable's currents are summed over the clamped cell's whole membrane. Its electrode current is a further
    readout, since that also charges the membrane.
    """
    over, membrane = model.set_of(clamped.variable), MembraneEquation(model, clamped.variable)
    terms = membrane.terms
    derivative, cell = model.states[clamped.variable].derivative, clamped
    if is_cable := over is not None and over in model.cables:
        terms = [term for term in terms if not is_op(term.node, AXIAL, SUM, SUM_PRE)]
        size = model.layout.cable(over).size
        chosen = model.layout.member(over, place.partition("@")[2]).number // size
        column = (np.arange(model.layout.size(over)) // size == chosen).astype(float).tolist()
        model, mask = with_parameter(model, "clamped cell", Tabulated(over=over, column=column))
        cell = OverriddenMembers(clamped.variable, mask)

    def outward(shares: list[Expr], where: OverriddenMembers) -> Readout:
        return Readout(where.choose(neg(mul(total(shares), capacitance)), ZERO), dimension, over)

    readouts, currents = {TOTAL: outward([term.share for term in terms], cell)}, membrane.currents(terms)
    if any(currents):
        readouts |= {label or OTHER: outward(shares, cell) for label, shares in currents.items()}
    if is_cable:
        readouts[ELECTRODE] = outward([derivative], clamped)
    return model, readouts


def channel_readouts(model: FlatModel) -> tuple[FlatModel, str, dict[str, Readout]]:
    """Return an equal model, the parameter that is its potential, and the readouts."""
    written = written_currents(model)
    if is_mechanism(model) and not (written and "v" in model.parameters):
        cause = "it is no channel, since it has no current that follows the potential"
        raise BridgeError(f"cannot clamp '{model.name}': {cause}")
    try:
        parts = [part for part in find_lone_parts(model) if part.exposure == OPEN]
    except NotApplicable as reason:
        if not written:
            raise BridgeError(f"cannot clamp '{model.name}': {reason}") from None
        parts = []
    if not (parts or written):
        cause = f"cannot clamp '{model.name}': it has no membrane potential, and is no channel"
        raise BridgeError(cause, hint=HOW_TO_DECLARE if model.states else "")
    # The formulas of the parts are in terms of the prepared model, which may have its temperature in K.
    model = prepare(model).model if any(part.current for part in parts) else model
    readouts: dict[str, Readout] = {}
    notices = [notice for part in parts for notice in part.notices if not part.sources]
    for part in parts:
        label = f"{OPEN_FRACTION} of {part.sources[0]}" if readouts else OPEN_FRACTION
        readouts[label] = Readout(part.model.definitions.get(part.result, Name(part.result)), units.NONE)
    if not parts:
        notices.append("its current is no open fraction times a driving force, so it is given whole")
        readouts[TOTAL] = Readout(total(list(map(Name, written))), model.dimension_of(written[0]))
    currents: dict[str, Expr] = {name: Name(name) for name in written}  # NEURON's are outward already
    for part in parts:
        if part.current and not written:
            name = part.sources[0]
            currents[name] = Name(name) if part.current.amount >= 0 else neg(Name(name))
    readouts |= {name: Readout(current, model.dimension_of(name)) for name, current in currents.items()}
    return replace(model, notices=(*model.notices, *notices)), parts[0].voltage if parts else "v", readouts
