"""The checks of traces that a verification makes, for one model and for two."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from nml_bridge.engines.jneuroml.as_written import check_start
from nml_bridge.engines.jneuroml.source import SourceForJlems
from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel
from nml_bridge.verify.dependency_graph import DependencyGraph, some_members
from nml_bridge.verify.equations.pairing import Pairing
from nml_bridge.verify.findings import TraceCheck
from nml_bridge.verify.round_trip import RoundTrip, round_trip
from nml_bridge.verify.sides import Side
from nml_bridge.verify.traces.added_stimulus import Drive, choose_drive
from nml_bridge.verify.traces.local_runs import ROUNDING, LocalRuns, TimeGrid
from nml_bridge.verify.traces.other_simulators import Oracles, as_generated, title_of
from nml_bridge.verify.traces.step_error import unequal_counts
from nml_bridge.verify.traces.step_refinement import Subject, refine
from nml_bridge.verify.traces.trace_comparison import TraceComparison, conclusion, not_run

_MOST_WATCHED = 60


class Runs:
    def __init__(self, grid: TimeGrid, oracles: Oracles, progress: Callable[[float], None]) -> None:
        self.grid, self.oracles, self.progress = grid, oracles, progress
        self.notes: list[str] = []

    def of_translations(self, side: Side, trip: RoundTrip | None) -> list[TraceCheck]:
        drive = self._drive(side)
        local = self.local(
            drive.applied(side.model) if drive else side.model, DependencyGraph(side.model).watched
        )
        planned = (
            [self.oracles.as_source(side, local, None, drive.steps if drive else None)]
            if side.document
            else []
        )
        if side.runs_as_flat_lems:
            planned.append(as_generated(side, local))
        if trip:
            planned.append(self._returned(side, trip, local, drive))
        return self.completed(planned)

    def of_two_models(self, first: Side, second: Side, pairing: Pairing) -> list[TraceCheck]:
        """The first is that of both flat models."""
        names = pairing.names
        watched = [name for name in DependencyGraph(first.model).watched if name in names]
        title = "Both models run locally"
        if not watched:
            return [not_run(title, "no variable has a match by name, unit or equation")]
        drive = self._drive(first, second, names)
        drives = (drive, drive and drive.renamed(names))
        models = [
            given.applied(side.model) if given else side.model
            for given, side in zip(drives, (first, second), strict=True)
        ]
        in_a = self.local(models[0], watched, pairing.other_name)
        in_b = LocalRuns(models[1], [pairing.other_name(name) or "" for name in in_a.watched], self.grid)
        try:
            candidate = {
                name: in_b.reference.columns[other]
                for name, other in zip(in_a.watched, in_b.watched, strict=True)
            }
        except BridgeError as error:
            return [not_run(title, f"{second.label}: {error}")]
        reference = in_a.reference  # no step error stands between runs of one integrator
        spreads = [(run.columns, reference.columns) for run in in_a.rounded()]
        results = TraceComparison(
            in_a.graph, reference.time, reference.columns, candidate, spreads, ROUNDING, lag=0
        ).results()
        verdict, summary = conclusion(in_a.model, results, "rounding to six digits")
        summary += unequal_counts(results) * (verdict == "agree")
        planned = [
            self.oracles.as_source(side, local, None, given.steps if given else None)
            if side.document
            else as_generated(side, local)
            for side, local, given in zip((first, second), (in_a, in_b), drives, strict=True)
            if side.document or side.runs_as_flat_lems
        ]
        return [
            TraceCheck(title, verdict, summary, first.label, second.label, results),
            *self.completed(planned),
        ]

    def _drive(
        self, side: Side, other: Side | None = None, names: Mapping[str, str] | None = None
    ) -> Drive | None:
        source = self.oracles.source(side) if side.document else None
        drive = choose_drive(side.model, source if isinstance(source, SourceForJlems) else None)
        if drive and other:
            drive = drive.shared_with(other.model, names or {})
        if drive:
            self.notes.append(f"{side.label} has no stimulus, so it is driven with {drive.description}")
        return drive

    def local(
        self, model: FlatModel, variables: Sequence[str], is_wanted: Callable[[str], object] = bool
    ) -> LocalRuns:
        watched = list(filter(is_wanted, some_members(model, variables)))
        if len(watched) > _MOST_WATCHED:
            self.notes.append(
                f"traces are compared for {_MOST_WATCHED} of {len(watched)} variables, potentials first"
            )
        local = LocalRuns(model, watched[:_MOST_WATCHED], self.grid)
        local.reference  # noqa: B018 (a model that cannot run is refused before Java starts)
        return local

    def completed(self, planned: Sequence[Subject | TraceCheck]) -> list[TraceCheck]:
        subjects = [item for item in planned if isinstance(item, Subject)]
        refined = iter(refine(subjects, self.oracles.time_limit, self.progress))
        return [next(refined) if isinstance(item, Subject) else item for item in planned]

    def _returned(
        self, side: Side, trip: RoundTrip, local: LocalRuns, drive: Drive | None
    ) -> Subject | TraceCheck:
        """The returned NeuroML in the source's harness, or else with the drive built in."""
        steps = None
        try:
            if not side.model.morphologies:  # the runs below are of a copy that leaves much out
                check_start(
                    trip.lifted.simulation,
                    trip.lifted.neuroml,
                    trip.lifted.file_name,
                    self.oracles.time_limit,
                )
            if drive:
                renamed = drive.renamed(trip.names)
                is_alike = side.document is not None if drive.gains else trip.names.keys() >= set(drive.steps)
                if is_alike and renamed.fits(trip.side.model):
                    steps = renamed.steps
                else:
                    trip = round_trip(local.model)
        except BridgeError as error:
            return not_run(title_of(trip.side), error)
        return self.oracles.as_source(trip.side, local, trip.names, steps)
