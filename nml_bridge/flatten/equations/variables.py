"""The variables of an instance tree as one set of equations, under provisional names.

A name may mean three things in jLEMS: `value` is what the instance itself has, `value_in_formula` what its
formulas read, and `exposed_value` what other instances get. They differ only in custom types and a few core
ones, where one declaration hides another or an exposure has another name than its variable.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from nml_bridge.errors import BridgeError, Location, Problem, did_you_mean
from nml_bridge.flatten.dynamics.definition import LemsFormula, TypeDynamics
from nml_bridge.flatten.dynamics.idioms import apply_idioms
from nml_bridge.flatten.dynamics.reader import read_dynamics
from nml_bridge.flatten.equations.exposures import variable_behind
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
    """Resolves each variable when it is first asked for, and collects the `states` and `derived` variables.

    A variable that cannot be resolved becomes a placeholder in `faults`. That is an error only if the
    finished model still needs it, since published files do hold broken parts that nothing reads. `consulted`
    has the instances that some `select` has reached.
    """

    def __init__(self, types: Definitions, parameters: Parameters, external_inputs: ExternalInputs) -> None:
        self.types, self.parameters, self.external_inputs = types, parameters, external_inputs
        self.sources: Sources = parameters.sources
        self.derived: dict[str, Derived] = {}
        self.states: dict[str, State] = {}
        self.faults: dict[str, tuple[Problem, ...]] = {}
        self.notices = Notices()
        self.consulted: set[Instance] = set()
        self.fixed = FixedValues(self)
        self._values: dict[tuple[Instance, str], Scaled] = {}
        self._in_progress: dict[tuple[Instance, str], None] = {}
        self._dynamics: dict[ComponentType, TypeDynamics] = {}
        self._sharing_keys: dict[object, object] = {}

    def dynamics(self, instance: Instance) -> TypeDynamics:
        if instance.type not in self._dynamics:
            dynamics = self._dynamics[instance.type] = read_dynamics(instance.type, self.notices)
            if not any(
                self.fixed.hiding_constant(name)
                for name in (*dynamics.derived, *instance.type.declared("Requirement"))
            ):
                apply_idioms(instance.type, dynamics)
        return self._dynamics[instance.type]

    def add_states(self, instance: Instance) -> None:
        """Add an instance's states, with their derivatives and initial values."""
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
        """Return the values that an <Assign>, or a parameter of a state's name, sets before <OnStart>."""
        values = {}
        for name in self.dynamics(instance).states:
            if name in instance.assigned:
                given = self.defer_errors(instance.element.where, self.fixed.assigned_value, instance, name)
                values[name] = given.at(self.value(instance, name).scale)
            elif name in instance.type.values:
                values[name] = self.for_state(instance, name, LemsFormula(Name(name), instance.element.where))
        return values

    def _start_values(self, instance: Instance) -> dict[str, Expr]:
        """Return each state's start. jLEMS repeats <OnStart>, so order matters only if it is set twice."""
        start, values = self.dynamics(instance).initial_assignments, self.presets(instance)
        counts = Counter(name for name, _ in start)
        for name, value in start:
            earlier = {self.sources.name(instance, n): e for n, e in values.items() if counts[n] > 1}
            values[name] = substitute(self.for_state(instance, name, value), earlier)
        return values

    def add_schemes(self, instance: Instance) -> None:
        """Add the flows of an instance's kinetic schemes. Each starts in its first state, by default."""

        def rate(edge: Instance, name: str) -> Expr:
            return self.defer_errors(edge.element.where, self.exposed_value, edge, name).at(
                scale_of(units.PER_TIME)
            )

        for scheme in self.dynamics(instance).schemes:
            variable = scheme.get("stateVariable")
            flows = net_flows(instance, scheme, rate, partial(self._occupancy, variable))
            for number, (node, flow) in enumerate(flows.items()):
                state = self.states[name := self.sources.name(node, variable)]
                has_start = any(started == variable for started, _ in self.dynamics(node).initial_assignments)
                default = ONE if number == 0 else ZERO
                initial = state.initial if has_start else default
                self.states[name] = replace(state, derivative=add(state.derivative, flow), initial=initial)

    def _occupancy(self, variable: str, node: Instance) -> Expr:
        if variable not in self.dynamics(node).states:
            raise BridgeError(f"{node.element.label} has no state '{variable}'", node.element.where)
        return self.value(node, variable).expr

    def expression(self, instance: Instance, given: LemsFormula, scale: Scale = SI) -> Expr:
        """Translate one of an instance's formulas to provisional names, with its result at `scale`."""

        def at_scale() -> Scaled:
            return Scaled(self._translate(instance, given).at(scale))

        return self.defer_errors(given.where, at_scale).expr

    def for_state(self, instance: Instance, state: str, given: LemsFormula) -> Expr:
        """Translate a formula whose value is assigned to a state, in that state's unit."""
        return self.expression(instance, given, self.value(instance, state).scale)

    def _translate(self, instance: Instance, given: LemsFormula) -> Scaled:
        return translate(
            given.expr, lambda name: self.defer_errors(given.where, self.value_in_formula, instance, name)
        )

    def value_in_formula(self, instance: Instance, name: str) -> Scaled:
        """Resolve a name in a formula, where jLEMS lets a parameter or global constant hide a variable."""
        kind, is_variable = instance.type, name in self.dynamics(instance)
        own = kind.values.get(name)
        hider = own or self.fixed.hiding_constant(name)
        if hider is None or not (
            is_variable or (not own and name in kind.declared("Requirement", "Property"))
        ):
            return self.value(instance, name)
        if not (own and kind.is_core):
            text = (
                f"in the formulas of '{kind.name}', '{name}' is this <{hider.tag}> and not the variable of"
                " that name, as in jNeuroML"
            )
            self.notices.add(hider.where, text, "rename one of them")
        return self.fixed.declared_value(instance, own) if own else self.fixed.constant(instance, name)

    def defer_errors(self, where: Location | None, resolve: Callable[..., Scaled], *args: object) -> Scaled:
        """Call `resolve`. If that fails, keep the error in `faults` and return a placeholder."""
        try:
            return resolve(*args)
        except BridgeError as error:
            placeholder = f"?{len(self.faults)}"
            self.faults[placeholder] = error.located(where).problems
            return Scaled(Name(placeholder))

    def value(self, instance: Instance, name: str) -> Scaled:
        """Resolve one of an instance's own names, once."""
        key = (instance, name)
        if key not in self._values:
            if key in self._in_progress:
                cycle = [local for _, local in [*self._in_progress][[*self._in_progress].index(key) :]]
                raise BridgeError("circular definition: " + " -> ".join([*cycle, name]))
            self._in_progress[key] = None
            try:
                self._values[key] = self._resolve(instance, name)
            finally:
                del self._in_progress[key]
        return self._values[key]

    def exposed_value(self, instance: Instance, name: str, asker: Instance | None = None) -> Scaled:
        """Resolve a name as others see it: an exposure, else any variable, else an ancestor's."""
        for holder in instance.lineage():
            local = variable_behind(holder, self.dynamics(holder), name, self.notices)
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
        return self.external_inputs.supply_requirement(
            asker, name, self.types.dimension(requirement.get("dimension"))
        )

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
            return self._resolve_area(instance)
        if name in dynamics.formulas:
            return self._define(instance, name, self._translate(instance, dynamics.formulas[name]))
        if name in dynamics.derived:
            return self._define(instance, name, self._select(instance, name))
        if name in instance.assigned and name not in instance.type.values:
            return self.fixed.assigned_value(instance, name)
        if name == "index" and instance.slot == MEMBERS and name not in instance.type.values:
            return Scaled(Num(float(instance.index)))
        if declaration is not None and declaration.tag == "DerivedParameter":
            return self.fixed.declared_value(instance, declaration)
        if declaration is not None and (weight := self.external_inputs.supply_weight(instance, declaration)):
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
            given = self.exposed_value(instance.parent or instance, name, instance)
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

    def _resolve_area(self, cell: Instance) -> Scaled:
        """Resolve the area as a size, so that it cancels against the densities that are stored as totals."""
        known = self.dynamics(cell).formulas.get("surfaceArea")
        area = self._translate(cell, known) if known else self._select(cell, "surfaceArea")
        value = area.at(scale_of(units.AREA))
        if names(value):
            raise BridgeError(f"the area of {cell.element.label} is not a constant", cell.element.where)
        return self.parameters.area(cell, evaluate(value, {}))

    def _select(self, instance: Instance, name: str) -> Scaled:
        """Resolve a derived variable that has a `select`, as the sum or product of what that reaches."""
        declaration = self.dynamics(instance).derived[name]
        path, _, variable = declaration.get("select").rpartition("/")
        reduce, place = REDUCTIONS.get(declaration.get("reduce")), instance.element.where
        if peer := self.external_inputs.supply_peer_variable(
            instance, path, variable, self._dimension(instance, name)
        ):
            return peer
        try:
            found = select_instances(instance, path, declaration, self.notices)
        except BridgeError as error:
            if declaration.get("required") != "false":
                raise error.located(place) from None
            found = []
        self.consulted.update(found)
        values = [self.defer_errors(item.element.where, self.exposed_value, item, variable) for item in found]
        is_attached = path.partition("[")[0] in instance.type.declared("Attachments")
        if instance.parent is None and reduce == "add" and is_attached:
            current = self.external_inputs.supply_current(self._dimension(instance, name) or units.NONE)
            if current:
                values.append(current)
        wanted = self._dimension(instance, name)
        for item in (item for item in found if item.is_attached and self.defines(item, variable)):
            if wanted is not None and self._dimension(item, variable) not in (None, wanted):
                text = (
                    f"{instance.element.label} takes '{variable}' of {item.element.label} as a bare number"
                    " in SI, as in jNeuroML, since the dimensions differ"
                )
                self.notices.add(item.element.where, text, "use an input or synapse made for this cell")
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
        return self.give_name(instance, name, value, self._dimension(instance, name))

    def give_name(
        self,
        instance: Instance,
        name: str,
        value: Scaled,
        dimension: Dimension | None,
        sharers: object = None,
    ) -> Scaled:
        """Define a variable for a value, and return a reference to it. A plain number gets no name.

        With `sharers`, the value is fixed for the run, and all calls with the same sharers, name and
        expression get one variable.
        """
        scale = value.scale
        if dimension is not None:
            for size, count in scale.sizes:
                dimension = dimension.times(self.parameters.size_dimensions[size], -count)
            scale = scale_of(dimension).times(self.parameters.with_units(scale.sizes))
        expr, is_parameter = value.at(scale), sharers is not None
        if not names(expr) and not uses(expr, "random"):
            return Scaled(Num(evaluate(expr, {})), scale)
        key = self._sharing_keys.setdefault((sharers, name, expr), object()) if is_parameter else False
        flat_name, where = self.sources.name(instance, name, shared=key), instance.element.where
        if is_parameter and (uses(expr, "random") or any(used in self.states for used in names(expr))):
            self.states[flat_name] = State(ZERO, expr, dimension or units.NONE, where=where)  # drawn once
        else:
            origin = "" if scale.sizes or dimension is None or is_parameter else self._origin(instance, name)
            self.derived[flat_name] = Derived(expr, dimension, origin, is_parameter, where=where)
        return Scaled(Name(flat_name), scale)

    def add_recording(self, instance: Instance, name: str, as_shown: bool = True) -> str:
        """Add a derived variable that an output can record, and return its provisional name.

        It holds what jLEMS would record for the name or, unless `as_shown`, what the instance itself has.
        """
        dynamics, is_own = self.dynamics(instance), self.defines(instance, name)
        shown = variable_behind(instance, dynamics, name, self.notices) if is_own and as_shown else name
        local = (shown or name) if is_own else dynamics.exposures.get(name, name)
        if not self.defines(instance, local) and name != "t":
            holder = next((i for i in instance.lineage() if self.defines(i, name)), None)
            if holder is None or name not in instance.type.declared("Requirement"):
                self.exposed_value(instance, name)
                raise BridgeError(f"{instance.element.label} has no variable '{name}'")
            return self.add_recording(holder, name)
        dimension = self._dimension(instance, local) or (units.TIME if local == "t" else units.NONE)
        flat_name = self.sources.name(instance, local if shown else f"{name} shown", recorded=True)
        expr = self.value(instance, local).at(scale_of(dimension)) if shown else ZERO
        self.derived[flat_name] = Derived(
            expr, dimension, instance.path_to(name), where=instance.element.where
        )
        return flat_name
