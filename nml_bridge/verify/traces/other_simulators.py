"""Planning the runs of a side in another simulator: jNeuroML where it can, and NEURON for cables."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache

from nml_bridge.engines import neuron
from nml_bridge.engines.jneuroml.flat import flat_job
from nml_bridge.engines.jneuroml.jobs import Job
from nml_bridge.engines.jneuroml.source import SourceForJlems
from nml_bridge.errors import BridgeError
from nml_bridge.harness.protocol import Protocols
from nml_bridge.simulate.trace import Trace
from nml_bridge.verify.findings import TraceCheck
from nml_bridge.verify.sides import Side
from nml_bridge.verify.traces.local_runs import LocalRuns
from nml_bridge.verify.traces.step_refinement import EngineComparison
from nml_bridge.verify.traces.trace_comparison import not_run


def title_of(side: Side) -> str:
    """Return the title of the check that runs a side's XML in another simulator."""
    return f"{side.label} in {'NEURON' if side.model.morphologies else 'jNeuroML'} against the flat model"


class Oracles:
    """The other simulators. What is compiled for NEURON lasts as long as `resources`."""

    def __init__(self, resources: ExitStack, time_limit: float | None) -> None:
        self.resources, self.time_limit = resources, time_limit
        self._sources: dict[int, tuple[Side, SourceForJlems | BridgeError]] = {}

    def source(self, side: Side) -> SourceForJlems | BridgeError:
        """Return what can be run of a side's XML, or the reason why nothing can."""
        assert side.document is not None
        if id(side) not in self._sources:
            kind = neuron.SourceForNeuron if side.model.morphologies else SourceForJlems
            try:
                self._sources[id(side)] = (
                    side,
                    kind(side.document, side.model, side.segment, side.kelvin, side.is_edited),
                )
            except BridgeError as error:
                self._sources[id(side)] = side, error
        return self._sources[id(side)][1]

    def as_source(
        self,
        side: Side,
        local: LocalRuns,
        rename: Callable[[str], str | None] | None,
        steps: Protocols | None,
    ) -> EngineComparison | TraceCheck:
        """Plan the comparison of a side's XML with the local runs, or return a check that says why not.

        `rename` maps the names in `local` to this side's, if those differ.
        """
        title, source = title_of(side), self.source(side)
        own = {name if rename is None else rename(name) or "": name for name in local.watched}
        own.pop("", None)
        try:
            if isinstance(source, BridgeError):
                raise source
            if isinstance(source, neuron.SourceForNeuron):
                comparison = self._in_neuron(title, side, source, local, own, steps)
            else:
                comparison = _in_jneuroml(title, side, source, local, own, steps)
        except BridgeError as error:
            return not_run(title, error)
        return (
            comparison
            if comparison.names
            else not_run(title, f"{comparison.engine} can record none of the flat model's variables")
        )

    def _in_neuron(
        self,
        title: str,
        side: Side,
        source: neuron.SourceForNeuron,
        local: LocalRuns,
        own: dict[str, str],
        steps: Protocols | None,
    ) -> EngineComparison:
        if missing := neuron.missing_tools():
            raise missing
        recorded = {name: ours for name, ours in own.items() if source.can_record(name)}
        program = cache(
            lambda: self.resources.enter_context(neuron.compile_export(source, steps, self.time_limit))
        )

        def run(step: float) -> Trace:
            return program().run(local.grid.apply(side.model, step), list(recorded), local.grid.interval)

        return EngineComparison(title, side.label, local, run, recorded, "NEURON", source.notices)


def _in_jneuroml(
    title: str,
    side: Side,
    source: SourceForJlems,
    local: LocalRuns,
    own: dict[str, str],
    steps: Protocols | None,
) -> EngineComparison:
    recorded = {name: ours for name, ours in own.items() if source.path_of(name)}

    def job(step: float) -> Job:
        return source.job(local.grid.apply(side.model, step), list(recorded), local.grid.interval, steps)

    return EngineComparison(title, side.label, local, job, recorded)


def as_generated(side: Side, local: LocalRuns) -> EngineComparison:
    """Plan the comparison of the flat model, written as LEMS and run in jNeuroML, with the local runs."""

    def job(step: float) -> Job:
        return flat_job(local.grid.apply(local.model, step), local.watched, local.grid.interval)

    title = f"LEMS generated from {side.label} in jNeuroML against the flat model"
    return EngineComparison(title, "generated LEMS", local, job, {name: name for name in local.watched})
