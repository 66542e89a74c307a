"""A cell as the exporter is to see it, with sections of known names."""

from __future__ import annotations

from nml_bridge.model.element import Element


class Sections:
    def __init__(self, cell: Element) -> None:
        self.cell = _named(cell)

    def piece_of(self, segment: int | None) -> tuple[str, int]:
        return "section_0", 0


def _named(item: Element) -> Element:
    if item.tag == "segment":
        return item.with_attributes(id="0", name="section_0")
    kept = (_named(child) for child in item.children if child.tag != "segmentGroup")
    return item.with_attributes(segmentGroup=None, segment=None).with_children(kept)
