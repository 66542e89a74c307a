"""Which paths to recorded quantities jLEMS can follow."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from nml_bridge.model.element import Element


def can_follow(elements: Iterable[Element]) -> Callable[[str], bool]:
    """Return a test of whether jLEMS can follow a path among these elements.

    It can index the cells of a population, but not children without an id, as in `plasticityMechanisms[0]`.
    """
    ids = {part.id for item in elements for part in item.walk()}
    return lambda path: ids.issuperset(re.findall(r"(\w+)\[", path))
