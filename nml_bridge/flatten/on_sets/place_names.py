"""Naming a region for where it is, and a pool with a long id for its region.

>>> place_name(["soma_group", "apical_dends"]), place_name(["3"])
('soma_and_apical_dends', 'segment_3')
>>> place_name([f"dendrite_{number}" for number in range(12)])
'dendrite_0_and_11_more'
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from nml_bridge.flatten.naming import identifier

LONGEST_NAME = 39


def place_name(groups: Sequence[str]) -> str:
    """Join the names of segment groups, or of the first and a count if that would be too long."""
    words = [f"segment_{name}" if name.isdigit() else name.removesuffix("_group") or name for name in groups]
    joined = "_and_".join(words)
    is_short = len(joined) <= LONGEST_NAME or len(words) == 1
    return identifier(joined if is_short else f"{words[0]}_and_{len(words) - 1}_more")


def name_pools_by_place(
    names: Mapping[str, str], pools: Iterable[tuple[str, Sequence[str], set[str]]]
) -> dict[str, str]:
    """Put a pool's place for its id in the final `names`, if the id makes one of them too long.

    Each of the `pools` has its id, its segment groups, and the provisional names of all in its cell.
    """
    found, taken = dict(names), set(names.values())
    for pool, groups, in_cell in sorted(pools, key=lambda pool: -len(pool[0])):
        old, new = identifier(pool), place_name(groups)
        own = {key: found[key].replace(old, new) for key in in_cell & found.keys() if old in found[key]}
        is_long = any(len(found[key]) > LONGEST_NAME for key in own)
        if is_long and len(new) < len(old) and taken.isdisjoint(own.values()):
            found |= own
            taken.update(own.values())
    return found
