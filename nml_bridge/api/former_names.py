"""The names of the second release for what now shares its equations: `g_exc@3`, `decay_ca_slow_pool`.

That release gave each population, projection and pool variables of its own. Their names are derived by
flattening the source in that way once more, which is done only if one of them is asked for. A former variable
and one of today are the same if they have the same role: the same name in the same part of a member.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from nml_bridge.api.flat_source import flatten_source, source_on_own_sets
from nml_bridge.api.selections import PlaceSelection, RowSelection, Selection, choose_rows, places_in_cells
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.flatten.on_sets.kept import FlatSource
from nml_bridge.flatten.on_sets.plan import Plan, StandIns
from nml_bridge.flatten.on_sets.pools import pool_ids
from nml_bridge.model.expr import Name, names, substitute
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Region
from nml_bridge.model.varying import Varying
from nml_bridge.morphology import ALL
from nml_bridge.sets.members import members_of, names_several, without_set

_ADDED = "former_"  # starts the name of a former variable, or region, that was added to the model


def find_former_names(model: FlatModel) -> FormerNames | None:
    shared = source_on_own_sets(model)
    apart = shared and flatten_source(model, Grouping(), {})
    return FormerNames(apart, shared) if apart and shared else None


class FormerNames:
    """Leads from `model`, the source with nothing shared, to the same source as it is flattened today.

    `states` are today's. `rows` has, for each former set of point cells, connections or inputs, the set that
    it is now part of and its members there. `cells` has the same for compartments, with their cells.
    """

    def __init__(self, apart: FlatSource, shared: FlatSource) -> None:
        self.model, self.states = apart.model, shared.model.states.keys()
        before, now = apart.interpretation.plan, shared.interpretation.plan
        self.cells = {name: found for name, found in _find_cells(before, now) if before.cells[name].cable}
        self.rows = dict(_find_rows(before, now))
        by_role = {(home, role): name for name, _, home, role in _list_roles(shared, now)}
        # For each former name, each former set that uses it, with today's name there.
        self._users = defaultdict[str, dict[str, str]](dict)
        self._stands_for = defaultdict[str, set[str]](set)
        for name, over, home, role in _list_roles(apart, now):
            if own := by_role.get(((self.rows.get(home) or self.cells.get(home) or (home,))[0], role)):
                self._users[name].setdefault(over, own)
                self._stands_for[own].add(name)

    def _own_name(self, model: FlatModel, variable: str) -> str:
        """Return the model's name for a former variable, or "" if it has none."""
        own = next(iter(self._users.get(variable, {}).values()), _ADDED + variable)
        return own if model.defines(own) else ""

    def with_variable(self, model: FlatModel, variable: str) -> FlatModel:
        """Add a former variable of a cable that today's equations do without, and all that it needs.

        Such are the concentration outside any pool, and the choice between pools by place.
        """
        item = self.model.parameters.get(variable) or self.model.derived.get(variable)
        if item is None or variable in self._users or self._own_name(model, variable):
            return model
        over, home = item.over or "", self.model.layout.compartments_of(item.over)
        if not self.model.layout.is_spatial(item.over) or self.cells[home or ""][0] not in model.sets:
            return model
        own_set = self.cells[home or ""][0]
        if isinstance(region := self.model.sets[over], Region):
            model = replace(model, sets={**model.sets, _ADDED + over: replace(region, within=own_set)})
            own_set = _ADDED + over
        section, added = "parameters", replace(item, over=own_set)
        if variable in self.model.derived:
            used = [name for name in names(self.model.definitions[variable]) if name != "t"]
            for name in used:
                model = self.with_variable(model, name)
            own = {name: Name(self._own_name(model, name) or name) for name in used}
            if not all(model.defines(name.name) for name in own.values()):
                return model
            formula = self.model.derived[variable].mapped(lambda expr: substitute(expr, own))
            section, added = "derived", replace(formula, over=own_set, origin="")
        changed: dict[str, Any] = {section: {**getattr(model, section), _ADDED + variable: added}}
        return replace(model, **changed)

    def check_settable(self, variable: str) -> None:
        """Refuse to set where a pool was, since the pools that share its equations now have one region."""
        if isinstance(self.model.parameters.get(variable), Varying) and variable not in self._users:
            raise BridgeError("that pool now shares its equations", hint="change the groups of their region")

    def select(self, model: FlatModel, name: str) -> Selection | str | None:
        """Translate a former name to some members, or to another name. Return None if it is no such name."""
        variable, at, part = name.partition("@")
        own, apart = self._own_name(model, variable), self.model
        if not own or not apart.defines(variable):
            return None
        within = apart.set_named_in(name)
        over = within or apart.home_of(variable)
        if within:
            without_set(apart, name)  # refuses a set that does not use the variable
        elif not at and apart.set_of(variable) is None:
            return self._select_users(model, variable)
        if over and apart.layout.is_spatial(over):
            return self._select_places(model, name, over, own)
        if over not in self.rows:
            return None if own == variable else own + at + part
        shared, rows = self.rows[over]
        if model.set_of(own) not in (None, shared):
            return own + at + part
        chosen, is_several = choose_rows(over, len(rows), part.partition("/")[2] if within else part)
        headings = [f"{variable}@{number}" for number in chosen]
        return RowSelection(own, shared, [rows[number] for number in chosen], is_several, headings)

    def _select_users(self, model: FlatModel, variable: str) -> Selection | str:
        """Select the users of what was a component's parameter, and may now be a part of another's values."""
        own, users = self._own_name(model, variable), self._users[variable]
        if set(users.values()) == {own} and self._is_whole_of(model, variable, own, users):
            return own
        if on_cables := [over for over in users if over and self.model.layout.is_spatial(over)]:
            parts = [part for over in on_cables for part in self._parts(model, over, users[over], "")]
            return PlaceSelection(
                {variable: members_of(model, parts[0])[0]}, tuple(dict.fromkeys(parts)), False
            )
        used = [self.rows[over] for over in users if over in self.rows]
        members = sorted({row for over, rows in used if over == model.set_of(own) for row in rows})
        return RowSelection(own, model.set_of(own) or "", members, False) if members else own

    def _is_whole_of(self, model: FlatModel, variable: str, own: str, former_sets: Iterable[str]) -> bool:
        """Whether a former variable, in these former sets, is all that today's variable stands for.

        Today's may also hold what was a plain number in another set, or was not needed there.
        """
        if self._stands_for[own] != {variable}:
            return False
        over = model.set_of(own)
        size = sum(self.model.layout.size(name) for name in former_sets if name)
        return over is None or size >= model.layout.size(over)

    def _select_places(self, model: FlatModel, name: str, over: str, own: str) -> Selection | str:
        (variable, at, part), apart = name.partition("@"), self.model
        home, cells = self.cells[apart.layout.compartments_of(over) or ""]
        if len(cells) == model.layout.cells(home) and self._is_whole_of(model, variable, own, [over]):
            return own + at + part
        members = {}
        for member in members_of(apart, name) if apart.set_of(variable) else [name]:
            place = member.partition("@")[2]
            members[member] = (
                own if model.set_of(own) is None else f"{own}@{self._in_own_cell(model, over, place)}"
            )
        try:
            parts = self._parts(model, over, own, part)
        except BridgeError:
            if variable in apart.parameters:
                raise
            parts = list(members.values())
        return PlaceSelection(members, tuple(parts), names_several(apart, name))

    def _in_own_cell(self, model: FlatModel, over: str, place: str) -> str:
        """Translate a place in a former set of compartments, whose cells may now be among others."""
        home, cells = self.cells[self.model.layout.compartments_of(over) or ""]
        if len(cells) == model.layout.cells(home):
            return place
        cell, segment, fraction = self.model.layout.place(over, place)
        return f"{cells[cell]}/{segment}:{fraction!r}"

    def _parts(self, model: FlatModel, over: str, own: str, part: str) -> list[str]:
        """List the names that give a value to a `part` of a former set of compartments, and nowhere else."""
        layout, region = self.model.layout, self.model.sets[over]
        home, cells = self.cells[layout.compartments_of(over) or ""]
        if model.set_of(own) is None:
            return [own]
        if len(cells) == model.layout.cells(home) and not (part and layout.is_place(over, part)):
            groups = region.groups if isinstance(region, Region) else (ALL,)
            segments_in = layout.morphology(over).segments_in
            wanted = segments_in(layout.group(over, part or ALL))
            held = frozenset[int]().union(*map(segments_in, groups))
            if held <= wanted or wanted <= held:
                return [f"{own}@{group}" for group in (groups if held <= wanted else [part])]
        if part and layout.is_place(over, part):
            layout.member(over, part)  # refuses a place outside the former region
        return [f"{own}@{place}" for place in places_in_cells(self.model, over, part, cells)]


def _list_roles(source: FlatSource, now: Plan) -> Iterator[tuple[str, str, str, tuple[object, ...]]]:
    """Yield each name with each set that uses it, the cells or table which that is of, and its role there."""
    tree, equations = source.interpretation.tree, source.interpretation.equations
    for provisional, name in source.final_names.items():
        origin = equations.sources[provisional]
        for user in equations.users.get(provisional) or [origin.instance]:
            over, host = tree.set_of(user) or "", tree.host(user)
            is_in_cell = host and not any(item.is_attached for item in user.lineage())
            role = tree.table_of(user) is not None, *_steps_today(tree, user, now), origin.name
            yield name, over, host[1].name if host and is_in_cell else over, (*role, origin.is_recording)


def _steps_today(tree: StandIns, user: Instance, now: Plan) -> list[str]:
    """List the steps to an instance, with the ids that its parts have in today's stand-in."""
    steps, host = tree.steps_to(user), tree.host(user)
    if attached := next((item for item in user.lineage() if item in tree.attached), None):
        first = tree.attached[attached][0].blocks[0]
        table = now.table_with(first.serial)
        ids = now.ids_of(table.name, first.component(table.attribute)) if tree.plan is not now else {}
        return _with_first_ids(steps, ids)
    if host is None or tree.plan is now:
        return steps
    cells = now.cells_with(host[1])
    species = user.within("species")
    if cells.cable and species and (grouped := tree.grouped_element_of(species)):
        pools = cells.cable.pools.of(grouped.element.get("ion"))
        first_species = next(pool for pool in pools if pool_ids(grouped)[0] in pool_ids(pool)).sources[0]
        depth = len(tree.steps_to(species))
        own = [first_species.id, first_species.get("concentrationModel")]
        steps = [*steps[: depth - 1], *own[: len(steps) - depth + 1], *steps[depth + 1 :]]
    return _with_first_ids(steps, now.ids_of(cells.name, host[1].component.id))


def _with_first_ids(steps: Sequence[str], ids: dict[str, str]) -> list[str]:
    firsts = {own: first for first, own in reversed(ids.items())}
    return [firsts.get(step, step) for step in steps]


def _find_cells(before: Plan, now: Plan) -> Iterator[tuple[str, tuple[str, list[int]]]]:
    for name, cells in before.cells.items():
        populations = [now.populations.by_id[population.element.id] for population in cells.populations]
        members = [n for p in populations for n in range(p.offset, p.offset + p.size)]
        yield name, (now.cells_with(cells).name, members or [0])


def _find_rows(before: Plan, now: Plan) -> Iterator[tuple[str, tuple[str, list[int]]]]:
    for name, (own, members) in _find_cells(before, now):
        former, shared = before.cells[name], now.cells[own]
        if not former.cable:
            yield name, (own, members)
            continue
        places = (place._replace(cell=members[place.cell]) for place in former.detectors)
        yield former.sites, (shared.sites, [shared.detectors[place] for place in places])
    starts = {
        b.serial: (name, start) for name, table in now.tables.items() for start, b in table.with_starts()
    }
    for name, table in before.tables.items():
        rows = [starts[block.serial][1] + row for block in table.blocks for row in range(block.run.size)]
        yield name, (starts[table.blocks[0].serial][0], rows)
