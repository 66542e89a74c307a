"""One of the things that are compared: a flat model, and the XML that it was flattened from, if any."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from nml_bridge.engines.jneuroml.flat import flat_job
from nml_bridge.engines.jneuroml.jobs import Job
from nml_bridge.engines.jneuroml.source import Source
from nml_bridge.errors import BridgeError
from nml_bridge.lems.document import Document, load_document
from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel
from nml_bridge.sources import at_temperature, is_xml, load_model
from nml_bridge.verify.driving import Drive
from nml_bridge.verify.findings import TraceCheck
from nml_bridge.verify.judging import undecided
from nml_bridge.verify.local_runs import LocalRuns
from nml_bridge.verify.refining import Subject


@dataclass(frozen=True)
class Side:
    label: str
    model: FlatModel
    document: Document | None = None
    segment: str | None = None
    kelvin: float | None = None
    is_edited: bool = False

    @cached_property
    def source(self) -> Source | BridgeError | None:
        """What jNeuroML can run of the XML, or the reason why it cannot."""
        if self.document is None:
            return None
        try:
            return Source(self.document, self.model, self.segment, self.kelvin, self.is_edited)
        except BridgeError as error:
            return error

    def as_source(
        self, local: LocalRuns, names: Mapping[str, str], drive: Drive | None
    ) -> Subject | TraceCheck:
        """`names` maps the names in `local` to this side's."""
        title, source = f"{self.label} in jNeuroML against the flat model", self.source
        if not isinstance(source, Source):
            return undecided(title, source)
        recorded = {names[name]: name for name in local.watched if names.get(name) in source.paths}
        if not recorded:
            return undecided(title, "jNeuroML can record none of the flat model's variables")

        steps = drive.steps if drive else None

        def job(step: float) -> Job:
            return source.job(
                local.grid.applied(self.model, step), list(recorded), local.grid.interval, steps
            )

        return Subject(title, self.label, local, job, recorded)

    def as_generated(self, local: LocalRuns) -> Subject:
        def job(step: float) -> Job:
            return flat_job(local.grid.applied(local.model, step), local.watched, local.grid.interval)

        title = f"LEMS generated from {self.label} in jNeuroML against the flat model"
        return Subject(title, "generated LEMS", local, job, {name: name for name in local.watched})


def load_side(
    given: Path | FlatModel, component: str | None, segment: str | None, temperature: str | float | None
) -> Side:
    if isinstance(given, FlatModel):
        return Side(given.name, given if temperature is None else at_temperature(given, temperature))
    model = load_model(given, component=component, segment=segment, temperature=temperature)
    if not is_xml(given):
        return Side(given.name, model)
    kelvin = (
        None
        if temperature is None
        else units.coherent_value(temperature, units.TEMPERATURE, "the temperature")
    )
    return Side(given.name, model, load_document(given), segment, kelvin, is_edited=kelvin is not None)
