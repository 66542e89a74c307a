"""Which variable of one model is which of another: by name, origin or equation, never by position."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from nml_bridge.equivalence.comparison import Comparison
from nml_bridge.equivalence.recorded import shared_columns
from nml_bridge.equivalence.sets.correspondence import Correspondence
from nml_bridge.errors import listed
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import NONE, unit_name
from nml_bridge.verify.equations.external_inputs import NEUTRAL, assumed_inputs, external_inputs_of, stand_ins
from nml_bridge.verify.equations.renaming import find_renamed_states, have_one_unit

_MOST_STAND_INS, _TRIAL_TOLERANCE = 4, 1e-4


@dataclass
class Pairing:
    """Two models, and what is known of which variable is which.

    `names` pairs states and free parameters, and whatever else is known to correspond. `lone` are the free
    parameters that only the first, and only the second, has. The values of the `tabulated` ones are compared
    member by member. With a `caveat` about the pairs, a difference proves nothing. With sets, `members` says
    which correspond.
    """

    a: FlatModel
    b: FlatModel
    labels: tuple[str, str]
    names: dict[str, str]
    notes: list[str] = field(default_factory=list)
    lone: tuple[list[str], list[str]] = field(default_factory=lambda: ([], []))
    tabulated: set[str] = field(default_factory=set)
    caveat: str = ""
    members: Correspondence | None = None

    def other_name(self, name: str) -> str | None:
        """Give the second model's name for a variable of the first, or for one member of it."""
        return self.members.partner_of(name) if self.members else self.names.get(name)

    def comparison(
        self, tolerance: float, more: Mapping[str, str] | None = None, physical: bool = True
    ) -> Comparison:
        """Set up the comparison, with `more` pairs.

        Only paired parameters are free in it, so each model gets an unused copy of the other's lone ones.
        """
        ours, theirs = ({f"{name} of {side}": name for name in self.lone[side]} for side in (0, 1))
        a, b = _with_parameters_of(self.a, self.b, theirs), _with_parameters_of(self.b, self.a, ours)
        names = {**self.names, **theirs, **{name: copy for copy, name in ours.items()}, **(more or {})}
        return Comparison(a, b, names, tolerance, physical=physical)


def _with_parameters_of(model: FlatModel, other: FlatModel, copies: Mapping[str, str]) -> FlatModel:
    """Add copies of the other model's parameters. `copies` leads from each new name to the old."""
    added = {new: other.parameters[old] for new, old in copies.items()}
    return replace(model, parameters={**model.parameters, **added}) if added else model


def same_names(first: Iterable[str], second: Iterable[str]) -> dict[str, str]:
    """Pair equal names, and then those that differ only in case, where that is unambiguous."""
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


def pair_models(
    a: FlatModel,
    b: FlatModel,
    known: Mapping[str, str],
    labels: tuple[str, str],
    pinned: Collection[str] = (),
) -> Pairing:
    """Pair the states and external inputs of two models that were written independently.

    `pinned` are the parameters that the user gave a value, at which a model without them is compared.
    """
    pairing = Pairing(a, b, labels, dict(known))
    _pair_states(pairing)
    _pair_external_inputs(pairing, pinned)
    return pairing


def pair_translation(
    a: FlatModel, b: FlatModel, names: Mapping[str, str], labels: tuple[str, str]
) -> Pairing:
    """Complete the translator's `names`.

    An external input that it omits is free if both have it at one value.
    """
    shared = {
        name: name
        for name in external_inputs_of(a)
        if name in b.parameters
        and name not in names.values()
        and have_one_unit(a, name, b, name)
        and math.isclose(a.parameters[name].coherent, b.parameters[name].coherent)
    }
    # Where one state has a copy for each region, only one of them is named.
    return Pairing(a, b, labels, shared | dict(names) | find_renamed_states(a, b, names)[0])


def _by_origin(a: FlatModel, b: FlatModel) -> list[tuple[str, str]]:
    theirs = {state.origin: name for name, state in b.states.items() if state.origin}
    return [(name, theirs[state.origin]) for name, state in a.states.items() if state.origin in theirs]


def _pair_states(pairing: Pairing) -> None:
    a, b, names, (first, second) = pairing.a, pairing.b, pairing.names, pairing.labels
    taken = set(names.values())
    ours, theirs = [n for n in a.states if n not in names], [n for n in b.states if n not in taken]
    candidates = same_names(ours, theirs)
    for pairs in (_by_origin(a, b), shared_columns(a, b)):
        for name, other in pairs:
            if (
                name in ours
                and other in theirs
                and name not in candidates
                and other not in candidates.values()
            ):
                candidates[name] = other
    unitless: tuple[list[str], list[str]] = ([], [])
    for name, other in candidates.items():
        dimensions = a.dimension_of(name) or NONE, b.dimension_of(other) or NONE
        if not have_one_unit(a, name, b, other):
            unit, other_unit = map(unit_name, dimensions)
            pairing.notes.append(
                f"'{name}' is in {unit} in {first} but in {other_unit} in {second}, so it is not matched"
            )
            continue
        names[name] = other
        if dimensions[0] != dimensions[1]:
            side = dimensions.index(NONE)
            unitless[side].append(f"{(name, other)[side]} in {unit_name(dimensions[1 - side])}")
    renamed, is_chosen = find_renamed_states(a, b, names)
    pairing.caveat = "alike states may be paired wrongly" if is_chosen else ""
    if renamed:
        names |= renamed
        pairing.notes.append(
            "matched by their equations: " + listed([f"{x} with {y}" for x, y in renamed.items()])
        )
    for label, read_as in zip(pairing.labels, unitless, strict=True):
        if read_as:
            pairing.notes.append(
                f"{label} gives no unit, so it is read in our unit system: {listed(read_as)}"
            )


def _pair_external_inputs(pairing: Pairing, pinned: Collection[str]) -> None:
    a, b, names = pairing.a, pairing.b, pairing.names
    outside = external_inputs_of(a), external_inputs_of(b)
    names |= {
        name: other
        for name, other in same_names(a.parameters, b.parameters).items()
        if (name in outside[0] or other in outside[1]) and have_one_unit(a, name, b, other)
    }
    for side, (model, other) in enumerate(((a, b), (b, a))):
        for name in outside[side]:
            paired = set(names), set(names.values())
            if name in paired[side] or name in NEUTRAL:
                continue
            if name in pinned or name not in assumed_inputs(model):
                pairing.notes.append(
                    f"only {pairing.labels[side]} has '{name}', so it is compared at that one value"
                )
                continue
            candidates = stand_ins(model, name, other, paired[1 - side])[:_MOST_STAND_INS]
            trials = ({candidate: name} if side else {name: candidate} for candidate in candidates)
            found = next(
                (t for t in trials if _derivatives_agree(pairing.comparison(_TRIAL_TOLERANCE, t))), None
            )
            if found:
                names |= found
            else:
                pairing.lone[side].append(name)


def _derivatives_agree(comparison: Comparison) -> bool:
    return all(comparison.derivative(name).verdict == "equal" for name in comparison.states)
