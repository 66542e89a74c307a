"""Naming a region for where it is, and a pool with a long id for its region.

>>> place_name(["soma_group", "apical_dends"]), place_name(["3"])
('soma_and_apical_dends', 'segment_3')
>>> place_name([f"dendrite_{number}" for number in range(12)])
'dendrite_0_and_11_more'
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

from nml_bridge.flatten.naming import identifier
from nml_bridge.flatten.short_names import LONGEST_NAME
from nml_bridge.morphology import ALL, Morphology

# NEURON's ModelView makes up these names when it exports a cell. They say nothing of the place.
_MADE_UP = re.compile(r"(?:ModelViewParmSubset|OneSecGrp_SectionRef)_([0-9]+)")
_MOST_JOINED, _MOST_TRIED = 3, 12


def region_name(morphology: Morphology, groups: Sequence[str]) -> str:
    """Name the region of some segment groups, by the fewest named groups that have just its segments."""
    if len(groups) == 1 and not groups[0].isdigit() and not _MADE_UP.fullmatch(groups[0]):
        return groups[0]
    segments = frozenset[int]().union(*map(morphology.segments_in, groups))
    named = {
        name: morphology.segments_in(name)
        for name, group in morphology.groups.items()
        if name != ALL and not _MADE_UP.fullmatch(name) and group.divisions is None
    }
    inside = [name for name, held in named.items() if held and held <= segments]
    largest = sorted(inside, key=lambda name: -len(named[name]))[:_MOST_TRIED]
    is_made_up = any(map(_MADE_UP.fullmatch, groups))
    for count in range(1, _MOST_JOINED + 1 if is_made_up else min(len(groups), _MOST_JOINED + 1)):
        for chosen in combinations([name for name in inside if name in largest], count):
            if frozenset[int]().union(*map(named.__getitem__, chosen)) == segments:
                return chosen[0] if count == 1 else place_name(chosen)
    around = [name for name, held in named.items() if segments <= held]
    if not (is_made_up and around):
        return place_name(groups)
    number = groups[0].rpartition("_")[2]
    return f"{place_name([min(around, key=lambda name: len(named[name]))])}_part_{number}"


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
