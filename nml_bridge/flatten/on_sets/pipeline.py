"""Flattening a stand-in, and putting its variables over their sets."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.equations.external_inputs import INJECTED
from nml_bridge.flatten.instantiate.components import Component
from nml_bridge.flatten.instantiate.instances import Instance
from nml_bridge.flatten.on_sets.cells import PROPERTIES
from nml_bridge.flatten.on_sets.connections import Table, tabulated
from nml_bridge.flatten.on_sets.equations import CONCENTRATIONS, SetEquations
from nml_bridge.flatten.on_sets.outline import FORMULA, Skeleton
from nml_bridge.flatten.on_sets.plan import Plan, StandIns
from nml_bridge.flatten.on_sets.populations import Place, Places
from nml_bridge.flatten.on_sets.quirks import QuirkProbe
from nml_bridge.flatten.on_sets.recording import Recording, Recordings
from nml_bridge.flatten.on_sets.values import Layer, parameter_of, read_quantity, visible
from nml_bridge.flatten.pipeline import Flattening
from nml_bridge.flatten.target import Target
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.types import Quantity
from nml_bridge.model import sets, units
from nml_bridge.model.expr import Expr, Name, Op, names, transform, uses
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.sets.checks import check_sets

_Item = TypeVar("_Item", Parameter, Derived, State, Event)


class SetFlattening(Flattening):
    tree: StandIns
    equations: SetEquations

    def __init__(
        self, document: Document, target: Target, temperature: float | None, as_cables: bool = False
    ) -> None:
        """With `as_cables`, even cells of one segment alone have compartments."""
        self.plan = plan = Plan(document, target.element, as_cables)
        stand_in = replace(target, element=plan.stand_ins[id(target.element)])
        super().__init__(document.with_replaced(plan.stand_ins), stand_in, None, temperature)
        self._stand_in = stand_in
        self.resolver.notices[:0] = plan.notices
        self.recordings, self._recorded = Recordings(self.tree), dict[str, Recording]()
        self._source = document
        # By provisional name, the attribute that a parameter came from, and what else that stands for.
        self._layers: dict[str, tuple[str, list[Layer]]] = {}
        self._columns: dict[str, tuple[str, Table]] = {}
        self._inputs: dict[str, tuple[str, Table]] = {}

    def _instance_tree(self, component: Component) -> StandIns:
        return StandIns(component, self.plan)

    def _equations(self) -> SetEquations:
        return SetEquations(self.document.types, self.tree, self.surroundings)

    def variable(self, path: str) -> str:
        holder, _, name = path.rstrip("/").rpartition("/")
        found = self._recorded[path] = self.recordings.find(holder)
        instance, cable = found.instance, found.cells.cable if found.cells else None
        if cable and name in CONCENTRATIONS and self.tree.is_cable(instance):
            ion, variable = CONCENTRATIONS[name]
            if pool := cable.pools.at(ion, cable.cable.locate(found.place.segment)):
                instance, name = self.equations.pool(instance, pool), variable
        return self.equations.recorded(instance, name)

    def event(self, path: str, port: str) -> str:
        found = self._recorded[path] = self.recordings.find(path, is_spike=True)
        return self.events.recorded(found.instance, port)

    def model(self, outputs: tuple[OutputFile, ...] = ()) -> FlatModel:
        """Each column needs the path that its name came from as its `origin`."""
        return check_sets(super().model(outputs))

    def _as_in_jlems(self, model: FlatModel) -> FlatModel:
        """Only custom types can depend on its ways. Of those, sets can follow the order of events."""
        if not self.tree.runs_in_jlems or all(i.type.author("Dynamics").is_core for i in self.tree.instances):
            return model
        probe = QuirkProbe(self.document, replace(self._stand_in, is_simulated=False), None, self.temperature)
        probe.model()
        turn = {key: number for number, key in enumerate(probe.order)}
        rank = {
            n: turn.get((self.sources[n].instance.path, self.sources[n].name), len(turn))
            for n in model.events
        }
        return replace(
            model, events={name: model.events[name] for name in sorted(rank, key=rank.__getitem__)}
        )

    def _tidied(self, model: FlatModel, results: list[str]) -> FlatModel:
        for instance in self.tree.instances:
            self._give_values(instance)
        return super()._tidied(
            replace(model, parameters={**model.parameters, **self.parameters.named}), results
        )

    def _give_values(self, instance: Instance) -> None:
        """In place of a stand-in's numbers, those of all that it stands for."""
        spread, table, host = (
            self.tree.spread_of(instance),
            self.tree.table_of(instance),
            self.tree.host(instance),
        )
        named, held = self.parameters.named, self.parameters.attributes
        for attribute in instance.element.attributes:
            name, _ = held.get((id(instance.element), attribute), ("", ""))
            if name and spread and host and host[1].cable and attribute in spread.layers:
                layers, cable = spread.layers[attribute], host[1].cable.cable
                is_whole = all(share == 1 for share in cable.cover(*spread.groups).values())
                kind = PROPERTIES.get(instance.element.tag)
                dimension = kind.dimension if kind else named[name].dimension or units.NONE
                named[name] = replace(
                    parameter_of(layers, dimension, is_whole=is_whole), where=instance.element.where
                )
                self._layers[name] = attribute, visible(layers)
                if kind and kind.name:
                    self.sources[name] = replace(self.sources[name], instance=host[0], name=kind.name)
            elif name and table and attribute in table.kind.numbers:
                named[name] = table.column(attribute)
                self._columns[name] = attribute, table
            elif (
                name and instance in self.tree.attached and (table := self.tree.attached[instance][0]).inputs
            ):
                dimension = named[name].dimension or units.NONE
                values = [
                    read_quantity(self.document.types, item, attribute, dimension).value
                    for item in table.inputs
                ]
                column = np.repeat(values, [block.run.size for block in table.blocks])
                named[name] = replace(
                    tabulated(column, units.unit_name(dimension), table.blocks[0]),
                    where=instance.element.where,
                )
                self._inputs[name] = attribute, table

    def _turn_to_source(self, live: Collection[str]) -> None:
        """From here on the document serves the outline, which tells of the source and not of its stand-in."""
        columns = {(table.name, attribute): n for n, (attribute, table) in self._columns.items() if n in live}
        skeleton, held = Skeleton(self._source, self.plan, columns), self.parameters.attributes
        spread = {*self._layers, *self._columns, *self._inputs}
        for key in [key for key, (name, _) in held.items() if name in spread]:
            del held[key]
        for name, (attribute, layers) in self._layers.items():
            for layer in layers:
                if layer.source and isinstance(layer.value, Quantity):
                    held[id(skeleton.copy_of(layer.source)), attribute] = name, layer.value.unit
                elif layer.source:
                    held[id(skeleton.copy_of(layer.source)), FORMULA] = (
                        name,
                        self.parameters.named[name].unit or "",
                    )
        for (over, attribute), name in columns.items():
            for pattern, unit in skeleton.patterns(self.plan.tables[over], attribute):
                held[id(pattern), attribute] = name, unit
        for name, (attribute, table) in self._inputs.items():
            for item in table.inputs:
                held[id(skeleton.copy_of(item)), attribute] = (
                    name,
                    units.split_quantity(item.get(attribute))[1],
                )
        self.document, used = self._source.with_replaced(skeleton.elements), self.resolver.top_level
        for source, stand_in in self.plan.stand_ins.items():
            used[id(skeleton.elements[source])] = used.pop(id(stand_in))
        for table in self.plan.tables.values():
            used |= {
                id(skeleton.copy_of(item)): used[id(skeleton.copy_of(table.inputs[0]))]
                for item in table.inputs
            }

    def _kept(self, model: FlatModel) -> list[str]:
        """A sum or an axial current means something else in an equation over another set."""
        operators = (sets.SUM, sets.SUM_PRE, sets.AXIAL)
        summing = (
            name for name, item in model.derived.items() if any(uses(item.expression, o) for o in operators)
        )
        return [*super()._kept(model), *self.equations.kept, *summing]

    def _sets_of(self, name: str) -> Iterator[str | None]:
        source = self.sources[name]
        for instance in self.equations.users[name]:
            host, over = self.tree.host(instance), self.tree.set_of(instance)
            if (
                host
                and host[1].cable
                and instance is host[0]
                and (name in self.events.events or source.name == "spiking")
            ):
                over = host[1].sites
            yield over

    def _named(self, model: FlatModel, moved: dict[str, str]) -> FlatModel:
        model, moved = self._with_shared_starts(model, moved)
        everything = [*model.parameters, *model.states, *model.definitions, *model.events]
        over: dict[str, str | None] = {}
        for name in filter(self.sources.__contains__, everything):
            found = set(self._sets_of(name))
            read = (over.get(used) for used in names(model.definitions.get(name, Op("true"))))
            over[name] = found.pop() if len(found) == 1 else next(filter(None, read), None)
        self.resolver.notices += (text for name, text in self.equations.remarks.items() if name in over)
        outputs = tuple(
            replace(f, columns=tuple(self._column(c, over) for c in f.columns)) for f in model.outputs
        )
        every_set = self.plan.sets()
        if INJECTED in model.parameters and (cells := self.tree.cells_of(self.tree.root)) and cells.cable:
            over[INJECTED] = electrode = self.plan.names.fresh("electrode")
            every_set[electrode] = sets.Attached(cells.link(Places.of([Place(0, cells.cable.first_segment)])))

        def placed(items: Mapping[str, _Item]) -> dict[str, _Item]:
            return {name: self._over(name, item, over.get(name)) for name, item in items.items()}

        def without_needless_pre(expr: Expr) -> Expr:
            is_needless = isinstance(expr, Op) and expr.op == sets.PRE and not over.get(sets.operand(expr))
            return expr.args[0] if isinstance(expr, Op) and is_needless else expr

        model = replace(
            model,
            parameters=placed(model.parameters),
            derived=placed(model.derived),
            states=placed(model.states),
            events={n: _from_pre_end(e, over, every_set) for n, e in placed(model.events).items()},
            outputs=outputs,
            sets=_needed(every_set, set(over.values())),
            morphologies={c.morphology: c.cable.morphology for c in self.plan.cells.values() if c.cable},
        )
        self._turn_to_source({*model.parameters, *moved})
        return super()._named(model.mapped(lambda expr: transform(expr, without_needless_pre)), moved)

    def _with_shared_starts(
        self, model: FlatModel, moved: dict[str, str]
    ) -> tuple[FlatModel, dict[str, str]]:
        """A number that starts many point cells stays a parameter, as it does when they are spelled out."""
        sizes = {name: cells.size for name, cells in self.plan.cells.items() if not cells.cable}
        sizes |= {name: sum(b.run.size for b in table.blocks) for name, table in self.plan.tables.items()}
        shared = {
            name: state
            for name, state in moved.items()
            if self.tree.runs_in_jlems
            and sizes.get(self.tree.set_of(self.sources[state].instance) or "", 0) > 1
        }
        starts = {state: replace(model.states[state], initial=Name(name)) for name, state in shared.items()}
        parameters = {**model.parameters, **{name: self.parameters.named[name] for name in shared}}
        model = replace(model, parameters=parameters, states={**model.states, **starts})
        return model, {name: state for name, state in moved.items() if name not in shared}

    def _over(self, name: str, item: _Item, over: str | None) -> _Item:
        if over is None or isinstance(item, Parameter) or not item.origin:
            return replace(item, over=over)
        steps = [*self.tree.steps_to(self.sources[name].instance), item.origin.rpartition("/")[2]]
        return replace(item, over=over, origin="/".join(steps))

    def _column(self, column: Column, over: dict[str, str | None]) -> Column:
        if (name := over.get(column.name)) is None:
            return column
        try:
            return replace(column, name=f"{column.name}@{self._recorded[column.origin].member(name)}")
        except BridgeError as error:
            raise error.located(None, f"'{column.origin}': ") from None


def _from_pre_end(event: Event, over: dict[str, str | None], every_set: dict[str, sets.Set]) -> Event:
    """Whatever a connection follows that is not its own happens at its `pre` end."""
    item = every_set.get(event.over or "")
    if not isinstance(item, sets.Attached) or item.pre is None:
        return event
    outside = tuple(leader for leader in event.after if over[leader] != event.over)
    return replace(event, after=tuple(name for name in event.after if name not in outside), after_pre=outside)


def _needed(every_set: dict[str, sets.Set], used: set[str | None]) -> dict[str, sets.Set]:
    """Without regions and detectors that nothing needs. Cells and tables stay, to return as they were."""
    used = used | {item.pre.to for item in every_set.values() if isinstance(item, sets.Attached) and item.pre}
    return {
        name: item
        for name, item in every_set.items()
        if name in used
        or not (isinstance(item, sets.Region) or isinstance(item, sets.Attached) and not item.size)
    }
