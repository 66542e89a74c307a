"""Which checks a verification makes, for one model and for two, and the verdict that they add up to."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel, Settings
from nml_bridge.verify import equations
from nml_bridge.verify.equations.sent import with_all_it_sends, with_spike_detectors
from nml_bridge.verify.findings import Check, EquationCheck, worst
from nml_bridge.verify.report.text import reason
from nml_bridge.verify.round_trip import round_trip
from nml_bridge.verify.same_form import cables_apart, networks_on_sets, unroll_to_match
from nml_bridge.verify.sides import Side
from nml_bridge.verify.verification import Verification

if TYPE_CHECKING:
    from nml_bridge.verify.traces.checks import Runs


def verify_sides(
    sides: Sequence[Side],
    notes: list[str],
    pinned: Collection[str],
    *,
    dt: float | str | None,
    duration: float | str | None,
    seed: int | None,
    equations_only: bool,
    time_limit: float | None,
    progress: Callable[[float], None] | None,
) -> Verification:
    """Check the translations of one model, or compare two. `pinned` are the parameters that the user set."""
    # XML without a <Simulation> has no settings of its own.
    lead = next(
        (side.model for side in sides if not side.document or side.document.simulation), sides[0].model
    )
    settings = lead.with_settings(dt=dt, duration=duration, seed=seed).settings
    sides = [replace(side, model=replace(side.model, settings=settings)) for side in sides]

    with _runs(None if equations_only else settings, dt is not None, time_limit, progress) as runs:
        checks = (
            _check_translations(sides[0], runs, notes)
            if len(sides) == 1
            else _check_two_models(sides, pinned, runs, notes)
        )
        notes += runs.notes if runs else ()
    verdict = worst(check.verdict for check in checks)
    return Verification(
        " against ".join(side.label for side in sides),
        verdict,
        reason(verdict, checks, notes),
        tuple(checks),
        tuple(dict.fromkeys(notes)),
        tuple(dict.fromkeys(notice for side in sides for notice in side.model.notices)),
        tuple(file for side in sides for file in side.model.source_files),
    )


@contextmanager
def _runs(
    settings: Settings | None,
    is_step_chosen: bool,
    time_limit: float | None,
    progress: Callable[[float], None] | None,
) -> Iterator[Runs | None]:
    """Set up the simulations. Without settings there are none, and nothing that simulates is imported."""
    if settings is None:
        yield None
        return
    from nml_bridge.verify.traces.checks import Runs
    from nml_bridge.verify.traces.local_runs import grid_for
    from nml_bridge.verify.traces.other_simulators import Oracles

    with ExitStack() as resources:
        yield Runs(
            grid_for(settings, is_step_chosen), Oracles(resources, time_limit), progress or (lambda _: None)
        )


def _check_translations(side: Side, runs: Runs | None, notes: list[str]) -> list[Check]:
    """Check one model against its round trip, and its runs against those of other simulators."""
    title = "Equations after the round trip through YAML and NeuroML"
    try:
        trip = round_trip(side.model)
    except BridgeError as error:
        return [*(runs.of_translations(side, None) if runs else ()), _did_not_run(title, error)]
    model, members, checks = side.model, trip.lifted.members, list[Check]()
    if members and (members.a.states.keys() != model.states.keys() or trip.lifted.rescaled):
        # NeuroML needed the same model in other states. Only the runs can check that step.
        notes.append("the NeuroML has other states for its synapses, so its equations are compared in those")
        labels, model = (side.label, "its YAML"), members.a
        checks.append(equations.check_two_models("Equations of the YAML", side.model, trip.read, labels)[0])
    check, pairing = equations.check_translation(
        title,
        model,
        trip.side.model,
        (side.label, trip.side.label),
        trip.names,
        trip.excused,
        members and replace(members, a=model, b=trip.side.model),
    )
    notes += [*(f"on the way back: {notice}" for notice in trip.lifted.notices), *pairing.notes]
    return [*(runs.of_translations(side, trip) if runs else ()), *checks, check]


def _check_two_models(
    sides: Sequence[Side], pinned: Collection[str], runs: Runs | None, notes: list[str]
) -> list[Check]:
    form_notes: list[str] = []
    first, second = (unroll_to_match(side, sides, form_notes) for side in sides)
    labels = first.label, second.label
    check, pairing = equations.check_two_models("Equations", first.model, second.model, labels, pinned)
    # A difference may be one of form. Spelled out, a member is known by its name, which holds its number.
    other_form = cables_apart if all(side.model.sets for side in sides) else networks_on_sets
    if check.verdict != "agree" and (again := other_form(sides)):
        found = equations.check_two_models("Equations", again[0].model, again[1].model, labels, pinned)
        if found[0].verdict not in ("undecided", check.verdict):
            (first, second), (check, pairing), form_notes, sides = again, found, [], again
    notes += [*form_notes, *pairing.notes]
    more = _check_unread_results(sides, pinned) if check.verdict == "agree" else []
    traces = runs.of_two_models(first, second, pairing) if runs else []
    return [*traces[:1], check, *more, *traces[1:]]


def _check_unread_results(sides: Sequence[Side], pinned: Collection[str]) -> list[Check]:
    """Compare what flattening leaves out, such as a spike threshold that nothing listens to.

    That is done only for sources whose outlines differ, and is reported only if it does not agree.
    """
    ours, theirs = (side.model.outline for side in sides)
    if not (ours and theirs) or ours == theirs:
        return []
    first, second = networks_on_sets(sides) or sides
    if bool(first.model.sets) != bool(second.model.sets):
        return []
    title = "Spikes and conductances that nothing reads"
    try:
        a, b = (_flatten_with_all_results(side) for side in (first, second))
    except BridgeError as error:
        return [_did_not_run(title, error)]
    check, _ = equations.check_two_models(title, a, b, (first.label, second.label), pinned)
    return [] if check.verdict == "agree" else [check]


def _flatten_with_all_results(side: Side) -> FlatModel:
    if side.document is None or side.is_edited:
        side = round_trip(side.model).side
    assert side.document is not None and side.model.outline is not None
    if side.model.sets:
        return with_spike_detectors(side.document, side.model, side.kelvin)
    return with_all_it_sends(side.document, side.model.outline.target, side.segment, side.kelvin)


def _did_not_run(title: str, error: BridgeError) -> EquationCheck:
    return EquationCheck(title, "undecided", "it did not run: " + " ".join(str(error).split()))
