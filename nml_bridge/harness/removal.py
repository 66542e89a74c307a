"""Taking the harness off a model that was read from a simulation that nml_bridge wrote."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.harness.clamp import CLAMP_TYPE, HARNESS, HELPER_TYPES, path_to_part
from nml_bridge.harness.network import ONLY_CELL
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel


def without_harness(model: FlatModel) -> FlatModel:
    """Return the model as if it had been read from the bare NeuroML. One with no harness is unchanged."""
    if model.outline is None or model.outline.target != HARNESS:
        return model
    document = model.outline.document
    around = next((item for item in document.children if item.id == HARNESS), Element(""))
    if around.tag == CLAMP_TYPE:
        target, prefix = around.get("part"), path_to_part(around)
    elif [item.get("size") for item in around.children] == ["1"]:
        target, prefix = around.children[0].get("component"), f"{ONLY_CELL}/"
    else:
        return model
    kept = (
        item
        for item in document.children
        if item is not around and {item.tag, item.get("name")}.isdisjoint({CLAMP_TYPE, *HELPER_TYPES})
    )

    def strip_prefix(origin: str) -> str:
        return f"{origin}/".removeprefix(prefix).removesuffix("/")

    return replace(
        model,
        states={name: replace(item, origin=strip_prefix(item.origin)) for name, item in model.states.items()},
        derived={
            name: replace(item, origin=strip_prefix(item.origin)) for name, item in model.derived.items()
        },
        events={name: replace(item, origin=strip_prefix(item.origin)) for name, item in model.events.items()},
        outputs=tuple(
            replace(file, columns=tuple(replace(c, origin=strip_prefix(c.origin)) for c in file.columns))
            for file in model.outputs
        ),
        outline=replace(model.outline, document=document.with_children(kept), target=target),
    )
