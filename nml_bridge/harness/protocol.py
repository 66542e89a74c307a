"""A piecewise-constant protocol, and the one way to build it into a flat model.

`clamp` and both kinds of `verify` describe their stimuli as protocols. The other simulators are given the
same description, but step through it by their own means (see `harness/clamp.py`), since an oracle must not
share its numerics with its subject.

>>> from nml_bridge.model.evaluate import evaluate
>>> from nml_bridge.model.variables import Parameter
>>> protocol = (Pulse(start=10.0, duration=5.0, height=40.0),)
>>> edges_of(protocol)
[(10.0, Num(value=40.0)), (15.0, Num(value=0.0))]
>>> model = apply_protocols(FlatModel("cell", {"I": Parameter(2.0, "pA")}), {"I": protocol})
>>> pulse, current = model.definitions.values()
>>> [evaluate(current, {"step_I": evaluate(pulse, {"t": t})}) for t in (9.0, 10.0, 15.0)]
[2.0, 42.0, 2.0]
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.model import units
from nml_bridge.model.expr import TIME, ZERO, Expr, Name, Num, add, mul, op, piecewise, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived, Event, State

FOR_EVER = 1e15  # ms: the duration of a pulse that never ends. LEMS needs a finite number.
SPIKE_COUNTER = "spikes_sent"


@dataclass(frozen=True)
class Pulse:
    """One level of a protocol between its two edges, in ms and coherent units.

    If a `parameter` is named, the model reads the height from it, so that a batch of runs can vary it.
    """

    start: float
    duration: float
    height: float
    parameter: str = ""

    @property
    def end(self) -> float:
        return self.start + self.duration

    @property
    def level(self) -> Expr:
        return Name(self.parameter) if self.parameter else Num(self.height)


# Pulses in the order of time, which may touch but do not overlap. Outside them the level is zero.
Protocol = tuple[Pulse, ...]
# A protocol for each of some parameters, states and ports, by name.
Protocols = Mapping[str, Protocol]


def edges_of(protocol: Protocol) -> list[tuple[float, Expr]]:
    """List each time at which the level changes, with the new level."""
    edges = []
    for number, pulse in enumerate(protocol):
        edges.append((pulse.start, pulse.level))
        touches_next = number + 1 < len(protocol) and math.isclose(pulse.end, protocol[number + 1].start)
        if pulse.duration < FOR_EVER and not touches_next:
            edges.append((pulse.end, ZERO))
    return edges


def apply_protocols(
    model: FlatModel, steps: Protocols, gains: Mapping[str, float] | None = None, mask: str = ""
) -> FlatModel:
    """Return a model in which each name in `steps` follows its protocol.

    a parameter         becomes a derived variable: its own value plus the protocol
    a state in `gains`  gets the protocol, times its gain, added to its derivative, as in a current clamp
    any other state     is set to the protocol's level at each edge, as in a voltage clamp. The caller has
                        stopped all else that moves it. With a `mask`, only some of its members are set.
    a port              gets a spike at the start of each pulse, ahead of the model's other events
    """
    parameters, derived, states = dict(model.parameters), dict(model.derived), dict(model.states)
    # The model may be written as LEMS, so new names must be valid there.
    events, identifiers = dict(model.events), Identifiers([*parameters, *derived, *states, *model.events])

    def define_pulses(name: str, dimension: units.Dimension | None) -> list[Expr]:
        terms: list[Expr] = []
        for pulse in steps[name]:
            variable = identifiers.new(f"step_{name}")
            formula = piecewise([(pulse.level, _between(pulse.start, pulse.end))], ZERO)
            derived[variable] = Derived(formula, dimension)
            terms.append(Name(variable))
        return terms

    for name, protocol in steps.items():
        if name in parameters:
            own = parameters.pop(name)
            terms = [Num(own.coherent), *define_pulses(name, own.dimension)]
            derived[name] = Derived(total(terms), own.dimension, over=own.over)
        elif gains and name in gains:
            injected = mul(Num(gains[name]), total(define_pulses(name, None)))
            states[name] = replace(states[name], derivative=add(states[name].derivative, injected))
        elif name in states:
            for time, level in edges_of(protocol):
                # An event fires at every step at which its condition holds, so that must be brief.
                is_due = _between(time, time + model.settings.step / 2)
                jump = (name, where_masked(mask, level, Name(name)))
                events[identifiers.new("edge")] = Event(is_due, (jump,), over=states[name].over)
        else:
            counter = identifiers.new(SPIKE_COUNTER)
            spikes = timed_spike_events([pulse.start for pulse in protocol], counter)
            states[counter] = State(dimension=units.NONE)
            events = {**spikes, **events, name: replace(events[name], after=tuple(spikes))}
    return replace(model, parameters=parameters, derived=derived, states=states, events=events)


def where_masked(mask: str, inside: Expr, outside: Expr) -> Expr:
    """Choose `inside` in the members where the parameter `mask` is 1, or in all if there is no mask."""
    return piecewise([(inside, op(">", Name(mask), ZERO))], outside) if mask else inside


def timed_spike_events(times: Sequence[float], counter: str) -> dict[str, Event]:
    """Make events that each fire once, at their times. The state `counter` says how many have fired."""
    return {
        f"{counter}_{number}": Event(
            op("and", op(">=", TIME, Num(time)), op("==", Name(counter), Num(float(number)))),
            ((counter, Num(number + 1.0)),),
        )
        for number, time in enumerate(times)
    }


def _between(start: float, end: float) -> Expr:
    return op("and", op(">=", TIME, Num(start)), op("<", TIME, Num(end)))
