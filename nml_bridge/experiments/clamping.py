"""An ideal voltage clamp: the potential is a state that only the protocol's events change.

There is no series resistance. Every run starts from the steady state at the holding potential, and all runs
are one batch of one compiled program, in which the command potential is a parameter.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.experiments.override_variable import override_members, with_parameter
from nml_bridge.experiments.preparation import Preparation
from nml_bridge.experiments.voltage_steps import VoltageSteps
from nml_bridge.harness.protocol import FOR_EVER, Pulse, apply_protocols
from nml_bridge.model.expr import Num
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Parameter
from nml_bridge.simulate.batches import Batches, Progress, compile_for_runs
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.recording import plan
from nml_bridge.simulate.resting import at_rest
from nml_bridge.simulate.resting.rest import NoRestError
from nml_bridge.simulate.trace import Array, Trace

_BESIDE = 1e-6  # mV


def clamp_family(
    preparation: Preparation, steps: VoltageSteps, record: Sequence[str], progress: Progress | None
) -> list[Trace]:
    """Run each level, and trace the potential, the readouts and `record`. The step starts at t = 0."""
    model, overridden = _settle_at(preparation, steps.hold), preparation.overridden
    phases = [(steps.onset, FOR_EVER, steps.steps)]
    if steps.prepulses:
        phases.insert(0, (steps.baseline_length, steps.time(steps.prepulse_length), steps.prepulses))
    pulses, varied = list[Pulse](), dict[str, Array]()
    for first_sample, duration, levels in phases:
        model, command = with_parameter(model, "command", Parameter(levels[0], "mV"))
        pulses.append(Pulse(steps.time(first_sample), duration, levels[0], command))
        if len(levels) > 1:
            varied[command] = np.array(levels)
    model = apply_protocols(model, {overridden.variable: tuple(pulses)}, mask=overridden.mask)
    model = model.with_settings(duration=steps.time(steps.onset + steps.step_length))

    labels = {preparation.place: preparation.place} | dict(preparation.measured)
    labels |= {name: name for name in record if name not in labels}
    recording = plan(model, list(labels.values()), steps.interval, len(steps.levels))
    if recording.events:
        raise BridgeError(f"a clamp records variables, and '{recording.events[0]}' is an event")
    batches = Batches(
        compile_for_runs(Program(model, recording, varied), len(steps.levels)), len(steps.levels)
    )
    batches.run(progress)
    time = recording.times((np.arange(recording.samples) - steps.onset) * recording.stride)
    shown = {name: label for label, name in labels.items()}
    return [
        Trace(
            time,
            {shown[name]: column for name, column in typed.columns.items()},
            {shown[name]: unit for name, unit in typed.units.items()},
        )
        for typed in (trace.in_typed_units(model) for trace in batches.traces())
    ]


def _settle_at(preparation: Preparation, hold: float) -> FlatModel:
    """Hold the potential at `hold`, and start every other state from its steady state there.

    A rate may be 0/0 at a round potential. The kernel takes its limit, but the search for rest cannot, so
    that is tried again just beside it.
    """
    held = override_members(preparation.model, preparation.overridden, Num(hold))
    if not any(held.varying_in(state.derivative) for state in held.states.values()):
        return held
    try:
        return at_rest(held)
    except NoRestError as error:
        try:
            rested = at_rest(override_members(preparation.model, preparation.overridden, Num(hold + _BESIDE)))
        except NoRestError:
            hint = "try another --hold"
            raise BridgeError(
                f"there is no steady state to start from at {hold:g} mV: {error.cause}", hint=hint
            ) from None
    return override_members(rested, preparation.overridden, Num(hold))
