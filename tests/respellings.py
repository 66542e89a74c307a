"""Other ways to write the same network in NeuroML: in another order, numbering or grouping."""

import re
from dataclasses import replace
from random import Random

from nml_bridge.formats.lems.xml import parse_xml, to_xml


def _changed(text, tag, change):
    def visit(item):
        return change(item) if item.tag == tag else item.with_children(map(visit, item.children))

    return to_xml(visit(parse_xml(text, "test.nml")))


def shuffled(text, draw: Random):
    """Populations, projections and rows in another order."""

    def shuffle(item):
        children = [shuffle(child) for child in item.children]
        if not item.tag.startswith("population"):
            draw.shuffle(children)
        return item.with_children(sorted(children, key=lambda child: child.tag != "population"))

    return _changed(text, "network", shuffle)


def renumbered_cells(text, draw: Random):
    """The cells of each population counted from its other end."""
    populations = [item for item in parse_xml(text, "test.nml").walk() if item.tag == "population"]
    sizes = {item.id: int(item.get("size")) for item in populations}
    cell = re.compile(rf"\b({'|'.join(sizes)})([/\[])(\d+)")
    return cell.sub(lambda m: f"{m[1]}{m[2]}{sizes[m[1]] - 1 - int(m[3])}", text)


def regrouped(text, draw: Random):
    """The first row of each projection in a projection of its own."""

    def split(item):
        if not item.tag.endswith("rojection") or len(item.children) < 2:
            return [item]
        alone = replace(item.with_attributes(id=f"{item.id}_first"), children=item.children[:1])
        return [alone, item.with_children(item.children[1:])]

    return _changed(text, "network", lambda net: net.with_children(p for c in net.children for p in split(c)))


def reversed_junctions(text, draw: Random):
    def exchanged(item):
        def other(name):
            return "post" + name[3:] if name.startswith("pre") else name.replace("post", "pre", 1)

        attributes = {other(name): value for name, value in item.attributes.items()}
        return replace(item, attributes=attributes, children=tuple(map(exchanged, item.children)))

    return _changed(text, "electricalProjection", exchanged)


def renumbered_segments(text, draw: Random):
    """All segments but the root have other ids, and the groups stand in another order."""
    ids = [
        item.id
        for item in parse_xml(text, "test.nml").walk()
        if item.tag == "segment" and item.first("parent")
    ]
    new = dict(zip(ids, draw.sample(ids, len(ids)), strict=True))
    named = re.compile(r'(<segment id| segment| segmentId|[a-z]Segment(?:Id)?)="(\d+)"')
    text = named.sub(lambda m: f'{m[1]}="{new.get(m[2], m[2])}"', text)

    def reordered(morphology):
        segments = sorted(morphology.all("segment"), key=lambda item: int(item.id))
        return morphology.with_children([*segments, *reversed(morphology.all("segmentGroup"))])

    return _changed(text, "morphology", reordered)


def renamed(text, draw: Random):
    """Other ids for the populations and projections."""
    holders = [c.id for net in parse_xml(text, "test.nml").all("network") for c in net.children if c.id]
    new = {name: f"n{number}" for number, name in enumerate(draw.sample(holders, len(holders)))}
    head, _, network = text.partition("<network")
    word = re.compile(rf'(?<=["/])({"|".join(new)})(?=["/\[])')
    return f"{head}<network{word.sub(lambda m: new[m[1]], network)}"


RESPELLINGS = (shuffled, renumbered_cells, regrouped, reversed_junctions, renumbered_segments, renamed)
