"""A stimulus for a model that has none, since two flat lines prove nothing.

A cell gets current steps, whose size is found by trial runs. A bare part gets steps of its external inputs,
and spikes if it has a port.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nml_bridge.biophysics.roles import INJECTED, PEER_VOLTAGE
from nml_bridge.engines.jneuroml.source import SourceForJlems
from nml_bridge.equivalence.formulas.effects import ports_of
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_document
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.harness.protocol import Protocol, Protocols, Pulse, apply_protocols
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Name
from nml_bridge.model.flat import TEMPERATURE, FlatModel, unit_of
from nml_bridge.sets.members import at_roots
from nml_bridge.simulate.local import run_local
from nml_bridge.verify.dependency_graph import DependencyGraph
from nml_bridge.verify.equations.external_inputs import assumed_inputs

# Not round numbers, at which a rate without a guard would be 0/0.
_CLAMP_LEVELS = {
    "v": (-93.0, -43.0, -13.0, 27.0),
    PEER_VOLTAGE: (-37.0, 11.0, -83.0, -53.0),
    "caConc": (3e-4, 1e-4, 2e-3, 0.03),
    "iCa": (3.0, 40.0, 11.0, 170.0),
}
_WARMING = 10.0  # K, in the second half of the run
_SPIKE_TIMES = (0.03, 0.1, 0.12, 0.14, 0.33, 0.35, 0.58, 0.82)  # as fractions of the run
# Start and length as fractions of the run, and height as a multiple of what excites the cell.
_CURRENT_STEPS = ((0.05, 0.15, -0.25), (0.3, 0.25, 1.0), (0.65, 0.2, 2.0))
_DOUBLINGS = range(-7, 9)
_TRIAL_SAMPLES = 3000
_CABLE_GAIN = 1e-3  # mV/ms for each pA, as in a cell of 1 nF


@dataclass(frozen=True)
class AddedStimulus:
    """Protocols for some of a model's inputs, as `apply_protocols` takes them.

    With `gains`, each is a current into the cell whose potential it names. Otherwise they are for parameters
    and ports. `texts` says in words what each name gets.
    """

    steps: Protocols
    texts: Mapping[str, str]
    gains: Mapping[str, float] = field(default_factory=dict)

    @property
    def description(self) -> str:
        return "; ".join(dict.fromkeys(self.texts[name] for name in self.steps))

    def with_names(self, names: Mapping[str, str]) -> AddedStimulus:
        """Return the same stimulus for a model that has other names."""
        steps = {names.get(name, name): pulses for name, pulses in self.steps.items()}
        return AddedStimulus(
            steps, self.texts, {names.get(name, name): gain for name, gain in self.gains.items()}
        )

    def fits(self, model: FlatModel) -> bool:
        """Whether the model has every input that this acts on."""
        inputs = model.states if self.gains else {*model.parameters, *ports_of(model)}
        return all(name in inputs for name in self.steps)

    def shared_with(self, other: FlatModel, names: Mapping[str, str]) -> AddedStimulus | None:
        """Return as much of this as the other model can be given too. Currents go to all cells or none."""
        parts = {name: replace(self, steps={name: pulses}) for name, pulses in self.steps.items()}
        steps = {
            name: self.steps[name]
            for name, part in parts.items()
            if name in names and part.with_names(names).fits(other)
        }
        return replace(self, steps=steps) if steps and (len(steps) == len(parts) or not self.gains) else None

    def apply(self, model: FlatModel) -> FlatModel:
        return apply_protocols(model, self.steps, self.gains)


def _clamp_steps(model: FlatModel, external: Collection[str]) -> AddedStimulus:
    """Step all the external inputs of a bare part, and give it a second temperature and spikes."""
    duration, steps, texts = model.settings.duration, dict[str, Protocol](), {}
    for name, levels in _CLAMP_LEVELS.items():
        if name in external:
            held = model.parameters[name].coherent
            steps[name] = tuple(
                Pulse(duration * (0.05 + 0.24 * index), duration * 0.15, level - held)
                for index, level in enumerate(levels)
            )
            shown = f"{', '.join(f'{level:g}' for level in levels)} {unit_of(model, name)}".strip()
            texts[name] = f"clamp steps of {name} to {shown}"
    if TEMPERATURE in external:
        steps[TEMPERATURE] = (Pulse(0.48 * duration, duration, _WARMING),)
        texts[TEMPERATURE] = f"a temperature that rises by {_WARMING:g} K halfway"
    if len(ports := ports_of(model)) == 1:
        steps[ports[0]] = tuple(Pulse(duration * fraction, 0.0, 1.0) for fraction in _SPIKE_TIMES)
        texts[ports[0]] = f"{len(_SPIKE_TIMES)} spikes"
    return AddedStimulus(steps, texts)


def choose_stimulus(model: FlatModel, source: SourceForJlems | None) -> AddedStimulus | None:
    """Choose a stimulus, or None if the model has one, is active without one, or has no input for one."""
    graph = DependencyGraph(model)
    equations = [*(state.derivative for state in model.states.values()), *map(Name, graph.results)]
    has_port = bool(ports_of(model))
    if not has_port and any("t" in model.varying_in(expr) for expr in equations):
        return None
    external = [
        n for n in assumed_inputs(model) if n != "v" or model.dimension_of(n) in (None, units.VOLTAGE)
    ]
    if (
        INJECTED not in model.parameters
        and not model.sets
        and (has_port or _CLAMP_LEVELS.keys() & set(external))
    ):
        return stimulus if (stimulus := _clamp_steps(model, external)).steps else None
    if model.sets:
        return None if not model.cables or _is_active(model, at_roots(model)) else _cable_steps(model)
    observed = graph.potentials or graph.continuous[:1]
    if not observed or any(map(graph.is_random, observed)) or _is_active(model, observed):
        return None
    if INJECTED in model.parameters:
        on, off = model.set({INJECTED: 1.0}), model.set({INJECTED: 0.0})
        rise = max(abs(_slope(on, name) - _slope(off, name)) for name in observed)
        gains, gain = {}, rise / on.parameters[INJECTED].coherent
    else:
        gains = _input_gains(model, source, graph.potentials)
        gain = max(gains.values(), default=0.0)
    return _current_steps(model, observed, gains, gain) if gain > 0 else None


def _cable_steps(model: FlatModel) -> AddedStimulus | None:
    return _current_steps(model, at_roots(model), {}, _CABLE_GAIN) if INJECTED in model.parameters else None


def _slope(model: FlatModel, state: str) -> float:
    return evaluate(model.states[state].derivative, model.start_values())


def _excursions(model: FlatModel, observed: list[str], after: float) -> list[float]:
    """Measure how far each variable moves after a fraction of the run, relative to its starting size."""
    trial = model.with_settings(method="auto")
    trace = run_local(trial, record=observed, record_every=model.settings.duration / _TRIAL_SAMPLES)
    late = trace.time >= after * model.settings.duration
    return [float(np.ptp(trace[name][late]) / max(abs(trace[name][0]), 1.0)) for name in observed]


def _is_active(model: FlatModel, observed: list[str]) -> bool:
    return max(_excursions(model, observed, after=0.2)) > 0.01


def _input_gains(model: FlatModel, source: SourceForJlems | None, potentials: list[str]) -> dict[str, float]:
    """Find by how much a unit of injected current raises each potential's derivative."""
    if source is None:
        return dict.fromkeys(potentials, 1.0)
    try:
        probed = source.harnessed(dict.fromkeys(potentials, (Pulse(0.0, 1.0, 1.0),)))
        driven = flatten_document(Document(Element("Lems"), probed.elements), probed.target, on_sets=False)
    except BridgeError:
        return {}
    by_origin = {state.origin: name for name, state in driven.states.items()}
    return {
        name: _slope(driven, by_origin[model.states[name].origin]) - _slope(model, name)
        for name in potentials
    }


def _current_steps(
    model: FlatModel, observed: list[str], gains: dict[str, float], gain: float
) -> AddedStimulus | None:
    """Double the current until a cell fires, or moves by half its resting value."""
    duration, names = model.settings.duration, tuple(gains) or (INJECTED,)
    found = None
    for doubling in _DOUBLINGS:
        height = float(f"{2.0**doubling / gain:.2g}")
        pulses = tuple(
            Pulse(duration * start, duration * length, height * size)
            for start, length, size in _CURRENT_STEPS
        )
        trial = AddedStimulus(dict.fromkeys(names, pulses[:2]), {}, gains)
        try:
            excursion = max(_excursions(trial.apply(model), observed, after=_CURRENT_STEPS[1][0]))
        except BridgeError:
            break
        unit = "" if gains else unit_of(model, INJECTED).replace("dimensionless", "")
        heights = " ".join(filter(None, (", ".join(f"{pulse.height:g}" for pulse in pulses), unit)))
        place = f"into {', '.join(names[:5])}" if gains else f"added to {INJECTED}"
        found = AddedStimulus(
            dict.fromkeys(names, pulses), dict.fromkeys(names, f"current steps of {heights} {place}"), gains
        )
        if excursion > 0.5:
            break
    return found
