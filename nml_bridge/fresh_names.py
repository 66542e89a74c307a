"""Making up a name that is not yet taken."""

from __future__ import annotations

from collections.abc import Container


def fresh_name(wanted: str, *taken: Container[str], suffix: str = "_") -> str:
    """Add underscores, or another suffix, to a name until none of the containers has it.

    >>> fresh_name("v_start", {"v_start"}, {"v_start_"})
    'v_start__'
    """
    while any(wanted in names for names in taken):
        wanted += suffix
    return wanted


def numbered_name(wanted: str, *taken: Container[str]) -> str:
    """Return the first of `wanted`, `wanted_2`, `wanted_3`, ... that none of the containers has.

    >>> numbered_name("leak", {"leak", "leak_2"})
    'leak_3'
    """
    name, number = wanted, 1
    while any(name in names for names in taken):
        number += 1
        name = f"{wanted}_{number}"
    return name
