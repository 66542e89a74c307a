"""The tree of instances that a component unfolds into, and the event connections among them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Problem, collect, did_you_mean, misspelt_as
from nml_bridge.flatten.components import TOO_LARGE_HINT, Component
from nml_bridge.lems.types import ComponentType
from nml_bridge.model.element import Element

MEMBERS = "members"
_STRUCTURE = ("ChildInstance", "MultiInstantiate", "With", "EventConnection", "Tunnel")


@dataclass(eq=False)
class Instance:
    """`path` is how LEMS addresses it from the root. `index` counts within a population or among twins."""

    component: Component
    parent: Instance | None
    slot: str
    path: str
    serial: int
    index: int = 0
    is_attached: bool = False
    slots: dict[str, list[Instance]] = field(default_factory=dict)
    by_id: dict[str, Instance] = field(default_factory=dict)
    peers: dict[str, Instance] = field(default_factory=dict)
    assigned: dict[str, tuple[Instance, Element]] = field(default_factory=dict)

    @property
    def type(self) -> ComponentType:
        return self.component.type

    @property
    def element(self) -> Element:
        return self.component.element

    def lineage(self) -> Iterator[Instance]:
        """Itself, then its ancestors."""
        yield self
        if self.parent:
            yield from self.parent.lineage()

    def within(self, *types: str) -> Instance | None:
        return next((item for item in self.lineage() if item.type.is_a(*types)), None)

    def path_to(self, name: str) -> str:
        return f"{self.path}/{name}" if self.path else name

    @property
    def members(self) -> list[Instance]:
        """A population's cells, however it lists them."""
        listed = [
            cell for item in self.slots.get("instances", []) for cell in item.slots.get("component", [])
        ]
        return self.slots.get(MEMBERS) or listed

    def step(self, name: str) -> Instance | None:
        """One step of a LEMS path."""
        if name in (".", "..", "this", "parent"):
            return self if name in (".", "this") else self.parent
        if match := re.fullmatch(r"(.+)\[([0-9]{1,9})\]", name):
            group = self.step(match[1])
            items = (group.members if group else []) or self.slots.get(match[1], [])
            return items[int(match[2])] if int(match[2]) < len(items) else None
        if name in self.type.declared("Link") and self.parent:
            return self.parent.by_id.get(self.element.get(name))
        if name in self.peers or name in self.by_id:
            return self.peers.get(name) or self.by_id[name]
        if len(self.slots.get(name, ())) == 1:
            return self.slots[name][0]
        # `pop/0/cell` is commonly written for a population that has only a size.
        return self if self.slot == MEMBERS and name == self.element.id else None

    def find(self, path: str) -> Instance:
        found = self
        for name in filter(None, path.split("/")):
            following = found.step(name)
            if following is None:
                group = found.step(name.partition("[")[0])
                known = [*found.by_id, *found.slots]
                hint = f"its size is {len(group.members)}" if group else did_you_mean(name, known)
                raise BridgeError(f"the path '{path}' leads nowhere at '{name}'", hint=hint)
            found = following
        return found


@dataclass(frozen=True)
class Connection:
    """`delay` names a parameter of `owner`, if there is a delay. An empty port means the first."""

    source: Instance
    source_port: str
    target: Instance
    target_port: str
    owner: Instance
    delay: str


class InstanceTree:
    def __init__(self, component: Component) -> None:
        self.instances: list[Instance] = []
        self.connections: list[Connection] = []
        self._counts: Counter[object] = Counter()
        self.root = self._add(component, None, "", "")
        problems: list[Problem] = []
        for instance in self.instances:  # grows as connections attach synapses and inputs
            try:
                self._connect(instance)
            except BridgeError as error:
                if error.problems[0].hint == TOO_LARGE_HINT:
                    raise
                collect(problems, error.located(instance.element.where, f"{instance.element.label}: "))
        if problems:
            raise BridgeError(problems)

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
        element, structure = component.element, component.type.block("Structure")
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
        for item in structure.children:
            if item.tag not in _STRUCTURE:
                raise BridgeError(
                    f"<{item.tag}> in the type '{component.type.name}' is not supported", item.where
                )
            if item.tag == "ChildInstance":
                child = _referred(instance, item.get("component"))
                name = item.get("component").rpartition("/")[2]
                self._add(child, instance, name, instance.path_to(child.element.id))
            elif item.tag == "MultiInstantiate":
                self._populate(instance, item)
        return instance

    def _populate(self, population: Instance, rule: Element) -> None:
        element, size = population.element, population.component.values.get(rule.get("number"))
        if size is None or size.value < 0 or not size.value.is_integer():
            cause = f"{rule.get('number')} of {element.label} must be a whole number, zero or more"
            raise BridgeError(cause, element.where)
        if rule.children:
            raise BridgeError(f"<{rule.children[0].tag}> in <MultiInstantiate> is not supported", rule.where)
        self._count("cells", int(size.value), limits.CELLS, element)
        for index in range(int(size.value)):
            member = _referred(population, rule.get("component"))
            self._add(member, population, MEMBERS, f"{population.path}[{index}]", index)

    def _connect(self, owner: Instance) -> None:
        ends: dict[str, Instance] = {}

        def end(name: str) -> Instance:
            return ends.get(name) or owner.find(name)

        for item in owner.type.block("Structure").children:
            if item.tag == "With":
                ends[item.get("as")] = _located(owner, item)
            elif item.tag == "Tunnel":
                a, b = (self._attach(owner, item, end(item.get(f"end{x}")), f"component{x}") for x in "AB")
                a.peers[item.get("name")], b.peers[item.get("name")] = b, a
            elif item.tag == "EventConnection":
                source, target = end(item.get("from")), end(item.get("to"))
                if item.get("receiver"):
                    target = self._attach(owner, item, target, "receiver")
                else:
                    _assign(owner, item, target)
                ports = [owner.element.get(item.get(name)) for name in ("sourcePort", "targetPort")]
                self.connections.append(
                    Connection(source, ports[0], target, ports[1], owner, item.get("delay"))
                )

    def _attach(self, owner: Instance, rule: Element, host: Instance, attribute: str) -> Instance:
        component = _referred(owner, rule.get(attribute))
        if component.type.is_a("baseCell", "baseIonChannel", "network"):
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


def _referred(instance: Instance, path: str) -> Component:
    """The component behind a reference such as `synapse` or `../component`."""
    holder, _, name = path.rpartition("/")
    component = instance.find(holder).component
    if name not in component.references:
        hint = misspelt_as(name, component.element.attributes)
        raise BridgeError(
            f"{component.element.label} lacks the attribute '{name}'", component.element.where, hint
        )
    return component.references[name]


def _attribute(owner: Instance, name: str) -> str:
    value = next((item.element.get(name) for item in owner.lineage() if item.element.get(name)), "")
    if not value:
        raise BridgeError(f"the attribute '{name}' is missing")
    return value


def _located(owner: Instance, rule: Element) -> Instance:
    """The instance that a <With> names. Its path starts at the nearest ancestor that knows the first step."""
    if rule.get("list"):
        path = f"{_attribute(owner, rule.get('list'))}[{_attribute(owner, rule.get('index'))}]"
    elif rule.get("instance") in ("this", "parent"):
        return owner.find(rule.get("instance"))
    else:
        path = _attribute(owner, rule.get("instance"))
    steps = [step for step in path.split("/") if step not in ("", ".", "..")] or ["."]
    first = steps[0].partition("[")[0]
    scopes = [item for item in owner.lineage() if item.step(first)]
    # An input list may have the id of the population that it drives.
    scopes.sort(key=lambda item: not item.find(first).members and len(steps) + ("[" in path) > 1)
    return (scopes or [owner.within("network") or owner])[0].find("/".join(steps))
