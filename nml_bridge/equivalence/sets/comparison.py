"""The comparison of two models with sets, match by match.

The generic members of a match are first compared with their tables as free variables, which proves all
members equal at once. If that fails, one member is compared with its own numbers, which shows a real
difference together with its place. If that is equal, the match is split, and each part is tried in turn.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from nml_bridge.equivalence.comparison import Comparison
from nml_bridge.equivalence.sets.columns import SharedColumns
from nml_bridge.equivalence.sets.correspondence import Correspondence, Match, Rows, describe_member, home_of
from nml_bridge.equivalence.sets.generic_member import AT_PRE, Conventions, GenericMember
from nml_bridge.equivalence.sets.places import compare_cables, misplaced_row
from nml_bridge.equivalence.sets.spikes import Ports, Signal, followed_events, pair_ports
from nml_bridge.equivalence.sets.sums import Sum, Sums
from nml_bridge.graphs import reachable
from nml_bridge.model.expr import ZERO, Expr, Name, Num, add, names, sub, substitute, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import Attached, lineage, variable_of
from nml_bridge.model.variables import Parameter, State
from nml_bridge.sets.evaluation import Evaluation

Verdict = Literal["equal", "different", "undecided"]
_Result = TypeVar("_Result")
_MOST_PARTS = 150  # comparisons for one match
_MOST_UNMATCHED = 20  # rows that are tried for an effect
_ANY_VALUE = 0.37


@dataclass(frozen=True)
class MemberModels:
    """The generic members of a match, as two models without sets.

    `names` are the pairs that are known in them, and `free` the parameters that both have and that are to be
    left free. The `outer` states are not the members' own. `place` names the member, if it is only one.
    """

    a: FlatModel
    b: FlatModel
    names: list[tuple[str, str]]
    free: list[str]
    outer: frozenset[str]
    place: str


class Finding(NamedTuple, Generic[_Result]):
    """What was found for some members: the caller's `result` for their equations, or else a `text`.

    If it is not `is_certain`, the members might be equal under another pairing.
    """

    verdict: Verdict
    subject: str
    text: str = ""
    result: _Result | None = None
    is_certain: bool = True


@np.errstate(all="ignore")
def compare_on_sets(
    correspondence: Correspondence,
    compare: Callable[[MemberModels], tuple[Verdict, _Result]],
    tolerance: float,
    free: Collection[str] = (),
) -> list[Finding[_Result]]:
    """`compare` decides on two models without sets, and may add the pairs that it finds to `correspondence`.

    The `free` parameters stand for the surroundings, and are not evaluated.
    """
    return list(_SetComparison(correspondence, compare, tolerance, free).findings())


def results_of(model: FlatModel) -> set[str]:
    """The derived variables that a model records, or computes for no further use."""
    read = set(names(*model.expressions()))
    unread = {name for name, item in model.derived.items() if name not in read and not item.is_parameter}
    return unread | {variable_of(name) for name in model.recorded} & model.derived.keys()


class _SetComparison(Generic[_Result]):
    def __init__(
        self,
        correspondence: Correspondence,
        compare: Callable[[MemberModels], tuple[Verdict, _Result]],
        tolerance: float,
        free: Collection[str],
    ) -> None:
        self.correspondence, self.compare, self.tolerance = correspondence, compare, tolerance
        self.models = a, b = correspondence.a, correspondence.b
        self.sides = tuple(Conventions(model, Evaluation(model), results_of(model), free) for model in (a, b))
        # What a member sits on comes first, since its states must be paired by then.
        self.matches = sorted(correspondence.matches, key=lambda match: self._depth(match.first.over))
        self.nonlinear_hosts = self._agree_on_sums()
        self.signals = [s for match in self.matches for s in pair_ports(correspondence, match).signals]
        self.signals += [
            Signal(f"the count of {x}", frozenset([x]), frozenset([y])) for x, y in correspondence.events
        ]
        self.comparisons_left = 0

    def _depth(self, over: str | None) -> int:
        item = self.models[0].sets.get(over or "")
        pre = item.pre.to if isinstance(item, Attached) and item.pre else None
        return 0 if item is None else 1 + max(self._depth(item.within), self._depth(pre))

    def findings(self) -> Iterator[Finding[_Result]]:
        by_match = [(match, list(self._of_match(match))) for match in self.matches]
        differing = {m.first.over for m, found in by_match if any(f.verdict == "different" for f in found)}
        for match, found in by_match:
            # Where a sum is a free variable, a factor that has moved into its terms differs on both levels.
            related = {None, *lineage(self.models[0].sets, match.first.over)}
            is_doubled = any(
                host in differing
                and len(inner := differing & self._sets_on(host))
                and (host in related or match.first.over in inner)
                for host in self.nonlinear_hosts
            )
            yield from (
                finding._replace(is_certain=finding.is_certain and not is_doubled) for finding in found
            )
        for side, rows in self.correspondence.unmatched():
            yield from self._of_unmatched(side, rows)

    def _sets_on(self, host: str | None) -> set[str | None]:
        model = self.models[0]
        return {home_of(model, model.set_of(s.operand)) for s in self.sides[0].operands if s.host == host}

    def _agree_on_sums(self) -> set[str | None]:
        """Decide how each sum is compared. Return the first model's sets in which sums are free variables."""
        shared_results = {name for name in self.sides[0].results if name in self.sides[1].results}
        sums = [Sums(model, shared_results) for model in self.models]
        edges = [((0, m.first.over), (1, rows.over)) for m in self.matches for rows in m.second]

        def partners(node: tuple[int, str | None]) -> list[tuple[int, str | None]]:
            return [edge[1 - node[0]] for edge in edges if edge[node[0]] == node]

        starts = [
            (side, host) for side in (0, 1) for host in sums[side].by_host if host not in sums[side].shares
        ]
        nonlinear = reachable(starts, partners)
        # Sums whose terms come from matched sets stand for one total.
        groups: dict[object, tuple[list[Sum], list[Sum]]] = {}
        for side, (conventions, model) in enumerate(zip(self.sides, self.models, strict=True)):
            for host, totals in sums[side].by_host.items():
                if (side, host) not in nonlinear:
                    conventions.shares += sums[side].shares[host]
                    continue
                seen: list[object] = []
                for summed in totals:
                    terms = frozenset(
                        reachable([(side, home_of(model, model.set_of(summed.operand)))], partners)
                    )
                    own = (model.set_of(summed.operand), summed.is_pre)
                    key = (
                        frozenset(reachable([(side, host)], partners)),
                        terms,
                        summed.is_pre,
                        seen.count(own),
                    )
                    seen.append(own)
                    groups.setdefault(key, ([], []))[side].append(summed)
        for number, group in enumerate(groups.values()):
            name = f"{(group[0] or group[1])[0].text} no. {number + 1}"
            for side, summands in enumerate(group):
                # Only their total is shared. How it is split among them must not matter.
                parts: list[Expr] = [
                    Name(f"part {n + 1} of {name} in model {side + 1}") for n in range(len(summands) - 1)
                ]
                self.sides[side].totals |= dict(
                    zip(summands, [sub(Name(name), total(parts)), *parts], strict=False)
                )
                self.sides[side].operands |= dict.fromkeys(summands, f"the term of {name}")
        return {host for side, host in nonlinear if side == 0}

    def _of_match(self, match: Match) -> Iterator[Finding[_Result]]:
        a, over = self.models[0], match.first.over
        if not match.size:
            return
        if text := misplaced_row(self.correspondence, match):
            yield Finding("different", f"the set {over}", text)
            return
        cable, other = compare_cables(self.correspondence, match, self.tolerance), match.second[0].over or ""
        self.sides[1].axial_factors[other] = Num(cable.factor or 1.0)
        self.comparisons_left = _MOST_PARTS
        found = list(self._of_members(match, pair_ports(self.correspondence, match)))
        # A common factor of all resistors may stand in the equation instead.
        if cable.difference and (cable.factor is None or any(f.verdict != "equal" for f in found)):
            yield Finding("different", f"the cable of {a.cables[over or ''].potential}", cable.difference)
            self.sides[1].axial_factors.pop(other)
            if cable.factor is not None:
                return
        yield from found

    def _of_members(self, match: Match, ports: Ports) -> Iterator[Finding[_Result]]:
        """Compare some members. This stops at the first that are not shown to be equal."""
        members, columns = self._generic_members(match, ports)
        if not (members.a.equations or members.b.equations):
            return
        finding = self._decide(match, members, ports)
        if finding.verdict == "equal":
            # A value that is only nearly equal may be of a kind that allows less, such as a delay.
            closest = (self._of_one(match, position, ports) for position in sorted(columns.inexact))
            yield next((found for found in closest if found.verdict != "equal"), finding)
            return
        if not columns.variables:
            yield finding
            return
        suspect, parts = columns.split()
        if (one := self._of_one(match, suspect, ports)).verdict != "equal":
            yield one
            return
        for part in parts:
            if self.comparisons_left <= 0:
                text = "its values are in tables that cannot be paired, and too many to compare one by one"
                yield Finding("undecided", f"the set {match.first.over}", text)
                return
            for found in self._of_members(match.take(part), ports):
                yield found
                if found.verdict != "equal":
                    return

    def _of_one(self, match: Match, position: int, ports: Ports) -> Finding[_Result]:
        one = match.take(np.array([position]))
        return self._decide(one, self._generic_members(one, ports)[0], ports)

    def _decide(self, match: Match, members: MemberModels, ports: Ports) -> Finding[_Result]:
        self.comparisons_left -= 1
        verdict, result = self.compare(members)
        return Finding(verdict, f"the set {match.first.over}", members.place, result, ports.is_certain)

    def _generic_members(self, match: Match, ports: Ports) -> tuple[MemberModels, SharedColumns]:
        every_port = [*ports.first.values(), *ports.second.values()]
        first = GenericMember(self.sides[0], match.first_with_inputs, ports.first, every_port)
        second = GenericMember(self.sides[1], match.second, ports.second, every_port)
        self._complete_outer_states(first, second)
        shared = list(dict.fromkeys([*first.totals, *second.totals]))
        for name in shared:
            first.add_total(name)
            second.add_total(name)
        for number, signal in enumerate(dict.fromkeys(self.signals)):
            if signal.first & first.events.keys() and signal.second & second.events.keys():
                shared.append(f"{signal.name} ({number + 1})" if signal.name in shared else signal.name)
                first.add_counter(shared[-1], signal.first)
                second.add_counter(shared[-1], signal.second)
        columns = SharedColumns([first.columns, second.columns], self.tolerance)
        free = columns.variables | dict.fromkeys(sorted(first.inputs | second.inputs), Parameter(_ANY_VALUE))
        a, b = (
            m.model(free | columns.numbers[n], columns.formulas[n]) for n, m in enumerate((first, second))
        )
        pairs = [
            (x + end, y + end)
            for x, y in sorted(self.correspondence.names)
            for end in ("", AT_PRE)
            if x + end in a.states and y + end in b.states
        ]
        is_one = match.size == 1 or (
            not columns.variables and match.size < self.models[0].layout.size(match.first.over)
        )
        place = (
            describe_member(self.models[0], match.first.over, int(match.first.members[0])) if is_one else ""
        )
        pairs += [(name, name) for name in shared]
        return MemberModels(a, b, pairs, list(free), frozenset(first.outer), place), columns

    def _complete_outer_states(self, first: GenericMember, second: GenericMember) -> None:
        """A state of the cell that only one of the two reads must still be known to be the same state."""
        known = None
        while known != (len(first.outer), len(second.outer)):
            known = len(first.outer), len(second.outer)
            for x, y in sorted(self.correspondence.names):
                for is_pre, end in ((False, ""), (True, AT_PRE)):
                    if x + end in first.outer and y in self.models[1].states:
                        second.add_outer_state(y, is_pre)
                    if y + end in second.outer and x in self.models[0].states:
                        first.add_outer_state(x, is_pre)

    def _of_unmatched(self, side: int, rows: Rows) -> Iterator[Finding[_Result]]:
        """A cell that only one model has is a difference. A synapse or input is one if it has any effect."""
        model, subject = self.models[side], f"the set {rows.over}"

        def only(position: int) -> str:
            member = describe_member(model, rows.over, int(rows.members[position]))
            more = f" and {len(rows.members) - 1} more" if len(rows.members) > 1 else ""
            return f"only the {('first', 'second')[side]} has {member}{more}"

        if not isinstance(model.sets[rows.over or ""], Attached):
            if any(home_of(model, state.over) == rows.over for state in model.states.values()):
                yield Finding("different", subject, only(0))
            return
        ports = {
            (is_pre, leaders): f"port {is_pre} {number}"
            for is_pre in (False, True)
            for number, leaders in enumerate(followed_events(model, [rows], is_pre))
        }
        generic = GenericMember(self.sides[side], [rows], ports, list(ports.values()))
        if not generic.acts_on_others:
            return
        table = np.nan_to_num([np.zeros(len(rows.members)), *(c.values for c in generic.columns.values())])
        distinct = sorted(np.unique(table, axis=1, return_index=True)[1].tolist())
        for position in distinct[:_MOST_UNMATCHED]:
            one = GenericMember(
                self.sides[side], [rows.take(np.array([position]))], ports, list(ports.values())
            )
            if _has_effect(one, self.tolerance):
                yield Finding("different", subject, only(position))
                return
        if len(distinct) > _MOST_UNMATCHED:
            yield Finding("undecided", subject, only(distinct[_MOST_UNMATCHED]))


def _has_effect(member: GenericMember, tolerance: float) -> bool:
    """It has none if its states stay at their start and add nothing there, as with a weight of zero."""
    free = dict.fromkeys(member.inputs, Parameter(_ANY_VALUE))
    model = member.model(free | SharedColumns([member.columns], tolerance).numbers[0], {})
    start = model.start_values()
    held: dict[str, Expr] = {name: Num(start[name]) for name in model.states if name not in member.outer}
    active = model.mapped(lambda expr: substitute(expr, held))

    def as_change(state: str, value: Expr) -> Expr:
        return add(Name(state), sub(value, held[state])) if state in held else value

    events = {
        n: replace(e, affect=tuple((s, as_change(s, x)) for s, x in e.affect))
        for n, e in active.events.items()
    }
    silent = replace(
        active, states={n: State(ZERO, s.initial, s.dimension) for n, s in active.states.items()}, events={}
    )
    pairs = {name: name for name in (*model.states, *free)}
    return bool(Comparison(replace(active, events=events), silent, pairs, tolerance).differences())
