"""Which system a file's bare numbers are in. That depends on who wrote it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TypeVar

from nml_bridge.algebra.dimensions import inconsistencies
from nml_bridge.algebra.rescaling import TermUnit, in_system
from nml_bridge.algebra.unit_inference import Inference, infer_units
from nml_bridge.errors import BridgeError, Problem, listed
from nml_bridge.formats.yaml import keys
from nml_bridge.formats.yaml.units.cables import BareNumbersOnCable
from nml_bridge.formats.yaml.units.celsius import in_kelvin
from nml_bridge.formats.yaml.units.converting import (
    as_typed,
    by_system,
    is_coherent,
    term_units_in,
    to_coherent,
)
from nml_bridge.formats.yaml.units.guessing import UnitGuess, in_order_of_weight
from nml_bridge.formats.yaml.units.readings import Readings
from nml_bridge.formats.yaml.units.timing import Timing
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.unit_system import COHERENT, UnitSystem, system_of
from nml_bridge.model.units import NONE, parse_unit
from nml_bridge.model.variables import Derived, Described, Event, Parameter, State

_Quantity = TypeVar("_Quantity", Parameter, Derived, State)
_Variable = TypeVar("_Variable", Derived, State)
_Owner = TypeVar("_Owner", Derived, State, Event)
_EMPIRICAL_HINT = f"if the formula is meant so, put 'label: {keys.EMPIRICAL}' beside its 'rhs'"
_MOST_WARNINGS = 5


class UnitForm(Enum):
    """Who wrote a file, as far as its keys show."""

    TYPED = auto()  # by a person; or by us, with `units` in the block
    EXPERIMENT = auto()  # as TVBO and --plain write it, with a `network`
    DATABASE = auto()  # a bare dynamics file that TVBO could read
    CONVERTED = auto()  # has a block with the outline or origins of a source in XML
    COHERENT = auto()  # has a block without `units`


@dataclass(frozen=True)
class StatedUnits:
    """What a file says about units: those `stated` by name, and the `system` that its block names."""

    form: UnitForm
    stated: Mapping[str, str]
    timing: Timing
    empirical: Collection[str] = ()
    system: tuple[str, ...] = ()


def settle_units(model: FlatModel, typed: StatedUnits) -> tuple[FlatModel, list[Problem]]:
    """Convert a model to the coherent system, with notices of what was assumed, and list wrong dimensions."""
    stated = {name: p.unit for name, p in model.parameters.items() if p.unit}
    stated |= {
        name: unit for name, unit in typed.stated.items() if name in model.derived or name in model.states
    }
    typed = replace(typed, stated=stated)
    # A foreign unit is one whose size is not that of the coherent system.
    is_foreign = not all(map(is_coherent, [*stated.values(), typed.timing.scale]))
    if typed.form is UnitForm.DATABASE:
        return _from_database(model, typed, is_foreign), []
    if typed.form in (UnitForm.CONVERTED, UnitForm.COHERENT) and is_coherent(typed.timing.scale):
        problems = _reportable_problems(inconsistencies(model), typed)
        notices = (
            _warn_if_paper_differs(model, typed) if is_foreign and typed.form is UnitForm.COHERENT else ()
        )
        return replace(_in_coherent_system(model, stated), notices=notices), problems
    if not stated and not is_foreign and not typed.system:
        return model, _reportable_problems(inconsistencies(model), typed)
    in_celsius = {name for name, unit in stated.items() if parse_unit(unit).offset}
    inference = _infer_units(model, typed)
    if problems := _reportable_problems(inference.problems(in_kelvin(model, in_celsius)), typed):
        # What --plain wrote must open, and it labelled only the mismatches that need no inference.
        if (
            typed.form is UnitForm.EXPERIMENT
            and not is_foreign
            and not _reportable_problems(inconsistencies(model), typed)
        ):
            return replace(model, notices=tuple(map(str, problems))), []
        return model, problems
    if typed.system:
        model = _in_named_system(model, typed, inference)
    else:
        model, _, undecided = _in_guessed_system(model, typed, inference)
        if undecided:
            return model, undecided
    return _with_exemptions(in_kelvin(model, in_celsius), typed), []


def _infer_units(model: FlatModel, typed: StatedUnits) -> Inference:
    items: dict[str, Described] = {**model.parameters, **model.derived, **model.states}
    # --plain moves a unit that TVBO has no name for to the end of the description.
    opaque = {
        name
        for name, item in items.items()
        if name not in typed.stated
        and (keys.NOMINAL_UNIT in item.info or str(item.info.get("description")).endswith("]"))
    }
    return infer_units(model, typed.empirical, opaque)


def _reportable_problems(found: Mapping[str, list[Problem]], typed: StatedUnits) -> list[Problem]:
    """List the mismatches outside the empirical equations, each with the hint on how to label one so."""
    return [
        replace(problem, hint="; ".join(filter(None, (problem.hint, _EMPIRICAL_HINT))))
        for name, problems in found.items()
        if name not in typed.empirical
        for problem in problems
    ]


def _in_coherent_system(model: FlatModel, stated: Mapping[str, str]) -> FlatModel:
    """Take the numbers in formulas as coherent, and convert only the constants of variables with a unit."""
    if all(is_coherent(unit) for name, unit in stated.items() if name not in model.parameters):
        return model
    system = system_of(COHERENT)
    return to_coherent(model, stated, term_units_in(model, system), system, by_system(system))


def _in_named_system(model: FlatModel, typed: StatedUnits, inference: Inference) -> FlatModel:
    """Convert from the system that the block's `units` name."""
    time = typed.timing.scale or "ms"
    system = system_of(["K", *typed.system, time, *in_order_of_weight(typed.stated.values())])
    if time in system.misfits:
        cause = (
            f"time_scale is {time}, which does not fit the 'units' of the block, {', '.join(typed.system)}"
        )
        raise BridgeError(
            cause,
            typed.timing.where,
            "bare numbers and derivatives are in one system: change both or neither",
        )
    labels = {name: unit for name, d in inference.dimensions.items() if (unit := system.exact_name(d))}
    term_units = term_units_in(model, system)
    term_units |= {name: in_system(inference.dimensions[name], system) for name in labels}
    on_cable = BareNumbersOnCable(model, [time, *typed.system, *typed.stated.values()])
    on_cable.check_names(labels)
    notices = tuple(map(str, (*on_cable.undecided, *on_cable.doubtful)))
    model = replace(_with_labels(model, labels, term_units, system), notices=(*model.notices, *notices))
    return to_coherent(model, {**typed.stated, **labels}, term_units, system, by_system(system))


def _in_guessed_system(
    model: FlatModel, typed: StatedUnits, inference: Inference
) -> tuple[FlatModel, UnitGuess, list[Problem]]:
    """Convert from the system that the stated units suggest, with a notice for each ambiguity.

    Also list the bare numbers for which they suggest nothing that could be meant.
    """
    times = typed.timing.time_units(typed.stated.values())
    guess = UnitGuess(model, typed.stated, times, inference.dimensions)
    labels = {name: unit for name, unit in guess.own_units.items() if name not in typed.stated}
    model, readings = _with_labels(model, labels, guess.term_units, guess.system), Readings(guess)
    on_cable = BareNumbersOnCable(model, [times[0], *typed.stated.values()])
    on_cable.check_names(labels)
    rule_for = on_cable.watching(readings.rule_for)
    model = to_coherent(model, guess.own_units, guess.term_units, guess.system, rule_for)
    settings, notices = typed.timing.settle(model.settings, times[0])
    warnings = list(dict.fromkeys(map(str, (*on_cable.doubtful, *readings.warnings))))
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings) - _MOST_WARNINGS} more terms can be read in two ways"]
    if warnings and len(times) > 1:
        warnings.append("time is taken to be in ms, though the units typed have it in s (set 'time_scale')")
    return replace(model, settings=settings, notices=(*notices, *warnings)), guess, on_cable.undecided


def _with_labels(
    model: FlatModel, labels: Mapping[str, str], term_units: Mapping[str, TermUnit], system: UnitSystem
) -> FlatModel:
    """Give parameters and variables the units that were inferred, and note the system in `typed_units`."""

    def variables(items: Mapping[str, _Variable]) -> dict[str, _Variable]:
        return {
            name: item
            if term_units[name].dimension == NONE
            else replace(item, dimension=term_units[name].dimension)
            for name, item in items.items()
        }

    return replace(
        model,
        parameters={n: replace(p, unit=labels[n]) if n in labels else p for n, p in model.parameters.items()},
        derived=variables(model.derived),
        states=variables(model.states),
        typed_units=system.basis[1:],
    )


def _with_exemptions(model: FlatModel, typed: StatedUnits) -> FlatModel:
    """Label as empirical what would be refused once the inferred units are written out.

    Equations that the writer labels by itself are left alone.
    """
    written = as_typed(model)
    exempt = {*typed.empirical, *_infer_units(written, typed).problems(written)}
    exempt -= inconsistencies(written).keys() if exempt else set()

    def mark(items: Mapping[str, _Owner], key: str) -> dict[str, _Owner]:
        return {
            name: replace(item, info={**item.info, key: {**item.info.get(key, {}), "label": keys.EMPIRICAL}})
            if name in exempt
            else item
            for name, item in items.items()
        }

    derived, states = mark(model.derived, "equation"), mark(model.states, "equation")
    return replace(
        model, derived=derived, states=states, events=mark(mark(model.events, "condition"), "affect")
    )


def _compare_with_paper(model: FlatModel, typed: StatedUnits) -> tuple[FlatModel, UnitGuess, list[str]]:
    """Read the model as if typed from a paper, and list the names whose numbers differ from coherent ones."""
    guessed, guess, _ = _in_guessed_system(model, typed, _infer_units(model, typed))
    ours = _in_coherent_system(model, typed.stated)
    changed = [
        n for n, p in ours.parameters.items() if not p.unit and not is_coherent(guess.own_units.get(n))
    ]
    changed += [n for n, d in ours.derived.items() if d.expression != guessed.derived[n].expression]
    changed += [
        n
        for n, s in ours.states.items()
        if (s.derivative, s.initial) != (guessed.states[n].derivative, guessed.states[n].initial)
    ]
    changed += [n for n, e in ours.events.items() if e != guessed.events[n]]
    return guessed, guess, changed


def _warn_if_paper_differs(model: FlatModel, typed: StatedUnits) -> tuple[str, ...]:
    """Warn if a block without `units` makes numbers coherent that the stated units would read otherwise."""
    _, guess, changed = _compare_with_paper(model, typed)
    if not changed or guess.system.misfits:
        return ()
    theirs, ours = ", ".join(guess.system.basis[1:]), ", ".join(COHERENT[1:])
    cause = (
        f"the block has no 'units', so the bare numbers of {listed(changed)} are in {ours}, not in {theirs}"
    )
    return (str(Problem(cause, model.where, f"put 'units: [{theirs}]' or 'units: [{ours}]' in the block")),)


def _from_database(model: FlatModel, typed: StatedUnits, is_foreign: bool) -> FlatModel:
    """Convert a file in the style of TVBO's database.

    Units are often only labels there, so numbers count as in TVBO unless the units clearly say more.
    """
    problems = [
        p for name, found in inconsistencies(model).items() if name not in typed.empirical for p in found
    ]
    notices = tuple(f"{p.where}: {p.message}; it is computed as written, as in TVBO" for p in problems)
    if not is_foreign:
        return replace(model, notices=notices)
    foreign = {name: unit for name, unit in typed.stated.items() if not is_coherent(unit)}
    stated_in = listed([f"{name} in {unit}" for name, unit in foreign.items()])
    guessed, guess, changed = _compare_with_paper(model, typed)
    has_offset = any(parse_unit(unit).offset for unit in foreign.values())
    if not (problems or has_offset or guess.system.misfits or guess.times != ("ms",)):
        return _with_exemptions(guessed, typed)
    if not (problems or changed or guessed.notices):
        notice = f"units are converted ({stated_in}), whereas TVBO would compute with the numbers as written"
        return replace(_in_coherent_system(model, typed.stated), notices=(notice,))

    def make_nominal(items: Mapping[str, _Quantity], **no_unit: None) -> dict[str, _Quantity]:
        return {
            name: replace(item, info={**item.info, keys.NOMINAL_UNIT: foreign[name]}, **no_unit)  # type: ignore[arg-type]
            if name in foreign
            else item
            for name, item in items.items()
        }

    return replace(
        model,
        parameters=make_nominal(model.parameters, unit=None),
        derived=make_nominal(model.derived, dimension=None),
        states=make_nominal(model.states, dimension=None),
        notices=(
            f"the numbers are used as written, as TVBO does, and units are not converted ({stated_in})",
        ),
    )
