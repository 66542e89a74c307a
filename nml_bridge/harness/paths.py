"""Which paths jLEMS can follow."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from nml_bridge.model.element import Element


def can_follow(elements: Iterable[Element]) -> Callable[[str], bool]:
    """It counts the cells of a population, but not children without an id: plasticityMechanisms[0]."""
    ids = {part.id for item in elements for part in item.walk()}
    return lambda path: ids.issuperset(re.findall(r"(\w+)\[", path))
