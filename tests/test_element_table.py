"""The table in docs/elements.md is true, and complete."""

import re
from functools import cache
from pathlib import Path

import pytest
from xml_samples import GALLERY, elements, flat, gallery_model

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.formats.lems.write.flat_lems import write_lems
from nml_bridge.lift.driver import lift

PAGE = (Path(__file__).parents[1] / "docs/elements.md").read_text("utf-8")
ROWS = [
    [cell.strip() for cell in line.split("|")[2:5]]
    for line in PAGE.partition("\n## ")[0].splitlines()
    if "| `" in line
]
IN_CABLES = "with several segments"
TABLE = {name: (forth, back) for listed, forth, back in ROWS for name in re.findall(r"`(\w+)`", listed)}


@cache
def kinds_by_direction():
    read, returned = set(), set()
    for path in GALLERY.glob("*.nml"):
        model = gallery_model(path.stem)
        assert "<Simulation" in write_lems(model)
        read |= {type_name(item) for item in model.outline.document.walk()}
        returned |= {type_name(item) for item in elements(lift(model).neuroml)}
    return read, returned


def test_supported_elements_go_both_ways():
    supported = {name for name, row in TABLE.items() if row == ("yes", "same element")}
    read, returned = kinds_by_direction()
    assert (supported - read, supported - returned) == (set(), set())
    assert {TABLE[name] for name in TABLE.keys() - supported} == {(IN_CABLES, "same element")}


@pytest.mark.parametrize("name", [name for name, (forth, _) in TABLE.items() if forth == IN_CABLES])
def test_elements_of_cables_are_refused_by_name_in_one_segment(name):
    text = (
        (GALLERY / "channels.nml").read_text().replace('<channelDensity id="leak"', f'<{name} id="leak"', 1)
    )
    with pytest.raises(BridgeError, match=f"<{name}> 'leak' is not supported"):
        flat(text)


def test_every_core_type_with_equations_or_structure_is_listed():
    types = Definitions()
    active = {
        name
        for name in types.names
        if types[name].block("Dynamics").children or types[name].block("Structure").children
    }
    assert active - TABLE.keys() == {"KSState", "Simulation"}  # a base type, and one that the text describes
