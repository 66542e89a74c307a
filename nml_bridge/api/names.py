"""From the names that a caller gives to the model's own.

A member of a network is named `v@3`, whatever the network's size. A model on sets understands that itself,
and a small network that is spelled out calls the same thing `v_pop_3`. Both forms are accepted for both
kinds of model, and so is `v@exc/3` where the population `exc` shares its set. They are translated here, once,
so that the rest of the package sees only a model's own names.

>>> from nml_bridge.model.sets import Population
>>> from nml_bridge.model.variables import State
>>> names = Names(FlatModel("net", states={"v": State(over="cells")}, sets={"cells": Population(2)}))
>>> names.resolve("v@cells/1"), list(names.members("v"))
(('v@1',), ['v@0', 'v@1'])
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from nml_bridge.algebra.common_units import two_units_notice
from nml_bridge.api.notices import warn
from nml_bridge.errors import BridgeError, Problem, collect
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import can_read, variable_of
from nml_bridge.sets.members import members_of, names_several, without_set

if TYPE_CHECKING:
    from nml_bridge.api.legacy_names import LegacyNames
    from nml_bridge.api.selections import Selection
    from nml_bridge.api.shared_sets import SharedSets


@dataclass(frozen=True)
class Names:
    """A model, and the translation of names for it. Copies with other values share that translation.

    `electrodes` has the potential at each electrode that was added, so that `v@electrode` can name it.
    """

    model: FlatModel
    _cache: dict[str, LegacyNames | None] = field(default_factory=dict, compare=False, repr=False)
    electrodes: Mapping[str, str] = field(default_factory=dict)
    _shared: list[SharedSets | None] = field(default_factory=list, compare=False, repr=False)

    def __reduce__(self) -> tuple[type[Names], tuple[object, ...]]:
        return Names, (self.model, {}, self.electrodes)

    @property
    def legacy(self) -> LegacyNames | None:
        """Both names of each member of a network. They are derived when a name is first not found."""
        if not self._cache and self.model.outline and self.model.outline.document.first("network"):
            from nml_bridge.api.legacy_names import find_legacy_names

            self._cache["legacy"] = find_legacy_names(self.model)
        return self._cache.get("legacy")

    @property
    def shared(self) -> SharedSets | None:
        """The names of the source's populations, projections and pools, which may share sets."""
        if not self._shared and self.model.sets and self.model.outline:
            from nml_bridge.api.shared_sets import SharedSets

            self._shared.append(SharedSets(self.model))
        return self._shared[0] if self._shared else None

    def _shortened(self, name: str) -> str:
        """Put the model's name for a variable in place of the longer one that an earlier release gave it."""
        variable, at, part = name.partition("@")
        if self.model.outline is None or self._is_own(variable):
            return name
        short = self.model.outline.former_names.get(variable, "")
        return short + at + part if self.model.defines(short) else name

    def as_released(self, name: str) -> str:
        """Undo `_shortened`, for the heading of a column that the caller did not name."""
        variable, at, part = name.partition("@")
        return self._longer_names.get(variable, variable) + at + part

    @cached_property
    def _longer_names(self) -> dict[str, str]:
        former = self.model.outline.former_names if self.model.outline else {}
        return {short: name for name, short in former.items() if not self.model.defines(name)}

    def having(self, wanted: Iterable[str], *, to_set: bool = False) -> Names:
        """Add those of the wanted variables that only an earlier release had."""
        model = self.model
        for variable in dict.fromkeys(variable_of(self._shortened(name)) for name in wanted):
            if model.morphologies and not self._is_own(variable) and self.shared:
                model = self.shared.with_former_variable(model, variable, to_set=to_set)
        return self if model is self.model else self.with_model(model)

    def _translate(self, name: str) -> Selection | str:
        """Select the members that a name of a population, projection or pool means, or else return a name.

        That is the same name, unless its variable has had another since an earlier release.
        """
        own = self._shortened(name)
        variable, at, part = own.partition("@")
        if self._is_own(variable) and (not at or part[:1].isdigit()) or self.shared is None:
            return own
        if not at and self.legacy and self.legacy.find_in(self.model, name):
            return name
        return self.shared.select(self.model, own) or own

    def with_model(self, model: FlatModel) -> Names:
        """Keep the translation for `model`, which must be the same network with other values or settings."""
        return replace(self, model=model)

    def _is_own(self, name: str) -> bool:
        return name == "t" or self.model.defines(name)

    def _at_electrode(self, name: str) -> str:
        """Return the own name for `x@electrode`, or "" for any other name. The potential may be called v."""
        variable, _, electrode = self._shortened(name).partition("@")
        if electrode not in self.electrodes:
            return ""
        potential, at, member = self.electrodes[electrode].partition("@")
        if variable in ("v", potential):
            return self.electrodes[electrode]
        if not self.model.defines(variable):
            return self._former_at(variable + at + member)
        if self.model.set_of(variable) is None:
            return variable
        is_there = can_read(self.model.sets, self.model.set_of(potential), self.model.set_of(variable))
        return variable + at + member if is_there else ""

    def _former_at(self, name: str) -> str:
        """Return the own name for a former variable at one place, or "" if it is none."""
        found = self._translate(name) if self.model.morphologies else name
        if isinstance(found, str):
            return "" if found == name else found
        return next(iter(found.by_heading(self.model).values()))

    def resolve(self, name: str) -> tuple[str, ...]:
        """Return the model's own names for the caller's. An unknown name is left for its user to refuse."""
        if self._is_own(short := self._shortened(name)):
            return (short,)
        if own := self._at_electrode(name):
            return (own,)
        if not self.model.sets:
            return tuple(dict.fromkeys(self._find_spelled_out(short).values())) or (name,)
        if not isinstance(found := self._translate(name), str):
            return found.targets(self.model)
        if "@" in found or found != name:
            return (without_set(self.model, found),)
        return (self.legacy and self.legacy.find_in(self.model, name)) or (name,)

    def parts_named(self, name: str) -> tuple[str, ...]:
        """Do as `resolve` does, but keep the place of a parameter that has one value everywhere."""
        found = self._translate(name)
        if isinstance(found, str) and not self._is_own(variable_of(found)):
            return self.resolve(name)
        return (found,) if isinstance(found, str) else found.targets(self.model)

    def _find_spelled_out(self, name: str) -> dict[str, str]:
        if self._is_own(name) or self.legacy is None:
            return {}
        from nml_bridge.api.spelled_out_members import find_variables

        return find_variables(self.model, self.legacy, name)

    def names_several(self, name: str) -> bool:
        """Whether a name is that of a whole set, a range or a group, however few members it has."""
        model = self.model
        if self._at_electrode(name):
            return False
        if not model.sets:
            if self._is_own(name := self._shortened(name)) or self.legacy is None:
                return False
            model = self.legacy.on_sets
        elif isinstance(found := self._translate(name), str):
            name = found
        else:
            return found.is_several and model.set_of(found.in_model(model)) is not None
        return model.defines(variable_of(name)) and names_several(model, without_set(model, name))

    def members(self, name: str) -> dict[str, str]:
        """Return the model's own name for each member, by the heading that its column gets.

        The name of one member is its own heading. Those of several are generated, as `v@0`, `v@1`, ...
        """
        if own := self._at_electrode(name):
            return {name: members_of(self.model, own)[0]}
        if self.model.sets:
            selected = self._translate(name)
            if not isinstance(selected, str):
                found = selected.by_heading(self.model)
                return found if self.names_several(name) else {name: next(iter(found.values()))}
            found = {member: member for member in members_of(self.model, self.resolve(name)[0])}
            if selected != name:  # the variable had another name, under which its members are headed
                found = {variable_of(name) + own.removeprefix(variable_of(own)): own for own in found}
        else:
            found = self._find_spelled_out(short := self._shortened(name)) or {name: short}
        if self.names_several(name) or len(set(found.values())) > 1:
            return found
        return {name: next(iter(found.values()))}

    def columns(self, wanted: Sequence[str]) -> dict[str, str]:
        """Do as `members` does for all that is to be recorded, and report every name that is wrong."""
        found: dict[str, str] = {}
        problems: list[Problem] = []
        for name in wanted:
            try:
                found |= self.members(name)
            except BridgeError as error:
                collect(problems, error.located(None, f"cannot record {name[:80]}: "))
        if problems:
            raise BridgeError(problems)
        return found

    def separate(self, name: str) -> tuple[Names, tuple[str, ...]]:
        """Return the own names that take a value given to `name`, and a model that has them.

        Where the name asks for only some users of a shared parameter, these first get a copy of it.
        """
        from nml_bridge.api.selections import PlaceSelection

        try:
            if (names := self.having([name], to_set=True)) is not self:
                return names.separate(name)
            found = self._translate(name)
            if isinstance(found, PlaceSelection):
                return self, found.parts
            if not isinstance(found, str):
                model = self.model.with_copy_for_set(f"{found.variable}@{found.over}")
                if model.set_of(found.in_model(model)) is None:  # only this set uses it
                    own_set = replace(model.parameters[found.variable], over=found.over)
                    model = replace(model, parameters={**model.parameters, found.variable: own_set})
                return self.with_model(model), found.targets(model)
            name = found
            if self.model.sets and "@" in name:
                model = self.model.with_copy_for_set(name)
                own = without_set(model, name)
                return self.with_model(model), (name if model.set_of(own) is None else own,)
            if "@" in name and self.legacy and variable_of(name) in self.legacy.on_sets.parameters:
                from nml_bridge.api.spelled_out_members import separate_parameter

                model, targets = separate_parameter(self.model, self.legacy, name)
                return self.with_model(model), targets
            return self, self.resolve(name)
        except BridgeError as error:
            raise error.located(None, f"cannot set {name}: ") from None

    def set(self, values: Mapping[str, float | str]) -> Names:
        """Give new values, in order, as `FlatModel.set` does."""
        names, own_values = self, dict[str, float | str]()
        for name, value in values.items():
            if "@" in name and own_values:  # a copy that is made for it must have the values so far
                names, own_values = names.with_model(names.model.set(own_values)), {}
            names, targets = names.separate(name)
            for target in targets:
                own_values.pop(target, None)
                own_values[target] = value
            if notice := two_units_notice(names.model, variable_of(targets[0]), value):
                warn([notice])
        return names.with_model(names.model.set(own_values))
