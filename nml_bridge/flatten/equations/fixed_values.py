"""Values that jLEMS computes once, before a run: derived parameters, global constants and <Assign>s."""

from __future__ import annotations

from contextlib import suppress
from typing import Protocol

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.dynamics.definition import TypeDynamics, formula
from nml_bridge.flatten.equations.parameters import Parameters
from nml_bridge.flatten.equations.scaled import Scaled, translate
from nml_bridge.flatten.instantiate.component import Component
from nml_bridge.flatten.instantiate.instance import MEMBERS, Instance
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.model.element import Element
from nml_bridge.model.expr import ZERO, Num, names, uses
from nml_bridge.model.units import Dimension


class _Equations(Protocol):
    """What this module needs of InstanceEquations, which imports it."""

    types: Definitions
    parameters: Parameters
    notices: Notices

    def dynamics(self, instance: Instance) -> TypeDynamics: ...
    def value(self, instance: Instance, name: str) -> Scaled: ...
    def give_name(
        self, instance: Instance, name: str, value: Scaled, dimension: Dimension | None, sharers: object
    ) -> Scaled: ...


class FixedValues:
    """Resolves the values that are fixed for a run. `given` has each <Assign> that has been read."""

    def __init__(self, equations: _Equations) -> None:
        self._equations = equations
        self._unplaced: dict[Component, Instance] = {}
        self._constants: dict[str, Scaled] = {}
        self.given: dict[tuple[Instance, str], Scaled] = {}

    def hiding_constant(self, name: str) -> Element | None:
        """Find the global constant with this symbol, which hides any variable of the same name."""
        constant = self._equations.types.constants.get(name)
        return constant if constant and constant.get("symbol") else None

    def constant(self, asker: Instance, symbol: str) -> Scaled:
        """Resolve a global constant, which may be a product or quotient of others."""
        equations, known = self._equations, self._equations.types.constants
        declaration, expr = known[symbol], None
        if {"*", "/"} & set(declaration.get("value")):
            with suppress(BridgeError):  # or else a unit, such as mS/cm2
                expr = formula(declaration).expr
        if expr is None or not known.keys() >= set(names(expr)):
            return equations.parameters.constant(asker, declaration)
        if symbol not in self._constants:
            value = translate(expr, lambda name: self.constant(asker, name))
            self._constants[symbol] = equations.give_name(
                asker, symbol, value, self._dimension(declaration), self
            )
        return self._constants[symbol]

    def _dimension(self, declaration: Element) -> Dimension | None:
        try:
            return self._equations.types.dimension(declaration.get("dimension"))
        except BridgeError as error:
            raise error.located(declaration.where) from None

    def declared_value(self, instance: Instance, declaration: Element) -> Scaled:
        """Resolve a parameter, constant, property or derived parameter, even if a variable has its name."""
        equations, name = self._equations, declaration.get("name")
        if declaration.tag != "DerivedParameter":
            return equations.parameters.value(instance, declaration, None)
        if name in instance.component.selected:
            return self._select_parameter(instance, declaration)
        order = [n for n, item in instance.type.values.items() if item.tag == "DerivedParameter"]
        later = order[order.index(name) :]

        def lookup(used: str) -> Scaled:
            return self._read_too_early(declaration, used) if used in later else self._read(instance, used)

        try:
            value = translate(formula(declaration).expr, lookup)
        except BridgeError as error:
            raise error.located(declaration.where) from None
        return equations.give_name(instance, name, value, self._dimension(declaration), instance.component)

    def _read(self, instance: Instance, name: str) -> Scaled:
        is_hidden = name in instance.type.values and name in self._equations.dynamics(instance)
        if is_hidden:
            return self.declared_value(instance, instance.type.values[name])
        return self._equations.value(instance, name)

    def _read_too_early(self, declaration: Element, used: str) -> Scaled:
        text = (
            f"{declaration.label} reads '{used}' as 0, as in jNeuroML, which computes derived parameters in"
            " the order of the file, and a type's own before inherited ones"
        )
        self._equations.notices.add(declaration.where, text, "put them in order, or write the formula out")
        return Scaled(ZERO)

    def _select_parameter(self, instance: Instance, declaration: Element) -> Scaled:
        holder = instance.component.selected[declaration.get("name")]
        path, _, name = declaration.get("select").rpartition("/")
        if name in holder.type.declared("DerivedParameter") and holder in [*instance.component.walk()][1:]:
            return self._read_too_early(declaration, name)
        with suppress(BridgeError):
            if (placed := instance.find(path)).component is holder:
                return self._read(placed, name)
        unplaced = self._unplaced.setdefault(holder, Instance(holder, None, "", "", instance.serial))
        return self._read(unplaced, name)

    def assigned_value(self, instance: Instance, name: str) -> Scaled:
        """Resolve the <Assign> that sets a name in an instance.

        In a population, its formula sees the member's `index` and own values before the population's.
        """
        if (instance, name) in self.given:
            return self.given[instance, name]
        owner, assignment = instance.assigned[name]
        earlier = list(instance.assigned)[: list(instance.assigned).index(name)]

        def lookup(used: str) -> Scaled:
            if instance.slot != MEMBERS:
                return self._read(owner, used)
            if used in earlier:
                return self.assigned_value(instance, used)
            if used == "index":
                return Scaled(Num(float(instance.index)))
            own = instance.type.values.get(used) or instance.type.declared("Property").get(used)
            has_value = own is not None and (own.tag != "Property" or own.get("defaultValue"))
            if not has_value and used not in self._equations.dynamics(instance):
                return self._read(owner, used)
            if used in owner.type.values:
                text = (
                    f"in this <Assign>, '{used}' is the member's and not that of {owner.element.label}, as"
                    " in jNeuroML"
                )
                self._equations.notices.add(
                    assignment.where, text, "rename one of them", topic=id(assignment)
                )
            return self.declared_value(instance, own) if own else Scaled(ZERO)

        expr = formula(assignment).expr
        try:
            value = translate(expr, lookup)
        except BridgeError as error:
            raise error.located(assignment.where) from None
        if uses(expr, "random") and name not in self._equations.dynamics(instance).states:
            dimension = self._dimension(instance.type.declared("Property").get(name, assignment))
            value = self._equations.give_name(instance, name, value, dimension, instance)
        self.given[instance, name] = value
        return value
