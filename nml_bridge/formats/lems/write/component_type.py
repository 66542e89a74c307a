"""Writing a flat model, or a part of one, as a LEMS <ComponentType>.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import State
>>> states = {"x": State(parse("-x/tau"), parse("1"))}
>>> model = FlatModel("decay", parameters={"tau": Parameter(5.0, "ms")}, states=states)
>>> emitted = emit_type(model, Interface("decay"))
>>> emitted.attributes, emitted.element.first("Dynamics").first("TimeDerivative").get("value")
({'tau': '5 ms'}, '-x/tau')
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from nml_bridge import limits
from nml_bridge.algebra.event_cascades import Cascades
from nml_bridge.errors import BridgeError, Problem
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.portability.names import IN_MEMBRANE, NO_STATES, unusable_names
from nml_bridge.formats.lems.write.equations import LemsEquations, portable_dimension
from nml_bridge.formats.lems.write.initial_values import with_direct_starts
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ZERO, Expr, Name, substitute
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.units import NONE, Dimension, unit_name
from nml_bridge.model.variables import Described, Parameter, Symbol

# The order that the NeuroML schema asks for.
_HEAD = ("Parameter", "DerivedParameter", "Constant", "Exposure", "Requirement", "EventPort", "Text")
_DYNAMICS = (
    *("StateVariable", "DerivedVariable", "ConditionalDerivedVariable", "TimeDerivative"),
    *("OnStart", "OnEvent", "OnCondition"),
)
_OTHER_ATTRIBUTES = 10


@dataclass(frozen=True)
class Selection:
    """A variable that is read from other components, by `select` and perhaps `reduce`."""

    path: str
    dimension: Dimension
    reduce: str | None = None


@dataclass(frozen=True)
class Interface:
    """How a type connects to its base type and to other components. Keys are names in the model.

    - `inherited`, `required` and `selections` are external inputs. Whatever the model says of them is left
      out.
    - `exposures` are bound to those of the base type, and `exposed` get new ones.
    - An event in `in_ports` fires when its port receives, and one in `out_ports` sends when it fires.
      `inherited_ports` need no declaration.
    - `reserved` are the base type's other names, and `base_parameters` give the values of its parameters.
    - With `constants`, the numbers go in the type, and not in the component.
    """

    name: str
    extends: str | None = None
    inherited: Mapping[str, Symbol] = field(default_factory=dict)
    required: Mapping[str, Symbol] = field(default_factory=dict)
    selections: Mapping[str, Selection] = field(default_factory=dict)
    exposures: Mapping[str, Symbol] = field(default_factory=dict)
    exposed: Collection[str] = ()
    in_ports: Mapping[str, str] = field(default_factory=dict)
    out_ports: Mapping[str, str] = field(default_factory=dict)
    inherited_ports: Collection[str] = ()
    reserved: Collection[str] = ()
    constants: bool = False
    base_parameters: Mapping[Symbol, Parameter] = field(default_factory=dict)


@dataclass(frozen=True)
class DelayedConnection:
    """A delay, in ms, which needs an EventConnection from the component to itself."""

    source_port: str
    target_port: str
    delay: float


@dataclass(frozen=True)
class EmittedType:
    """A written <ComponentType>, and what is needed to make a component of it.

    `attributes` set the parameters. `names`, `exposures` and `dimensions` are keyed by names in the model.
    """

    element: Element
    attributes: Mapping[str, str]
    names: Mapping[str, str]
    exposures: Mapping[str, str]
    dimensions: Mapping[str, Dimension]
    links: tuple[DelayedConnection, ...]


def emit_type(model: FlatModel, interface: Interface, quantities: Quantities | None = None) -> EmittedType:
    """Write a model as a type. Without `quantities`, only NeuroML's own dimensions and units are used."""
    return _Emitter(model, interface, quantities or Quantities()).emit()


def _description(item: Described) -> str | None:
    text = item.info.get("description")
    return " ".join(text.split()) if isinstance(text, str) else None


class _Emitter:
    """Writes one type. `names` maps the model's names to those in LEMS, and `parts` gathers the elements."""

    def __init__(self, model: FlatModel, interface: Interface, quantities: Quantities) -> None:
        self.outside = {**interface.inherited, **interface.required}
        foreign = {*self.outside, *interface.selections}
        own = model.states.keys() - foreign
        self.potential = next((n for n, s in interface.exposures.items() if s.name == "v" and n in own), "")
        model = with_direct_starts(
            model, own, self.potential, self.outside if interface.extends == "baseIonChannel" else ()
        )
        self.model, self.interface, self.quantities = model, interface, quantities
        self.parameters = {name: item for name, item in model.parameters.items() if name not in foreign}
        self.states = {name: item for name, item in model.states.items() if name not in foreign}
        self.derived = {name: item.expression for name, item in model.derived.items() if name not in foreign}
        self.variables = dict.fromkeys([*self.states, *interface.selections, *self.derived])

        taken_symbols = [*self.outside.values(), *interface.exposures.values(), *interface.base_parameters]
        self.identifiers = Identifiers(
            [*interface.reserved, *(symbol.name for symbol in taken_symbols), *self.reserved_by_neuron()]
        )
        bound = {name: symbol for name, symbol in interface.exposures.items() if name in self.variables}
        self.names = {name: symbol.name for name, symbol in {**self.outside, **bound}.items()}
        unnamed = [name for name in (*self.variables, *self.parameters) if name not in self.names]
        self.names |= self.identifiers.for_all(name for name in unnamed if not name.startswith("_"))
        self.names |= {name: self.identifiers.new(f"x{name}") for name in unnamed if name.startswith("_")}
        self.symbols = {name: Name(lems_name) for name, lems_name in self.names.items()}
        self.exposures = {name: symbol.name for name, symbol in interface.exposures.items()}
        for name in interface.exposed:
            if name not in self.exposures:
                is_own = name in self.variables
                self.exposures[name] = self.names[name] if is_own else self.identifiers.new(f"{name}_value")

        self.equations = LemsEquations(self.identifiers, quantities)
        self.parts: list[Element] = []
        self.attributes: dict[str, str] = {}
        self.problems: list[Problem] = []

    def reserved_by_neuron(self) -> list[str]:
        """List the model's names that NEURON cannot take. Only the potential may be called `v`."""
        states = {*self.states} - {"v", self.potential} | ({"v"} if self.potential else set())
        found = unusable_names(
            self.parameters,
            self.variables.keys() - self.states.keys(),
            states,
            self.interface.extends in IN_MEMBRANE,
        )
        return [*found, "v"]

    def emit(self) -> EmittedType:
        self.declare_inputs()
        if self.interface.extends == "baseIonChannel":  # or NEURON's exporter gives the channel no ion
            self.parts.append(element("Text", name="species"))
        self.define_variables()
        self.define_dynamics()
        links = self.define_events()
        if self.problems:
            raise BridgeError(self.problems)
        parts = [*self.parts, *self.equations.definitions, *self.equations.unit_constants()]
        dynamics = [part for tag in _DYNAMICS for part in parts if part.tag == tag]
        head = [part for tag in _HEAD for part in parts if part.tag == tag]
        whole = element(
            "ComponentType",
            *head,
            element("Dynamics", *dynamics),
            name=self.interface.name,
            extends=self.interface.extends,
            description=_description(self.model),
        )
        declared = self.equations.dimensioner.dimensions
        dimensions = {name: declared[lems_name] for name, lems_name in self.names.items()}
        return EmittedType(whole, self.attributes, self.names, self.exposures, dimensions, links)

    @contextmanager
    def collect_errors(self, name: str, item: Described) -> Iterator[None]:
        """Record an error in writing one item and go on, so that one message names all such items."""
        try:
            yield
        except BridgeError as error:
            self.problems += error.located(item.where, f"'{name}': ").problems

    def rename(self, expr: Expr) -> Expr:
        return substitute(expr, self.symbols)

    def dimension(self, name: str) -> Dimension:
        """Return the dimension with which a variable is declared."""
        given = self.outside.get(name) or self.interface.selections.get(name)
        if name in self.variables and name in self.interface.exposures:
            given = given or self.interface.exposures[name]
        if given:
            return given.dimension
        dimension = self.quantities.declarable(self.model.dimension_of(name))
        # Output is in SI, which a bare number is only where the two systems agree.
        is_kept = name in self.exposures and self.quantities.is_extensible and dimension.si_exponent != 0
        return dimension if is_kept else portable_dimension(dimension)

    def declare(self, tag: str, name: str) -> Element:
        return self.equations.declare(tag, self.names[name], self.dimension(name))

    def declare_inputs(self) -> None:
        for name, symbol in self.outside.items():
            requirement = self.declare(
                "Parameter" if symbol in self.interface.base_parameters else "Requirement", name
            )
            if name in self.interface.required:
                self.parts.append(requirement)
        for symbol, given in self.interface.base_parameters.items():
            self.attributes[symbol.name] = self.quantities.text(given.coherent, symbol.dimension, given.unit)
        # One element holds only so many attributes. A constant of one unit would be read as that unit.
        ranked = sorted(self.parameters, key=lambda name: not name.isupper())
        surplus = set(ranked[limits.XML_ATTRIBUTES - _OTHER_ATTRIBUTES :])
        for name, parameter in self.parameters.items():
            text = self.quantities.text(parameter.coherent, self.dimension(name), parameter.unit)
            if self.interface.constants or name in surplus:
                declared = self.declare("Constant", name).with_attributes(value=text)
            else:
                declared = self.declare("Parameter", name)
                self.attributes[self.names[name]] = text
            own = parameter.dimension or NONE
            unit = f"in {unit_name(own)}" if own != self.dimension(name) else None
            description = ", ".join(filter(None, (_description(parameter), unit)))
            self.parts.append(declared.with_attributes(description=description or None))
        for name, state in self.states.items():
            described = {"exposure": self.exposures.get(name), "description": _description(state)}
            self.parts.append(self.declare("StateVariable", name).with_attributes(**described))
        for name, selection in self.interface.selections.items():
            self.parts.append(
                self.declare("DerivedVariable", name).with_attributes(
                    exposure=self.exposures.get(name), select=selection.path, reduce=selection.reduce
                )
            )

    def define_variables(self) -> None:
        for name in dependency_order(self.derived):
            item = self.model.derived[name]
            self.declare("DerivedVariable", name)  # so that its users can be checked, even if it is refused
            is_current = self.exposures.get(name) == "i" and "Synapse" in (self.interface.extends or "")
            with self.collect_errors(name, item):
                (self.equations.define_current if is_current else self.equations.define)(
                    self.names[name],
                    self.rename(item.expression),
                    self.dimension(name),
                    exposure=self.exposures.get(name),
                    description=_description(item),
                )
        for name, exposure in self.exposures.items():
            symbol = self.interface.exposures.get(name)
            dimension = symbol.dimension if symbol else self.dimension(name)
            if name not in self.variables:
                self.equations.define(exposure, self.rename(Name(name)), dimension, exposure=exposure)
            if symbol is None:
                self.parts.append(
                    element("Exposure", name=exposure, dimension=self.quantities.name(dimension))
                )

    def define_dynamics(self) -> None:
        for name, state in self.states.items():
            # NEURON lets an event set only a state that has a derivative.
            is_set = name in self.model.assigned and self.names[name] not in NO_STATES
            if state.derivative != ZERO or is_set:
                with self.collect_errors(name, state):
                    self.parts.append(
                        self.equations.derivative(self.names[name], self.rename(state.derivative))
                    )
        at_start = {**self.derived, **{name: state.initial for name, state in self.states.items()}}
        starts = []
        for name in dependency_order(at_start, self.states):
            if name in self.states:
                with self.collect_errors(name, self.states[name]):
                    starts.append(self.equations.start(self.names[name], self.rename(at_start[name])))
        if starts:
            self.parts.append(element("OnStart", *starts))

    def define_events(self) -> tuple[DelayedConnection, ...]:
        interface, events, cascades = self.interface, self.model.events, Cascades(self.model)
        ports = Identifiers([*interface.in_ports.values(), *interface.out_ports.values()])
        arrivals = {name: ports.new(f"{name}_due") for name in cascades.delays}
        departures = {name: ports.new(f"{name}_fired") for name in events if cascades.later(name)}
        for direction, given, own in (
            ("in", interface.in_ports, arrivals),
            ("out", interface.out_ports, departures),
        ):
            self.parts += [
                element("EventPort", name=port, direction=direction)
                for port in dict.fromkeys([*given.values(), *own.values()])
                if port not in interface.inherited_ports
            ]

        def actions_of(*first: str) -> list[Element]:
            fired = [name for leader in first for name in cascades.at_once(leader)]
            affect = [
                self.equations.assignment(self.names[s], self.rename(value))
                for name in fired
                for s, value in events[name].affect
            ]
            sent = [
                table[name] for name in fired for table in (interface.out_ports, departures) if name in table
            ]
            return [*affect, *(element("EventOut", port=port) for port in sent)]

        receivers: dict[str, list[str]] = {}
        for name, port in (*interface.in_ports.items(), *arrivals.items()):
            receivers.setdefault(port, []).append(name)
        for port, group in receivers.items():
            with self.collect_errors(group[0], events[group[0]]):
                self.parts.append(element("OnEvent", *actions_of(*group), port=port))
        for name, event in events.items():
            if event.condition is not None:
                with self.collect_errors(name, event):
                    actions = actions_of(name)
                    is_watched = any(action.get("variable") == "v" for action in actions)
                    test = self.equations.test(self.rename(event.condition), name, is_watched)
                    self.parts.append(element("OnCondition", *actions, test=test))
        return tuple(
            DelayedConnection(port, arrivals[follower], cascades.delays[follower])
            for leader, port in departures.items()
            for follower in cascades.later(leader)
        )
