"""Unfolding a component into instances, and connecting them, as each type's <Structure> says."""

from __future__ import annotations

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Problem, collect, did_you_mean
from nml_bridge.flatten.dynamics.definition import formula
from nml_bridge.flatten.instantiate.components import TOO_LARGE_HINT, Component
from nml_bridge.flatten.instantiate.instance import MEMBERS, Instance
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.read.vocabulary import UNSUPPORTED_STRUCTURE
from nml_bridge.model.element import Element
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import names

__all__ = ["MEMBERS", "Connection", "Instance", "InstanceTree"]


@dataclass(frozen=True)
class Connection:
    """A way for events from one instance's port to another's. An empty port means the first.

    `owner` is the instance whose <Structure> made it. `delay` names one of its parameters, if there is a
    delay.
    """

    source: Instance
    source_port: str
    target: Instance
    target_port: str
    owner: Instance
    delay: str


class InstanceTree:
    """All instances of a component, in the order in which they are made, and the connections between them."""

    def __init__(self, component: Component) -> None:
        self.instances: list[Instance] = []
        self.connections: list[Connection] = []
        self.notices = Notices()
        self._counts: Counter[object] = Counter()
        self.root = self._add(component, None, "", "")
        problems: list[Problem] = []
        for instance in self.instances:  # grows as connections attach synapses and inputs
            try:
                self._connect(instance, self._rules(instance.component), {})
            except BridgeError as error:
                if error.problems[0].hint == TOO_LARGE_HINT:
                    raise
                collect(problems, error.located(instance.element.where, f"{instance.element.label}: "))
        if problems:
            raise BridgeError(problems)

    @property
    def runs_in_jlems(self) -> bool:
        """Whether the quirks of jLEMS apply. Subclasses unfold cables, which only NEURON runs."""
        return type(self) is InstanceTree

    def _count(self, what: str, number: int, limit: int, element: Element) -> None:
        self._counts[what] += number
        if self._counts[what] > limit:
            raise BridgeError(
                f"the model has more than the limit of {limit} {what}", element.where, TOO_LARGE_HINT
            )

    def _add(
        self, component: Component, parent: Instance | None, slot: str, path: str, index: int = 0
    ) -> Instance:
        instance = Instance(component, parent, slot, path, len(self.instances), index)
        element, structure = component.element, self._rules(component)
        if self.runs_in_jlems and (parent is None or slot not in parent.type.declared("Children")):
            instance.is_copied = (
                parent is None or slot not in parent.type.declared("Child") or parent.is_copied
            )
        self.instances.append(instance)
        self._count("parts", 1, limits.INSTANCES, element)
        if parent:
            parent.slots.setdefault(slot, []).append(instance)
            parent.by_id.setdefault(str(index) if slot == MEMBERS else element.id, instance)
            if sum(1 for _ in parent.lineage()) > limits.NESTING:
                raise BridgeError(f"{element.label} contains itself, or nests too deep", element.where)
        if component.type.is_a("instance"):
            self._count("cells", 1, limits.CELLS, element)
        for name, child in component.children:
            position = len(instance.slots.get(name, ()))
            is_single = name in component.type.declared("Child")
            step = child.element.id or (name if is_single else f"{name}[{position}]")
            self._add(child, instance, name, instance.path_to(step), position)
        for item in structure:
            if item.tag == "ChildInstance":
                child = component.at(item.get("component"))
                name = item.get("component").rpartition("/")[2]
                self._add(child, instance, name, instance.path_to(child.element.id))
            elif item.tag == "MultiInstantiate":
                self._populate(instance, item)
        return instance

    def _rules(self, component: Component) -> list[Element]:
        """List the rules of a component's <Structure>.

        jLEMS does not let a type inherit them. It fails without the inherited parts, so those are made all
        the same, but inherited connections are not.
        """
        kind, block = component.type, component.type.block("Structure")
        if item := next((item for item in block.walk() if item.tag in UNSUPPORTED_STRUCTURE), None):
            raise BridgeError(f"<{item.tag}> in the type '{kind.name}' is not supported", item.where)
        if kind.author("Structure") is kind:
            return list(block.children)
        if any(item.tag in ("EventConnection", "Tunnel") for item in block.walk()):
            text = (
                f"the type '{kind.name}' makes no connections, here or in jNeuroML, since the <Structure> of"
                f" '{kind.author('Structure').name}' is not inherited"
            )
            self.notices.add(kind.element.where, text, "repeat it in this type")
        return block.all("ChildInstance", "MultiInstantiate")

    def _populate(self, population: Instance, rule: Element) -> None:
        component, element = population.component, population.element
        size = _fixed_value(component, rule.get("number"))
        is_whole = math.isfinite(size) and math.isclose(size, round(size))
        if not 0 <= size < math.inf or (component.type.is_core and not is_whole):
            cause = f"{rule.get('number')} of {element.label} must be a whole number, zero or more"
            raise BridgeError(cause, element.where)
        count = math.floor(size + 0.5)
        if not is_whole:
            text = (
                f"{rule.get('number')} of {element.label} is {size:g}, which is rounded to {count}, as in"
                " jNeuroML"
            )
            self.notices.add(element.where, text, "make it a whole number")
        self._count("cells", count, limits.CELLS, element)
        if count == 0:
            return
        if rule.get("component") or not rule.get("componentType"):
            member = component.at(rule.get("component") or "component")
        else:
            kind = component.type.definitions[rule.get("componentType")]
            member = Component(Element(kind.name, where=rule.where), kind, kind.name)
        for index in range(count):
            made = self._add(member, population, MEMBERS, f"{population.path}[{index}]", index)
            _assign(population, rule, made)
            for item in rule.all("Assign"):
                if alias := element.get(item.get("exposeAs")):
                    made.assigned[alias] = (population, item)

    def _connect(
        self, owner: Instance, rules: list[Element], ends: dict[str, Instance], in_loop: bool = False
    ) -> None:
        """Make the connections in a list of rules. `ends` are what <With> and <ForEach> have named."""

        def end(name: str) -> Instance:
            return ends.get(name) or owner.find(name)

        for item in rules:
            if item.tag == "With":
                ends[item.get("as")] = _find_named_instance(owner, item)
            elif item.tag == "ForEach":
                for member in _find_loop_instances(owner, item):
                    ends[item.get("as")] = member
                    self._count("turns of <ForEach>", 1, 10 * limits.INSTANCES, owner.element)
                    self._connect(owner, list(item.children), ends, in_loop=True)
            elif item.tag == "Tunnel":
                a, b = (self._attach(owner, item, end(item.get(f"end{x}")), f"component{x}") for x in "AB")
                a.peers[item.get("name")], b.peers[item.get("name")] = b, a
                a.is_copied = b.is_copied = False
            elif item.tag == "EventConnection":
                source, target = end(item.get("from")), end(item.get("to"))
                if item.get("receiver"):
                    target = self._attach(owner, item, target, "receiver")
                    target.is_copied &= not in_loop
                else:
                    self._count("plain connections", 1, limits.INSTANCES, owner.element)
                    for assignment in item.all("Assign"):
                        text = (
                            "<Assign> has no effect, here or in jNeuroML, where the connection has no"
                            " receiver"
                        )
                        self.notices.add(assignment.where, text, "name one, or remove it")
                ports = [owner.element.get(item.get(name)) for name in ("sourcePort", "targetPort")]
                self.connections.append(
                    Connection(source, ports[0], target, ports[1], owner, self._delay_parameter(owner, item))
                )

    def _delay_parameter(self, owner: Instance, rule: Element) -> str:
        name = rule.get("delay")
        if name and name not in owner.component.values and not owner.type.is_core:
            text = (
                f"there is no delay, here or in jNeuroML, since {owner.element.label} does not give"
                f" '{name}' as an attribute"
            )
            self.notices.add(rule.where, text, "make it a <Parameter>, and give it there", topic=id(rule))
            return ""
        return name

    def _attach(self, owner: Instance, rule: Element, host: Instance, attribute: str) -> Instance:
        """Put a new instance of the synapse or input that a rule's attribute names on its host."""
        component = owner.component.at(rule.get(attribute))
        if component.type.is_a("baseCell", "baseIonChannel", "network") and component.type.is_core:
            raise BridgeError(f"{component.element.label} is not an input or a synapse")
        if attribute != "componentB":
            self._count("connections and inputs", 1, limits.CONNECTIONS, owner.element)
        slots = host.type.declared("Attachments")
        slot = owner.element.get(rule.get("receiverContainer")) or next(iter(slots), "")
        if slot not in slots:
            place = f"no attachments named '{slot}'" if slots else "no place for synapses or inputs"
            raise BridgeError(f"{host.element.label} has {place}", hint=did_you_mean(slot, slots))
        index = self._counts[host, slot, component]
        self._counts[host, slot, component] += 1
        step = f"{slot}:{component.element.id}:{index}"
        attached = host.by_id[step] = self._add(component, host, slot, host.path_to(step), index)
        attached.is_attached = True
        _assign(owner, rule, attached)
        return attached


def _assign(owner: Instance, rule: Element, target: Instance) -> None:
    for item in rule.all("Assign"):
        target.assigned[item.get("property")] = (owner, item)


def _fixed_value(component: Component, name: str) -> float:
    """Evaluate a parameter, constant or derived parameter, in SI."""
    kind, declaration = component.type, component.type.values.get(name, Element(""))
    if name in component.selected:
        return _fixed_value(component.selected[name], declaration.get("select").rpartition("/")[2])
    if declaration.tag == "DerivedParameter":
        expr = formula(declaration).expr
        return evaluate(expr, {used: _fixed_value(component, used) for used in names(expr)})
    text = kind.declared("Fixed").get(name, declaration).get("value")
    if name not in component.values and not text:
        raise BridgeError(f"{component.element.label} lacks the attribute '{name}'", component.element.where)
    quantity = component.values.get(name) or kind.definitions.quantity(text, None)
    return quantity.value * 10.0**quantity.dimension.si_exponent


def _find_attribute(owner: Instance, name: str) -> str:
    """Find an attribute of an instance or an ancestor, or the one at a path such as `../source`."""
    holder, _, name = name.rpartition("/")
    value = (
        owner.component.at(holder).element.get(name)
        if holder
        else next((item.element.get(name) for item in owner.lineage() if item.element.get(name)), "")
    )
    if not value:
        raise BridgeError(f"the attribute '{name}' is missing")
    return value


def _find_loop_instances(owner: Instance, rule: Element) -> list[Instance]:
    """List what a <ForEach> goes over: the list that an attribute names, or the members of that part."""
    name = _find_attribute(owner, rule.get("instances"))
    for holder in owner.lineage():
        if name in holder.type.declared("Children", "Attachments"):
            return list(holder.slots.get(name, ()))
        if group := holder.by_id.get(name):
            return list(group.slots.get(MEMBERS) or group.only_list)
    raise BridgeError(f"there is no list or population '{name}' around it")


def _find_named_instance(owner: Instance, rule: Element) -> Instance:
    """Find what a <With> names. Its path starts at the nearest ancestor that knows the first step."""
    if rule.get("list"):
        path = f"{_find_attribute(owner, rule.get('list'))}[{_find_attribute(owner, rule.get('index'))}]"
    elif rule.get("instance") in ("this", "parent"):
        return owner.find(rule.get("instance"))
    else:
        path = _find_attribute(owner, rule.get("instance"))
    if not owner.type.is_core and owner.parent:
        with suppress(BridgeError):
            return (owner if path.startswith("./") else owner.parent).find(path)
    steps = [step for step in path.split("/") if step not in ("", ".", "..")] or ["."]
    first = steps[0].partition("[")[0]
    scopes = [item for item in owner.lineage() if item.step(first)]
    # An input list may have the id of the population that it drives.
    scopes.sort(key=lambda item: not item.find(first).members and len(steps) + ("[" in path) > 1)
    return (scopes or [owner.within("network") or owner])[0].find("/".join(steps))
