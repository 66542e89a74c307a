"""Reading `dynamics`: parameters, derived and state variables and events, with numbers as written."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from nml_bridge.errors import BridgeError
from nml_bridge.formats.yaml import keys
from nml_bridge.formats.yaml.node_reader import Fields, NodeReader
from nml_bridge.formats.yaml.nodes import YamlNode
from nml_bridge.formats.yaml.read.equations import EquationReader, WrittenEquation, check_total_size
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model import units
from nml_bridge.model.expr import Expr, Num
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.parsing import NAME, RESERVED_NAMES, UserFunctions
from nml_bridge.model.typography import plain_text
from nml_bridge.model.units import Dimension
from nml_bridge.model.variables import Derived, Event, Parameter, State

_Item = TypeVar("_Item")

_COUPLINGS = ("coupling_inputs", "coupling_terms")
_QUANTITIES = ("parameters", *_COUPLINGS, "derived_parameters", "derived_variables", "state_variables")
_UNITS_WITHOUT_DIMENSION = ("arbitrary_unit", "per_unit", "a.u.")
_NUMBER_THEN_UNIT = re.compile(
    r"\s*[-+]?[0-9.]+([eE][-+]?[0-9]+|(\s*\*\s*10)?\^-?[0-9]+)?\s*(?![eE][-+]?[0-9])([^\W\d_]|°)"
)
_TVBO_INITIAL_VALUE = 0.1


def _require_finite(converted: float) -> float:
    if math.isinf(converted):
        raise BridgeError("the value is too large for double precision once its unit is converted")
    return converted


class DynamicsReader:
    """Reads `dynamics` into `model`, and gathers what the later steps need to know about the file.

    That is each name's unit as written (`stated_units`), whether any unit stood right after a number
    (`has_inline_units`), the equations labelled `empirical`, the `delays` that have a unit, in ms, and the
    model's name for each of the file's events (`event_names`).
    """

    def __init__(self, reader: NodeReader, node: YamlNode, operators: UserFunctions | None = None) -> None:
        self.reader = reader
        self.stated_units: dict[str, str] = {}
        self.has_inline_units = False
        self.delays: dict[str, float] = {}
        self.empirical: set[str] = set()
        self.without_initial_value: list[str] = []
        fields = reader.fields(node, keys.DYNAMICS, "the dynamics")
        check_total_size(reader, node)
        self.sections = {
            key: self._section_entries(fields, key) for key in (*_QUANTITIES, "events", "functions")
        }
        self.known = self._declared_names()
        self.event_names: dict[str, str] = {}
        for name in self.sections["events"]:
            self.event_names[name] = self._event_name(name)
        self.equations = EquationReader(reader, self.known, self.sections["functions"], operators)
        self.model = self._read_model(fields)

    def _read_model(self, fields: Fields) -> FlatModel:
        parameters = self._read_section("parameters", self._read_parameter, Parameter(1.0))
        for section in _COUPLINGS:
            parameters |= self._read_section(section, self._read_coupling, Parameter(0.0))
        if couplings := [name for section in _COUPLINGS for name in self.sections[section]]:
            self.reader.notices.append(f"a single node has no coupling, so {', '.join(couplings)} = 0")
        constants = self._read_section("derived_parameters", self._read_derived, Derived(Num(1.0)))
        derived = {name: replace(item, is_parameter=True) for name, item in constants.items()}
        derived |= self._read_section("derived_variables", self._read_derived, Derived(Num(1.0)))
        states = self._read_section("state_variables", self._read_state, State())
        if unset := ", ".join(self.without_initial_value):
            self.reader.notices.append(f"without an initial_value, {unset} = 0.1 at the start, as in TVBO")
        events = self._read_section("events", self._read_event, Event())
        if self.equations.uses_pi:
            parameters["pi"] = Parameter(math.pi)
        return FlatModel(
            self.reader.text(fields["name"], "the model's name") if "name" in fields else "model",
            parameters,
            derived,
            states,
            {self.event_names[name]: event for name, event in events.items()},
            info=self.reader.info(fields, keys.DYNAMICS, "the dynamics"),
        )

    def _section_entries(self, fields: Fields, key: str) -> dict[str, YamlNode]:
        """The entries of a section by name, without those whose name is reported as unusable."""
        entries = dict(self.reader.named(fields.get(key), f"'{key}'"))
        for name, node in list(entries.items()):
            inner = node.value.get("name") if isinstance(node.value, dict) else None
            if not re.fullmatch(NAME, name):
                hint = "use letters, digits and '_', and start with a letter"
                self.reader.report(entries.pop(name), f"'{name[:80]}' cannot be a name", hint)
            elif name in RESERVED_NAMES:
                meaning = "the time" if name == "t" else "a word of the expression syntax"
                self.reader.report(entries.pop(name), f"'{name}' is {meaning}", "choose another name")
            elif inner is not None and inner.value != name:
                self.reader.report(inner, f"the 'name' of '{name}' differs from its key", "remove it")
        return entries

    def _declared_names(self) -> dict[str, YamlNode]:
        known: dict[str, YamlNode] = {}
        for section in _QUANTITIES:
            for name, node in list(self.sections[section].items()):
                if name in known:
                    del self.sections[section][name]
                    self.reader.report(node, f"duplicate name '{name}'", f"also on line {known[name].line}")
                known.setdefault(name, node)
        return known

    def _event_name(self, given: str) -> str:
        """Rename an event that has a variable's name. TVBO allows that, but here events can be recorded."""
        if given not in self.known:
            return given
        name = fresh_name(
            given, self.known, self.sections["events"], self.event_names.values(), suffix="_event"
        )
        self.reader.notices.append(f"the event '{given}' is called '{name}', since its name is taken")
        return name

    def _read_section(
        self, section: str, read: Callable[[str, YamlNode], _Item], stand_in: _Item
    ) -> dict[str, _Item]:
        """Read each entry. One with a mistake gets a stand-in, so that the model's checks can still run."""
        found = dict.fromkeys(self.sections[section], stand_in)
        for name, node in self.sections[section].items():
            with self.reader.attempt(node, f"'{name}': "):
                found[name] = read(name, node)
        return found

    def _read_unit(self, name: str, fields: Fields, info: dict[str, Any]) -> Dimension | None:
        """Note an entry's `unit` in `stated_units`, or in `info` if it is nominal. Return its dimension."""
        text = self.reader.text(fields["unit"], f"the unit of '{name}'").strip() if "unit" in fields else ""
        if text in _UNITS_WITHOUT_DIMENSION:
            info[keys.NOMINAL_UNIT] = text
        elif text:
            with self.reader.attempt(fields["unit"], f"'{name}': "):
                dimension = units.parse_unit(text).dimension
                self.stated_units[name] = text
                return dimension
        return None

    def _check_inline_unit(self, name: str, node: YamlNode, unit: str) -> None:
        self.has_inline_units = True
        stated = self.stated_units.get(name, unit)
        if units.parse_unit(stated).dimension != units.parse_unit(unit).dimension:
            raise self.reader.error(node, f"wrong dimension: '{name}' has the unit {stated}, not {unit}")

    def _read_parameter(self, name: str, node: YamlNode) -> Parameter:
        what = f"the parameter '{name}'"
        fields = self.reader.fields(node, keys.PARAMETER, what, shorthand="value")
        info = self.reader.info(fields, keys.PARAMETER, what)
        self._read_unit(name, fields, info)
        given = self.reader.required(fields, "value", node, what)
        if isinstance(given.value, list):
            raise self.reader.error(given, f"parameters that are arrays are not supported: '{name}'")
        text = self.reader.text(given, what)
        # Without this, `1/C` would be one per coulomb.
        if any(word in self.known for word in re.findall(rf"(?:^\s*|^[-+0-9.eE\s]*[*/]\s*)({NAME})", text)):
            raise self.reader.error(
                given, f"{what} is not a number", "formulas go under 'derived_parameters'"
            )
        value, unit = self.reader.quantity(given, what)
        if unit:
            self._check_inline_unit(name, given, unit)
            self.stated_units[name] = unit
        parameter = Parameter(value, self.stated_units.get(name), info=info, where=self.reader.at(given))
        _require_finite(parameter.coherent)
        return parameter

    def _read_coupling(self, name: str, node: YamlNode) -> Parameter:
        what = f"the coupling input '{name}'"
        fields = self.reader.fields(node, keys.COUPLING, what)
        info = self.reader.info(fields, keys.COUPLING, what)
        if "value" in fields and self.reader.quantity(fields["value"], what)[0]:
            self.reader.no_effect(fields["value"], f"the 'value' of {what}", "move it to 'parameters'")
        return Parameter(0.0, info={"description": "Coupling input", **info}, where=self.reader.at(node))

    def _read_equation(
        self, name: str, key: str, node: YamlNode, info: dict[str, Any], cases: YamlNode | None = None
    ) -> WrittenEquation:
        equation = self.equations.equation(node, f"the {key} of '{name}'", cases)
        if equation.info:
            info[key] = equation.info
        if equation.is_empirical:
            self.empirical.add(self.event_names[name] if key != "equation" else name)
        return equation

    def _read_derived(self, name: str, node: YamlNode) -> Derived:
        what = f"'{name}'"
        fields = self.reader.fields(node, keys.DERIVED, what, shorthand="equation")
        info = self.reader.info(fields, keys.DERIVED, what)
        dimension = self._read_unit(name, fields, info)
        if self.reader.items(fields.get("cases")):
            fields.setdefault("equation", YamlNode({}, node.line))
        given = self.reader.required(fields, "equation", node, what)
        equation = self._read_equation(name, "equation", given, info, fields.get("cases"))
        expression = self.equations.definition(equation, name)
        return Derived(expression, dimension, info=info, where=self.reader.at(equation.rhs))

    def _read_state(self, name: str, node: YamlNode) -> State:
        what = f"the state variable '{name}'"
        fields = self.reader.fields(node, keys.STATE, what)
        info = self.reader.info(fields, keys.STATE, what)
        self._read_unit(name, fields, info)
        initial: Expr = Num(_TVBO_INITIAL_VALUE)
        of_interest = False
        with self.reader.attempt(fields.get("initial_value", node), f"the initial value of '{name}': "):
            if "initial_value" in fields:
                initial = self._read_initial(name, fields["initial_value"])
            else:
                self.without_initial_value.append(name)
            if "variable_of_interest" in fields:
                of_interest = self.reader.flag(fields["variable_of_interest"], "variable_of_interest")
        if info.pop("domain", None) is not None:
            with self.reader.attempt(node):
                info["domain"] = self._read_domain(fields["domain"], f"the domain of '{name}'")
        equation = self._read_equation(
            name, "equation", self.reader.required(fields, "equation", node, what), info
        )
        derivative = self.equations.definition(equation, name, is_state=True)
        dimension = units.parse_unit(self.stated_units[name]).dimension if name in self.stated_units else None
        where = self.reader.at(equation.rhs)
        return State(derivative, initial, dimension, of_interest=of_interest, info=info, where=where)

    def _read_initial(self, name: str, node: YamlNode) -> Expr:
        what = f"the initial value of '{name}'"
        if not _NUMBER_THEN_UNIT.match(plain_text(self.reader.text(node, what))):
            return self.equations.expression(node, what)
        number, unit = self.reader.quantity(node, what)
        self._check_inline_unit(name, node, unit)
        given, stated = units.parse_unit(unit), units.parse_unit(self.stated_units.setdefault(name, unit))
        return Num(
            number if given == stated else _require_finite(stated.from_coherent(given.to_coherent(number)))
        )

    def _read_domain(self, node: YamlNode, what: str) -> dict[str, Any]:
        fields = self.reader.fields(node, keys.DOMAIN, what)
        domain = self.reader.info(fields, keys.Keys("", " ".join(keys.DOMAIN.accepted)), what)
        enforce = domain.get("enforce", "none")
        if enforce not in ("none", "clamp", "wrap"):
            raise BridgeError(f"'enforce' in {what} must be none, clamp or wrap", self.reader.at(node))
        if enforce != "none":
            low, high = domain.setdefault("lo", -math.inf), domain.setdefault("hi", math.inf)
            is_range = all(type(bound) in (int, float) for bound in (low, high)) and low < high
            if not is_range or (enforce == "wrap" and math.isinf(high - low)):
                raise self.reader.error(node, f"to be enforced, {what} needs numbers 'lo' and 'hi', lo < hi")
        return domain

    def _read_event(self, name: str, node: YamlNode) -> Event:
        what = f"the event '{name}'"
        fields = self.reader.fields(node, keys.EVENT, what)
        info = self.reader.info(fields, keys.EVENT, what)
        if "after" not in fields:
            self.reader.required(fields, "condition", node, what)
            if "delay" in fields:
                raise self.reader.error(fields["delay"], f"{what} has a 'delay' but no 'after' to count from")
        parts = {
            key: self._read_equation(name, key, fields[key], info)
            for key in ("condition", "affect", "delay")
            if key in fields
        }
        event = Event(
            after=self._read_leaders(fields.get("after"), what), info=info, where=self.reader.at(node)
        )
        for key, part in parts.items():
            role = f"the {key} of '{name}'"
            if key == "condition":
                event = replace(
                    event, condition=self.equations.condition(self.equations.forbid_lhs(part, role).rhs, role)
                )
            elif key == "delay":
                event = replace(
                    event, delay=self._read_delay(name, self.equations.forbid_lhs(part, role), role)
                )
            else:
                affect = self.equations.assignments(part, role, self.sections["state_variables"])
                event = replace(event, affect=tuple(affect))
        return event

    def _read_delay(self, name: str, delay: WrittenEquation, what: str) -> Expr:
        if delay.cases or not _NUMBER_THEN_UNIT.match(plain_text(self.reader.text(delay.rhs, what))):
            return self.equations.value(delay, what)
        number, unit = self.reader.quantity(delay.rhs, what)
        self.delays[self.event_names[name]] = units.coherent_value(f"{number!r} {unit}", units.TIME, what)
        return Num(number)

    def _read_leaders(self, node: YamlNode | None, what: str) -> tuple[str, ...]:
        leaders = []
        for item in self.reader.items(node):
            name = self.reader.text(item, f"'after' of {what}")
            if name in self.event_names:
                leaders.append(self.event_names[name])
            else:
                hint = self.reader.nearest(name, self.event_names)
                self.reader.report(item, f"{what} comes after the unknown event '{name[:80]}'", hint)
        return tuple(leaders)
