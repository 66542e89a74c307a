"""The names that a network has when it is spelled out, such as `v_pop_3`, as members of its sets: `v@3`.

The first release spelled every network out, and programs use those names. They depend on the
whole network, so the outline is flattened both ways, and variables are paired by the part of the
source that they came from.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from nml_bridge import limits
from nml_bridge.biophysics.scope import UnliftableError
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import spelled_out
from nml_bridge.flatten.equations.parameters import Source
from nml_bridge.flatten.instantiate.components import Component
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.instantiate.instances import InstanceTree
from nml_bridge.flatten.on_sets.pipeline import SetFlattening
from nml_bridge.flatten.pipeline import Flattening
from nml_bridge.flatten.target import choose_target
from nml_bridge.formats.lems.connection_tables.kinds import KIND_OF
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.lift.on_sets.restoring import Restored
from nml_bridge.lift.restore.filling import Filler
from nml_bridge.lift.restore.matching import items_of
from nml_bridge.memory import collector_paused
from nml_bridge.model.aliases import AT_PRE
from nml_bridge.model.element import Element
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.sets import Attached, Population
from nml_bridge.model.variables import Described

_Item = TypeVar("_Item", bound=Described)
_WAS = "provisional name"


def has_released_names(model: FlatModel) -> bool:
    """Whether it is on sets, and came from a network that can be spelled out."""
    if not model.sets or model.morphologies or model.outline is None:
        return False
    cells, rows = (
        sum(s.size for s in model.sets.values() if isinstance(s, kind)) for kind in (Population, Attached)
    )
    return cells <= limits.CELLS and rows <= limits.CONNECTIONS


@collector_paused()
def released_names(model: FlatModel) -> dict[str, tuple[str, ...]]:
    """In the order of the network spelled out. A parameter that sets now have copies of leads to them all."""
    if not has_released_names(model) or model.outline is None:
        return {}
    try:
        outline = Restored(model, model.outline, unshares=False).outline
        filled = Filler(model, outline.document, Definitions(outline.document.children)).filled(
            outline.document
        )
        document = Document(filled, filled.children)
        kelvin = model.parameters[TEMPERATURE].coherent if TEMPERATURE in model.parameters else None
        on_sets = _OnSets(document, choose_target(document, outline.target, False), kelvin)
        document = spelled_out(document)
        spelled = _Spelled(document, choose_target(document, outline.target, False), None, kelvin)
        return _paired(model, _sources(on_sets, model), on_sets, _sources(spelled, model), spelled.tree)
    except (BridgeError, UnliftableError):
        return {}


class _Remembering(Flattening):
    def _named(self, model: FlatModel, moved: dict[str, str]) -> FlatModel:
        def marked(items: dict[str, _Item]) -> dict[str, _Item]:
            return {name: replace(item, info={_WAS: name}) for name, item in items.items()}

        sections = {
            name: marked(getattr(model, name)) for name in ("parameters", "derived", "states", "events")
        }
        return super()._named(replace(model, **sections), moved)  # type: ignore[arg-type]


class _OnSets(SetFlattening, _Remembering):
    pass


class _Tree(InstanceTree):
    """`owners` are the connection that made each synapse or input, and whether it is at the `pre` end."""

    def __init__(self, component: Component) -> None:
        self.owners: dict[Instance, tuple[Instance, bool]] = {}
        super().__init__(component)

    @property
    def runs_in_jlems(self) -> bool:
        return True

    def _attach(self, owner: Instance, rule: Element, host: Instance, attribute: str) -> Instance:
        attached = super()._attach(owner, rule, host, attribute)
        self.owners[attached] = owner, attribute == "componentA"
        return attached


class _Spelled(_Remembering):
    tree: _Tree

    def _instance_tree(self, component: Component) -> InstanceTree:
        return _Tree(component)


def _sources(flattening: Flattening, like: FlatModel) -> dict[str, Source | None]:
    """By final name, where each came from. What is recorded is kept, and so has a say in the names."""
    outputs = []
    for file in like.outputs:
        columns = []
        for c in file.columns:
            with suppress(BridgeError):
                name = (
                    flattening.event(c.origin, c.port) if file.event_format else flattening.variable(c.origin)
                )
                columns.append(replace(c, name=name))
        outputs.append(replace(file, columns=tuple(columns)))
    items = items_of(flattening.model(tuple(outputs)))
    return {name: flattening.sources.get(item.info.get(_WAS, "")) for name, item in items.items()}


def _paired(
    model: FlatModel,
    ours: dict[str, Source | None],
    on_sets: SetFlattening,
    theirs: dict[str, Source | None],
    tree: _Tree,
) -> dict[str, tuple[str, ...]]:
    known, plan, stand_ins = items_of(model), on_sets.plan, on_sets.tree
    by_key: dict[tuple[object, ...], list[str]] = defaultdict(list)
    for name, source in ours.items():
        if source and name in known:
            over = stand_ins.set_of(source.instance)
            is_column = stand_ins.table_of(source.instance) or (
                over in plan.tables and plan.tables[over].inputs
            )
            by_key[
                _key(
                    source,
                    None if source.is_shared and not is_column else over,
                    stand_ins.steps_to(source.instance),
                )
            ].append(name)
    tables = [
        (block.serial, table.name, start, block.run.size)
        for table in plan.tables.values()
        for start, block in table.with_starts()
    ]
    rows = ((name, start + row) for _, name, start, size in sorted(tables) for row in range(size))
    connections = (item for item in tree.instances if item.type.name in KIND_OF)
    members: dict[Instance, tuple[str, int, list[str]]] = {
        item: (*row, []) for item, row in zip(connections, rows, strict=False)
    }
    members |= {
        item: (*members[owner][:2], ["pre"] * is_pre)
        for item, (owner, is_pre) in tree.owners.items()
        if owner in members
    }
    for population in plan.populations.by_id.values():
        cells = tree.root.by_id[population.element.id].members if population.size else []
        members |= {cell: (population.cells.name, number, []) for number, cell in enumerate(cells)}

    def candidates(source: Source) -> Iterator[tuple[str, ...]]:
        lineage = list(source.instance.lineage())
        depth = next((n for n, item in enumerate(lineage) if item in members), None)
        over, member, steps = (None, 0, []) if depth is None else members[lineage[depth]]
        steps = [*steps, *(item.path.rpartition("/")[2] for item in lineage[: depth or 0][::-1])]
        yield tuple(
            f"{name}@{member}" if known[name].over else name
            for name in by_key.get(_key(source, over, steps), ())
        )
        if steps == ["pre"] and source.name == "i" and source.instance.type.is_a("gapJunction"):
            yield tuple(f"{name}{AT_PRE}@{member}" for name in by_key.get(_key(source, over, []), ()))
        for name in by_key.get(_key(source, None, steps), ()):
            yield (
                name,
                *(
                    copy
                    for s in model.sets
                    if (copy := f"{name}_{s}") in model.parameters and known[copy].over == s
                ),
            )

    found = {
        name: next(filter(None, candidates(source)), ()) if source else (name,) * (name in known)
        for name, source in theirs.items()
    }
    return {name: members for name, members in found.items() if members}


def _key(source: Source, over: str | None, steps: list[str]) -> tuple[object, ...]:
    """What is over no set is known by its element. The ways to an event are numbered after a dot."""
    name = source.name.partition(".")[0] if source.name.startswith("#") else source.name
    return (over, *steps, name) if over else (id(source.instance.element.where), name)
