"""Removing the <Regime>s of a type, since a flat model has none.

A new state, the flag, holds the number of the active regime. Each regime's derivatives and handlers are
guarded by a test of that flag, and a <Transition> becomes an assignment to it.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from nml_bridge.errors import BridgeError, Location, did_you_mean
from nml_bridge.flatten.dynamics.definition import (
    VARIABLES,
    Handler,
    LemsFormula,
    TypeDynamics,
    arrivals_in,
    assignments_in,
    derivatives_in,
    handler_of,
    sent_by,
)
from nml_bridge.formats.lems.java_order import in_java_order
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.element import Element
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Num, add, names, op, piecewise, sub

_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*|(?<=[a-z]\.)[^\W\d]\w*")
# The attributes in which the name of a variable may stand.
_NAMING = ("name", "variable", "value", "test", "condition")


class Regimes:
    """Adds a type's regimes to its TypeDynamics, in place, when `add` is called.

    They are numbered from the initial one. Of two regimes, the flag takes the name of the second, such as
    `refractory`.
    """

    def __init__(self, regimes: list[Element], dynamics: TypeDynamics, notices: Notices) -> None:
        self.dynamics, self.notices = dynamics, notices
        by_name = {regime.get("name"): regime for regime in regimes}
        if len(by_name) < len(regimes):
            raise BridgeError("two <Regime>s have the same name", regimes[-1].where)
        self.java_order = in_java_order(by_name)
        self._taken = {*dynamics.states, *dynamics.derived, *names(*dynamics.expressions)}
        self._taken.update(word for regime in regimes for word in _words_in(regime))
        self._outer_states = set(dynamics.states)
        # By regime, the assignments that copy its own variables to outer states while it is active.
        self._copies: dict[str, list[tuple[str, Expr]]] = {name: [] for name in by_name}
        order = dict.fromkeys([self._choose_initial(by_name), *by_name])
        self.regimes = {name: self._with_own_variables(by_name[name]) for name in order}
        self.numbers = {name: Num(float(number)) for number, name in enumerate(order)}
        self.flag = self._new_state(list(order)[1] if len(order) == 2 else "regime")
        if len(order) == 2:
            dynamics.unreachable.remove(self.flag)  # its origin names the regime
        self.entries = {name: self._read_entry(name) for name in order}

    def _choose_initial(self, by_name: Mapping[str, Element]) -> str:
        marked = [name for name in self.java_order if by_name[name].get("initial").lower() == "true"]
        chosen = marked[-1] if marked else self.java_order[0]
        if len(marked) != 1 and len(by_name) > 1:
            text = (
                f"{len(marked) or 'no'} regimes are marked as initial, so '{chosen}' is taken, as in jNeuroML"
            )
            self.notices.add(by_name[chosen].where, text, 'give exactly one initial="true"')
        return chosen

    def _new_name(self, wanted: str) -> str:
        name = fresh_name(wanted, self._taken)
        self._taken.add(name)
        return name

    def _new_state(self, wanted: str, dimension: str = "none") -> str:
        name = self._new_name(wanted)
        self.dynamics.states[name] = Element("StateVariable", {"name": name, "dimension": dimension})
        self.dynamics.unreachable.add(name)
        return name

    def _with_own_variables(self, regime: Element) -> Element:
        """Declare a regime's variables, and return the regime with their final names.

        One whose name another regime has too is a variable of its own, so it is renamed.
        """
        dynamics, renamed = self.dynamics, dict[str, str]()
        for item in (item for tag in VARIABLES for item in regime.all(tag)):
            name = item.get("name")
            if item.tag == "StateVariable":
                is_shared = name not in dynamics.unreachable
            else:
                is_shared = dynamics.derived.get(name) == item and renamed.keys().isdisjoint(_words_in(item))
            if name in dynamics and not is_shared:
                renamed[name] = self._new_name(f"{name}_{regime.get('name')}")
                if name in self._outer_states:
                    self._copies[regime.get("name")].append((name, Name(renamed[name])))
        regime = regime.with_children(_rename_variables(child, renamed) for child in regime.children)
        for item in regime.all(*VARIABLES):
            name, exposure = item.get("name"), item.get("exposure")
            if name not in dynamics:
                dynamics.unreachable.add(name)
            dynamics.declare(name, item)
            if exposure and name in dynamics.unreachable:
                text = (
                    "a variable of a <Regime> is not exposed, here or in jNeuroML, so others do not see it"
                    f" as '{exposure}'"
                )
                self.notices.add(item.where, text, "declare it outside the regimes")
        return regime

    def _read_entry(self, name: str) -> list[Handler]:
        """Read a regime's <OnEntry>s.

        Its derived variables are computed only while it is active, so on entry they have their old values.
        """
        entries = [handler_of(item) for item in self.regimes[name].all("OnEntry")]
        read, held = names(*(expr for entry in entries for expr in entry.expressions)), {}
        for item in self.regimes[name].all("DerivedVariable"):
            if (local := item.get("name")) in read and local in self.dynamics.unreachable:
                held[local] = Name(self._new_state(f"{local}_last", item.get("dimension")))
                self._copies[name].append((held[local].name, Name(local)))
                text = (
                    f"<OnEntry> sees '{local}' as it was when '{name}' was last active, or as 0, as in"
                    " jNeuroML"
                )
                self.notices.add(item.where, text, "declare it outside the regimes")
        return [entry.with_values(held) for entry in entries]

    def add(self) -> None:
        self._add_start()
        self._add_derivatives()
        arrivals = {name: arrivals_in(regime, self.notices) for name, regime in self.regimes.items()}
        by_port: dict[str, list[tuple[Handler, Expr]]] = {}
        for name, items in arrivals.items():
            for port, item in items.items():
                by_port.setdefault(port, []).append(
                    (self._with_entry(handler_of(item)), self._is_active(name))
                )
        responses = [self._merge_arrivals(options) for options in by_port.values()]
        self._add_conditions()
        self.dynamics.handlers += responses
        for name in self.java_order:
            regime = self.regimes[name]
            blocks = (*regime.all("OnEntry"), *map(arrivals[name].__getitem__, in_java_order(arrivals[name])))
            sent = dict.fromkeys(sent_by(*blocks, *regime.all("OnCondition")))
            self.dynamics.sent += [port for port in sent if port not in self.dynamics.sent]

    def _is_active(self, name: str, flag: str = "") -> Expr:
        return op("==", Name(flag or self.flag), self.numbers[name])

    def _add_start(self) -> None:
        dynamics, first = self.dynamics, next(iter(self.regimes))
        for name in self.java_order:
            dynamics.prelude += assignments_in(*self.regimes[name].all("OnStart"))
        entering = self._with_entry(Handler(None, "", (), (), self.regimes[first].where, first))
        steps = [pair for pair in entering.assignments if pair != (self.flag, ZERO)]
        dynamics.entry = [(name, LemsFormula(value, entering.where)) for name, value in steps]
        dynamics.sent_on_entry = list(entering.sends)

    def _add_derivatives(self) -> None:
        rates = {name: derivatives_in(regime, self.notices) for name, regime in self.regimes.items()}
        for state, last in {state: rate for table in rates.values() for state, rate in table.items()}.items():
            values = {name: table[state].expr if state in table else ZERO for name, table in rates.items()}
            cases = [(value, self._is_active(name)) for name, value in values.items() if value != ZERO]
            chosen = last.expr if len(set(values.values())) == 1 else piecewise(cases, ZERO)
            always = self.dynamics.derivatives.get(state, LemsFormula(ZERO, None)).expr
            self.dynamics.derivatives[state] = LemsFormula(add(always, chosen), last.where)

    def _add_conditions(self) -> None:
        """Add each regime's <OnCondition>s, guarded by the flag.

        In a step, jLEMS tests all conditions of one regime, even after a transition, and no others. Where
        that matters, the guards read a copy of the flag from before the step's transitions.
        """
        tests = {
            name: [self._with_entry(handler_of(item)) for item in regime.all("OnCondition")]
            for name, regime in self.regimes.items()
        }
        handlers, flag = self.dynamics.handlers, self.flag
        for name, copies in self._copies.items():
            if copies:
                handlers.append(
                    Handler(self._is_active(name), "", tuple(copies), (), self.regimes[name].where)
                )
        later = [handler for own in list(tests.values())[1:] for handler in own]
        is_timed = all("t" in names(handler.condition or ZERO) for handler in later)
        if not is_timed or any(handler.enters for own in tests.values() for handler in own[:-1]):
            flag = self._new_state("regime_tested")
            has_changed = op("!=", Name(flag), Name(self.flag))
            handlers.append(Handler(has_changed, "", ((flag, Name(self.flag)),), (), None))
        for name, own in tests.items():
            handlers += [
                replace(h, condition=op("and", self._is_active(name, flag), h.condition or ZERO)) for h in own
            ]

    def _with_entry(self, handler: Handler) -> Handler:
        """Extend a handler with all that its transition sets off, since an <OnEntry> may make another."""
        steps = self._follow_transition(handler, ())
        entered = [step.enters for step in steps if step.enters]
        return replace(
            handler,
            assignments=(
                *(pair for step in steps for pair in step.assignments),
                *((self.flag, self.numbers[name]) for name in entered[-1:]),
            ),
            sends=tuple(port for step in steps for port in step.sends),
        )

    def _follow_transition(self, handler: Handler, entered: tuple[str, ...]) -> list[Handler]:
        name = handler.enters
        if not name:
            return [handler]
        if name not in self.regimes:
            raise BridgeError(f"there is no regime '{name}'", handler.where, did_you_mean(name, self.regimes))
        if name in entered or sum(bool(entry.enters) for entry in self.entries[name]) > 1:
            raise BridgeError(f"entering the regime '{name}' leads to no single other", handler.where)
        return [
            handler,
            *(step for e in self.entries[name] for step in self._follow_transition(e, (*entered, name))),
        ]

    def _merge_arrivals(self, options: list[tuple[Handler, Expr]]) -> Handler:
        """Make one handler for a port that regimes handle in their own ways. The flag changes last."""
        first, flag = options[0][0], self.flag
        steps = [
            (name, value, guard)
            for handler, guard in options
            for name, value in (
                *handler.assignments,
                *(self._defer_sending(p, handler.where) for p in handler.sends),
            )
        ]
        changes = [
            (name, piecewise([(value, guard)], Name(name))) for name, value, guard in steps if name != flag
        ]
        switches = [(value, guard) for name, value, guard in steps if name == flag]
        if switches:
            changes.append((flag, piecewise(switches, Name(flag))))
        return Handler(None, first.port, tuple(changes), (), first.where)

    def _defer_sending(self, port: str, where: Location | None) -> tuple[str, Expr]:
        """Return an assignment that stands for sending on a port, in response to an arriving event.

        In a flat model, whether one event follows another cannot depend on the regime. So the arrival adds
        one to a counter, and a new condition sends while that is above zero.
        """
        owed = Name(self._new_state(f"{port}_owed"))
        self.dynamics.handlers.append(
            Handler(op(">", owed, ZERO), "", ((owed.name, sub(owed, ONE)),), (port,), where)
        )
        return owed.name, add(owed, ONE)


def _words_in(item: Element) -> set[str]:
    parts = (part for part in item.walk() if part.tag != "Regime")
    return {word for part in parts for attribute in _NAMING for word in _WORD.findall(part.get(attribute))}


def _rename_variables(item: Element, new: Mapping[str, str]) -> Element:
    if not new:
        return item
    texts = {
        name: _WORD.sub(lambda word: new.get(word[0], word[0]), item.get(name))
        for name in _NAMING
        if item.get(name)
    }
    return item.with_attributes(**texts).with_children(
        _rename_variables(child, new) for child in item.children
    )
