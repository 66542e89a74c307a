"""Making parameters or variables follow waveforms, such as a recorded current or potential.

What is driven becomes a `Driven` parameter, which only the local engine can run. It is interpolated linearly
between samples.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from nml_bridge.algebra.checks import check_values
from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.experiments.override_variable import (
    OverriddenMembers,
    as_parameter,
    override_members,
    select_members,
    with_parameter,
)
from nml_bridge.experiments.waveform_csv import Waveform, read_waveform
from nml_bridge.model import units
from nml_bridge.model.driven import Driven
from nml_bridge.model.expr import Expr, Name, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.quantities import split_unit
from nml_bridge.model.sets import pack_column, variable_of
from nml_bridge.model.unit_system import shown_unit
from nml_bridge.model.variables import Derived, Parameter
from nml_bridge.sets.members import at_roots

_FORMS = "give a CSV file's name, (times, values) or (times, values, unit)"
_FEWEST_IN_A_RECORDING = 100


def apply_drives(
    model: FlatModel, drives: Mapping[str, Any], targets: Mapping[str, Sequence[str]] | None = None
) -> FlatModel:
    """Return a model that follows the waveforms, with notices for what was assumed.

    `drives` maps each of the caller's names to a CSV file or to arrays. `targets` maps the same names to the
    model's own, if those differ.
    """
    result, notices, files = model, list[str](), list[str]()
    for name, given in drives.items():
        try:
            members = _check_members(model, name, targets[name] if targets else [name], notices)
            variable = variable_of(members[0])
            if isinstance(given, str | os.PathLike):
                files.append(str(given))
                waveform = read_waveform(Path(given), name, model.dimension_of(variable), notices)
            else:
                waveform = _from_arrays(given)
            _check_samples(waveform)
            notices += _check_span(waveform, model, name)
            driven = _convert_waveform(waveform, model, variable, notices)
            for _, of_one_variable in groupby(members, variable_of):
                result = _drive_members(result, list(of_one_variable), driven)
        except BridgeError as error:
            raise error.located(None, f"cannot drive {name}: ") from None
    return replace(result, notices=(*model.notices, *notices), source_files=(*model.source_files, *files))


def _check_members(model: FlatModel, name: str, members: Sequence[str], notices: list[str]) -> Sequence[str]:
    """Refuse what cannot be driven, and return the members to drive: of a cable, by default its root."""
    known = [*model.parameters, *model.states, *model.derived]
    variable = variable_of(members[0])
    if variable not in known:
        raise BridgeError(f"the model has no parameter '{variable}'", hint=did_you_mean(variable, known))
    if any(cable.resistivity == variable for cable in model.cables.values()):
        raise BridgeError("a cable's resistivity is constant in time")
    if variable in _names_read_by(model, [event.delay for event in model.events.values() if event.delay]):
        raise BridgeError("it gives the delay of an event, which is constant in time")
    if variable in model.parameters and variable in _names_read_by(
        model, [s.initial for s in model.states.values()]
    ):
        running = [state.derivative for state in model.states.values()]
        running += [expr for event in model.events.values() for expr in event.expressions()]
        if variable not in _names_read_by(model, running) + names(*model.definitions.values()):
            raise BridgeError("only initial values read it", hint="drive the state itself")
    if roots := [root for root in at_roots(model) if variable_of(root) in members]:
        notices.append(f"{name} follows its waveform at the root segment alone ({name}@all is everywhere)")
    return roots or members


def _names_read_by(model: FlatModel, exprs: list[Expr]) -> list[str]:
    """List the names that the expressions read, directly or through derived variables."""
    derived = dependency_order(model.definitions, names(*exprs))
    return names(*exprs, *(model.definitions[name] for name in derived))


def _from_arrays(given: Any) -> Waveform:
    try:
        first, second, *rest = given
        (times, time_unit), (values, unit) = split_unit(first), split_unit(second)
    except (TypeError, ValueError):
        raise BridgeError(f"{given!r:.60} is no waveform", hint=_FORMS) from None
    if times.ndim != 1 or len(rest) > 1 or not all(isinstance(unit, str) for unit in rest):
        raise BridgeError("this is no waveform", hint=_FORMS)
    if time_unit:
        times = times * units.coherent_value(f"1 {time_unit}", units.TIME, "each of the times")
    if unit and rest and units.parse_unit(unit) != units.parse_unit(rest[0]):
        raise BridgeError(f"the values carry the unit {unit}, but are said to be in {rest[0]}")
    if values.shape == (len(times), 1):  # one channel of a Neo signal
        values = values[:, 0]
    if values.shape != times.shape:
        raise BridgeError(f"there are {len(times):,} times, but the values have the shape {values.shape}")
    if not (is_finite := np.isfinite(times) & np.isfinite(values)).all():
        raise BridgeError(f"sample {is_finite.argmin()} is not a finite number")
    return Waveform(times, values, rest[0] if rest and not unit else unit)


def _check_samples(waveform: Waveform) -> None:
    times = waveform.times
    if len(times) < 2:
        raise BridgeError("a waveform needs at least two samples", waveform.where())
    if not (rises := np.diff(times) > 0).all():
        late = int(rises.argmin()) + 1
        before, after = (f"{time:.10g} ms" for time in times[late - 1 : late + 1])
        hint = "for a jump, put the second a little later" if before == after else "each must be later"
        cause = "the times are out of order" + ("" if waveform.file else f" at sample {late}")
        raise BridgeError(f"{cause}: {after} follows {before}", waveform.where(late), hint)


def _check_span(waveform: Waveform, model: FlatModel, name: str) -> list[str]:
    """Refuse a waveform that does not cover the run, and return notices.

    A recording of 100 ms ends one sample short of that, so that much may be missing, and is held level.
    """
    times, step, notices = waveform.times, model.settings.step, []
    duration, spacing = model.settings.duration, float(np.median(np.diff(times)))
    rounding = 1e-9 * duration
    slack = rounding + 1.001 * spacing if len(times) >= _FEWEST_IN_A_RECORDING else rounding
    if times[0] > slack:
        cause = f"the run starts at 0 ms, but the waveform only at {times[0]:.10g} ms"
        raise BridgeError(cause, waveform.where(0), "add a sample at 0, or shift the times")
    if times[-1] < duration - slack:
        cause = (
            f"the run of {duration:.10g} ms is longer than the waveform, which ends at {times[-1]:.10g} ms"
        )
        hint = f"use --duration {times[-1]:.10g}ms, or add samples" if times[-1] > 0 else "add samples"
        raise BridgeError(cause, waveform.where(-1), hint)
    if times[0] > rounding or times[-1] < duration - rounding:
        span = f"from {times[0]:.10g} to {times[-1]:.10g} ms"
        notices.append(f"the waveform of {name} goes {span}, and is held level for the rest of the run")
    if step > 1.5 * spacing:
        cause = f"the step of {step:g} ms passes over samples of {name}, which are {spacing:.3g} ms apart"
        notices.append(f"{cause} (--dt {spacing:.3g}ms takes them all)")
    return notices


def _convert_waveform(waveform: Waveform, model: FlatModel, variable: str, notices: list[str]) -> Driven:
    """Convert a waveform to the coherent units. Its numbers mean what they would in `FlatModel.set`."""
    dimension, old = model.dimension_of(variable), model.parameters.get(variable)
    own = (old.unit if old else shown_unit(dimension, model.typed_units)) or ""
    try:
        zero, one = (model.in_own_unit(variable, f"{number} {waveform.unit}") for number in (0, 1))
    except BridgeError as error:
        raise error.located(waveform.where()) from None
    values = zero + (one - zero) * waveform.values
    if old:
        for suspect in (values.min(), values[np.abs(values).argmin()]):
            check_values(model.set({variable: float(suspect)}))
        zero, one = (Parameter(number, old.unit).coherent for number in (0, 1))
        values = zero + (one - zero) * values
    unit = dimension and units.unit_name(dimension)
    if waveform.file and not waveform.unit and dimension not in (None, units.NONE):
        notices.append(f"{waveform.file}: the values have no unit, and are read in {own or unit}")
    is_bare = not dimension and not (old and old.info.get("nominal_unit"))
    if is_bare and waveform.unit and (read := units.parse_unit(waveform.unit)).to_coherent(1) != 1:
        taken = units.unit_name(read.dimension)
        notices.append(f"'{variable}' has no unit, so its waveform in {waveform.unit} is turned to {taken}")
    start = float(np.interp(0, waveform.times, values))
    return Driven(start, unit, times=pack_column("d", waveform.times), values=pack_column("d", values))


def _drive_members(model: FlatModel, members: Sequence[str], waveform: Driven) -> FlatModel:
    """Make some members of one variable, or all, follow the waveform."""
    model, overridden = select_members(model, members)
    name = overridden.variable
    if not overridden.mask:
        return as_parameter(model, name, waveform)
    model, wave = with_parameter(model, f"waveform of {name}", waveform)
    if name in model.states:
        slope = replace(waveform, value=0.0, unit=None, is_slope=True)
        model, rate = with_parameter(model, f"slope of {name}", slope)
        return override_members(model, overridden, Name(wave), Name(rate))
    return _with_expression(model, overridden, Name(wave))


def _with_expression(model: FlatModel, overridden: OverriddenMembers, inside: Expr) -> FlatModel:
    """Give some members a new expression. The others keep their equation, or their value."""
    name = overridden.variable
    if old := model.parameters.get(name):
        model, kept = with_parameter(model, f"{name} elsewhere", old)
        model = replace(model, parameters={n: item for n, item in model.parameters.items() if n != name})
        item = Derived(Name(kept), old.dimension, over=old.over)
    else:
        item = model.derived[name]
    chosen = replace(item, expression=overridden.choose(inside, item.expression))
    return replace(model, derived={**model.derived, name: chosen})
