"""Network elements: where their cells are, and the inputs and temperature that a lifted cell needs."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from nml_bridge import limits
from nml_bridge.biophysics.generators import Generator
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.restore.source_info import NOTHING, quantity, restate
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.printing import number_text


def cell_paths(network: Element, prefix: str) -> dict[str, list[str]]:
    """List the LEMS path of every cell, by the id of its component."""
    found: dict[str, list[str]] = {}
    for population in (item for item in network.children if item.tag in ("population", "populationList")):
        cell, size, start = population.get("component"), population.get("size"), prefix + population.id
        if population.first("instance") or type_name(population) == "populationList":
            paths = [
                f"{start}/{item.id or f'instances[{n}]'}/{cell}"
                for n, item in enumerate(population.all("instance"))
            ]
        elif size.isdecimal() and len(size) < 9 and int(size) <= limits.CELLS:
            paths = [f"{start}[{index}]" for index in range(int(size))]
        else:
            raise NotApplicable(f"the population '{population.id}' has no valid size")
        found.setdefault(cell, []).extend(paths)
    return found


def with_inputs(network: Element, inputs: Iterable[tuple[str, str]]) -> Element:
    """Add an <explicitInput> for each pair of a cell's path and an input's id.

    The schema wants them before any input list.
    """
    added = [
        element("explicitInput", target=path, input=name, destination="synapses") for path, name in inputs
    ]
    position = next(
        (i for i, item in enumerate(network.children) if item.tag == "inputList"), len(network.children)
    )
    return network.with_children([*network.children[:position], *added, *network.children[position:]])


def input_of(link: Element) -> str:
    return link.get("input") or link.get("component")


def without_inputs(network: Element, gone: Collection[str]) -> Element:
    def is_gone(item: Element) -> bool:
        return item.tag in ("explicitInput", "inputList") and input_of(item) in gone

    return network.with_children(item for item in network.children if not is_gone(item))


def generator_element(generator: Generator, is_plain: bool, original: Element = NOTHING) -> Element:
    """Write a pulse, ramp or sine generator, of the dimensionless kind if it `is_plain`."""
    dimension = units.NONE if is_plain else units.CURRENT
    attributes = {
        name: quantity(value, units.TIME, original, name) for name, value in generator.times.items()
    }
    attributes |= {
        name: quantity(value, dimension, original, name) for name, value in generator.amplitudes.items()
    }
    phase = None if generator.phase is None else number_text(generator.phase)
    identifier = original.id or generator.tag.removesuffix("Generator")
    tag = f"{generator.tag}DL" if is_plain else generator.tag
    return restate(original, tag, id=identifier, phase=phase, **attributes)
