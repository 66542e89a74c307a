"""The first stage of flattening: a component is unfolded into instances, and their dynamics are read.

The result has every state and event, under provisional names such as `12:v`. Derived variables are resolved
when they are first asked for, so a caller may still ask for more before the model is assembled.

>>> from nml_bridge.flatten.target import choose_target
>>> from nml_bridge.model.element import element
>>> synapse = element("expOneSynapse", id="fast", gbase="1nS", erev="0mV", tauDecay="5ms")
>>> document = Document(synapse, [synapse])
>>> interpretation = interpret(document, choose_target(document, "fast", one_cell=False))
>>> list(interpretation.equations.states), list(interpretation.equations.derived)
(['0:g'], [])
>>> interpretation.sources[interpretation.variable("i")].name
'i'
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.equations.events import InstanceEvents
from nml_bridge.flatten.equations.external_inputs import ExternalInputs
from nml_bridge.flatten.equations.parameters import Parameters, Sources
from nml_bridge.flatten.equations.variables import InstanceEquations
from nml_bridge.flatten.instantiate.components import Component, Resolver
from nml_bridge.flatten.instantiate.instances import InstanceTree
from nml_bridge.flatten.target import Target, stated_temperature
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.model.expr import names


@dataclass
class Interpretation:
    """A component's instances and their equations.

    `kept_states` stay states in the model, even if nothing changes them.
    """

    document: Document
    target: Target
    resolver: Resolver
    tree: InstanceTree
    equations: InstanceEquations
    events: InstanceEvents
    kept_states: set[str] = field(default_factory=set)

    @property
    def sources(self) -> Sources:
        """The instance and the local name behind each provisional name."""
        return self.equations.sources

    def variable(self, path: str) -> str:
        """Resolve the variable at a LEMS path, and return its provisional name."""
        holder, _, name = path.rstrip("/").rpartition("/")
        return self.equations.add_recording(self.tree.root.find(holder), name)

    def event(self, path: str, port: str) -> str:
        """Return the provisional name of the event that an instance sends through a port."""
        return self.events.add_recording(self.tree.root.find(path), port)

    def keep_state(self, path: str) -> None:
        """Keep the state at a LEMS path a state in the model, even if nothing changes it."""
        self.kept_states.update(names(self.equations.derived[self.variable(path)].expression))

    def computable(self, variables: Mapping[str, str]) -> list[str]:
        """Return the keys of those provisional names that depend on nothing which the source lacks."""
        broken = set(self.equations.faults)
        for name, derived in self.equations.derived.items():  # each follows those that it uses
            if broken.intersection(names(derived.expression)):
                broken.add(name)
        return [key for key, name in variables.items() if name not in broken]


def interpret(
    document: Document, target: Target, segment: str | None = None, temperature: float | None = None
) -> Interpretation:
    """Interpret a component with an instance for every cell and synapse. `temperature` is in K."""
    resolver, component = resolve_components(document, target, segment)
    tree = InstanceTree(component)
    outside = find_external_inputs(document, target, tree, temperature)
    equations = InstanceEquations(document.types, Parameters(document.types), outside)
    return Interpretation(document, target, resolver, tree, equations, add_all_dynamics(tree, equations))


def resolve_components(document: Document, target: Target, segment: str | None) -> tuple[Resolver, Component]:
    """Check the target, and every element that it needs, against their LEMS types."""
    resolver = Resolver(document, segment)
    component = resolver.resolve(target.element)
    if resolver.problems:
        raise BridgeError(resolver.problems)
    return resolver, component


def find_external_inputs(
    document: Document, target: Target, tree: InstanceTree, temperature: float | None
) -> ExternalInputs:
    """Decide whether the target is bare, and so gets what it needs from outside as parameters."""
    is_bare = not target.is_simulated and not any(item.type.is_a("network") for item in tree.instances)
    if temperature is None and is_bare:
        temperature = stated_temperature(document)
    return ExternalInputs(is_bare, temperature)


def add_all_dynamics(tree: InstanceTree, equations: InstanceEquations) -> InstanceEvents:
    """Add the states and kinetic schemes of all instances to `equations`, and return their events."""
    with equations.notices.explaining():
        for instance in tree.instances:
            equations.add_states(instance)
        for instance in tree.instances:
            equations.add_schemes(instance)
        return InstanceEvents(tree, equations)
