"""The network that a bare cell needs around it, and the temperature that only a network can hold.

>>> network = network_at_temperature(network_around("squid"), 293.15)
>>> network.get("type"), [(item.get("component"), item.get("size")) for item in network.children]
('networkWithTemperature', [('squid', '1')])
"""

from __future__ import annotations

from collections.abc import Iterable

from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import TEMPERATURE

_POPULATION, _WARM = "population", "networkWithTemperature"
ONLY_CELL = f"{_POPULATION}[0]"


def network_around(cell: str) -> Element:
    """Make a network of one cell, whose path in it is ONLY_CELL."""
    return element("network", element("population", id=_POPULATION, component=cell, size="1"), id="network")


def network_at_temperature(item: Element, kelvin: float, is_needed: bool = True) -> Element:
    """Replace each temperature in an element. If one `is_needed`, a network without one gets one."""
    if is_needed and item.tag == "network" and item.get("type") in ("", "network", _WARM):
        item = item.with_attributes(type=_WARM, temperature="")
    if TEMPERATURE in item.attributes:
        item = item.with_attributes(temperature=Quantities().text(kelvin, units.TEMPERATURE, "degC"))
    return item.with_children(network_at_temperature(child, kelvin, is_needed) for child in item.children)


def needs_temperature(elements: Iterable[Element]) -> bool:
    """Whether jLEMS will ask for a temperature, as it does even for a Q10 that is fixed."""
    items = (item for part in elements for item in part.walk())
    return any(
        item.get("name") == "temperature"
        or item.get("extends").startswith("baseConductanceScaling")
        or item.tag.startswith(("q10", "channelDensityNernst", "channelDensityGHK"))
        for item in items
    )
