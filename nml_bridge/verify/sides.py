"""Loading the models that `verify` compares, each of which is called a side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from nml_bridge.errors import BridgeError, Notice, listed
from nml_bridge.flatten.target import NoTargetError
from nml_bridge.formats.lems.read.document import Document, load_document
from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel
from nml_bridge.sources import at_temperature, is_xml, load_model
from nml_bridge.verify.findings import NOT_COMPARED

_MOST_UNROLLED = 3000  # states


@dataclass(frozen=True)
class Side:
    """A flat model, with the XML that it was flattened from, if any.

    `segment` and `kelvin` are what was chosen for flattening. If it `is_edited`, the model's values may
    differ from those in the XML.
    """

    label: str
    model: FlatModel
    document: Document | None = None
    segment: str | None = None
    kelvin: float | None = None
    is_edited: bool = False

    @property
    def is_large(self) -> bool:
        """Whether it has sets with too many members to unroll."""
        model = self.model
        sizes = (model.layout.size(state.over) for state in model.states.values())
        return bool(model.sets) and sum(sizes) > _MOST_UNROLLED

    @property
    def runs_as_flat_lems(self) -> bool:
        """Whether jNeuroML can run its equations. In a cable, forward Euler needs far too small a step."""
        return not (self.model.morphologies or self.is_large)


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


def load_sides(
    given: Sequence[Path | FlatModel],
    component: str | None,
    segment: str | None,
    temperature: str | float | None,
) -> tuple[list[Side], list[str]]:
    """Load one side or two, and return them with notes.

    Of a file with several parts, that one is taken which the other side was made from.
    """
    is_source = [isinstance(item, Path) and is_xml(item) for item in given]
    if not any(is_source) and (component is not None or segment is not None):
        raise BridgeError("a flat model has no component or segment to choose")
    flat = {n: load_side(item, None, None, temperature) for n, item in enumerate(given) if not is_source[n]}
    made_from = next((side.model.outline.target for side in flat.values() if side.model.outline), None)
    sides, notes = [], list[str]()
    for number, item in enumerate(given):
        try:
            sides.append(flat.get(number) or load_side(item, component, segment, temperature))
        except NoTargetError as error:
            others = [part.id for part in error.candidates if part.id != made_from]
            if len(others) == len(error.candidates):
                raise
            sides.append(load_side(item, made_from, segment, temperature))
            notes.append(
                Notice(f"not compared: the other parts of {sides[-1].label} ({listed(others)})", NOT_COMPARED)
            )
    if len(sides) == 2 and sides[0].label == sides[1].label:
        sides = [
            replace(s, label=f"{s.label} ({word})")
            for s, word in zip(sides, ("first", "second"), strict=True)
        ]
    return sides, notes
