"""An ideal voltage clamp: the potential is a state that only the protocol's events change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.experiments.override_variable import override_members, unused_name, with_parameter
from nml_bridge.experiments.preparation import Preparation
from nml_bridge.experiments.protocol import Protocol
from nml_bridge.model.expr import TIME, Name, Num, op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Event, Parameter
from nml_bridge.simulate.batches import Batches, Progress
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.recording import plan
from nml_bridge.simulate.resting import at_rest
from nml_bridge.simulate.resting.rest import NoRestError
from nml_bridge.simulate.trace import Array, Trace

_BESIDE = 1e-6  # mV


def clamp_family(
    preparation: Preparation, protocol: Protocol, record: Sequence[str], progress: Progress | None
) -> list[Trace]:
    """A trace for each level, of the potential, the readouts and `record`. The step starts at t = 0."""
    model, varied = _settled(preparation, protocol.hold), dict[str, Array]()
    pulses = [(protocol.baseline_length, protocol.prepulses)] * bool(protocol.prepulses)
    for sample, levels in (*pulses, (protocol.onset, protocol.steps)):
        model, level = with_parameter(model, "command", Parameter(levels[0], "mV"))
        model = _with_edge(model, preparation, protocol.time(sample), level)
        varied |= {level: np.array(levels)} if len(levels) > 1 else {}
    model = model.with_settings(duration=protocol.time(protocol.onset + protocol.step_length))

    labels = {preparation.place: preparation.place} | dict(preparation.measured)
    labels |= {name: name for name in record if name not in labels}
    recording = plan(model, list(labels.values()), protocol.interval, len(protocol.levels))
    if recording.events:
        raise BridgeError(f"a clamp records variables, and '{recording.events[0]}' is an event")
    batches = Batches(Program(model, recording, varied), len(protocol.levels))
    batches.run(progress)
    time = recording.times((np.arange(recording.samples) - protocol.onset) * recording.stride)
    shown = {name: label for label, name in labels.items()}
    return [
        Trace(
            time,
            {shown[name]: column for name, column in typed.columns.items()},
            {shown[name]: unit for name, unit in typed.units.items()},
        )
        for typed in (trace.in_typed_units(model) for trace in batches.traces())
    ]


def _settled(preparation: Preparation, hold: float) -> FlatModel:
    """A rate may be 0/0 at a round potential. The kernel takes its limit, but the search for rest cannot."""
    held = override_members(preparation.model, preparation.part, Num(hold))
    if not any(held.varying_in(state.derivative) for state in held.states.values()):
        return held
    try:
        return at_rest(held)
    except NoRestError as error:
        try:
            rested = at_rest(override_members(preparation.model, preparation.part, Num(hold + _BESIDE)))
        except NoRestError:
            hint = "try another --hold"
            raise BridgeError(
                f"there is no steady state to start from at {hold:g} mV: {error.cause}", hint=hint
            ) from None
    return override_members(rested, preparation.part, Num(hold))


def _with_edge(model: FlatModel, preparation: Preparation, time: float, level: str) -> FlatModel:
    name, half_step = preparation.part.variable, model.settings.step / 2
    is_due = op("and", op(">=", TIME, Num(time)), op("<", TIME, Num(time + half_step)))
    affect = ((name, preparation.part.choice(Name(level), Name(name))),)
    edge = Event(is_due, affect, over=model.set_of(name))
    return replace(model, events={**model.events, unused_name(model, "edge"): edge})
