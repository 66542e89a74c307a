"""Running a NeuroML or LEMS source itself in jNeuroML, recorded under the flat model's names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from nml_bridge.biophysics.roles import INJECTED
from nml_bridge.engines.jneuroml import edits
from nml_bridge.engines.jneuroml.definitions import with_core
from nml_bridge.engines.jneuroml.jobs import Job, job_for, one_step_longer, outputs_for, run_job
from nml_bridge.engines.jneuroml.safe_copy import safe_elements
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_document
from nml_bridge.flatten.on_sets.source_groups import grouping_of
from nml_bridge.flatten.target import choose_target
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.read.document import Document, load_document
from nml_bridge.formats.lems.write.simulation import simulation
from nml_bridge.formats.lems.xml import to_xml
from nml_bridge.harness.building import Harness, Harnessed, Protocols, set_by_connection
from nml_bridge.harness.network import network_at_temperature
from nml_bridge.harness.paths import can_follow
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ZERO
from nml_bridge.model.flat import TEMPERATURE, Column, FlatModel
from nml_bridge.simulate.recording import plan
from nml_bridge.simulate.trace import Trace

if TYPE_CHECKING:
    from nml_bridge.flatten.on_sets.members import NetworkMembers


class SourceForJlems:
    """A source document made ready for jLEMS, with a flat model's numbers and the LEMS paths of its names.

    `model` was flattened from the document and, if `is_edited`, may have been `set` since. `temperature`, in
    K, is the one that it was flattened at, if that is not the document's own.
    """

    def __init__(
        self,
        document: Document,
        model: FlatModel,
        segment: str | None = None,
        temperature: float | None = None,
        is_edited: bool = True,
    ) -> None:
        if model.outline is None:
            raise BridgeError(f"the model '{model.name}' was not flattened from NeuroML or LEMS")
        self.document, self.model, self._kelvin = document, model, temperature
        chosen = choose_target(document, model.outline.target, one_cell=segment is not None)
        self._target = chosen.element
        self._is_bare = not chosen.is_simulated and not any(
            item.tag == "network" for item in self._target.walk()
        )
        original = self._flatten(document, segment, temperature) if is_edited else model
        self._external_inputs = self._find_external_inputs(original) if self._is_bare else []
        self._elements = safe_elements(document, self._target, segment)
        if temperature is not None:
            self._elements = [
                network_at_temperature(item, temperature, TEMPERATURE in model.parameters)
                for item in self._elements
            ]
        changes = edits.changed_values(original, model, self._external_inputs)
        if changes or temperature is not None:
            self._elements = edits.with_values(document, self._elements, original, changes)
            self._check_edits()
        columns = [column for file in model.outputs for column in file.columns]
        kinds = [document.types[name].block("Dynamics") for name in document.types.names]
        regimes = {regime.get("name") for dynamics in kinds for regime in dynamics.all("Regime")}
        self.paths = {
            name: state.origin
            for name, state in model.states.items()
            # Which regime is active is a state of the flat model, but no variable in jLEMS.
            if state.origin and not (state.derivative == ZERO and state.origin.rpartition("/")[2] in regimes)
        }
        self.paths |= {name: item.origin for name, item in model.derived.items() if item.origin}
        is_sound = can_follow(self._elements)
        self.paths = {name: path for name, path in self.paths.items() if is_sound(path)}
        self.paths |= {column.name: column.origin for column in columns if column.origin}

    def _flatten(self, document: Document, segment: str | None, kelvin: float | None) -> FlatModel:
        """Flatten a document to the same form as the model: on sets, or spelled out."""
        on_sets, grouping = bool(self.model.sets), grouping_of(self.model)
        return flatten_document(
            document, self._target.id, segment, kelvin, on_sets=on_sets, grouping=grouping
        )

    def path_of(self, name: str) -> str:
        """Return the path at which jNeuroML finds a variable, or one member of it; or "" if there is none."""
        if self.model.set_of(name) is None or ("@" in name and name in self.paths):
            return self.paths.get(name, "")
        variable, _, member = name.partition("@")
        over, origin = self.model.set_of(variable), self.paths.get(variable)
        if not (over and origin and member) or self.model.morphologies:
            return ""
        return self._members.path_to(over, int(member), origin)

    @cached_property
    def _members(self) -> NetworkMembers:
        from nml_bridge.flatten.on_sets.interpretation import interpret_on_sets
        from nml_bridge.flatten.on_sets.members import NetworkMembers

        target = choose_target(self.document, self._target.id, one_cell=False)
        return NetworkMembers(
            interpret_on_sets(self.document, target, self._kelvin, grouping=grouping_of(self.model))
        )

    def _find_external_inputs(self, original: FlatModel) -> list[str]:
        """List the parameters that a target without a network needs from outside, and no attribute states."""
        types = self.document.types
        required = {name for kind in types.names for name in types[kind].declared("Requirement")}
        stated = set(edits.names_by_attribute(original).values())
        required.update(set_by_connection(original, self.document.type_of(self._target)))
        return [name for name in original.parameters if name in {INJECTED, *required} - stated]

    def _check_edits(self) -> None:
        """Flatten the edited source, and raise unless it has the model's numbers."""
        given = self.model.parameters[TEMPERATURE].coherent if TEMPERATURE in self._external_inputs else None
        edited = self._flatten(Document(Element("Lems"), self._elements), None, given)
        missing = sorted({*self.model.parameters, *self.model.states} - {*edited.parameters, *edited.states})
        missed = missing or list(edits.changed_values(edited, self.model, self._external_inputs))
        if missed:
            raise BridgeError(f"the source has no attribute that sets exactly {', '.join(missed[:8])}")

    def harnessed(self, steps: Protocols) -> Harnessed:
        """Return the source's elements in a harness that supplies external inputs and applies `steps`."""
        harness = Harness(self.document, self.model, self._external_inputs, steps)
        if self._is_bare and set(steps) <= {*self._external_inputs, *self.model.events}:
            around = harness.around(self._target)
            return replace(around, elements=[*self._elements, *around.elements])
        if not set(steps) <= set(self.model.states):
            raise BridgeError(f"the source has no input for {', '.join(steps)}")
        elements = [
            part
            for item in self._elements
            for part in (harness.into_network(item) if item.where is self._target.where else [item])
        ]
        return Harnessed(elements, self._target.id, "")

    def job(
        self,
        model: FlatModel,
        record: Sequence[str],
        record_every: float | None,
        steps: Protocols | None = None,
    ) -> Job:
        """Write the simulation of the source, with the settings of `model`."""
        recording = plan(model, record, record_every)
        unknown = [name for name in (*recording.variables, *recording.events) if not self.path_of(name)]
        if unknown:
            raise BridgeError(
                f"the source has no quantity that jNeuroML can record as {', '.join(unknown)}",
                hint="convert it with to-yaml, and run that",
            )
        harnessed = self.harnessed(steps or {})
        identifier = Identifiers(item.id for item in harnessed.elements).new("simulation")
        run = simulation(
            identifier,
            harnessed.target,
            one_step_longer(model.settings, recording),
            outputs_for(recording),
            lambda column: harnessed.prefix + self.path_of(column.name),
            self._event_source,
        )
        root = element("Lems", element("Target", component=identifier), *with_core(harnessed.elements), run)
        return job_for(model, recording, to_xml(root))

    def _event_source(self, column: Column) -> tuple[str, str]:
        """Return the path and port with which the source's own simulation records this event."""
        files = [file for file in self.model.outputs if file.event_format]
        own = (self.document.simulation or Element("")).walk()
        selections = [item for item in own if "select" in item.attributes]
        names = [recorded.name for file in files for recorded in file.columns]
        selection = selections[names.index(column.name)]
        return selection.get("select"), selection.get("eventPort", "spike")


def run_source(
    path: Path,
    model: FlatModel,
    *,
    record: Sequence[str],
    skip_missing: bool = False,
    record_every: float | None = None,
    time_limit: float | None = None,
) -> Trace:
    """Run the file that `model` was flattened from, with the model's settings. `time_limit` is in seconds.

    With `skip_missing`, what jNeuroML has no quantity for is left out of the trace, and is no error.
    """
    source = SourceForJlems(load_document(path), model)
    if skip_missing:
        record = [name for name in record if source.path_of(name)]
    return run_job(source.job(model, record, record_every), time_limit)
