"""Which variable of one model is which of another: by name and unit, never by position."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import permutations

from nml_bridge.algebra.equivalence import Comparison
from nml_bridge.errors import listed
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import NONE, unit_name

_MOST_RENAMED, _RENAMED_TOLERANCE = 3, 1e-4


@dataclass(frozen=True)
class Pairing:
    names: dict[str, str]
    notes: tuple[str, ...]


def same_names(first: Iterable[str], second: Iterable[str]) -> dict[str, str]:
    """Equal names, and then those that differ only in case, where that leaves no doubt."""
    wanted, offered = list(first), dict.fromkeys(second)
    pairs = {name: name for name in wanted if name in offered}
    left = Counter(name.casefold() for name in wanted if name not in pairs)
    right: dict[str, list[str]] = {}
    for name in offered.keys() - pairs.keys():
        right.setdefault(name.casefold(), []).append(name)
    for name in wanted:
        if name not in pairs and left[name.casefold()] == 1 and len(right.get(name.casefold(), ())) == 1:
            pairs[name] = right[name.casefold()][0]
    return {name: pairs[name] for name in wanted if name in pairs}


def _by_equations(a: FlatModel, b: FlatModel, names: dict[str, str]) -> dict[str, str]:
    """A few states that are left among matched ones, if just one way to pair them makes the models equal."""
    left, right = [n for n in a.states if n not in names], [n for n in b.states if n not in names.values()]
    if not 0 < len(left) == len(right) <= min(_MOST_RENAMED, len(a.states) / 2):
        return {}

    def fits(pairs: dict[str, str]) -> bool:
        dimensions = ({a.dimension_of(x), b.dimension_of(y)} - {None, NONE} for x, y in pairs.items())
        if any(len(stated) > 1 for stated in dimensions):
            return False
        found = Comparison(a, b, names | pairs, _RENAMED_TOLERANCE).differences()
        return all(difference.kind != "derivative" for difference in found)

    ways = [pairs for order in permutations(right) if fits(pairs := dict(zip(left, order, strict=True)))]
    return ways[0] if len(ways) == 1 else {}


def pair_variables(a: FlatModel, b: FlatModel, results: Iterable[str], labels: tuple[str, str]) -> Pairing:
    """Pairs the states, and of the derived variables only `results`: a helper's name means little."""
    candidates = same_names(a.states, b.states)
    others = [name for name in (*b.states, *b.derived) if name not in candidates.values()]
    candidates |= same_names([n for n in dict.fromkeys([*a.states, *results]) if n not in candidates], others)
    names, notes = {}, []
    unitless: tuple[list[str], list[str]] = ([], [])
    for name, other in candidates.items():
        dimensions = a.dimension_of(name) or NONE, b.dimension_of(other) or NONE
        if dimensions[0] != dimensions[1] and NONE not in dimensions:
            first, second = map(unit_name, dimensions)
            notes.append(
                f"'{name}' is in {first} in {labels[0]} but in {second} in {labels[1]}, so it is not matched"
            )
            continue
        names[name] = other
        if dimensions[0] != dimensions[1]:
            side = dimensions.index(NONE)
            unitless[side].append(f"{(name, other)[side]} in {unit_name(dimensions[1 - side])}")
    if renamed := _by_equations(a, b, names):
        names |= renamed
        notes.append("matched by their equations: " + listed([f"{x} with {y}" for x, y in renamed.items()]))
    for label, read_as in zip(labels, unitless, strict=True):
        if read_as:
            notes.append(f"{label} gives no unit, so it is read in our unit system: {listed(read_as)}")
    for label, model, matched in zip(labels, (a, b), (names.keys(), set(names.values())), strict=True):
        if alone := [name for name in model.states if name not in matched]:
            notes.append(f"states that only {label} has: {listed(alone)}")
    return Pairing(names, tuple(notes))
