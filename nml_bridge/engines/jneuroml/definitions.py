"""The types, dimensions and units with which jNeuroML gets a source: its author's, and the core's beneath."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from nml_bridge.formats.lems.jar import core_files
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.lems.types import DEFINITION_TAGS, definition_name
from nml_bridge.formats.lems.write.simulation import core_includes
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.graphs import reachable
from nml_bridge.model.element import Element

_INCLUDED = ("Cells", "Networks", "Inputs", "PyNN", "Simulation")
_Key = tuple[str, str]


def with_core(elements: Sequence[Element]) -> list[Element]:
    """Put before the elements the core definitions that they need and do not have themselves.

    jLEMS refuses a name that is defined twice. So where a file has its own meaning for one of the core's, the
    core is not included, and what is still needed of it is written out. The simulation is always ours.
    """
    core, for_runs = _core(), {_key(item) for item in _definitions("Simulation.xml")}
    kept = [item for item in elements if _key(item) not in for_runs]
    own = {_key(item) for item in kept}
    if own.isdisjoint(core):
        return [*core_includes(*_INCLUDED), *kept]

    def core_types_in(*items: Element) -> set[_Key]:
        parts = (part for item in items for part in item.walk())
        names = {name for part in parts for name in (type_name(part), part.get("extends"))}
        return {("ComponentType", name) for name in names}.intersection(core) - own

    needed = reachable(core_types_in(*kept) | for_runs, lambda key: core_types_in(core[key]))
    needed |= {key for key in core if key[0] != "ComponentType"}
    return [*(item for key, item in core.items() if key in needed - own), *kept]


def _key(item: Element) -> _Key:
    return item.tag, definition_name(item)


def _definitions(file: str) -> list[Element]:
    return parse_xml(core_files()[file], file).all(*DEFINITION_TAGS)


@cache
def _core() -> dict[_Key, Element]:
    return {_key(item): item for file in core_files() for item in _definitions(file)}
