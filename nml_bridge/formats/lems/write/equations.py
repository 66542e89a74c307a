"""The equations of one component type as LEMS elements, in an order in which none sees a stale value."""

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


def portable(dimension: Dimension) -> Dimension:
    """The dimension if NEURON's exporter knows it. Otherwise none: a bare number in the coherent system."""
    return dimension if dimension in DIMENSIONS or dimension in CALIBRATED else NONE


@dataclass(frozen=True)
class _Variable:
    tag: str
    inputs: frozenset[str]


class LemsEquations:
    """Collects definitions in LEMS names. Each must be given after those that it uses."""

    def __init__(self, identifiers: Identifiers, quantities: Quantities) -> None:
        self.dimensioner = Dimensioner(identifiers.new)
        self.definitions: list[Element] = []
        self._identifiers, self._quantities = identifiers, quantities
        self._variables = {"t": _Variable("Requirement", frozenset({"t"}))}
        self._parts: dict[Expr, Name] = {}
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
        """A derived variable. Without a dimension, it takes its formula's."""
        options = [
            (self._hoisted(value, name), condition and self._hoisted(condition, name))
            for value, condition in cases(self._lowered(expr, name))
        ]
        if dimension is None:
            natural = (self.dimensioner.typed(value)[1] for value, _ in options)
            dimension = portable(next((d for d in natural if d != NONE), NONE))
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
                    condition=self._test(condition) if condition else None,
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
        """A synapse's. The exporter turns its sign only if it is plain, by putting `-1 *` before it."""
        value = self._hoisted(self._lowered(expr, name), name)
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
        value = self._hoisted(self._lowered(expr, state), f"d{state}")
        rate = self.dimensioner.dimensions[state].per(TIME)
        return element(
            "TimeDerivative", variable=state, value="0" if value == ZERO else self._text(value, rate)
        )

    def start(self, state: str, expr: Expr) -> Element:
        """An assignment in OnStart."""
        value = self._hoisted(self._lowered(expr, state), f"{state}_start")
        passes = [0]
        for name in names(value):
            variable = self._variables[name]
            wait = variable.tag.endswith("DerivedVariable")
            passes.append(wait + max((self._start_pass.get(n, 0) for n in variable.inputs), default=0))
        self._start_pass[state] = max(passes)
        if max(passes) > _START_PASSES:
            raise BridgeError(
                f"the initial value passes through more than {_START_PASSES} states and derived variables"
                " in turn, which is more than jNeuroML resolves"
            )
        return self._assignment(state, value)

    def test(self, condition: Expr, owner: str, is_watched: bool) -> str:
        """NEURON watches the condition of an event that sets `v`."""
        logic = as_logic(self._lowered(condition, owner))
        return self._test(as_one_comparison(logic) if is_watched else logic)

    def assignment(self, state: str, expr: Expr) -> Element:
        """In an event. A Piecewise of states cannot be a variable of its own, which would be a step old."""

        def without_cases(choice: Expr) -> Expr:
            return as_arithmetic(choice) if self._inputs(choice) else self._part(choice, state)

        return self._assignment(state, replace_piecewise(self._lowered(expr, state), without_cases))

    def unit_constants(self) -> list[Element]:
        return [
            element(
                "Constant",
                name=name,
                dimension=self._quantities.name(CONSTANTS[unit]),
                value=self._quantities.text(1.0, CONSTANTS[unit]),
            )
            for unit, name in sorted(self.dimensioner.constants.items())
        ]

    def _lowered(self, expr: Expr, owner: str) -> Expr:
        return lower_for_jlems(expr, lambda draw: self._new_part(draw, f"{owner}_draw"))

    def _hoisted(self, expr: Expr, owner: str) -> Expr:
        return replace_piecewise(expr, lambda choice: self._part(choice, owner))

    def _part(self, choice: Expr, owner: str) -> Name:
        if choice not in self._parts:
            self._parts[choice] = self._new_part(choice, f"{owner}_part")
        return self._parts[choice]

    def _new_part(self, expr: Expr, wanted_name: str) -> Name:
        name = self._identifiers.new(wanted_name)
        self.define(name, expr, None)
        return Name(name)

    def _assignment(self, state: str, value: Expr) -> Element:
        text = "0" if value == ZERO else self._text(value, self.dimensioner.dimensions[state])
        return element("StateAssignment", variable=state, value=text)

    def _text(self, expr: Expr, dimension: Dimension) -> str:
        return portable_text(self.dimensioner.value(expr, dimension))

    def _test(self, condition: Expr) -> str:
        spelled = as_one_comparison(condition) if uses(condition, "or") else condition
        return portable_text(self.dimensioner.condition(spelled))
