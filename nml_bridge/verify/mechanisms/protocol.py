"""The protocol under which a mechanism is verified, and its response to that in the local integrator.

The potential, the calcium concentration and the calcium current go through fixed stages together, and a
synapse gets a fixed train of spikes. All of it is run under two conditions.

>>> [condition.celsius for condition in conditions(6.0)]
[6.0, 21.0]
>>> sampled_levels("v")[[49, 50]].tolist()  # at 5 ms, when the first stage ends, and one sample later
[-77.31, -41.93]
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nml_bridge.biophysics.calcium_ions import OF_SECOND_POOL
from nml_bridge.biophysics.lone_parts import is_mechanism
from nml_bridge.equivalence.formulas.effects import ports_of
from nml_bridge.harness.protocol import FOR_EVER, Protocol, Pulse, apply_protocols
from nml_bridge.model import units
from nml_bridge.model.element import reference
from nml_bridge.model.expr import Name, Num, mul, sub, substitute, total
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.simulate.local import run_local
from nml_bridge.simulate.trace import Array

INTERVAL = 0.1  # ms between samples
# No potential is a round number, at which a rate without a guard would be 0/0. iCa is in pA, and inward.
# Each stage is a duration in ms, and the levels during it.
STAGES = (
    (5.0, {"v": -77.31, "caConc": 1e-4, "iCa": 0.0}),
    (30.0, {"v": -41.93, "caConc": 1e-4, "iCa": 20.0}),
    (30.0, {"v": 12.71, "caConc": 2e-3, "iCa": 0.0}),
    (50.0, {"v": -104.37, "caConc": 5e-5, "iCa": 500.0}),
    (30.0, {"v": -27.13, "caConc": 4e-4, "iCa": 0.0}),
    (30.0, {"v": -61.79, "caConc": 0.05, "iCa": 3.0}),
    (25.0, {"v": 41.33, "caConc": 8e-4, "iCa": -10.0}),
)
# The name in STAGES of each parameter that is clamped. A part of the second calcium has the same levels.
CLAMPED = {name: name for name in STAGES[0][1]} | {OF_SECOND_POOL[name]: name for name in ("caConc", "iCa")}
SPIKES = (2.0, 20.0, 22.5, 25.0, 70.0, 130.0, 133.0, 180.0)
AREA = 1000.0  # um2
_ENDS = np.cumsum([duration for duration, _ in STAGES])
_SETTLING = 1e7  # ms

SAMPLE_TIMES = np.arange(1, round(_ENDS[-1] / INTERVAL) + 1) * INTERVAL
# At an edge or a spike, two simulators may be on either side of it.
IS_COMPARED = np.array([min(abs(time - np.array([*_ENDS, *SPIKES]))) > INTERVAL / 2 for time in SAMPLE_TIMES])


@dataclass(frozen=True)
class Condition:
    """What is constant during a run: the temperature, the calcium outside in mM, and a synapse's weight."""

    celsius: float
    outside: float
    weight: float

    def apply(self, model: FlatModel) -> FlatModel:
        """Give a model these values, and the levels of the first stage."""
        texts: dict[str, float | str] = {
            TEMPERATURE: f"{self.celsius!r} degC",
            "weight": self.weight,
            "surfaceArea": f"{AREA} um2",
        }
        texts |= dict.fromkeys(("caConcExt", "caConcExt2", "initialExtConcentration"), f"{self.outside} mM")
        for name, staged in CLAMPED.items():
            level = STAGES[0][1][staged]
            dimension = model.dimension_of(name) if name in model.parameters else None
            texts[name] = f"{level} {units.unit_name(dimension)}" if dimension else level
        return model.set({name: text for name, text in texts.items() if name in model.parameters})


def conditions(celsius: float | None) -> tuple[Condition, Condition]:
    """Return two conditions that differ in everything, so that a match in one is not taken for more."""
    first = 19.0 if celsius is None else celsius
    return Condition(first, 2.0, 1.0), Condition(first + 15 if first < 25 else first - 15, 1.4, 0.37)


def sampled_levels(name: str) -> Array:
    """Return the level of one clamped variable at each of SAMPLE_TIMES."""
    return np.repeat(
        [values[CLAMPED[name]] for _, values in STAGES], [round(ms / INTERVAL) for ms, _ in STAGES]
    )


def _protocol_of(name: str) -> Protocol:
    *pulses, last = (
        Pulse(float(end) - duration, duration, levels[CLAMPED[name]])
        for (duration, levels), end in zip(STAGES, _ENDS, strict=True)
    )
    return (*pulses, replace(last, duration=FOR_EVER))  # it still holds at the last sample


def steady_states(model: FlatModel) -> dict[str, float]:
    """Return the states after a long run with the inputs at their present values."""
    if not model.states:
        return {}
    resting = replace(model, outputs=()).with_settings(method="lsoda", duration=_SETTLING, dt=_SETTLING / 10)
    trace = run_local(resting, record=list(resting.states))
    return {name: float(trace[name][-1]) for name in model.states}


def with_initial_values(model: FlatModel, values: Mapping[str, float]) -> FlatModel:
    states = {n: replace(s, initial=Num(values[n])) if n in values else s for n, s in model.states.items()}
    return replace(model, states=states)


def _with_own_calcium_current(model: FlatModel) -> FlatModel:
    """Add a pump's own current to the clamped iCa, since a pool reads the sum of all calcium currents."""
    outline = model.outline.document if model.outline and is_mechanism(model) else None
    if outline is None or "iCa" not in model.parameters:
        return model
    pooled = {item.get("ion") for item in outline.all("pool")}
    outward = [
        Name(reference(item, "current")) for item in outline.all("channel") if item.get("ion") in pooled
    ]
    whole = sub(Name("iCa"), mul(Name("surfaceArea"), total(outward)))
    return model.mapped(lambda expr: substitute(expr, {"iCa": whole}))


def simulate_response(model: FlatModel, record: Sequence[str]) -> dict[str, Array]:
    """Run a model through the stages, and return the recorded variables at SAMPLE_TIMES.

    A condition must have been applied to it. Richardson extrapolation from two steps takes out the
    first-order error.
    """
    model = with_initial_values(model, model.start_values())
    protocols = {name: _protocol_of(name) for name in CLAMPED if name in model.parameters}
    model = model.set(dict.fromkeys(protocols, 0.0))  # a protocol is added to the parameter's own value
    protocols |= dict.fromkeys(ports_of(model), tuple(Pulse(time, 0.0, 1.0) for time in SPIKES))
    driven = apply_protocols(_with_own_calcium_current(model), protocols)
    # The mechanism's own events come first, and then the spikes.
    driven = replace(driven, events={**model.events, **driven.events}, outputs=())
    driven = driven.with_settings(method="exponential", duration=float(_ENDS[-1]))
    coarse, fine = (
        run_local(driven.with_settings(dt=step), record=record, record_every=INTERVAL)
        for step in (2e-3, 1e-3)
    )
    return {name: 2 * fine[name][1:] - coarse[name][1:] for name in record}
