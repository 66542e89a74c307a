"""Which checks are made of a mechanism, alone or against another conversion."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from nml_bridge.biophysics.channel_current import ChannelCurrent
from nml_bridge.biophysics.lone_parts import OPEN, is_mechanism
from nml_bridge.engines.neuron.toolchain import missing_tools
from nml_bridge.errors import BridgeError, listed
from nml_bridge.lift.emit.start_guards import with_jlems_logarithms, without_calcium_guards
from nml_bridge.lift.parts.channel import density_attributes
from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel
from nml_bridge.sources import is_mod, is_xml, load_model
from nml_bridge.verify import equations
from nml_bridge.verify.findings import Check, EquationCheck, TraceCheck, worst
from nml_bridge.verify.mechanisms.clamp_comparison import ClampComparison
from nml_bridge.verify.mechanisms.conversions import (
    SOME_CONDUCTANCE,
    SOME_VALUE,
    ConvertedPart,
    conversions_in,
    our_neuroml,
    parts_of,
    with_nonzero_conductances,
    with_values_left_to_script,
)
from nml_bridge.verify.mechanisms.protocol import conditions, with_initial_values
from nml_bridge.verify.report.text import reason
from nml_bridge.verify.verification import Verification


def verify_mechanism(
    source: Path | FlatModel,
    other: Path | FlatModel | None,
    *,
    component: str | None,
    temperature: str | None,
    values: Mapping[str, float | str],
    equations_only: bool,
    time_limit: float | None,
    progress: Callable[[float], None] | None = None,
    **unused: object,
) -> Verification:
    """Check a mechanism against our own translations of it, or against `other`.

    `values` are for the mechanism's parameters, and `component` chooses from the other file.
    """
    if given := [name for name, value in unused.items() if value is not None]:
        raise BridgeError(
            f"a mechanism is verified under a protocol of its own, which takes no {listed(given)}"
        )
    if component is not None and not (isinstance(other, Path) and is_xml(other)):
        raise BridgeError("a mechanism has no component to choose")
    file = source if isinstance(source, Path) and is_mod(source) else None
    read = load_model(source, temperature=temperature) if isinstance(source, Path) else source
    if states := [name for name in values if name in read.states]:
        raise BridgeError(f"INITIAL starts {listed(states)} in NEURON, so verify cannot set that")
    model, zeros = with_nonzero_conductances(read.set(values))
    notes = [f"{name} would be 0, and is {SOME_CONDUCTANCE} here" for name in zeros]
    if other is None:  # somebody else's conversion has the script's value, which only the user knows
        model, left = with_values_left_to_script(model, values)
        notes += [f"{name} is left to a script, and is {SOME_VALUE} here" for name in left]
    if file and not equations_only and (missing := missing_tools()):
        notes.append(f"only equations are compared, and NEURON is not run: {missing}")
        equations_only = True

    if other is None:
        items, checks = _check_our_neuroml(model, notes)
    else:
        items = conversions_in(other, component, parts_of(model))
        checks = [_check_equations(item, model) for item in items]
    in_a_cell = [check for item in items for check in (*_check_density(item), *_check_start_in_jlems(item))]
    if not equations_only:
        kelvin = (
            units.coherent_value(temperature, units.TEMPERATURE, "the temperature") if temperature else None
        )
        from_rest = other is not None and items[0].part.exposure == OPEN
        try:
            comparison = ClampComparison(
                model, file, kelvin and round(kelvin - 273.15, 10), from_rest, time_limit
            )
            runs = [comparison.check_equations()] if file and other is None else []
            runs += map(comparison.check_conversion, items)
        except BridgeError as error:
            checks.insert(
                0, TraceCheck(f"{source.name} under a clamp", "undecided", _describe_failure(error))
            )
        else:
            # Runs settle what the equations leave open, but not a difference in a branch that they miss.
            if other is not None and worst(run.verdict for run in runs) == "agree":
                checks = [c for c in checks if c.verdict != "undecided" and not comparison.has_other_scale]
            checks[:0], notes[:0] = runs, comparison.notes
    checks += in_a_cell
    verdict = worst(check.verdict for check in checks)
    is_by_runs = verdict == "agree" and all(isinstance(check, TraceCheck) for check in checks)
    return Verification(
        " against ".join(side.name for side in (source, other) if side is not None),
        verdict,
        "Both respond alike under the clamp." if is_by_runs else reason(verdict, checks, notes),
        tuple(checks),
        tuple(dict.fromkeys(notes)),
        model.notices,
        (*model.source_files, *(name for item in items for name in item.model.source_files)),
    )


def _describe_failure(error: BridgeError) -> str:
    return "it did not run: " + " ".join(str(error).split())


def _check_our_neuroml(model: FlatModel, notes: list[str]) -> tuple[list[ConvertedPart], list[Check]]:
    """Write each part as NeuroML, and compare the equations that come back with the part's."""
    items, checks = list[ConvertedPart](), list[Check]()
    try:
        for part in parts_of(model):
            accepted = our_neuroml(part, model)
            ours, returned, names = accepted.model, accepted.reading.returned, accepted.reading.names
            label = f"the NeuroML of {accepted.draft.target}"
            notes += [f"in the NeuroML: {notice}" for notice in accepted.draft.notices]
            excused = accepted.draft.reported
            # A notice has said which states NeuroML starts elsewhere.
            moved = [name for kind, name in excused if kind == "initial" and name in names]
            # Nor is a start compared that is 0/0 without any calcium.
            empty = _start_without_calcium(ours)
            moved += [name for name in ours.states if math.isnan(empty[name])]
            a, b = (
                _with_common_start(ours, moved),
                _with_common_start(returned, [names[name] for name in moved]),
            )
            check, _ = equations.check_translation(
                f"Equations of {label}", a, b, (model.name, label), names, excused
            )
            checks.append(check)
            items.append(ConvertedPart(label, part, returned, names[part.result], names))
    except BridgeError as error:
        checks.append(EquationCheck("Equations of the NeuroML", "undecided", _describe_failure(error)))
    return items, checks


def _check_equations(item: ConvertedPart, mechanism: FlatModel) -> Check:
    """Compare the equations of our NeuroML with theirs, at the same inputs and initial values."""
    ours, usual = our_neuroml(item.part, mechanism).reading.returned, conditions(None)[0]
    a, b = (_with_common_start(usual.apply(model), model.states) for model in (ours, item.model))
    return equations.check_two_models(f"Equations of {item.label}", a, b, (ours.name, item.label))[0]


def _check_density(item: ConvertedPart) -> list[Check]:
    """Report a difference if two mechanisms would need different <channelDensity> elements."""
    if not (item.current and item.part.current):
        return []
    ours, theirs = _describe_density(item.part.current), _describe_density(item.current)
    if ours == theirs:
        return []
    return [EquationCheck(f"Density of {item.label}", "differ", f"{ours} against {theirs}")]


def _check_start_in_jlems(item: ConvertedPart) -> list[Check]:
    """Report a channel that jNeuroML cannot start, since it takes the logarithm of no calcium."""
    if item.part.exposure != OPEN or is_mechanism(item.model):
        return []
    usual, in_jlems = map(_start_without_calcium, (item.model, item.model.mapped(with_jlems_logarithms)))
    if not any(
        math.isnan(in_jlems[name]) and math.isfinite(usual[name])
        for name in (item.result, *item.model.states)
    ):
        return []
    cause = "jNeuroML first evaluates it with no calcium, and stops at the logarithm of zero"
    return [EquationCheck(f"Start of {item.label}", "differ", cause)]


def _start_without_calcium(model: FlatModel) -> dict[str, float]:
    return dict(model.set({n: 0 for n in ("caConc", "caConc2") if n in model.parameters}).start_values())


def _with_common_start(model: FlatModel, states: Iterable[str]) -> FlatModel:
    """Start these states alike, and drop the guards that only serve jLEMS's start."""
    return with_initial_values(model.mapped(without_calcium_guards), dict.fromkeys(states, 0.5))


def _describe_density(current: ChannelCurrent) -> str:
    text = " ".join([f"channelDensity{current.kind}", *density_attributes(current).values()])
    if drive := current.calcium:
        text += f" with {drive.outside:.4g} mM outside and an RT/2F of {drive.slope:.3g} mV"
    return text
