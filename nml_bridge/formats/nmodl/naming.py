"""From the graph of values to equations in the author's names.

A variable may have been assigned many times. A value that is only a step towards the next is written out in
that one, and values that are all needed get the variable's name with an ending.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import chain, count, islice

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.nmodl.dynamics import MechanismDynamics
from nml_bridge.formats.nmodl.linear import ELIMINATED
from nml_bridge.formats.nmodl.syntax import Mechanism
from nml_bridge.formats.nmodl.text import too_deep
from nml_bridge.formats.nmodl.values import BEFORE, Definition
from nml_bridge.model.expr import Expr, Name, Op, names, substitute, walk
from nml_bridge.model.parsing import RESERVED_NAMES

_SHORT = 25  # nodes


class MechanismNames:
    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {*RESERVED_NAMES, *taken}

    def new(self, *wanted: str) -> str:
        """The first of these that is free, or else the first with a number."""
        plain = [re.sub(r"\W+", "_", text.removesuffix("]")) for text in wanted]
        numbered = (f"{plain[0]}_{number}" for number in count(2))
        name = next(name for name in chain(plain, numbered) if name not in self._taken)
        self._taken.add(name)
        return name


class Naming:
    """`leaves` gives what stands for each leaf, and `wanted` the names that some definitions must have."""

    def __init__(
        self,
        mechanism: Mechanism,
        dynamics: MechanismDynamics,
        leaves: Mapping[str, Expr],
        wanted: Mapping[str, str],
        free: MechanismNames,
    ) -> None:
        self.mechanism, self.dynamics, self.values = mechanism, dynamics, dynamics.values
        running = set(self.values.needed(*dynamics.running()))
        roots = [*dynamics.running(), *dynamics.starts.values()]
        order = self.values.needed(*roots)
        self._users: dict[str, list[str]] = defaultdict(list)
        for user, expr in (*((n, self.values.exprs[n]) for n in order), *(("", root) for root in roots)):
            for node in (node for node in walk(expr) if isinstance(node, Name)):
                self._users[node.name].append(self.values.definitions[user].label if user else "")
        self._aliased = {x.name for name in order if isinstance(x := self.values.exprs[name], Name)}
        self._versions = Counter(self.values.definitions[name].label for name in order)
        # An event sees derived variables as they were before it, so its formulas are written out.
        in_event = set(self.values.needed(*dynamics.arrival.values())) - set(
            self.values.needed(*dynamics.results.values(), *dynamics.slopes.values())
        )
        kept = [
            n
            for n in order
            if n in wanted or not (self._is_written_out(n) or self._is_momentary(n, in_event))
        ]
        self._symbols = dict(leaves) | {name: Name(given) for name, given in wanted.items()}
        for name, choice in self._choices([name for name in kept if name not in wanted], running).items():
            self._symbols[name] = Name(free.new(choice))
        self.derived: dict[str, Definition] = {}
        for name in order:
            item = self.values.definitions[name]
            formula = self.formula(item.expr, item.where)
            if name in self._symbols:
                self.derived[names(self._symbols[name])[0]] = Definition(item.label, formula, item.where)
            else:
                self._symbols[name] = formula

    def formula(self, expr: Expr, where: Location | None) -> Expr:
        written = substitute(expr, self._symbols)
        if next(islice(walk(written), limits.EXPRESSION_NODES, None), None):
            raise BridgeError(
                f"an expression has more than the limit of {limits.EXPRESSION_NODES} terms", where
            )
        level = [written]
        for _ in range(limits.EXPRESSION_DEPTH):
            level = [arg for node in level if isinstance(node, Op) for arg in node.args]
        if level:
            raise too_deep(where)
        return written

    def _is_momentary(self, name: str, in_event: Collection[str]) -> bool:
        return name in in_event and any(
            n == "t" or n.startswith(BEFORE) for n in self.values.leaves(Name(name))
        )

    def _is_written_out(self, name: str) -> bool:
        item, users = self.values.definitions[name], self._users[name]
        is_declared = item.label.partition("[")[0] in self.mechanism.variables
        is_state = item.label in self.dynamics.slopes
        if not isinstance(item.expr, Op):
            return not is_declared or is_state or item.is_passing or set(users) == {item.label}
        if item.is_passing or (is_state and len(users) == 1):
            return len(users) == 1 or not next(islice(walk(item.expr), _SHORT, None), None)
        is_helper = item.label in (*self.mechanism.routines, ELIMINATED)
        is_alias = name in self._aliased
        return users == [item.label] or (
            is_helper and len(users) == 1 and (is_alias or self._versions[item.label] > 1)
        )

    def _choices(self, kept: list[str], running: Collection[str]) -> dict[str, str]:
        """In the order in which they choose. Of several values of a variable, the last has its name."""
        needs = {state: set(self.values.needed(slope)) for state, slope in self.dynamics.slopes.items()}
        versions: dict[str, list[str]] = defaultdict(list)
        for name in (name for name in kept if name in running):
            versions[self.values.definitions[name].label].append(name)
        choices = {}
        for label, group in sorted(versions.items(), key=lambda pair: len(pair[1]) > 1):
            served = {name: [state for state in needs if name in needs[state]] for name in group}
            is_by_state = len({tuple(states) for states in served.values()}) > 1
            for name in reversed(group):
                choices[name] = (
                    f"{label}_{served[name][0]}" if is_by_state and len(served[name]) == 1 else label
                )
        for name in (name for name in kept if name not in running):
            label = self.values.definitions[name].label
            choices[name] = f"{label}_start" if label in versions or label in needs else label
        return choices
