"""The variables of an instance tree as one set of equations, under provisional names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from nml_bridge.errors import BridgeError, Location, Problem, did_you_mean
from nml_bridge.flatten.dynamics.definition import LemsFormula, TypeDynamics
from nml_bridge.flatten.dynamics.idioms import apply_idioms
from nml_bridge.flatten.dynamics.reader import read_dynamics
from nml_bridge.flatten.equations.exposures import shown_as
from nml_bridge.flatten.equations.external_inputs import ExternalInputs
from nml_bridge.flatten.equations.fixed_values import FixedValues
from nml_bridge.flatten.equations.parameters import Parameters, Sources, scale_of
from nml_bridge.flatten.equations.scaled import SI, Scale, Scaled, scaled_product, scaled_total, translate
from nml_bridge.flatten.equations.schemes import net_flows
from nml_bridge.flatten.instantiate.instance import MEMBERS, Instance
from nml_bridge.flatten.instantiate.selection import REDUCTIONS, select_instances
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.types import ComponentType, Definitions
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Name,
    Num,
    add,
    names,
    substitute,
    uses,
)
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import Derived, State

_VALUES = ("Parameter", "Constant", "DerivedParameter", "Property")


class InstanceEquations:
    """Resolves each variable when it is first asked for.

    A variable that cannot be resolved becomes a placeholder in `faults`. That is an error only if the
    finished model still needs it, since published files do hold broken parts that nothing reads.
    """

    def __init__(self, types: Definitions, parameters: Parameters, surroundings: ExternalInputs) -> None:
        self.types, self.parameters, self.external_inputs = types, parameters, surroundings
        self.sources: Sources = parameters.sources
        self.derived: dict[str, Derived] = {}
        self.states: dict[str, State] = {}
        self.faults: dict[str, tuple[Problem, ...]] = {}
        self.notices = Notices()
        self.consulted: set[Instance] = set()
        self.fixed = FixedValues(self)
        self._values: dict[tuple[Instance, str], Scaled] = {}
        self._open: dict[tuple[Instance, str], None] = {}
        self._dynamics: dict[ComponentType, TypeDynamics] = {}
        self._twins: dict[object, object] = {}

    def dynamics(self, instance: Instance) -> TypeDynamics:
        if instance.type not in self._dynamics:
            dynamics = self._dynamics[instance.type] = read_dynamics(instance.type, self.notices)
            if not any(
                self.fixed.hiding(name)
                for name in (*dynamics.derived, *instance.type.declared("Requirement"))
            ):
                apply_idioms(instance.type, dynamics)
        return self._dynamics[instance.type]

    def add_states(self, instance: Instance) -> None:
        dynamics = self.dynamics(instance)
        starts = self._start_values(instance)
        for name in dynamics.states:
            state, rate = self.value(instance, name), dynamics.derivatives.get(name, LemsFormula(ZERO, None))
            per_time = state.scale.times(scale_of(units.PER_TIME))
            self.states[self.sources.name(instance, name)] = State(
                self.expression(instance, rate, per_time),
                starts.get(name, ZERO),
                self._dimension(instance, name) or units.NONE,
                self._origin(instance, name),
                of_interest=name in ("v", "V") and instance.type.is_a("baseCell"),
                where=instance.element.where,
            )

    def presets(self, instance: Instance) -> dict[str, Expr]:
        """The states that an <Assign>, or a parameter of their name, sets before <OnStart>."""
        values = {}
        for name in self.dynamics(instance).states:
            if name in instance.assigned:
                given = self.guarded(instance.element.where, self.fixed.assigned, instance, name)
                values[name] = given.at(self.value(instance, name).scale)
            elif name in instance.type.values:
                values[name] = self.for_state(instance, name, LemsFormula(Name(name), instance.element.where))
        return values

    def _start_values(self, instance: Instance) -> dict[str, Expr]:
        """jLEMS repeats <OnStart>, so order matters only for a state assigned twice."""
        start, values = self.dynamics(instance).beginning, self.presets(instance)
        counts = Counter(name for name, _ in start)
        for name, value in start:
            earlier = {self.sources.name(instance, n): e for n, e in values.items() if counts[n] > 1}
            values[name] = substitute(self.for_state(instance, name, value), earlier)
        return values

    def add_schemes(self, instance: Instance) -> None:
        """A scheme moves occupancy along its edges, and starts in its first state unless told otherwise."""

        def rate(edge: Instance, name: str) -> Expr:
            return self.guarded(edge.element.where, self.exposed, edge, name).at(scale_of(units.PER_TIME))

        for scheme in self.dynamics(instance).schemes:
            variable = scheme.get("stateVariable")
            flows = net_flows(instance, scheme, rate, partial(self._occupancy, variable))
            for number, (node, flow) in enumerate(flows.items()):
                state = self.states[name := self.sources.name(node, variable)]
                has_start = any(started == variable for started, _ in self.dynamics(node).beginning)
                initial = state.initial if has_start else ZERO if number else ONE
                self.states[name] = replace(state, derivative=add(state.derivative, flow), initial=initial)

    def _occupancy(self, variable: str, node: Instance) -> Expr:
        if variable not in self.dynamics(node).states:
            raise BridgeError(f"{node.element.label} has no state '{variable}'", node.element.where)
        return self.value(node, variable).expr

    def expression(self, instance: Instance, given: LemsFormula, scale: Scale = SI) -> Expr:
        def at_scale() -> Scaled:
            return Scaled(self._translate(instance, given).at(scale))

        return self.guarded(given.where, at_scale).expr

    def for_state(self, instance: Instance, state: str, given: LemsFormula) -> Expr:
        return self.expression(instance, given, self.value(instance, state).scale)

    def _translate(self, instance: Instance, given: LemsFormula) -> Scaled:
        return translate(given.expr, lambda name: self.guarded(given.where, self.as_read, instance, name))

    def as_read(self, instance: Instance, name: str) -> Scaled:
        """Inside an expression, jLEMS lets a parameter or a global constant hide a variable of its name."""
        kind, is_variable = instance.type, name in self.dynamics(instance)
        own = kind.values.get(name)
        hider = own or self.fixed.hiding(name)
        if hider is None or not (
            is_variable or (not own and name in kind.declared("Requirement", "Property"))
        ):
            return self.value(instance, name)
        if not (own and kind.is_core):
            text = (
                f"in the formulas of '{kind.name}', '{name}' is this <{hider.tag}> and not the variable of"
                " that name, as in jNeuroML"
            )
            self.notices.tell(hider.where, text, "rename one of them")
        return self.fixed.declared(instance, own) if own else self.fixed.constant(instance, name)

    def guarded(self, where: Location | None, resolve: Callable[..., Scaled], *args: object) -> Scaled:
        try:
            return resolve(*args)
        except BridgeError as error:
            placeholder = f"?{len(self.faults)}"
            self.faults[placeholder] = error.located(where).problems
            return Scaled(Name(placeholder))

    def value(self, instance: Instance, name: str) -> Scaled:
        """A name as the instance's own expressions see it."""
        key = (instance, name)
        if key not in self._values:
            if key in self._open:
                cycle = [local for _, local in [*self._open][[*self._open].index(key) :]]
                raise BridgeError("circular definition: " + " -> ".join([*cycle, name]))
            self._open[key] = None
            try:
                self._values[key] = self._resolve(instance, name)
            finally:
                del self._open[key]
        return self._values[key]

    def exposed(self, instance: Instance, name: str, asker: Instance | None = None) -> Scaled:
        """A name as others see it: an exposure, else any variable, else an ancestor's of that name."""
        for holder in instance.lineage():
            local = shown_as(holder, self.dynamics(holder), name, self.notices)
            if local is None:
                return Scaled(ZERO)
            if self.defines(holder, local):
                return self.value(holder, local)
        asker = asker or instance
        requirement = asker.type.declared("Requirement").get(name)
        if requirement is None:
            known = [*self.dynamics(instance).exposures, *self.dynamics(instance).states]
            raise BridgeError(
                f"{instance.element.label} has no variable '{name}'", hint=did_you_mean(name, known)
            )
        return self.external_inputs.required(asker, name, self.types.dimension(requirement.get("dimension")))

    def defines(self, instance: Instance, name: str) -> bool:
        is_own = name in self.dynamics(instance) or name in instance.type.declared(*_VALUES)
        return is_own or name in instance.assigned or (name == "index" and instance.slot == MEMBERS)

    def was_read(self, instance: Instance, name: str) -> bool:
        return (instance, name) in self._values or (instance, name) in self.fixed.given

    def _resolve(self, instance: Instance, name: str) -> Scaled:
        dynamics = self.dynamics(instance)
        declaration = instance.type.values.get(name) or instance.type.declared("Property").get(name)
        if name in dynamics.states:
            scale = scale_of(self._dimension(instance, name) or units.NONE)
            return Scaled(Name(self.sources.name(instance, name)), scale)
        if name == "surfaceArea" and instance.type.is_a("cell") and name in dynamics.derived:
            return self._area(instance)
        if name in dynamics.formulas:
            return self._define(instance, name, self._translate(instance, dynamics.formulas[name]))
        if name in dynamics.derived:
            return self._define(instance, name, self._select(instance, name))
        if name in instance.assigned and name not in instance.type.values:
            return self.fixed.assigned(instance, name)
        if name == "index" and instance.slot == MEMBERS and name not in instance.type.values:
            return Scaled(Num(float(instance.index)))
        if declaration is not None and declaration.tag == "DerivedParameter":
            return self.fixed.declared(instance, declaration)
        if declaration is not None and (weight := self.external_inputs.weight(instance, declaration)):
            return weight
        if declaration is not None:
            cell = instance.within("cell")
            area = (
                self.value(cell, "surfaceArea")
                if cell and self.parameters.is_density(instance, name)
                else None
            )
            return self.parameters.value(instance, declaration, area)
        if name == "t":
            return Scaled(TIME, scale_of(units.TIME))
        if name in instance.type.declared("Requirement"):
            given = self.exposed(instance.parent or instance, name, instance)
            # jLEMS hands an event a copy, which a reset of the original in the same step does not reach.
            is_copied = any(
                name in names(value) for h in dynamics.handlers if h.port for _, value in h.assignments
            )
            return self._define(instance, name, given) if is_copied else given
        if name in self.types.constants:
            return self.fixed.constant(instance, name)
        known = [*dynamics.states, *dynamics.derived, *instance.type.declared(*_VALUES, "Requirement")]
        raise BridgeError(
            f"unknown name '{name}' in the type '{instance.type.name}'", hint=did_you_mean(name, known)
        )

    def _area(self, cell: Instance) -> Scaled:
        """The area as a size, so that it cancels against the densities that are stored as totals."""
        known = self.dynamics(cell).formulas.get("surfaceArea")
        area = self._translate(cell, known) if known else self._select(cell, "surfaceArea")
        value = area.at(scale_of(units.AREA))
        if names(value):
            raise BridgeError(f"the area of {cell.element.label} is not a constant", cell.element.where)
        return self.parameters.area(cell, evaluate(value, {}))

    def _select(self, instance: Instance, name: str) -> Scaled:
        declaration = self.dynamics(instance).derived[name]
        path, _, variable = declaration.get("select").rpartition("/")
        reduce, place = REDUCTIONS.get(declaration.get("reduce")), instance.element.where
        if peer := self.external_inputs.of_peer(instance, path, variable, self._dimension(instance, name)):
            return peer
        try:
            found = select_instances(instance, path, declaration, self.notices)
        except BridgeError as error:
            if declaration.get("required") != "false":
                raise error.located(place) from None
            found = []
        self.consulted.update(found)
        values = [self.guarded(item.element.where, self.exposed, item, variable) for item in found]
        if (
            instance.parent is None
            and reduce == "add"
            and path.partition("[")[0] in instance.type.declared("Attachments")
        ):
            values += filter(
                None, [self.external_inputs.injected(self._dimension(instance, name) or units.NONE)]
            )
        wanted = self._dimension(instance, name)
        for item in (item for item in found if item.is_attached and self.defines(item, variable)):
            if wanted is not None and self._dimension(item, variable) not in (None, wanted):
                text = (
                    f"{instance.element.label} takes '{variable}' of {item.element.label} as a bare number"
                    " in SI, as in jNeuroML, since the dimensions differ"
                )
                self.notices.tell(item.element.where, text, "use an input or synapse made for this cell")
        if reduce == "multiply":
            return scaled_product(values)
        if reduce == "add" or len(values) == 1 or (not values and declaration.get("required") == "false"):
            return scaled_total(values)
        raise BridgeError(f'{declaration.label} needs reduce="add" or reduce="multiply"', declaration.where)

    def _dimension(self, instance: Instance, name: str) -> Dimension | None:
        dynamics = self.dynamics(instance)
        item = (
            dynamics.states.get(name)
            or dynamics.derived.get(name)
            or instance.type.declared(*_VALUES, "Requirement").get(name)
        )
        if item is None:
            return None
        exposure = instance.type.declared("Exposure").get(item.get("exposure"), item)
        try:
            return self.types.dimension(item.get("dimension") or exposure.get("dimension"))
        except BridgeError as error:
            raise error.located(item.where) from None

    def _origin(self, instance: Instance, name: str) -> str:
        return "" if name in self.dynamics(instance).unreachable else instance.path_to(name)

    def _define(self, instance: Instance, name: str, value: Scaled) -> Scaled:
        return self.named(instance, name, value, self._dimension(instance, name))

    def named(
        self,
        instance: Instance,
        name: str,
        value: Scaled,
        dimension: Dimension | None,
        sharers: object = None,
    ) -> Scaled:
        """The value under a name of its own. With `sharers` it is fixed, and one for all of those."""
        scale = value.scale
        if dimension is not None:
            for size, count in scale.sizes:
                dimension = dimension.times(self.parameters.size_dimensions[size], -count)
            scale = scale_of(dimension).times(self.parameters.with_units(scale.sizes))
        expr, is_parameter = value.at(scale), sharers is not None
        if not names(expr) and not uses(expr, "random"):
            return Scaled(Num(evaluate(expr, {})), scale)
        twins = self._twins.setdefault((sharers, name, expr), object()) if is_parameter else False
        flat_name, where = self.sources.name(instance, name, shared=twins), instance.element.where
        if is_parameter and (uses(expr, "random") or any(used in self.states for used in names(expr))):
            self.states[flat_name] = State(ZERO, expr, dimension or units.NONE, where=where)  # drawn once
        else:
            origin = "" if scale.sizes or dimension is None or is_parameter else self._origin(instance, name)
            self.derived[flat_name] = Derived(expr, dimension, origin, is_parameter, where=where)
        return Scaled(Name(flat_name), scale)

    def recorded(self, instance: Instance, name: str, as_shown: bool = True) -> str:
        """The flat name that holds a variable: as jLEMS would record it, or else as its instance has it."""
        dynamics, is_own = self.dynamics(instance), self.defines(instance, name)
        shown = shown_as(instance, dynamics, name, self.notices) if is_own and as_shown else name
        local = (shown or name) if is_own else dynamics.exposures.get(name, name)
        if not self.defines(instance, local) and name != "t":
            holder = next((i for i in instance.lineage() if self.defines(i, name)), None)
            if holder is None or name not in instance.type.declared("Requirement"):
                self.exposed(instance, name)
                raise BridgeError(f"{instance.element.label} has no variable '{name}'")
            return self.recorded(holder, name)
        dimension = self._dimension(instance, local) or (units.TIME if local == "t" else units.NONE)
        flat_name = self.sources.name(instance, local if shown else f"{name} shown", recorded=True)
        expr = self.value(instance, local).at(scale_of(dimension)) if shown else ZERO
        self.derived[flat_name] = Derived(
            expr, dimension, instance.path_to(name), where=instance.element.where
        )
        return flat_name
