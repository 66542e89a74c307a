"""Pairing two models with sets: each equation once, and then their tables and geometry."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from nml_bridge.equivalence.generic_member import Once
from nml_bridge.model.expr import Name
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import operand, variable_of
from nml_bridge.verify.equations.pairing import Pairing, same_names, shared_columns
from nml_bridge.verify.equations.tables import Tables
from nml_bridge.verify.findings import EquationResult


def pair_on_sets(
    a: FlatModel, b: FlatModel, pair: Callable[[FlatModel, FlatModel], Pairing], tolerance: float
) -> tuple[Pairing, list[EquationResult]]:
    """The pairing of their equations, and what the comparison of their members gave."""
    first, second = Once(a), Once(b)
    pairer = _Pairer(first, second, pair(first.model, second.model), tolerance)
    results = list(pairer.results())
    pairing = pairer.pairing
    if unsure := next((result for result in results if result.verdict == "undecided"), None):
        pairing.doubt = f"their members do not correspond ({unsure.subject})"
        results = [
            EquationResult(r.subject, "undecided", "", r.detail) if r.verdict == "differ" else r
            for r in results
        ]
    return pairing, [*results, *pairer.chains()]


class _Pairer:
    def __init__(self, first: Once, second: Once, pairing: Pairing, tolerance: float) -> None:
        self.sides, self.pairing, self.tolerance = (first, second), pairing, tolerance
        self.tables = Tables(first.whole, second.whole, tolerance)

    def results(self) -> Iterator[EquationResult]:
        names, (first, second) = self.pairing.names, self.sides
        a, b = first.whole, second.whole
        yield from self.parameters()
        self.operators()
        for side, once in enumerate(self.sides):
            paired = set(names.values() if side else names)
            for name in (name for name in (*once.tables, *once.operators) if name not in paired):
                self.pairing.lone[side].append(name)
                self.pairing.doubt = f"only {self.pairing.labels[side]} has {name}"
        seen = set()
        for name, other in [*names.items(), *self.events().items()]:
            if name in first.operators:
                overs = first.model.parameters[name].over, second.model.parameters[other].over
            else:
                overs = a.set_of(name), b.set_of(other)
            if name not in a.parameters and overs not in seen and any(overs):
                seen.add(overs)
                verdict, detail = self.tables.members(*overs)
                yield EquationResult(f"the set {overs[0] or overs[1]}", verdict, "table", detail)
        yield from self.tables.cables(names)
        yield from self.columns()

    def parameters(self) -> Iterator[EquationResult]:
        """Those that vary in either model pair by name, and else by their values."""
        names, (first, second) = self.pairing.names, self.sides
        ours, theirs = ({**once.whole.parameters, **once.tables} for once in self.sides)
        pairs = {x: y for x, y in same_names(ours, theirs).items() if x in first.tables or y in second.tables}
        for name in (name for name in first.tables if name not in pairs):
            for other in (other for other in second.tables if other not in pairs.values()):
                if self.tables.values(ours[name], theirs[other])[0] == "agree":
                    pairs[name] = other
                    break
        names |= pairs
        self.pairing.tabulated.update(pairs)
        for name, other in pairs.items():
            verdict, detail = self.tables.values(ours[name], theirs[other])
            yield EquationResult(f"the table of {name}", verdict, "table", detail)

    def operators(self) -> None:
        """Two are one if their operands are, which then have to be equal."""
        names, (first, second) = self.pairing.names, self.sides
        for name, node in first.operators.items():
            own, taken = operand(node), set(names.values())
            offered = {
                n: operand(o) for n, o in second.operators.items() if o.op == node.op and n not in taken
            }
            fitting = [n for n, other in offered.items() if other == names.get(own, own)]
            if not fitting and own not in names:
                comparison = self.pairing.comparison(self.tolerance)
                fitting = [
                    n for n, x in offered.items() if comparison.outcome(Name(own), Name(x)).verdict == "equal"
                ]
            if fitting and (
                own in names or (own in first.model.derived and offered[fitting[0]] in second.model.derived)
            ):
                names |= {name: fitting[0], own: offered[fitting[0]]}
                self.pairing.tabulated.add(name)

    def events(self) -> dict[str, str]:
        """By name, and the rest in order if they are as many."""
        ours, theirs = (once.whole.events for once in self.sides)
        left = [name for name in ours if name not in theirs], [name for name in theirs if name not in ours]
        in_order = dict(zip(*left, strict=True)) if len(ours) == len(theirs) else {}
        return {name: name for name in ours if name in theirs} | in_order

    def chains(self) -> Iterator[EquationResult]:
        """Standing once, an event no longer shows at which end of a connection it follows another."""
        pairs, (ours, theirs) = self.events(), (once.whole.events for once in self.sides)
        if len(ours) != len(theirs) or any(
            {pairs[leader] for leader in ours[name].after_pre} != set(theirs[other].after_pre)
            for name, other in pairs.items()
        ):
            yield EquationResult(
                "the events", "undecided", "", "the two do not have the same chains of events"
            )

    def columns(self) -> Iterator[EquationResult]:
        a, b = (once.whole for once in self.sides)
        for name, other in shared_columns(a, b):
            if "@" in name and "@" in other and _member(a, name) != _member(b, other):
                yield EquationResult(
                    f"the column that records {name}", "differ", "table", f"the other records {other}"
                )


def _member(model: FlatModel, name: str) -> object:
    return model.layout.member(model.set_of(variable_of(name)) or "", name.partition("@")[2])
