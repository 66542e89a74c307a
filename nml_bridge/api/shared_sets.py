"""Names for a population, projection or pool that shares its equations with others.

`tau@exc` and `v@exc/3` lead to the range of members that `exc` has. Any other name that the model lacks may
be one of the `former_names`.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np

from nml_bridge.api.flat_source import short_names
from nml_bridge.api.former_names import FormerNames, find_former_names
from nml_bridge.api.selections import PlaceSelection, RowSelection, Selection, choose_rows, places_in_cells
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.naming import identifier
from nml_bridge.flatten.on_sets.choosing import FEWEST_PER_SET
from nml_bridge.flatten.on_sets.source_groups import (
    SourceGroup,
    all_groups,
    cable_groups,
    grouping_of,
    is_up_to_date,
    source_groups,
)
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached, lineage, variable_of
from nml_bridge.sets.members import without_set

# With more populations and projections than this, flattening each by itself would cost more than a short run.
_MOST_GROUPS_BY_DEFAULT = 200


class SharedSets:
    """Translates names for a model with sets and an outline."""

    def __init__(self, model: FlatModel) -> None:
        self._model, self._groups, self._grouping = model, source_groups(model), grouping_of(model)
        self._by_id = defaultdict[str, list[SourceGroup]](list)
        for group in (group for found in self._groups.values() for group in found):
            self._by_id[identifier(group.id)].append(group)
        self._cables = {identifier(group.id): group for group in cable_groups(model)}

    def select(self, model: FlatModel, name: str) -> Selection | str | None:
        """Translate a name to some members, or to another name. Return None if it is not for this class."""
        variable, _, part = name.partition("@")
        group = part.partition("/")[0]
        if not model.defines(variable):
            return self._select_by_former_name(model, name) if self._may_be_former(variable) else None
        if model.layout.is_spatial(home := model.home_of(variable)) and identifier(group) in self._cables:
            return self._select_in_cables(model, variable, home or "", part)
        if group in model.sets or model.layout.is_spatial(model.set_of(variable)):
            return None
        if identifier(group) in self._by_id and not group.isdigit():
            return self._select_in_group(model, variable, part)
        return self._select_by_former_name(model, name) if self._may_be_former(group) else None

    def _select_in_cables(self, model: FlatModel, variable: str, home: str, part: str) -> Selection | None:
        """Select the compartments of one population, as in `g@exc`, `g@exc/dendrites` or `v@exc/2/soma`."""
        (name, _, rest), shape = part.partition("/"), model.layout.morphology(home)
        group = self._cables[identifier(name)]
        is_place = name.isdigit() or name in shape.groups or any(s.name == name for s in shape.segments)
        if is_place or model.set_of(variable) is None or group.over != model.layout.compartments_of(home):
            return None
        members = [f"{variable}@{place}" for place in places_in_cells(model, home, rest, group.members)]
        is_several = not (rest and model.layout.is_place(home, rest))
        return PlaceSelection(dict(zip(members, members, strict=True)), tuple(members), is_several)

    def _select_in_group(self, model: FlatModel, variable: str, part: str) -> Selection:
        name, _, numbers = part.partition("/")
        groups, home = self._by_id[identifier(name)], model.set_of(variable)
        is_parameter = variable in model.parameters
        reached = lineage(model.sets, home) if is_parameter else [home or ""]
        fitting = (g.over for g in groups if g.over in reached or (is_parameter and home is None))
        if (over := next(fitting, None)) is None:
            raise BridgeError(f"'{variable}' is not over '{name}', nor a parameter that it uses")
        self._check_rows(over)
        if home is None:
            without_set(model, f"{variable}@{over}")  # refuses a set that does not use the parameter
        members = [member for group in groups if group.over == over for member in group.members]
        chosen, is_several = choose_rows(name, len(members), numbers)
        members = [members[number] for number in chosen]
        if home is None or home == over:
            return RowSelection(variable, over, members, is_several)
        on_cells = np.flatnonzero(np.isin(model.layout.index(home, over), members)).tolist()
        if not on_cells:
            raise BridgeError(f"no equation over '{part}' uses '{variable}'")
        return RowSelection(variable, home, on_cells, True)

    def _check_rows(self, over: str) -> None:
        if over in self._groups and not is_up_to_date(self._model, self._groups[over]):
            cause = f"rows of '{over}' were added, removed or moved, so it is not known which are whose"
            raise BridgeError(cause, hint="name rows by their numbers, or convert to NeuroML and back")

    def _may_be_former(self, name: str) -> bool:
        """Whether sharing may have changed a name. Those of populations and projections had an id in them."""
        longer = (f"{name}_{over}" for over in self._groups)  # as `spike_cells` is
        if self._grouping.shares_pools or any(
            self._model.defines(n) or n in short_names(self._model) for n in longer
        ):
            return True
        return bool(self._grouping) and "_" in name and any(text in name for text in self._ids)

    @cached_property
    def _ids(self) -> set[str]:
        assert self._model.outline
        tops = self._model.outline.document.children
        return {identifier(item.id) for top in tops for item in (top, *top.children) if item.id}

    def former_model(self) -> FlatModel | None:
        """Return the source with nothing shared, if that has other default columns and is small enough."""
        model, layout = self._model, self._model.layout
        potentials = {cable.potential for cable in model.cables.values()}
        # Of all that lies on a cable, a run records only its potential, its spikes and the output files.
        has_other_columns = (
            self._grouping.populations
            or any(not layout.compartments_of(over) for over in self._groups)
            or (self._groups or self._grouping.shares_pools)
            and not potentials.issuperset(map(variable_of, model.recorded))
        )
        is_small = len({*self._by_id, *self._grouping.populations}) <= _MOST_GROUPS_BY_DEFAULT
        is_same = all(is_up_to_date(model, groups) for groups in self._groups.values())
        former = self._former if has_other_columns and is_small and is_same else None
        # A model whose states were edited has more, or others, to record.
        return former.model if former and former.states == model.states.keys() else None

    def lone_states(self) -> list[str]:
        """List the states that the second release had over a set of one member, if it had sets at all."""
        groups = [group for found in self._groups.values() for group in found]
        rows = sum(self._model.layout.size(over) for over in self._model.sets)
        had_sets = rows >= FEWEST_PER_SET * sum(
            not _is_input(self._model, group) for group in all_groups(self._model)
        )
        former = (
            self.former_model() if had_sets and any(len(group.members) == 1 for group in groups) else None
        )
        return (
            [n for n, state in former.states.items() if former.layout.size(state.over) == 1] if former else []
        )

    @cached_property
    def _former(self) -> FormerNames | None:
        return find_former_names(self._model)

    def with_former_variable(self, model: FlatModel, variable: str, *, to_set: bool = False) -> FlatModel:
        """Add a variable that the model had while its pools were apart, if this is the name of one."""
        former = self._former if self._grouping.shares_pools and not model.defines(variable) else None
        if former and to_set:
            former.check_settable(variable)
        return former.with_variable(model, variable) if former else model

    def _select_by_former_name(self, model: FlatModel, name: str) -> Selection | str | None:
        found = self._former.select(model, name) if self._former else None
        if isinstance(found, RowSelection):
            self._check_rows(found.over)
        elif isinstance(found, str) and found != name and "@" in found:
            return self.select(model, found) or found
        return found


def _is_input(model: FlatModel, group: SourceGroup) -> bool:
    return isinstance(item := model.sets[group.over], Attached) and item.pre is None
