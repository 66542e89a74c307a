"""What a mechanism is compared with: the NeuroML that we write for it, or another file."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from nml_bridge.biophysics.channel_current import ChannelCurrent
from nml_bridge.biophysics.lone_parts import (
    CONCENTRATION,
    CURRENT,
    OPEN,
    LonePart,
    channels_of,
    find_lone_parts,
    is_mechanism,
)
from nml_bridge.biophysics.roles import CONDUCTANCES
from nml_bridge.errors import BridgeError, Location, NotApplicable, listed
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.lift.candidates import Accepted
from nml_bridge.lift.parts.document import lift_part
from nml_bridge.model.element import reference
from nml_bridge.model.expr import names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived, State
from nml_bridge.sources import is_xml, load_model

SOME_CONDUCTANCE, SOME_VALUE = 1e-3, 0.7
_KINDS = {OPEN: "channel", CONCENTRATION: "concentration model", CURRENT: "synapse"}


@dataclass(frozen=True)
class ConvertedPart:
    """A translation of one `part` of a mechanism: its `model`, and the name of its `result` there.

    Only our own translation has `names`, which maps the part's names to the model's.
    """

    label: str
    part: LonePart
    model: FlatModel
    result: str
    names: Mapping[str, str] = field(default_factory=dict)
    current: ChannelCurrent | None = None  # only another mechanism has one


def parts_of(model: FlatModel) -> list[LonePart]:
    """Split a mechanism into the channels, pool or synapse that NeuroML would have, or refuse it."""
    try:
        return find_lone_parts(model)
    except NotApplicable as reason:
        raise BridgeError(f"NeuroML has no form for '{model.name}': {reason}", model.where) from None


def our_neuroml(part: LonePart, mechanism: FlatModel) -> Accepted:
    """Write one part of a mechanism as NeuroML, or refuse it."""
    try:
        return lift_part(part, mechanism)
    except NotApplicable as reason:
        cause = f"'{part.model.name}' cannot be written as NeuroML exactly: {reason}"
        raise BridgeError(cause, mechanism.where) from None


def with_nonzero_conductances(model: FlatModel) -> tuple[FlatModel, list[str]]:
    """Give a value to each conductance of 0, which would hide everything. Their names are returned too."""
    scales = [name for name in model.parameters if model.dimension_of(name) in CONDUCTANCES]
    scales += names(*(part.current.scale for part in channels_of(model) if part.current))
    zeros = {
        name: replace(item, value=SOME_CONDUCTANCE)
        for name, item in model.parameters.items()
        if name in scales and not item.value
    }
    return replace(model, parameters={**model.parameters, **zeros}), list(zeros)


def with_values_left_to_script(model: FlatModel, chosen: Collection[str]) -> tuple[FlatModel, list[str]]:
    """Give a value to each parameter that the file has no default for, and that was not `chosen` by the user.

    At 0, a translation that had lost it would agree. Their names are returned too.
    """
    items = model.outline.document.all("pointer", "script") if model.outline else []
    left = [name for item in items if (name := reference(item, "variable")) not in chosen]
    new = {
        name: replace(item, value=SOME_VALUE)
        for name, item in model.parameters.items()
        if name in left and not item.value
    }
    return replace(model, parameters={**model.parameters, **new}), list(new)


def conversions_in(
    other: Path | FlatModel, component: str | None, parts: list[LonePart]
) -> list[ConvertedPart]:
    """Find the translation of one or more of the parts in another file or model."""
    if isinstance(other, Path) and is_xml(other) and component is None and len(parts) > 1:
        with suppress(BridgeError):  # it may hold a channel for each current, as ours does
            return [
                _pair_with_part(other.name, [p], load_model(other, component=plain_identifier(p.model.name)))
                for p in parts
            ]
    theirs = load_model(other, component=component) if isinstance(other, Path) else other
    if not is_mechanism(theirs):
        return [_pair_with_part(other.name, parts, theirs)]
    own = parts_of(with_nonzero_conductances(theirs)[0])
    return [
        replace(_pair_with_part(other.name, parts, part.model, part.ion), current=part.current)
        for part in own
    ]


def _pair_with_part(label: str, parts: list[LonePart], theirs: FlatModel, ion: str = "") -> ConvertedPart:
    """Find which part their model translates, by its id or else its ion, and which variable is its result."""
    exposure, where = parts[0].exposure, theirs.where or Location(label)
    variables: dict[str, State | Derived] = {**theirs.states, **theirs.derived}
    result = next((name for name, item in variables.items() if item.origin == exposure), exposure)
    if result not in variables:
        cause = f"this is no {_KINDS[exposure]} alone, since it has no '{exposure}'"
        raise BridgeError(cause, where, "choose one with --component")
    alike = [
        part for part in parts if plain_identifier(part.model.name) == plain_identifier(theirs.name)
    ] or [part for part in parts if len(parts) == 1 or part.ion == (ion or _species(theirs))]
    if len(alike) != 1:
        ids = listed([part.model.name for part in parts])
        raise BridgeError(f"by its id and species, this is none of the mechanism's channels, {ids}", where)
    return ConvertedPart(f"{theirs.name} of {label}", alike[0], theirs, result)


def _species(model: FlatModel) -> str:
    items = model.outline.document.children if model.outline else ()
    return next((item.get("species") for item in items if item.id == model.name), "")
