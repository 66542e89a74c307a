"""The stages of flattening in order: components, instances, equations, tidying, names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from nml_bridge.algebra.checks import check_values
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.dynamics.idioms import as_vtrap
from nml_bridge.flatten.equations.events import Events
from nml_bridge.flatten.equations.external_inputs import DEFAULTS, Surroundings
from nml_bridge.flatten.equations.parameters import Parameters, Source, named_parameter
from nml_bridge.flatten.equations.variables import Equations
from nml_bridge.flatten.instantiate.components import Component, Resolver
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.instantiate.instances import InstanceTree
from nml_bridge.flatten.jlems.event_order import with_jlems_timing
from nml_bridge.flatten.jlems.initial_values import with_jlems_start
from nml_bridge.flatten.lint.settings import surprises
from nml_bridge.flatten.naming import CURRENTS, choose_names, identifier, is_part_of_gate, is_result
from nml_bridge.flatten.outline import References, outline_of, reference_to
from nml_bridge.flatten.simplify import rewrites
from nml_bridge.flatten.simplify.stimuli import with_piecewise_stimuli
from nml_bridge.flatten.target import (
    Target,
    read_outputs,
    read_settings,
    stated_temperature,
    with_confined_outputs,
)
from nml_bridge.formats.lems.portability.spellings import as_meant
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import COMPARISONS, TIME, ZERO, Num, Op, names, transform, walk
from nml_bridge.model.flat import TEMPERATURE, FlatModel, Outline, OutputFile, Settings
from nml_bridge.model.ordering import CircularDefinitionError, dependency_order

# States that core types keep for their own events, and that matter only if something reads them.
_BOOKKEEPING = ("spiking", "tsince")
_LONGEST_INLINED, _LONGEST_REPEATED = 12, 5
_LATEST_EDGE = 5000.0


class Flattening:
    def __init__(
        self, document: Document, target: Target, segment: str | None, temperature: float | None
    ) -> None:
        self.document, self.target, self.temperature = document, target, temperature
        self.resolver = Resolver(document, segment)
        component = self.resolver.resolve(target.element)
        if self.resolver.problems:
            raise BridgeError(self.resolver.problems)
        self.tree = self._instance_tree(component)
        is_bare = not target.is_simulated and not any(
            item.type.is_a("network") for item in self.tree.instances
        )
        if temperature is None and is_bare:
            temperature = stated_temperature(document)
        self.surroundings = Surroundings(is_bare, temperature)
        self.equations = self._equations()
        self.parameters = self.equations.parameters
        self.sources = self.parameters.sources
        with self.equations.notices.explaining():
            for instance in self.tree.instances:
                self.equations.add_states(instance)
            for instance in self.tree.instances:
                self.equations.add_schemes(instance)
            self.events = Events(self.tree, self.equations)
        self.lasting: set[str] = set()

    def _instance_tree(self, component: Component) -> InstanceTree:
        return InstanceTree(component)

    def _equations(self) -> Equations:
        return Equations(self.document.types, Parameters(self.document.types), self.surroundings)

    def keep_state(self, path: str) -> None:
        """Keeps a state from becoming a constant, should nothing change it."""
        self.lasting.update(names(self.equations.derived[self.variable(path)].expression))

    def variable(self, path: str) -> str:
        holder, _, name = path.rstrip("/").rpartition("/")
        return self.equations.recorded(self.tree.root.find(holder), name)

    def event(self, path: str, port: str) -> str:
        return self.events.recorded(self.tree.root.find(path), port)

    def sound(self, variables: Mapping[str, str]) -> list[str]:
        """The keys of those results of `variable` that depend on nothing that is missing."""
        broken = set(self.equations.faults)
        for name, derived in self.equations.derived.items():  # each follows those that it uses
            if broken.intersection(names(derived.expression)):
                broken.add(name)
        return [key for key, name in variables.items() if name not in broken]

    def model(self, outputs: tuple[OutputFile, ...] = ()) -> FlatModel:
        """`outputs` are made of names from `variable` and `event`. A simulation's own replace them."""
        simulation = self.target.simulation
        if simulation and self.target.is_simulated:
            with self.equations.notices.explaining():
                outputs = read_outputs(simulation, self.variable, self.event)
        results = self._results()
        model = FlatModel(
            self._model_name(),
            {**self.surroundings.parameters, **self.parameters.named},
            self.equations.derived,
            self.equations.states,
            self.events.events,
            outputs=outputs,
        )
        with self.equations.notices.explaining():
            model = self._tidied(self._as_in_jlems(model), results)
        model, moved = rewrites.with_plain_initial_values(model, self.surroundings.parameters)
        model = check_values(self._named(self._at_temperature(model), moved))
        model, renamed = with_confined_outputs(model, simulation)
        settings = read_settings(self.document, simulation) if simulation else _settings_for(model)
        assumed = [text for name, text in self.surroundings.assumed.items() if name in model.parameters]
        return replace(
            model,
            settings=settings,
            notices=tuple(
                dict.fromkeys([*self._notices(model), *assumed, *renamed, *self._unused(), *self._unheard()])
            ),
            source_files=self.document.files,
            where=self.target.element.where,
        )

    def _as_in_jlems(self, model: FlatModel) -> FlatModel:
        if not self.tree.runs_in_jlems:
            return model
        model = with_jlems_start(model, self.tree, self.equations, self.events)
        # Starting may have needed more of the source's numbers.
        model = replace(model, parameters={**self.surroundings.parameters, **self.parameters.named})
        return with_jlems_timing(model, self.tree.root, self.sources, self.events)

    def _notices(self, model: FlatModel) -> list[str]:
        told = (self.document.notices, self.resolver.notices, self.tree.notices, self.equations.notices)
        found = surprises(self.document, self.target, self.tree, self.equations, model)
        return [notice for notices in (*told, found) for notice in notices]

    def _model_name(self) -> str:
        cells = {item.component.top for item in self.tree.instances if item.type.is_a("baseCell")}
        return identifier(cells.pop() if len(cells) == 1 else self.target.element.id)

    def _results(self) -> list[str]:
        """What a lone channel or other part is there to compute, and what a user's cell type exposes."""
        root = self.tree.root
        if root.type.is_a("baseIonChannel"):
            self.surroundings.supply("v", DEFAULTS["v"])
            return [self.variable("fopen"), "v"]
        cells = [item for item in self.tree.instances if item.type.is_a("baseCell") and not item.type.is_core]
        exposed = {
            item.path_to(name): self.equations.recorded(item, name, as_shown=False)
            for item in (cells if root.type.is_a("baseCell") else [root, *cells])
            for name in self.equations.dynamics(item).exposures.values()
            if name not in _BOOKKEEPING or item is root and not item.type.is_a("baseCell")
        }
        return [exposed[path] for path in self.sound(exposed)]

    def _tidied(self, model: FlatModel, results: list[str]) -> FlatModel:
        model = rewrites.without_unreachable_events(model, self.events.incoming)
        assigned = model.assigned
        changing = [
            name for name, state in model.states.items() if state.derivative != ZERO or name in assigned
        ]
        roots = [name for name in changing if self.sources[name].name not in _BOOKKEEPING]
        roots += [*results, *(name for name, state in model.states.items() if state.of_interest)]
        live = rewrites.needed(model, [*roots, *model.recorded])
        faults = [
            problem
            for name, problems in self.equations.faults.items()
            if name in live
            for problem in problems
        ]
        if faults:
            raise BridgeError(faults)
        model = rewrites.pruned(model, roots)
        model = with_piecewise_stimuli(
            model, lambda name: self.sources[name].instance.type.is_a("basePointCurrent")
        )
        model = rewrites.without_relays(
            rewrites.pruned(rewrites.without_constant_states(model, self.lasting), roots)
        )
        currents = self._kept(model)
        is_channel = self.tree.root.type.is_a("baseIonChannel")
        if self.tree.root.type.is_a("basePointCurrent", "basePointCurrentDL"):
            # What a lone synapse gives keeps a name, even where it only repeats a state.
            currents += [n for n in model.derived if _is_own_current(self.sources[n], self.tree.root)]
        inlined = rewrites.inlined(
            model,
            {*currents, *(name for name in results if is_channel or _is_number(model, name))},
            lambda name, size, uses: name not in results and self._is_plumbing(name, size, uses),
        )
        if not (inlined.states or inlined.derived) and model.recorded:
            inlined = model  # all that it records are parameters, under other names
        if not (inlined.states or inlined.derived):
            element = self.target.element
            faults = [problem for problems in self.equations.faults.values() for problem in problems]
            raise BridgeError(faults or f"{element.label} has no variables to convert", element.where)
        return inlined.mapped(lambda expr: transform(expr, lambda node: as_vtrap(as_meant(node))))

    def _kept(self, model: FlatModel) -> list[str]:
        """Derived variables that keep a name of their own, however little they say."""
        return [name for name in model.derived if _is_attached_current(self.sources[name])]

    def _is_plumbing(self, name: str, size: int, uses: int) -> bool:
        """Whether a definition reads better in place than under a name of its own."""
        source = self.sources[name]
        instance, dynamics = source.instance, self.equations.dynamics(source.instance)
        is_current = instance.type.is_a(*CURRENTS) and source.name in ("i", "iDensity", "erev")
        is_gate = instance.type.is_a("baseGate", "KSTransition") and source.name in ("q", "rf", "rr")
        if (
            is_result(source)
            or is_current
            or is_gate
            or source.name in instance.type.declared("DerivedParameter")
        ):
            return False
        if is_part_of_gate(instance):
            return uses == 1 or size <= _LONGEST_REPEATED
        is_selected = source.name in dynamics.derived and source.name not in dynamics.formulas
        return uses == 1 and (is_selected or (instance.type.is_core and size <= _LONGEST_INLINED))

    def _at_temperature(self, model: FlatModel) -> FlatModel:
        if self.temperature is None:
            return model
        value = named_parameter(self.temperature, units.TEMPERATURE, "degC")
        stated = (
            name
            for name in model.parameters
            if name in self.sources and self.sources[name].name == TEMPERATURE
        )
        return replace(model, parameters={**model.parameters, **dict.fromkeys(stated, value)})

    def _named(self, model: FlatModel, moved: dict[str, str]) -> FlatModel:
        def in_order(provisional: Iterable[str]) -> list[str]:
            return sorted(
                provisional, key=lambda n: _position(self.sources[n]) if n in self.sources else (-1, 0)
            )

        currents_last = sorted(model.derived, key=lambda name: _last_serial(self.sources[name].instance))
        expressions = {name: model.derived[name].expression for name in currents_last}
        model = replace(
            model,
            parameters={name: model.parameters[name] for name in in_order(model.parameters)},
            derived={name: model.derived[name] for name in dependency_order(expressions)},
        )
        events = dict.fromkeys([*filter(model.events.__contains__, self.events.events), *model.events])
        everything = [*model.states, *model.parameters, *model.derived, *events]
        sources = {name: self.sources[name] for name in everything if name in self.sources}
        final = choose_names(sources, self.events.handlers, self.surroundings.parameters)
        model = model.renamed(final)
        try:
            model.start_definitions  # noqa: B018
        except CircularDefinitionError as error:
            where = (model.states.get(error.cycle[0]) or model.derived[error.cycle[0]]).where
            raise error.located(where, "the initial values have a ") from None
        references = {}
        for key, (name, unit) in self.parameters.attributes.items():
            if held := final.get(moved.get(name, name)):
                references[key] = reference_to(held, model.dimension_of(held), unit)
        return replace(model, outline=self._outline(model, references))

    def _outline(self, model: FlatModel, references: References) -> Outline:
        return outline_of(
            self.document,
            self.resolver.top_level,
            self.target.element,
            model.name,
            references,
            is_chosen=self.target.is_chosen,
            is_one_segment=self.resolver.segment is not None,
        )

    def _unheard(self) -> list[str]:
        root = self.tree.root
        if any(h.port and h.assignments for h in self.equations.dynamics(root).handlers) and not (
            self.tree.connections or self.events.incoming
        ):
            text = f"nothing sends events to {root.element.label}, so its response to them is left out"
            return [f"{root.element.where}: {text}" if root.element.where else text]
        return []

    def _unused(self) -> list[str]:
        """Components of a NeuroML file that the flattened one does not use."""
        own = {id(item) for item in self.document.root.children} - self.resolver.top_level.keys()
        parts = ("morphology", "biophysicalProperties")
        unused = [
            item.id for item in self.document.all_components if id(item) in own and item.tag not in parts
        ]
        if self.target.is_chosen or self.target.simulation or not unused:
            return []
        return [f"{self.target.element.label} is converted; it does not use {', '.join(unused)}"]


def _is_number(model: FlatModel, name: str) -> bool:
    return isinstance(model.definitions.get(name), Num)


def _is_attached_current(source: Source) -> bool:
    return source.instance.is_attached and source.name in ("i", "I") and not source.is_recording


def _is_own_current(source: Source, root: Instance) -> bool:
    return source.instance is root and source.name in ("i", "I") and not source.is_recording


def _last_serial(instance: Instance) -> tuple[int, int]:
    """Sorts an instance just after the parts that it was made with."""
    parts = (part for slot in instance.slots.values() for part in slot if not part.is_attached)
    return max((_last_serial(part)[0] for part in parts), default=instance.serial), -instance.serial


def _position(source: Source) -> tuple[int, int]:
    """Document order, except that a cell's capacitance comes first."""
    instance = source.instance
    if instance.type.is_a("specificCapacitance"):
        instance = instance.within("baseCell") or instance
    declared = list(instance.type.declared("Parameter", "Constant"))
    return instance.serial, declared.index(source.name) if source.name in declared else len(declared)


def _settings_for(model: FlatModel) -> Settings:
    """Without a simulation, run long enough to see the stimuli end."""
    tests = (node for expr in model.expressions() for node in walk(expr) if isinstance(node, Op))
    edges = [node.args[1] for node in tests if node.op in COMPARISONS and node.args[0] == TIME]
    values = {name: parameter.coherent for name, parameter in model.parameters.items()}
    times = [evaluate(edge, values) for edge in edges if values.keys() >= set(names(edge))]
    return Settings(
        duration=max([Settings().duration, *(round(1.5 * t, 6) for t in times if t <= _LATEST_EDGE)])
    )
