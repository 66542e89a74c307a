"""The components of an outline whose network was given up, with the numbers of one member.

If one cell of a population has a value of its own, the source's network cannot hold the model. Its cell may
still be the right element, once for each value.
"""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.formats.lems.usage import needed_by
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.source_info import NOTHING
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel, Outline


def find_in_network(outline: Outline | None, identifier: str) -> Element:
    """Return the population, projection or input list that has this id, or NOTHING."""
    networks = outline.document.all("network") if outline and identifier else []
    return next((item for network in networks for item in network.children if item.id == identifier), NOTHING)


def add_earlier_component(
    draft: Draft, outline: Outline | None, identifier: str, one: FlatModel, over: str
) -> str:
    """Add a component and all that it needs, filled from `one`, a member of `over`. Return its new id."""
    elements = outline.document.children if outline and identifier else ()
    original = next((item for item in elements if item.id == identifier), None)
    if outline is None or original is None:
        raise NotApplicable("the source has no component for it")
    own = {
        name.removesuffix(f"_{over}"): item
        for name, item in one.parameters.items()
        if name.endswith(f"_{over}")
    }
    model = replace(one, parameters={**one.parameters, **own})
    filler = Filler(model, outline.document, Definitions(elements))
    try:
        needed = [filler.fill(item) for item in needed_by([original], elements) if item is not original]
        written = filler.fill(original)
    except BridgeError as error:
        raise NotApplicable(error.problems[0].message) from None
    if filler.lost_values:
        raise NotApplicable(f"the model no longer has '{min(filler.lost_values.values())}'")
    for item in needed:
        if draft.add(item) != (item.id or item.get("name")) and item.id:
            raise NotApplicable(f"{item.label} would have several values")
    return draft.add(written)
