"""Resolving the paths in a block of rows to the cells of a population.

>>> split_path("../exc/3/pyramidal"), split_path("exc[3]")
(('exc', 3, True, 'pyramidal'), ('exc', 3, False, ''))
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from nml_bridge.errors import BridgeError, did_you_mean, misspelt_as
from nml_bridge.formats.lems.connection_tables.row_blocks import row_block_of
from nml_bridge.formats.lems.morphology import whole_number
from nml_bridge.formats.lems.types import type_name
from nml_bridge.model.element import Element

if TYPE_CHECKING:
    from nml_bridge.model.layout import Indices

_PATH = re.compile(r"(?:\.{0,2}/)*([^/\[\]]+)(?:\[([0-9]{1,15})\]|/([0-9]{1,15}))(?:/(.*))?")


def size_of(population: Element) -> int:
    """Return the number of cells in a population, whether it lists them or states its size."""
    is_listed = population.first("instance") or type_name(population) == "populationList"
    return len(population.all("instance")) if is_listed else whole_number(population, "size")


def instance_ids(population: Element) -> dict[str, int]:
    """Map the id of each <instance> of a population to its position."""
    ids: dict[str, int] = {}
    for position, instance in enumerate(population.all("instance")):
        if ids.setdefault(instance.id or str(position), position) != position:
            raise BridgeError(f"duplicate id '{instance.id}' in {population.label}", instance.where)
    return ids


def split_path(path: str) -> tuple[str, int, bool, str]:
    """Split a path into the population, the cell's number, whether that is an id, and the rest.

    The number is a position in `pop[3]/...`, and an instance's id in `../pop/3/...`.
    """
    match = _PATH.fullmatch(path)
    if match is None:
        raise BridgeError(
            f"'{path[:80]}' is no path to a cell", hint="write POPULATION[0] or POPULATION/0/CELL"
        )
    return match[1], int(match[2] or match[3]), not match[2], match[4] or ""


def cell_numbers(
    row: Element,
    attribute: str,
    stated: str,
    populations: Mapping[str, Element],
    ids_of: Callable[[str], Mapping[str, int]],
) -> tuple[Element, str, Indices]:
    """Resolve the path in one attribute of a row, or of a block of rows.

    Return the population, what follows the cell in the path, and each row's position in the population.
    `stated` is the population of a bare number. `ids_of` gives a population's `instance_ids`.
    """
    import numpy as np

    path, block = row.get(attribute), row_block_of(row)
    if not path:
        raise BridgeError(
            f"the attribute '{attribute}' is missing", hint=misspelt_as(attribute, row.attributes)
        )
    is_bare = path.isascii() and path.isdigit()
    name, first, is_id, rest = (
        (stated, whole_number(row, attribute), False, "") if is_bare else split_path(path)
    )
    if name not in populations:
        raise BridgeError(f"there is no population '{name}'", hint=did_you_mean(name, populations))
    numbers = (
        block.columns[attribute]
        if block and attribute in block.columns
        else np.full(block.size if block else 1, first)
    )
    ids = ids_of(name)
    positions, size = numbers, len(ids) or size_of(populations[name])
    if is_id and ids:
        is_lone = len(numbers) == 1  # a network may have thousands of projections of one connection
        distinct, which = (numbers, slice(None)) if is_lone else np.unique(numbers, return_inverse=True)
        positions = np.array([ids.get(str(number), size) for number in distinct.tolist()])[which]
    if (beyond := positions >= size).any():
        cause = f"{populations[name].label} has no cell {numbers[beyond.argmax()]}"
        raise BridgeError(cause, block.place(int(beyond.argmax())) if block else None, f"its size is {size}")
    return populations[name], rest, positions
