"""What a clamp measures: a channel's open fraction, and currents, of which the outward are positive."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.scope import UnliftableError
from nml_bridge.biophysics.terms import Term
from nml_bridge.errors import BridgeError
from nml_bridge.experiments.membrane import Membrane
from nml_bridge.experiments.override_variable import Part, with_parameter
from nml_bridge.lift.attempts import scope_of
from nml_bridge.lift.mechanisms.currents import split_current
from nml_bridge.lift.mechanisms.parts import channels_of, is_mechanism, part_scope
from nml_bridge.lift.write.lone_channel import clamp_scope, open_fraction
from nml_bridge.model import units
from nml_bridge.model.element import reference
from nml_bridge.model.expr import ZERO, Expr, Name, is_op, mul, neg, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import AXIAL, SUM, SUM_PRE
from nml_bridge.model.units import Dimension
from nml_bridge.model.varying import Tabulated

OPEN, TOTAL, ELECTRODE, OTHER = "open fraction", "total", "electrode", "other"


class Readout(NamedTuple):
    """`expression` is added up over the set `over`."""

    expression: Expr
    dimension: Dimension | None
    over: str | None = None


def of_cell(
    model: FlatModel, part: Part, place: str, capacitance: Expr, dimension: Dimension | None
) -> tuple[FlatModel, dict[str, Readout]]:
    """A cable's currents are those of its whole membrane, and the electrode also charges that."""
    over, membrane = model.set_of(part.variable), Membrane(model, part.variable)
    terms = membrane.terms
    everything, cell = model.states[part.variable].derivative, part
    if is_cable := over is not None and over in model.cables:
        terms = [term for term in terms if not is_op(term.node, AXIAL, SUM, SUM_PRE)]
        size = model.layout.cable(over).size
        chosen = model.layout.member(over, place.partition("@")[2]).number // size
        column = (np.arange(model.layout.size(over)) // size == chosen).astype(float).tolist()
        model, mask = with_parameter(model, "clamped cell", Tabulated(over=over, column=column))
        cell = Part(part.variable, mask)

    def outward(shares: list[Expr], where: Part) -> Readout:
        return Readout(where.choice(neg(mul(total(shares), capacitance)), ZERO), dimension, over)

    readouts, currents = {TOTAL: outward([term.share for term in terms], cell)}, membrane.currents(terms)
    if any(currents):
        readouts |= {label or OTHER: outward(shares, cell) for label, shares in currents.items()}
    return model, readouts | ({ELECTRODE: outward([everything], part)} if is_cable else {})


def of_channel(model: FlatModel) -> tuple[FlatModel, str, dict[str, Readout]]:
    """An equal model, the parameter that is its potential, and the readouts."""
    try:
        return _of_mechanism(model) if is_mechanism(model) else _of_equations(model)
    except (UnliftableError, ArithmeticError) as error:
        raise BridgeError(f"cannot clamp '{model.name}': {error}") from None


def _of_mechanism(model: FlatModel) -> tuple[FlatModel, str, dict[str, Readout]]:
    """NEURON's currents are outward already."""
    assert model.outline is not None
    currents = [reference(item, "current") for item in model.outline.document.all("channel")]
    if not currents or "v" not in model.parameters:
        raise UnliftableError("it is no channel, since it has no current that follows the potential")
    parts, model = channels_of(model), part_scope(replace(model, outline=None))[1].model
    labels = [OPEN + f" of {part.sources[0]}" * bool(number) for number, part in enumerate(parts)]
    readouts = {
        label: Readout(part.model.definitions[part.result], units.NONE)
        for label, part in zip(labels, parts, strict=True)
    }
    if not parts:
        model = _told(model, "its current is no open fraction times a driving force, so it is given whole")
        readouts[TOTAL] = Readout(total(list(map(Name, currents))), model.dimension_of(currents[0]))
    return model, "v", readouts | {name: Readout(Name(name), model.dimension_of(name)) for name in currents}


def _of_equations(model: FlatModel) -> tuple[FlatModel, str, dict[str, Readout]]:
    hints, whole = scope_of(model)
    if model.sets or not (scope := clamp_scope(hints, whole)):
        raise UnliftableError("it has no membrane potential, and is no channel")
    model, (name, factors) = scope.model, open_fraction(hints, Splitter(scope))
    if hints.origins.get(name) == "fopen":
        return model, scope.voltage, {OPEN: Readout(Name(name), units.NONE)}
    if not name:
        model = _told(model, "no variable says how open the channel is, so each gate has the power 1")
    with suppress(UnliftableError):
        if name:
            fraction, density = split_current(scope, name, ())
            low, high = scope.at(mul(density.scale, density.drive), {scope.voltage: np.array([-51.3, 51.3])})
            current = Readout(neg(Name(name)) if high < low else Name(name), model.dimension_of(name))
            return model, scope.voltage, {OPEN: Readout(fraction, units.NONE), name: current}
    gating = Term(1, factors.only(lambda base: not scope.is_constant(base)).factors).expr
    if np.any(scope.at(gating, scope.samples(gating)) < 0) and not scope.schemes:
        raise UnliftableError(f"'{name}' is no open fraction, nor one times a driving force")
    return model, scope.voltage, {OPEN: Readout(gating, units.NONE)}


def _told(model: FlatModel, notice: str) -> FlatModel:
    return replace(model, notices=(*model.notices, notice))
