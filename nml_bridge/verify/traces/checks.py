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
from nml_bridge.verify.traces.added_stimulus import AddedStimulus, choose_stimulus
from nml_bridge.verify.traces.local_runs import ROUNDING, LocalRuns, TimeGrid
from nml_bridge.verify.traces.other_simulators import Oracles, as_generated, title_of
from nml_bridge.verify.traces.step_error import unequal_counts
from nml_bridge.verify.traces.step_refinement import EngineComparison, refine
from nml_bridge.verify.traces.trace_comparison import TraceComparison, conclusion, not_run

_MOST_WATCHED = 60


class Runs:
    """Makes the runs of one verification, on one time grid, and collects notes on how they were made."""

    def __init__(self, grid: TimeGrid, oracles: Oracles, progress: Callable[[float], None]) -> None:
        self.grid, self.oracles, self.progress = grid, oracles, progress
        self.notes: list[str] = []

    def of_translations(self, side: Side, trip: RoundTrip | None) -> list[TraceCheck]:
        """Compare a local run with the source, the generated LEMS and the returned NeuroML, run elsewhere."""
        stimulus = self._choose_stimulus(side)
        local = self.local(
            stimulus.apply(side.model) if stimulus else side.model, DependencyGraph(side.model).watched
        )
        planned = (
            [self.oracles.as_source(side, local, None, stimulus.steps if stimulus else None)]
            if side.document
            else []
        )
        if side.runs_as_flat_lems:
            planned.append(as_generated(side, local))
        if trip:
            planned.append(self._plan_returned_neuroml(side, trip, local, stimulus))
        return self.completed(planned)

    def of_two_models(self, first: Side, second: Side, pairing: Pairing) -> list[TraceCheck]:
        """Compare the two models' local runs, which is the first check, and each with another simulator."""
        names = pairing.names
        watched = [name for name in DependencyGraph(first.model).watched if name in names]
        title = "Both models run locally"
        if not watched:
            return [not_run(title, "no variable has a match by name, unit or equation")]
        stimulus = self._choose_stimulus(first, second, names)
        stimuli = (stimulus, stimulus and stimulus.with_names(names))
        models = [
            given.apply(side.model) if given else side.model
            for given, side in zip(stimuli, (first, second), strict=True)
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
        spreads = [(run.columns, reference.columns) for run in in_a.runs_with_rounding()]
        results = TraceComparison(
            in_a.graph, reference.time, reference.columns, candidate, spreads, ROUNDING, lag=0
        ).results()
        verdict, summary = conclusion(in_a.model, results, "rounding to six digits")
        if verdict == "agree":
            summary += unequal_counts(results)
        planned = [
            self.oracles.as_source(side, local, None, given.steps if given else None)
            if side.document
            else as_generated(side, local)
            for side, local, given in zip((first, second), (in_a, in_b), stimuli, strict=True)
            if side.document or side.runs_as_flat_lems
        ]
        return [
            TraceCheck(title, verdict, summary, first.label, second.label, results),
            *self.completed(planned),
        ]

    def _choose_stimulus(
        self, side: Side, other: Side | None = None, names: Mapping[str, str] | None = None
    ) -> AddedStimulus | None:
        """Choose a stimulus if the model needs one, and one that `other` can be given too."""
        source = self.oracles.source(side) if side.document else None
        stimulus = choose_stimulus(side.model, source if isinstance(source, SourceForJlems) else None)
        if stimulus and other:
            stimulus = stimulus.shared_with(other.model, names or {})
        if stimulus:
            self.notes.append(f"{side.label} has no stimulus, so it is driven with {stimulus.description}")
        return stimulus

    def local(
        self, model: FlatModel, variables: Sequence[str], is_wanted: Callable[[str], object] = bool
    ) -> LocalRuns:
        """Make the local reference run, which records some members of these variables."""
        watched = list(filter(is_wanted, some_members(model, variables)))
        if len(watched) > _MOST_WATCHED:
            self.notes.append(
                f"traces are compared for {_MOST_WATCHED} of {len(watched)} variables, potentials first"
            )
        local = LocalRuns(model, watched[:_MOST_WATCHED], self.grid)
        local.reference  # noqa: B018 (a model that cannot run is refused before Java starts)
        return local

    def completed(self, planned: Sequence[EngineComparison | TraceCheck]) -> list[TraceCheck]:
        """Carry out the comparisons that are still to be made, and return every check in order."""
        comparisons = [item for item in planned if isinstance(item, EngineComparison)]
        refined = iter(refine(comparisons, self.oracles.time_limit, self.progress))
        return [next(refined) if isinstance(item, EngineComparison) else item for item in planned]

    def _plan_returned_neuroml(
        self, side: Side, trip: RoundTrip, local: LocalRuns, stimulus: AddedStimulus | None
    ) -> EngineComparison | TraceCheck:
        """Plan the returned NeuroML's run: in the source's harness, or else with the stimulus built in."""
        steps = None
        try:
            if not side.model.morphologies:  # the runs below are of a copy that leaves much out
                check_start(
                    trip.lifted.simulation,
                    trip.lifted.neuroml,
                    trip.lifted.file_name,
                    self.oracles.time_limit,
                )
            if stimulus:
                renamed = stimulus.with_names(trip.names)
                is_alike = (
                    side.document is not None if stimulus.gains else trip.names.keys() >= set(stimulus.steps)
                )
                if is_alike and renamed.fits(trip.side.model):
                    steps = renamed.steps
                else:
                    trip = round_trip(local.model)
        except BridgeError as error:
            return not_run(title_of(trip.side), error)
        return self.oracles.as_source(trip.side, local, trip.other_name, steps)
