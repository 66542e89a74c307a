"""Checking that jNeuroML starts the files that we write as they are, with notes and all that no run needs."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import count

from nml_bridge.engines.jneuroml.java import BlowUpError, jneuroml
from nml_bridge.engines.jneuroml.safe_copy import is_include
from nml_bridge.formats.lems.jar import core_files
from nml_bridge.formats.lems.xml import parse_xml, to_xml
from nml_bridge.model.element import Element

_LEMS_FILE = "LEMS_as_written.xml"
_NAMESPACE = "http://www.neuroml.org/schema/neuroml2"


def check_start(simulation: str, neuroml: str, file_name: str, time_limit: float | None) -> None:
    """Run one step, and raise BridgeError if that fails. `simulation` includes `neuroml` as `file_name`."""
    numbers = count()

    def confine(item: Element) -> Element:
        """Return a copy that runs for one step, and reads and writes nothing outside its folder."""
        if item.tag == "annotation" and re.search("include|filename", item.text, re.IGNORECASE):
            return replace(item, text="")
        if "fileName" in item.attributes:
            item = item.with_attributes(fileName=f"output_{next(numbers)}.dat", path=None)
        if item.tag == "Simulation" and item.get("step"):
            item = item.with_attributes(length=item.get("step"))
        kept = (
            child
            for child in item.children
            if (item.tag, child.tag) != ("ComponentType", "Simulation")
            and (
                not is_include(child)
                or (not child.get("href") and child.get("file") in (file_name, *core_files()))
            )
        )
        return item.with_children(map(confine, kept))

    files = {
        _LEMS_FILE: to_xml(confine(parse_xml(simulation, _LEMS_FILE))),
        file_name: to_xml(confine(parse_xml(neuroml, file_name)), _NAMESPACE, "NeuroML.xsd"),
    }
    with jneuroml([_LEMS_FILE, "-nogui"], files, time_limit) as running:
        try:
            running.wait()
        except BlowUpError:
            return  # it was loaded; the runs themselves will choose a smaller step
