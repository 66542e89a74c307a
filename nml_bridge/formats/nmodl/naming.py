"""Turning the graph of values back into equations in the author's names (out of SSA form).

A variable may have been assigned many times. A value that is only a step towards the next is inlined in that
one. Where several values are needed, each gets the variable's name, with a suffix if necessary.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import islice

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.nmodl.dynamics import MechanismDynamics
from nml_bridge.formats.nmodl.linear import ELIMINATED
from nml_bridge.formats.nmodl.syntax import Mechanism
from nml_bridge.formats.nmodl.text import too_deep
from nml_bridge.formats.nmodl.values import BEFORE, Definition
from nml_bridge.fresh_names import numbered_name
from nml_bridge.model.expr import Expr, Name, Op, names, substitute, walk
from nml_bridge.model.parsing import RESERVED_NAMES

_SHORT = 25  # nodes


class MechanismNames:
    """Hands out the names of one model, each once."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {*RESERVED_NAMES, *taken}

    def new(self, *wanted: str) -> str:
        """Take the first of the wanted names that is free, or else the first with a number."""
        plain = [re.sub(r"\W+", "_", text.removesuffix("]")) for text in wanted]
        free = [name for name in plain if name not in self._taken]
        name = free[0] if free else numbered_name(plain[0], self._taken)
        self._taken.add(name)
        return name


class Naming:
    """Decides which definitions become derived variables, and under what names. They are in `derived`.

    `leaves` gives what stands for each leaf, and `wanted` the names that some definitions must have.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        dynamics: MechanismDynamics,
        leaves: Mapping[str, Expr],
        wanted: Mapping[str, str],
        new_names: MechanismNames,
    ) -> None:
        self.mechanism, self.dynamics, self.values = mechanism, dynamics, dynamics.values
        running = set(self.values.dependencies(*dynamics.running_formulas()))
        roots = [*dynamics.running_formulas(), *dynamics.starts.values()]
        order = self.values.dependencies(*roots)
        self._users: dict[str, list[str]] = defaultdict(list)
        for user, expr in (*((n, self.values.exprs[n]) for n in order), *(("", root) for root in roots)):
            for node in (node for node in walk(expr) if isinstance(node, Name)):
                self._users[node.name].append(self.values.definitions[user].label if user else "")
        self._aliased = {x.name for name in order if isinstance(x := self.values.exprs[name], Name)}
        self._versions = Counter(self.values.definitions[name].label for name in order)
        # An event sees derived variables as they were before it, so its formulas are inlined.
        in_event = set(self.values.dependencies(*dynamics.event_formulas())) - set(
            self.values.dependencies(*dynamics.results.values(), *dynamics.derivatives.values())
        )
        named = [
            n for n in order if n in wanted or not (self._is_inlined(n) or self._varies_in_event(n, in_event))
        ]
        self._symbols = dict(leaves) | {name: Name(given) for name, given in wanted.items()}
        proposed = self._propose_names([name for name in named if name not in wanted], running)
        for name, choice in proposed.items():
            self._symbols[name] = Name(new_names.new(choice))
        self.derived: dict[str, Definition] = {}
        for name in order:
            item = self.values.definitions[name]
            formula = self.formula(item.expr, item.where)
            if name in self._symbols:
                self.derived[names(self._symbols[name])[0]] = Definition(item.label, formula, item.where)
            else:
                self._symbols[name] = formula

    def formula(self, expr: Expr, where: Location | None) -> Expr:
        """Return an expression of the graph in the model's names, unless that makes it too large."""
        inlined = substitute(expr, self._symbols)
        if next(islice(walk(inlined), limits.EXPRESSION_NODES, None), None):
            raise BridgeError(
                f"an expression has more than the limit of {limits.EXPRESSION_NODES} terms", where
            )
        level = [inlined]
        for _ in range(limits.EXPRESSION_DEPTH):
            level = [arg for node in level if isinstance(node, Op) for arg in node.args]
        if level:
            raise too_deep(where)
        return inlined

    def _varies_in_event(self, name: str, in_event: Collection[str]) -> bool:
        """Whether only a spike needs a definition, and it depends on time or on a state."""
        return name in in_event and any(
            n == "t" or n.startswith(BEFORE) for n in self.values.leaves(Name(name))
        )

    def _is_inlined(self, name: str) -> bool:
        item, users = self.values.definitions[name], self._users[name]
        is_declared = item.label.partition("[")[0] in self.mechanism.variables
        is_state = item.label in self.dynamics.derivatives
        if not isinstance(item.expr, Op):
            return not is_declared or is_state or item.is_temporary or set(users) == {item.label}
        if item.is_temporary or (is_state and len(users) == 1):
            return len(users) == 1 or not next(islice(walk(item.expr), _SHORT, None), None)
        is_helper = item.label in (*self.mechanism.routines, ELIMINATED)
        is_alias = name in self._aliased
        return users == [item.label] or (
            is_helper and len(users) == 1 and (is_alias or self._versions[item.label] > 1)
        )

    def _propose_names(self, named: list[str], running: Collection[str]) -> dict[str, str]:
        """Propose a name for each definition, in the order in which they get to choose.

        Of several values of a variable, the last has first claim to its name. Where they serve the
        derivatives of different states, one that serves a single state is named after it.
        """
        needs = {
            state: set(self.values.dependencies(slope)) for state, slope in self.dynamics.derivatives.items()
        }
        versions: dict[str, list[str]] = defaultdict(list)
        for name in (name for name in named if name in running):
            versions[self.values.definitions[name].label].append(name)
        choices = {}
        for label, group in sorted(versions.items(), key=lambda pair: len(pair[1]) > 1):
            served = {name: [state for state in needs if name in needs[state]] for name in group}
            is_by_state = len({tuple(states) for states in served.values()}) > 1
            for name in reversed(group):
                choices[name] = (
                    f"{label}_{served[name][0]}" if is_by_state and len(served[name]) == 1 else label
                )
        for name in (name for name in named if name not in running):
            label = self.values.definitions[name].label
            choices[name] = f"{label}_start" if label in versions or label in needs else label
        return choices
