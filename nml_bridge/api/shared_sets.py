"""Names for a population or projection that shares its set with others.

`tau@exc` and `v@exc/3` lead to the range of members that `exc` has. The second release gave each population
and projection a set and variables of its own, such as `g_exc@3`. Those names are derived by flattening the
source in that way once more, which is done only if one of them is asked for.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from nml_bridge.api.legacy_names import FlatSource, flatten_source
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.naming import identifier
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.flatten.on_sets.source_groups import SourceGroup, grouping_of, is_up_to_date
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import Layout
from nml_bridge.model.sets import Population, lineage
from nml_bridge.sets.members import without_set

# With more populations and projections than this, flattening each by itself would cost more than a short run.
_MOST_GROUPS_BY_DEFAULT = 200


class Selection(NamedTuple):
    """The members of the set `over` that a name stands for.

    `headings` name them as the caller would, if the caller's name for the variable is not the model's.
    """

    variable: str
    over: str
    members: Sequence[int]
    is_several: bool
    headings: Sequence[str] = ()

    def in_model(self, model: FlatModel) -> str:
        """Return the variable that these members use, which may be their set's copy of a shared parameter."""
        copy = f"{self.variable}_{self.over}"
        return (
            copy if model.set_of(self.variable) is None and model.set_of(copy) == self.over else self.variable
        )

    def ranges(self, model: FlatModel) -> tuple[str, ...]:
        """Return the model's own names for the members, with one for each run of consecutive ones."""
        name = self.in_model(model)
        if model.set_of(name) is None:
            return (name,)
        runs = (
            [n for _, n in run] for _, run in groupby(enumerate(self.members), lambda pair: pair[1] - pair[0])
        )
        return tuple(f"{name}@{run[0]}" if len(run) == 1 else f"{name}@{run[0]}-{run[-1]}" for run in runs)

    def by_heading(self, model: FlatModel) -> dict[str, str]:
        name = self.in_model(model)
        if model.set_of(name) is None:
            return {name: name}
        own = [f"{name}@{member}" for member in self.members]
        return dict(zip(self.headings or own, own, strict=True))


class SharedSets:
    """Translates names for a model in which `groups` of the source share sets."""

    def __init__(self, model: FlatModel, groups: dict[str, list[SourceGroup]]) -> None:
        self._model, self._groups = model, groups
        self._by_id = defaultdict[str, list[SourceGroup]](list)
        for group in (group for found in groups.values() for group in found):
            self._by_id[identifier(group.id)].append(group)

    def select(self, model: FlatModel, name: str) -> Selection | str | None:
        """Translate a name to some members, or to another name. Return None if it is not for this class."""
        variable, _, part = name.partition("@")
        group = part.partition("/")[0]
        if not model.defines(variable):
            return self._select_by_former_name(model, name) if self._may_be_former(variable) else None
        if group in model.sets or model.layout.is_spatial(model.set_of(variable)):
            return None
        if identifier(group) in self._by_id and not group.isdigit():
            return self._select_in_group(model, variable, part)
        return self._select_by_former_name(model, name) if self._may_be_former(group) else None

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
        chosen, is_several = _choose(name, len(members), numbers)
        members = [members[number] for number in chosen]
        if home is None or home == over:
            return Selection(variable, over, members, is_several)
        on_cells = np.flatnonzero(np.isin(model.layout.index(home, over), members)).tolist()
        if not on_cells:
            raise BridgeError(f"no equation over '{part}' uses '{variable}'")
        return Selection(variable, home, on_cells, True)

    def _check_rows(self, over: str) -> None:
        if over in self._groups and not is_up_to_date(self._model, self._groups[over]):
            cause = f"rows of '{over}' were added or removed, so it is not known which of them are whose"
            raise BridgeError(cause, hint="name rows by their numbers, or convert to NeuroML and back")

    def _may_be_former(self, name: str) -> bool:
        """Whether a name has one of the source's ids in it, as all have that sharing a set has changed."""
        return "_" in name and any(text in name for text in self._ids)

    @cached_property
    def _ids(self) -> set[str]:
        assert self._model.outline
        tops = self._model.outline.document.children
        return {identifier(item.id) for top in tops for item in (top, *top.children) if item.id}

    def former_model(self) -> FlatModel | None:
        """Return the source with a set for each group, if these are few enough to record from each."""
        is_small = len(self._by_id) <= _MOST_GROUPS_BY_DEFAULT
        is_same = all(is_up_to_date(self._model, groups) for groups in self._groups.values())
        former = self._former if is_small and is_same else None
        # A model whose states were edited has more, or others, to record.
        return former.model if former and former.states == self._model.states.keys() else None

    @cached_property
    def _former(self) -> _FormerNames | None:
        shared = flatten_source(self._model, grouping_of(self._model))
        apart = shared and flatten_source(self._model, Grouping())
        return _FormerNames(apart, shared) if apart and shared else None

    def _select_by_former_name(self, model: FlatModel, name: str) -> Selection | str | None:
        former, (variable, at, part) = self._former, name.partition("@")
        own = former.variables.get(variable, "") if former else ""
        if former is None or not model.defines(own):
            return None
        apart, within = former.model, former.model.set_named_in(name)
        over = within or apart.home_of(variable)
        if within:
            without_set(apart, name)  # refuses a set that does not use the variable
        elif not at and apart.set_of(variable) is None:
            return self._select_users(model, former, variable)
        if over not in former.rows:
            return None if own == variable else own + at + part
        shared, rows = former.rows[over]
        self._check_rows(shared)
        if model.set_of(own) not in (None, shared):
            return self._select_in_group(model, own, part) if identifier(within) in self._by_id else None
        chosen, is_several = _choose(over, len(rows), part.partition("/")[2] if within else part)
        headings = [f"{variable}@{number}" for number in chosen]
        return Selection(own, shared, [rows[number] for number in chosen], is_several, headings)

    def _select_users(self, model: FlatModel, former: _FormerNames, variable: str) -> Selection | str:
        """Select the users of what was a component's parameter, and may now be part of a column."""
        own = former.variables[variable]
        users = [former.rows[over] for over in former.users[variable] if over in former.rows]
        members = sorted({row for over, rows in users if over == model.set_of(own) for row in rows})
        if not members:
            return own
        self._check_rows(over := model.set_of(own) or "")
        return Selection(own, over, members, False)


class _FormerNames:
    """Leads from the source with a set for each group to the same source with shared sets.

    `variables` has the new name for each former one, and `users` the former sets that use it. `rows` has, for
    each former set that is now part of another, that set and the members in it.
    """

    def __init__(self, apart: FlatSource, shared: FlatSource) -> None:
        self.model, self.states = apart.model, shared.model.states.keys()
        self.rows = dict(_find_rows(apart, shared))
        by_role = {(over, role): name for name, over, role in _list_roles(shared)}
        self.variables, self.users = dict[str, str](), defaultdict[str, list[str]](list)
        for name, over, role in _list_roles(apart):
            self.users[name].append(over or "")
            if own := by_role.get((self.rows[over][0] if over in self.rows else over, role)):
                self.variables.setdefault(name, own)


def _list_roles(source: FlatSource) -> Iterator[tuple[str, str | None, tuple[object, ...]]]:
    """Yield each name with each set that uses it, and with its role there, which no grouping changes."""
    tree, equations = source.interpretation.tree, source.interpretation.equations
    for provisional, name in source.final_names.items():
        origin = equations.sources[provisional]
        for user in equations.users.get(provisional) or [origin.instance]:
            is_connection = tree.table_of(user) is not None
            yield (
                name,
                tree.set_of(user),
                (is_connection, tuple(tree.steps_to(user)), origin.name, origin.is_recording),
            )


def _find_rows(apart: FlatSource, shared: FlatSource) -> Iterator[tuple[str, tuple[str, list[int]]]]:
    before, now = apart.interpretation.plan, shared.interpretation.plan
    for name, cells in before.cells.items():
        if not cells.cable:
            population = now.populations.by_id[cells.populations[0].element.id]
            yield (
                name,
                (population.cells.name, list(range(population.offset, population.offset + cells.size))),
            )
    starts = {
        b.serial: (name, start) for name, table in now.tables.items() for start, b in table.with_starts()
    }
    for name, table in before.tables.items():
        rows = [starts[block.serial][1] + row for block in table.blocks for row in range(block.run.size)]
        yield name, (starts[table.blocks[0].serial][0], rows)


def _choose(group: str, size: int, text: str) -> tuple[Sequence[int], bool]:
    """Read `3`, `3-7` or nothing as members of a group, and say whether that form names several."""
    layout = Layout({group: Population(size)}, {})
    several = layout.range_of(group, text) if text else range(size)
    return ([layout.member(group, text).number], False) if several is None else (several, True)
