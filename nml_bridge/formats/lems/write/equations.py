"""Writing the equations of one component type as LEMS elements, so that none sees a stale value."""

from __future__ import annotations

from dataclasses import dataclass

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.dimensioning import CALIBRATED, CONSTANTS, Dimensioner
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.portability.names import DIMENSIONS
from nml_bridge.formats.lems.portability.spellings import ALWAYS, as_one_comparison
from nml_bridge.formats.lems.printing import portable_text
from nml_bridge.formats.lems.write.lowering import (
    as_arithmetic,
    as_logic,
    cases,
    lower_for_jlems,
    replace_piecewise,
)
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ZERO, Expr, Name, names, uses
from nml_bridge.model.units import NONE, TIME, Dimension

# jLEMS repeats OnStart, each time with the derived values of the time before: eight times in a population.
_START_PASSES = 7


def portable_dimension(dimension: Dimension) -> Dimension:
    """Return the dimension if the exporter knows it, and else NONE: a bare number in the coherent system."""
    return dimension if dimension in DIMENSIONS or dimension in CALIBRATED else NONE


@dataclass(frozen=True)
class _Variable:
    """A declared name: the tag that declares it, and the varying inputs that its value depends on."""

    tag: str
    inputs: frozenset[str]


class LemsEquations:
    """Collects definitions in LEMS names. Each must be given after those that it uses."""

    def __init__(self, identifiers: Identifiers, quantities: Quantities) -> None:
        self.dimensioner = Dimensioner(identifiers.new)
        self.definitions: list[Element] = []
        self._identifiers, self._quantities = identifiers, quantities
        self._variables = {"t": _Variable("Requirement", frozenset({"t"}))}
        self._hoisted: dict[Expr, Name] = {}
        self._start_pass: dict[str, int] = {}

    def declare(self, tag: str, name: str, dimension: Dimension) -> Element:
        """Make known a name that has no formula here."""
        is_fixed = tag in ("Parameter", "Constant")
        self.dimensioner.dimensions[name] = dimension
        if is_fixed:
            self.dimensioner.numbers.add(name)
        self._variables[name] = _Variable(tag, frozenset(() if is_fixed else {name}))
        return element(tag, name=name, dimension=self._quantities.name(dimension))

    def define(self, name: str, expr: Expr, dimension: Dimension | None, **attributes: str | None) -> None:
        """Define a derived variable. Without a dimension, it takes that of its formula."""
        options = [
            (self._hoist_piecewise(value, name), condition and self._hoist_piecewise(condition, name))
            for value, condition in cases(self._lower(expr, name))
        ]
        if dimension is None:
            natural = (self.dimensioner.typed(value)[1] for value, _ in options)
            dimension = portable_dimension(next((d for d in natural if d != NONE), NONE))
        parts = [part for option in options for part in option if part is not None]
        used = [self._variables[n] for n in names(*parts)]
        inputs = self._inputs(*parts)
        # jLEMS evaluates all plain variables before all conditional ones, so their dependants join them.
        if len(options) > 1 or any(variable.tag == "ConditionalDerivedVariable" for variable in used):
            # The exporter makes an `else` of a case without a condition, even of the only one.
            options = options if len(options) > 1 else [(options[0][0], ALWAYS)]
            children = [
                element(
                    "Case",
                    condition=self._condition_text(condition) if condition else None,
                    value=self._text(value, dimension),
                )
                for value, condition in options
            ]
            body = element("ConditionalDerivedVariable", *children)
        else:
            is_fixed = not inputs and all(variable.tag != "DerivedVariable" for variable in used)
            is_fixed = is_fixed and not uses(parts[0], "random") and not attributes.get("exposure")
            tag = "DerivedParameter" if is_fixed else "DerivedVariable"
            body = element(tag, value=self._text(parts[0], dimension))
        self.dimensioner.dimensions[name] = dimension
        if body.tag == "DerivedParameter":
            self.dimensioner.numbers.add(name)
        self._variables[name] = _Variable(body.tag, inputs)
        head = element(body.tag, *body.children, name=name, dimension=self._quantities.name(dimension))
        self.definitions.append(head.with_attributes(**attributes, **body.attributes))

    def define_current(self, name: str, expr: Expr, dimension: Dimension, **attributes: str | None) -> None:
        """Define the current of a synapse, as a plain derived variable with brackets around any sum.

        The exporter reverses its sign only if it is plain, and does so by putting `-1 *` before the text.
        """
        value = self._hoist_piecewise(self._lower(expr, name), name)
        self.declare("DerivedVariable", name, dimension)
        self._variables[name] = _Variable("DerivedVariable", self._inputs(value))
        text = self._text(value, dimension)
        head = element("DerivedVariable", name=name, dimension=self._quantities.name(dimension))
        self.definitions.append(
            head.with_attributes(**attributes, value=f"({text})" if " " in text else text)
        )

    def _inputs(self, *exprs: Expr) -> frozenset[str]:
        return frozenset[str]().union(*(self._variables[name].inputs for name in names(*exprs)))

    def derivative(self, state: str, expr: Expr) -> Element:
        value = self._hoist_piecewise(self._lower(expr, state), f"d{state}")
        rate = self.dimensioner.dimensions[state].per(TIME)
        return element(
            "TimeDerivative", variable=state, value="0" if value == ZERO else self._text(value, rate)
        )

    def start(self, state: str, expr: Expr) -> Element:
        """Return a state's assignment in OnStart, unless it needs more passes than jLEMS makes."""
        value = self._hoist_piecewise(self._lower(expr, state), f"{state}_start")
        passes = [0]
        for name in names(value):
            variable = self._variables[name]
            wait = 1 if variable.tag.endswith("DerivedVariable") else 0
            passes.append(wait + max((self._start_pass.get(n, 0) for n in variable.inputs), default=0))
        self._start_pass[state] = max(passes)
        if max(passes) > _START_PASSES:
            raise BridgeError(
                f"the initial value passes through more than {_START_PASSES} states and derived variables"
                " in turn, which is more than jNeuroML resolves"
            )
        return self._assignment(state, value)

    def test(self, condition: Expr, owner: str, is_watched: bool) -> str:
        """Return the text of an event's condition. It `is_watched` by NEURON if the event sets `v`."""
        logic = as_logic(self._lower(condition, owner))
        return self._condition_text(as_one_comparison(logic) if is_watched else logic)

    def assignment(self, state: str, expr: Expr) -> Element:
        """Return a state's assignment in an event.

        A Piecewise of states becomes arithmetic, since a variable of its own would be a step old.
        """

        def without_cases(choice: Expr) -> Expr:
            return as_arithmetic(choice) if self._inputs(choice) else self._variable_for(choice, state)

        return self._assignment(state, replace_piecewise(self._lower(expr, state), without_cases))

    def unit_constants(self) -> list[Element]:
        """Declare the constants of one unit each that the formulas have needed so far."""
        return [
            element(
                "Constant",
                name=name,
                dimension=self._quantities.name(CONSTANTS[unit]),
                value=self._quantities.text(1.0, CONSTANTS[unit]),
            )
            for unit, name in sorted(self.dimensioner.constants.items())
        ]

    def _lower(self, expr: Expr, owner: str) -> Expr:
        return lower_for_jlems(expr, lambda draw: self._new_variable(draw, f"{owner}_draw"))

    def _hoist_piecewise(self, expr: Expr, owner: str) -> Expr:
        """Move each Piecewise into a variable of its own, which is the only place where LEMS has cases."""
        return replace_piecewise(expr, lambda choice: self._variable_for(choice, owner))

    def _variable_for(self, choice: Expr, owner: str) -> Name:
        if choice not in self._hoisted:
            self._hoisted[choice] = self._new_variable(choice, f"{owner}_part")
        return self._hoisted[choice]

    def _new_variable(self, expr: Expr, wanted_name: str) -> Name:
        name = self._identifiers.new(wanted_name)
        self.define(name, expr, None)
        return Name(name)

    def _assignment(self, state: str, value: Expr) -> Element:
        text = "0" if value == ZERO else self._text(value, self.dimensioner.dimensions[state])
        return element("StateAssignment", variable=state, value=text)

    def _text(self, expr: Expr, dimension: Dimension) -> str:
        return portable_text(self.dimensioner.value(expr, dimension))

    def _condition_text(self, condition: Expr) -> str:
        spelled = as_one_comparison(condition) if uses(condition, "or") else condition
        return portable_text(self.dimensioner.condition(spelled))
