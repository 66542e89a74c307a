"""Which checks a verification makes, for one model and for two, and the verdict that they add up to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from nml_bridge.engines.jneuroml.source import Source
from nml_bridge.errors import BridgeError, listed
from nml_bridge.flatten.surroundings import INJECTED
from nml_bridge.model.flat import FlatModel
from nml_bridge.sources import is_xml
from nml_bridge.verify.driving import Drive, choose_drive
from nml_bridge.verify.equations import WRITTEN_TOLERANCE, compare_equations
from nml_bridge.verify.findings import Check, EquationCheck, TraceCheck, worst
from nml_bridge.verify.influence import Influence
from nml_bridge.verify.judging import Judge, conclusion, undecided
from nml_bridge.verify.local_runs import ROUNDING, Grid, LocalRuns, grid_for
from nml_bridge.verify.pairing import pair_variables, same_names
from nml_bridge.verify.refining import Subject, refine
from nml_bridge.verify.round_trip import RoundTrip, round_trip
from nml_bridge.verify.sides import Side, load_side
from nml_bridge.verify.verification import Verification

_MOST_WATCHED = 60
_TRANSLATION_TOLERANCE = 1e-7


def verify_files(
    source: Path | FlatModel,
    other: Path | FlatModel | None = None,
    *,
    component: str | None = None,
    segment: str | None = None,
    temperature: str | float | None = None,
    values: Mapping[str, float | str] | None = None,
    dt: float | str | None = None,
    duration: float | str | None = None,
    seed: int | None = None,
    equations_only: bool = False,
    time_limit: float | None = None,
) -> Verification:
    """Check a model's translations, or compare it with `other`. Options apply to each side that has them."""
    given = [source] if other is None else [source, other]
    chooses = [isinstance(item, Path) and is_xml(item) for item in given]
    if not any(chooses) and (component is not None or segment is not None):
        raise BridgeError("a flat model has no component or segment to choose")
    sides = [
        load_side(item, component if is_source else None, segment if is_source else None, temperature)
        for item, is_source in zip(given, chooses, strict=True)
    ]
    sides = _with_values(sides, values or {})
    if len(sides) == 2 and sides[0].label == sides[1].label:
        sides = [
            replace(side, label=f"{side.label} ({word})")
            for side, word in zip(sides, ("first", "second"), strict=True)
        ]
    # XML without a <Simulation> has no settings of its own.
    lead = next(
        (side.model for side in sides if not side.document or side.document.simulation), sides[0].model
    )
    settings = lead.with_settings(dt=dt, duration=duration, seed=seed).settings
    sides = [replace(side, model=replace(side.model, settings=settings)) for side in sides]

    run = _Run(None if equations_only else grid_for(settings, is_step_chosen=dt is not None), time_limit)
    checks = run.translations(sides[0]) if other is None else run.two_models(*sides)
    verdict = worst(check.verdict for check in checks if check not in run.superseded)
    return Verification(
        " against ".join(side.label for side in sides),
        verdict,
        _summary([check for check in checks if check.verdict == verdict and check not in run.superseded]),
        tuple(checks),
        tuple(dict.fromkeys(run.notes)),
        tuple(dict.fromkeys(notice for side in sides for notice in side.model.notices)),
        tuple(file for side in sides for file in side.model.source_files),
    )


def _with_values(sides: list[Side], values: Mapping[str, float | str]) -> list[Side]:
    """A name that neither side has is left to the first, which then says so."""
    owned = [same_names(values, [*side.model.parameters, *side.model.states]) for side in sides]
    owned[0] |= {name: name for name in values if not any(name in names for names in owned)}
    return [
        replace(
            side,
            model=side.model.set({own: values[name] for name, own in names.items()}),
            is_edited=side.is_edited or bool(names),
        )
        for side, names in zip(sides, owned, strict=True)
    ]


def _summary(deciding: Sequence[Check]) -> str:
    if deciding[0].verdict == "agree":
        return (
            "The check found no difference."
            if len(deciding) == 1
            else f"All {len(deciding)} checks found no difference."
        )
    first_of_each_kind = {type(check): check for check in reversed(deciding)}
    shown = [first_of_each_kind[kind] for kind in (TraceCheck, EquationCheck) if kind in first_of_each_kind]
    return "\n".join(f"{check.title}: {check.summary}." for check in shown)


def _inputs(a: FlatModel, b: FlatModel) -> dict[str, str]:
    """The parameters that stand for a clamp or an electrode, which must be varied to show anything."""
    names = (INJECTED, *(("v", "caConc") if "v" in a.parameters else ()))
    return {name: name for name in names if name in a.parameters and name in b.parameters}


class _Run:
    """Without a grid, nothing is simulated. A `superseded` check was undecided, but another settles it."""

    def __init__(self, grid: Grid | None, time_limit: float | None) -> None:
        self.grid, self.time_limit = grid, time_limit
        self.notes: list[str] = []
        self.superseded: list[Check] = []

    def translations(self, side: Side) -> list[Check]:
        trip, equations = self._there_and_back(side.model)
        if self.grid is None:
            return [equations]
        drive = self._drive(side)
        local = self._local(drive.applied(side.model) if drive else side.model, Influence(side.model).watched)
        planned = (
            [side.as_source(local, {name: name for name in local.watched}, drive)] if side.document else []
        )
        planned.append(side.as_generated(local))
        if trip:
            planned.append(_returned(side, trip, local, drive))
        return [*self._completed(planned), equations]

    def _there_and_back(self, model: FlatModel) -> tuple[RoundTrip | None, EquationCheck]:
        title = "Equations after the round trip through YAML and NeuroML"
        try:
            trip = round_trip(model)
        except BridgeError as error:
            return None, EquationCheck(title, "undecided", " ".join(str(error).split()))
        self.notes += [f"on the way back: {notice}" for notice in trip.notices]
        returned = trip.side.model
        return trip, compare_equations(
            title, model, returned, trip.names, _TRANSLATION_TOLERANCE, trip.excused
        )

    def two_models(self, first: Side, second: Side) -> list[Check]:
        a, b = first.model, second.model
        influences = Influence(a), Influence(b)
        pairing = pair_variables(a, b, influences[0].results, (first.label, second.label))
        self.notes += pairing.notes
        names = pairing.names
        equations = compare_equations("Equations", a, b, names | _inputs(a, b), WRITTEN_TOLERANCE)
        unseen = [
            name
            for influence, matched in zip(influences, (list(names), list(names.values())), strict=True)
            for name in sorted(set(influence.continuous) - influence.upstream(*matched))
        ]
        if unseen and equations.verdict != "differ":
            cause = f"{listed(unseen)}: only one model has such a state, and it acts on no matched variable"
            equations = replace(equations, verdict="undecided", summary=cause)
        watched = [name for name in influences[0].watched if name in names]
        if not watched:
            return [
                replace(equations, verdict="undecided", summary="no variable has a match by name and unit")
            ]
        if self.grid is None:
            return [equations]

        drive = self._drive(first, second, names)
        drives = (drive, drive and drive.renamed(names))
        models = [
            given.applied(model) if given else model for given, model in zip(drives, (a, b), strict=True)
        ]
        in_a = self._local(models[0], watched)
        in_b = LocalRuns(models[1], [names[name] for name in in_a.watched], self.grid)
        direct = _directly(first, second, in_a, in_b)
        planned = [
            side.as_source(local, {name: name for name in local.watched}, given)
            if side.document
            else side.as_generated(local)
            for side, local, given in zip((first, second), (in_a, in_b), drives, strict=True)
        ]
        if direct.verdict == "agree" and equations.verdict == "undecided" and not unseen:
            self.superseded.append(equations)
        return [direct, equations, *self._completed(planned)]

    def _drive(
        self, side: Side, other: Side | None = None, names: Mapping[str, str] | None = None
    ) -> Drive | None:
        drive = choose_drive(side.model, side.source if isinstance(side.source, Source) else None)
        if drive is None or (other and not drive.renamed(names or {}).fits(other.model)):
            return None
        self.notes.append(f"{side.label} has no stimulus, so it is driven with {drive.description}")
        return drive

    def _local(self, model: FlatModel, watched: Sequence[str]) -> LocalRuns:
        assert self.grid is not None
        if len(watched) > _MOST_WATCHED:
            self.notes.append(
                f"traces are compared for {_MOST_WATCHED} of {len(watched)} variables, potentials first"
            )
        local = LocalRuns(model, watched[:_MOST_WATCHED], self.grid)
        local.reference  # noqa: B018 (a model that cannot run is refused before Java starts)
        return local

    def _completed(self, planned: Sequence[Subject | TraceCheck]) -> list[TraceCheck]:
        refined = iter(refine([item for item in planned if isinstance(item, Subject)], self.time_limit))
        return [next(refined) if isinstance(item, Subject) else item for item in planned]


def _returned(side: Side, trip: RoundTrip, local: LocalRuns, drive: Drive | None) -> Subject | TraceCheck:
    """The returned NeuroML in the source's harness, or if its input may differ, with the drive built in."""
    if drive is None:
        return trip.side.as_source(local, trip.names, None)
    is_alike = side.document is not None if drive.gains else trip.names.keys() >= set(drive.steps)
    if is_alike and drive.renamed(trip.names).fits(trip.side.model):
        return trip.side.as_source(local, trip.names, drive.renamed(trip.names))
    try:
        driven = round_trip(local.model)
    except BridgeError as error:
        return undecided(f"{trip.side.label} with a stimulus", error)
    return driven.side.as_source(local, driven.names, None)


def _directly(first: Side, second: Side, in_a: LocalRuns, in_b: LocalRuns) -> TraceCheck:
    """Both flat models in the same integrator, where no step error stands between them."""
    title, reference = "Both models run locally", in_a.reference
    try:
        candidate = dict(zip(in_a.watched, in_b.reference.columns.values(), strict=True))
    except BridgeError as error:
        return undecided(title, f"{second.label}: {error}")
    spreads = [(run.columns, reference.columns) for run in in_a.rounded()]
    results = Judge(
        in_a.influence, reference.time, reference.columns, candidate, spreads, ROUNDING, lag=0
    ).results()
    return TraceCheck(
        title, *conclusion(in_a.model, results, "rounding to six digits"), first.label, second.label, results
    )
