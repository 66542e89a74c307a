"""What a mechanism is compared with: the NeuroML that we write for it, or another file."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from nml_bridge.errors import BridgeError, Location, listed
from nml_bridge.lift.mechanisms.currents import Density
from nml_bridge.lift.mechanisms.parts import (
    CONCENTRATION,
    CURRENT,
    OPEN,
    Part,
    channels_of,
    is_mechanism,
    parts_of,
)
from nml_bridge.model import units
from nml_bridge.model.expr import names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived, State
from nml_bridge.sources import is_xml, load_model

SOME_CONDUCTANCE = 1e-3
_CONDUCTANCES = (units.CONDUCTANCE, units.CONDUCTANCE.per(units.AREA))
_KINDS = {OPEN: "channel", CONCENTRATION: "concentration model", CURRENT: "synapse"}


@dataclass(frozen=True)
class Conversion:
    """A model of one part, and the name of its result. If it is ours, it has `names` for the part's."""

    label: str
    part: Part
    model: FlatModel
    result: str
    names: Mapping[str, str] = field(default_factory=dict)
    density: Density | None = None  # only another mechanism has one


def conducting(model: FlatModel) -> tuple[FlatModel, list[str]]:
    """A conductance of 0 would hide everything. With the names of those that were given a value."""
    scales = [name for name in model.parameters if model.dimension_of(name) in _CONDUCTANCES]
    scales += names(*(part.density.scale for part in channels_of(model) if part.density))
    zeros = {
        name: replace(item, value=SOME_CONDUCTANCE)
        for name, item in model.parameters.items()
        if name in scales and not item.value
    }
    return replace(model, parameters={**model.parameters, **zeros}), list(zeros)


def conversions_in(other: Path | FlatModel, component: str | None, parts: list[Part]) -> list[Conversion]:
    if isinstance(other, Path) and is_xml(other) and component is None and len(parts) > 1:
        with suppress(BridgeError):  # it may hold a channel for each current, as ours does
            return [_paired(other.name, [p], load_model(other, component=p.model.name)) for p in parts]
    theirs = load_model(other, component=component) if isinstance(other, Path) else other
    if not is_mechanism(theirs):
        return [_paired(other.name, parts, theirs)]
    own = parts_of(conducting(theirs)[0])
    return [replace(_paired(other.name, parts, part.model), density=part.density) for part in own]


def _paired(label: str, parts: list[Part], theirs: FlatModel) -> Conversion:
    exposure, where = parts[0].exposure, theirs.where or Location(label)
    variables: dict[str, State | Derived] = {**theirs.states, **theirs.derived}
    result = next((name for name, item in variables.items() if item.origin == exposure), exposure)
    if result not in variables:
        cause = f"this is no {_KINDS[exposure]} alone, since it has no '{exposure}'"
        raise BridgeError(cause, where, "choose one with --component")
    alike = [part for part in parts if part.model.name == theirs.name] or [
        part for part in parts if len(parts) == 1 or _species(part.model) == _species(theirs)
    ]
    if len(alike) != 1:
        ids = listed([part.model.name for part in parts])
        raise BridgeError(f"by its id and species, this is none of the mechanism's channels, {ids}", where)
    return Conversion(f"{theirs.name} of {label}", alike[0], theirs, result)


def _species(model: FlatModel) -> str:
    items = model.outline.document.children if model.outline else ()
    return next((item.get("species") for item in items if item.id == model.name), "")
