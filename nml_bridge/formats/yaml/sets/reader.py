"""Reading what concerns sets. It is taken out of `dynamics` first, and put into the model afterwards."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from nml_bridge.errors import BridgeError, Problem
from nml_bridge.formats.yaml import keys
from nml_bridge.formats.yaml.node_reader import Fields, NodeReader
from nml_bridge.formats.yaml.nodes import YamlNode
from nml_bridge.formats.yaml.sets.grid import stop_if_more
from nml_bridge.formats.yaml.sets.inference import with_sets_inferred, with_sets_of_users
from nml_bridge.formats.yaml.sets.values import TABLE, read_varying, unit_among, varies
from nml_bridge.model.expr import ZERO, Expr, Name, Op, names, transform
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.parsing import NAME, UserFunctions
from nml_bridge.model.sets import AXIAL, OPERATORS
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.model.varying import MEASURES

if TYPE_CHECKING:
    from nml_bridge.formats.yaml.sets.structure import Structure

_Item = TypeVar("_Item", Parameter, Derived, State, Event)
_QUANTITIES = ("parameters", "derived_parameters", "derived_variables", "state_variables")
_AT_PRE = re.compile(rf"pre\(\s*({NAME})\s*\)")
_IMPLIED_MEASURES = ("area", "distance", "length", "diameter")


def _operator(name: str, args: tuple[Expr, ...]) -> Expr:
    if len(args) != OPERATORS[name]:
        example = "axial(v, r_a), with the potential and the resistivity" if name == AXIAL else f"{name}(x)"
        noun = "argument" if len(args) == 1 else "arguments"
        raise BridgeError(f"{name} is called with {len(args)} {noun}", hint=f"write {example}")
    return Op(name, args)


class SetsReader:
    """Reads what concerns sets, around the reader of the equations.

    That reader is given `dynamics`, from which values that vary and `pre(...)` in `after` have been taken
    out, and the `operators` of sets. `complete` then puts the sets into the model that it has read.
    """

    def __init__(self, reader: NodeReader, top: Fields, dynamics: YamlNode) -> None:
        self.reader, self.top, self.dynamics = reader, top, dynamics
        self.operators: UserFunctions = {}
        self.values: dict[str, YamlNode] = {}
        self.after_pre: dict[str, list[YamlNode]] = defaultdict(list)
        self.implied: list[str] = []
        self.sections = dict(reader.mapping(dynamics, "the dynamics"))
        self.over = {
            (section == "events", name): node
            for section in (*_QUANTITIES, "events")
            for name, fields in self._entries(section).items()
            if (node := fields.get("over")) and not node.is_null
        }
        self.has_sets = bool(
            self.over or {"sets"} & self.sections.keys() or {"tables", "morphologies"} & top.keys()
        )
        if self.has_sets:
            self.operators = {name: partial(_operator, name) for name in OPERATORS}
            self._take_out()
            self.dynamics = replace(dynamics, value=self.sections)

    def _nodes(self, section: str) -> dict[str, YamlNode]:
        """A section's entries by name. What is wrong with them is for the other reader to report."""
        try:
            return NodeReader("").named(self.sections.get(section), section)
        except BridgeError:
            return {}

    def _entries(self, section: str) -> dict[str, dict[str, YamlNode]]:
        return {
            name: node.value for name, node in self._nodes(section).items() if isinstance(node.value, dict)
        }

    def _take_out(self) -> None:
        """Set aside varying values and `pre(...)` leaders, and declare implied parameters such as `area`."""
        for section in ("parameters", "events"):  # copies, since aliases share nodes
            if node := self.sections.get(section):
                self.sections[section] = _copy(node, depth=2)
        declared = {name for section in _QUANTITIES for name in self._nodes(section)}
        parameters = self.sections.get("parameters")
        if parameters is None or parameters.is_null:
            parameters = self.sections["parameters"] = YamlNode({}, self.dynamics.line)
        if len(self.reader.mapping(self.top.get("morphologies"), "'morphologies'")) == 1:
            self.implied = [name for name in _IMPLIED_MEASURES if name not in declared]
        for name in self.implied:
            texts = {"name": name, "value": name, "unit": MEASURES[name]}
            entry = YamlNode(
                {key: YamlNode(text, parameters.line) for key, text in texts.items()}, parameters.line
            )
            if isinstance(parameters.value, dict):
                parameters.value[name] = entry
            elif isinstance(parameters.value, list):
                parameters.value.append(entry)
        for name, fields in self._entries("parameters").items():
            if (value := fields.get("value")) and varies(value):
                self.values[name] = value
                fields["value"] = YamlNode("1" if "unit" in fields else f"1 {unit_among(value)}", value.line)
        for name, fields in self._entries("events").items():
            if after := fields.get("after"):
                others = []
                for item in self.reader.items(after):
                    if match := isinstance(item.value, str) and _AT_PRE.fullmatch(item.value):
                        self.after_pre[name].append(YamlNode(match[1], item.line))
                    else:
                        others.append(item)
                fields["after"] = YamlNode(others, after.line)

    def complete(self, model: FlatModel, event_names: Mapping[str, str]) -> FlatModel:
        """Add the sets and all that was set aside. `event_names` maps the file's names to the model's."""
        if not self.has_sets:
            return model
        from nml_bridge.formats.yaml.sets.structure import Structure

        reader, before = self.reader, len(self.reader.problems)
        columns: dict[str, list[str]] = defaultdict(list)
        for name in (name for name, value in self.values.items() if value.value == TABLE):
            node = self.over.get((False, name))
            columns[str(node.value) if node else "compartments"].append(name)
        structure = Structure(reader, self.top, self.sections.get("sets"), columns)
        over: dict[str, str] = {}
        for (is_event, name), node in self.over.items():
            with reader.attempt(node):
                over[event_names.get(name, name) if is_event else name] = structure.over(node)
        stop_if_more(reader, before)

        def with_over(items: Mapping[str, _Item]) -> dict[str, _Item]:
            return {name: replace(item, over=over.get(name)) for name, item in items.items()}

        model = self._with_names_as_operands(model)
        model = replace(
            model,
            parameters=with_over(model.parameters),
            derived=with_over(model.derived),
            states=with_over(model.states),
            events=self._events(with_over(model.events), event_names),
            sets=structure.sets,
            morphologies=structure.morphologies,
        )
        if self._infers_from_users():
            stated = {
                n for section in _QUANTITIES for n, own in self._entries(section).items() if "over" in own
            }
            model = with_sets_of_users(
                model, {*model.parameters, *model.derived} - stated - set(self.implied)
            )
        parameters = self._parameters(structure, dict(model.parameters), names(*model.expressions()))
        model = replace(model, parameters=parameters)
        stop_if_more(reader, before)
        structure.report_unused_tables()
        model = replace(model, source_files=tuple(dict.fromkeys(structure.files)))
        return with_sets_inferred(model, structure.only_compartments())

    def _infers_from_users(self) -> bool:
        """Whether the file was converted from a source, in format version 3 or later."""
        block = self.top[keys.BLOCK].value if keys.BLOCK in self.top else None
        return (
            isinstance(block, dict)
            and "outline" in block
            and self.reader.integer(block["format_version"], "the format version") >= 3
        )

    def _parameters(
        self, structure: Structure, found: dict[str, Parameter], used: list[str]
    ) -> dict[str, Parameter]:
        for name in set(self.implied).difference(used):
            found.pop(name, None)
        for name, value in self.values.items():
            if name in found:
                with self.reader.attempt(value, f"'{name}': "):
                    found[name] = read_varying(structure, name, found[name], value)
        return found

    def _events(self, found: dict[str, Event], event_names: Mapping[str, str]) -> dict[str, Event]:
        for name, nodes in self.after_pre.items():
            leaders = [str(node.value) for node in nodes]
            for node, leader in zip(nodes, leaders, strict=True):
                if leader not in event_names:
                    cause = f"the event '{name}' comes after the unknown event '{leader[:80]}'"
                    self.reader.report(node, cause, self.reader.nearest(leader, event_names))
            if key := event_names.get(name):
                found[key] = replace(found[key], after_pre=tuple(event_names.get(n, n) for n in leaders))
        return found

    def _with_names_as_operands(self, model: FlatModel) -> FlatModel:
        """Report each operator of sets that is applied to anything but names.

        An unknown name has become zero by now and was reported, so an operator on it just becomes zero.
        """
        before = len(self.reader.problems)

        def check_operands(expr: Expr) -> Expr:
            if not isinstance(expr, Op) or expr.op not in OPERATORS:
                return expr
            if all(isinstance(arg, Name) for arg in expr.args):
                return expr
            if ZERO not in expr.args or not before:
                raise BridgeError(f"{expr.op}() takes names", hint="make its argument a derived variable")
            return ZERO

        items: dict[str, Derived | State | Event] = {**model.derived, **model.states, **model.events}
        for name, item in items.items():
            try:
                for expr in item.expressions():
                    transform(expr, check_operands)
            except BridgeError as error:
                self.reader.add(Problem(f"'{name}': {p.message}", item.where, p.hint) for p in error.problems)
        stop_if_more(self.reader, before)
        return model.mapped(lambda expr: transform(expr, check_operands))


def _copy(node: YamlNode, depth: int) -> YamlNode:
    if not depth or isinstance(node.value, str):
        return node
    if isinstance(node.value, list):
        return replace(node, value=[_copy(item, depth - 1) for item in node.value])
    return replace(node, value={key: _copy(item, depth - 1) for key, item in node.value.items()})
