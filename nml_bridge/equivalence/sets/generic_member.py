"""The equations of one generic member of a set, as a model without sets.

It has the member's own variables and events, and what they read of the cell that it sits on. That cell's
states are free variables, and the derivative of each is only what this member adds to it. A connection also
has a copy of its `pre` cell's. Whatever differs between the chosen members is left open, as a column.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nml_bridge.equivalence.sets.correspondence import Rows, home_of
from nml_bridge.equivalence.sets.sums import Share, Sum, as_sum
from nml_bridge.graphs import reachable
from nml_bridge.model import units
from nml_bridge.model.expr import (
    FALSE,
    ONE,
    TIME,
    ZERO,
    Expr,
    Name,
    Op,
    add,
    is_condition,
    mul,
    names,
    substitute,
    total,
    uses,
)
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import ABSENT, Indices, Values
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.printing import to_text
from nml_bridge.model.sets import AXIAL, OPERATORS, PRE, Region, lineage, operand, variable_of
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.model.varying import Varying
from nml_bridge.sets.evaluation import Evaluation
from nml_bridge.sets.representative import rebuild

AT_PRE = " of the pre cell"  # ends the name of a variable at the other end of a connection
AXIAL_CURRENT = "the axial current"


@dataclass
class Conventions:
    """What the generic members of both models agree on, as it is for one of them.

    `shares` are those of the sums that enter linearly. Each other sum is replaced by a formula of free
    variables in `totals`, and its operand is added to the state that `operands` names.
    `results` are the derived variables that count although nothing reads them, and the `free` parameters
    stand for the surroundings.
    """

    model: FlatModel
    start: Evaluation
    results: Collection[str]
    free: Collection[str]
    shares: list[Share] = field(default_factory=list)
    totals: dict[Sum, Expr] = field(default_factory=dict)
    operands: dict[Sum, str] = field(default_factory=dict)
    axial_factors: dict[str, Expr] = field(default_factory=dict)


class MemberColumn(NamedTuple):
    """A value for each chosen member, in the coherent system. It is NaN where its region does not reach."""

    values: Values
    like: Parameter


class _Frame(NamedTuple):
    """From where a name is read: some rows, or the cells at their `pre` end, in an equation over `reader`."""

    rows: Rows
    is_pre: bool
    reader: str | None
    copy: str


def outside_leaders(model: FlatModel, event: Event, is_pre: bool) -> frozenset[str]:
    """The events that an event follows at its `pre` end, or else in the sets that its own lies within."""
    if is_pre:
        return frozenset(event.after_pre)
    above = {None, *lineage(model.sets, home_of(model, event.over))} - {home_of(model, event.over)}
    return frozenset(name for name in event.after if home_of(model, model.set_of(name)) in above)


class GenericMember:
    """`outer` are the states that are not the member's own. `inputs` are further free variables.

    `ports` names a port for each set of events that it follows from outside, by whether at the `pre` end.
    It gets `every_port` of both models, so that they pair by name.
    """

    def __init__(
        self,
        conventions: Conventions,
        rows: Sequence[Rows],
        ports: Mapping[tuple[bool, frozenset[str]], str],
        every_port: Sequence[str],
    ) -> None:
        self.whole, self._conventions, self._ports = conventions.model, conventions, ports
        self.parameters: dict[str, Parameter] = {}
        self.columns: dict[str, MemberColumn] = {}
        self.derived: dict[str, Derived] = {}
        self.states: dict[str, State] = {}
        self.events = dict.fromkeys(every_port, Event())
        self.outer: set[str] = set()
        self.inputs: set[str] = set()
        self._pending: list[tuple[str, _Frame]] = []
        self._seen: set[str] = set()
        self._added: dict[str, list[Expr]] = {}
        self._frames: list[_Frame] = []
        for number, part in enumerate(rows):
            repeats = sum(other.over == part.over for other in rows[:number])
            self._frames.append(_Frame(part, False, part.over, f" no. {repeats + 1}" if repeats else ""))
        for frame in self._frames:
            self._add_own(frame)
        self._finish_pending()

    def add_outer_state(self, name: str, is_pre: bool) -> None:
        """Add a state of the cell at one end, because the other model's member reads its partner."""
        frame = self._frames[0]
        frame = frame._replace(is_pre=is_pre != frame.rows.is_reversed)
        over = frame.rows.over
        if frame.is_pre and not getattr(self.whole.sets.get(over or ""), "pre", None):
            return
        start = self.whole.layout.link(over, True).to if frame.is_pre and over else over
        home = home_of(self.whole, self.whole.set_of(name))
        is_above = home is None or home in lineage(self.whole.sets, start)
        if is_above and (frame.is_pre or home != over) and (self._members(name, frame) != ABSENT).any():
            self._local(name, frame)
            self._finish_pending()

    def add_counter(self, counter: str, leaders: Collection[str]) -> None:
        """Count the firing of some events in a state, so that it is compared as any effect is."""
        own = tuple(name for name in self.events if name in leaders)
        self.states[counter] = State()
        if own:
            self.events[f"counting {counter}"] = Event(None, ((counter, add(Name(counter), ONE)),), own)

    def add_total(self, name: str) -> None:
        """Add a state that stands for a sum, or for a result, to which the other model's member adds."""
        self.states.setdefault(name, State(Op("neg", (ZERO,))))
        self.outer.add(name)

    def model(self, parameters: Mapping[str, Parameter], formulas: Mapping[str, Derived]) -> FlatModel:
        """Put it together. The arguments give a number or a formula for each column and each input."""
        states = dict(self.states)
        for name, terms in self._added.items():
            states[name] = replace(states[name], derivative=Op("+", (states[name].derivative, total(terms))))
        own = {*self.states, *self.derived, *self.events} - self.outer
        own = {n for n in own if home_of(self.whole, self.whole.set_of(n)) == self._frames[0].rows.over}
        outputs = []
        for file in self.whole.outputs:
            columns = (replace(column, name=variable_of(column.name)) for column in file.columns)
            outputs.append(replace(file, columns=tuple(column for column in columns if column.name in own)))
        return replace(
            self.whole,
            parameters={**self.parameters, **parameters},
            derived={**formulas, **self.derived},
            states=states,
            events=self.events,
            outputs=tuple(outputs),
            sets={},
            morphologies={},
        )

    @property
    def acts_on_others(self) -> bool:
        assigned = (
            state for event in self.events.values() if event.condition != FALSE for state, _ in event.affect
        )
        return bool(self._added) or not self.outer.isdisjoint(assigned)

    @property
    def totals(self) -> list[str]:
        """The states that stand for sums and results."""
        return [
            name for name in self._added if variable_of(name).removesuffix(AT_PRE) not in self.whole.states
        ]

    def _add_own(self, frame: _Frame) -> None:
        model, over = self.whole, frame.rows.over
        own = [
            name
            for name, item in model.equations.items()
            if home_of(model, item.over) == over and (self._members(name, frame) != ABSENT).any()
        ]
        for name in own:
            if name in model.states or name in self._conventions.results:
                self._local(name, frame)
        self._add_events([name for name in own if name in model.events], frame)
        for share in self._conventions.shares:
            if home_of(model, model.set_of(share.total.operand)) == over:
                self._add_share(share, frame)
        for summed, state in self._conventions.operands.items():
            if home_of(model, model.set_of(summed.operand)) == over:
                self._add_to(
                    state + self._end(frame._replace(is_pre=summed.is_pre)), self._read(summed.operand, frame)
                )

    def _add_share(self, share: Share, frame: _Frame) -> None:
        host = frame._replace(is_pre=share.total.is_pre, reader=self.whole.set_of(share.reader))
        if (self._members(share.reader, host) == ABSENT).all():
            return
        term = mul(self._translate(share.coefficient, host), self._read(share.total.operand, frame))
        term = mul(self._presence(share.reader, host._replace(reader=share.total.host)), term)
        if share.reader in self.whole.states:
            self._added.setdefault(self._local(share.reader, host), []).append(term)
        else:
            self._add_to(f"the share of {share.reader}{self._end(host)}", term)

    def _add_to(self, name: str, term: Expr) -> None:
        self.add_total(name)
        self._added.setdefault(name, []).append(term)

    def _add_events(self, own: list[str], frame: _Frame) -> None:
        """Add the member's events, and those of the sets above it that follow them."""
        model = self.whole
        above = {None, *lineage(model.sets, frame.rows.over)}
        candidates = {n: e for n, e in model.events.items() if home_of(model, e.over) in above}
        included = reachable(own, lambda leader: [n for n, e in candidates.items() if leader in e.after])
        for name in (name for name in model.events if name in included):
            event, is_own = model.events[name], name in own
            view = frame._replace(reader=event.over)
            outside = [
                outside_leaders(model, event, is_pre) if is_own else frozenset() for is_pre in (False, True)
            ]
            after = [n + frame.copy for n in event.after if n in included and n not in outside[0]]
            for is_pre, leaders in zip((False, True), outside, strict=True):
                if leaders:
                    after.append(self._ports[is_pre != frame.rows.is_reversed, leaders])
            condition = self._translate(event.condition, view) if is_own and event.condition else None
            if condition is None and not after and event.after:
                condition = FALSE  # it follows only what sits on this member, and is compared there
            affect = tuple(
                (self._local(state, view), self._translate(value, view)) for state, value in event.affect
            )
            delay = event.delay and self._as_column(
                event.delay, view, f"the delay of {name}{frame.copy}", units.TIME
            )
            self.events[name + frame.copy] = Event(
                condition, affect, tuple(after), delay, event.origin, where=event.where
            )

    def _members(self, name: str, frame: _Frame) -> Indices:
        """For each chosen member, the member of a variable's set that it reads."""
        over = self.whole.set_of(name)
        return self.whole.layout.index(frame.rows.over, over, frame.is_pre and over is not None)[
            frame.rows.members
        ]

    def _end(self, frame: _Frame) -> str:
        return AT_PRE if frame.is_pre != frame.rows.is_reversed else ""

    def _is_own(self, name: str, frame: _Frame) -> bool:
        return not frame.is_pre and home_of(self.whole, self.whole.set_of(name)) == frame.rows.over

    def _local(self, name: str, frame: _Frame) -> str:
        """Return what a variable is called here, and see that it is added."""
        if self._is_own(name, frame):
            local = name + frame.copy
        else:
            local = name + self._end(frame) if self.whole.set_of(name) else name
        if local not in self._seen:
            self._seen.add(local)
            self._pending.append((name, frame._replace(reader=self.whole.set_of(name))))
        return local

    def _finish_pending(self) -> None:
        model = self.whole
        for name, frame in self._pending:  # grows, where recursion would be too deep
            local = self._local(name, frame)
            if name in model.parameters:
                self._add_parameter(local, name, frame)
            elif name in model.derived:
                item = model.derived[name]
                self.derived[local] = replace(
                    item, over=None, expression=self._translate(item.expression, frame)
                )
            else:
                self._add_state(local, name, frame)
        self._pending.clear()

    def _add_parameter(self, local: str, name: str, frame: _Frame) -> None:
        item = self.whole.parameters[name]
        if isinstance(item, Varying):
            self.columns[local] = MemberColumn(
                self._values(name, frame), Parameter(0.0, item.unit, where=item.where)
            )
        else:
            self.parameters[local] = replace(item, over=None)

    def _values(self, name: str, frame: _Frame) -> Values:
        item, members = self.whole.parameters[name], self._members(name, frame)
        values = np.broadcast_to(self.whole.layout.values(item), self.whole.layout.size(item.over))
        return np.where(members == ABSENT, np.nan, values[members])

    def _add_state(self, local: str, name: str, frame: _Frame) -> None:
        state = self.whole.states[name]
        initial = self._translate(state.initial, frame)
        if self._is_own(name, frame):
            derivative = self._translate(state.derivative, frame)
            if derivative == ZERO != state.derivative:  # the comparison asks whether a state moves
                derivative = Op("neg", (ZERO,))
        else:
            self.outer.add(local)
            derivative = ZERO if state.derivative == ZERO else Op("neg", (ZERO,))
        self.states[local] = replace(state, over=None, derivative=derivative, initial=initial)
        if state.derivative == ZERO and name in self.whole.assigned:
            self._note_possible_values(local, name, frame)

    def _note_possible_values(self, local: str, name: str, frame: _Frame) -> None:
        """A flag has only the values that events give it. An event that never fires lists them here."""
        affect = []
        for event in self.whole.events.values():
            for value in (value for state, value in event.affect if state == name):
                if not names(value):
                    affect.append((local, value))
                else:
                    affect.append((local, TIME if "t" in names(value) else Name(local)))
        is_all_own = all(
            home_of(self.whole, e.over) == frame.rows.over
            for e in self.whole.events.values()
            if name in dict(e.affect)
        )
        if frame.is_pre or not is_all_own:
            self.events[f"other events of {local}"] = Event(FALSE, tuple(affect))

    def _read(self, name: str, frame: _Frame) -> Expr:
        if name == "t":
            return TIME
        presence = self._presence(name, frame)
        return ZERO if presence == ZERO else mul(presence, Name(self._local(name, frame)))

    def _presence(self, name: str, frame: _Frame) -> Expr:
        """Return 1 where a variable's region reaches, and 0 elsewhere."""
        model, region = self.whole, self.whole.set_of(name)
        if region is None or not isinstance(model.sets[region], Region):
            return ONE
        is_present = self._members(name, frame) != ABSENT
        matters = np.ones(len(is_present), bool)
        if isinstance(model.sets.get(frame.reader or ""), Region):
            matters = (
                model.layout.index(frame.rows.over, frame.reader, frame.is_pre)[frame.rows.members] != ABSENT
            )
        if is_present[matters].all() or not is_present[matters].any():
            return ONE if is_present[matters].any() else ZERO
        column = f"(within {region}){self._end(frame)}"
        self.columns[column] = MemberColumn(
            is_present.astype(float), Parameter(0.0, where=model.sets[region].where)
        )
        return Name(column)

    def _translate(self, expr: Expr, frame: _Frame) -> Expr:
        if isinstance(expr, Name):
            return self._read(expr.name, frame)
        if not isinstance(expr, Op):
            return expr
        if expr.op == PRE:
            return self._read(operand(expr), frame._replace(is_pre=True, reader=None))
        if expr.op == AXIAL:
            self.inputs.add(current := AXIAL_CURRENT + self._end(frame))
            return mul(
                self._conventions.axial_factors.get(home_of(self.whole, frame.reader) or "", ONE),
                Name(current),
            )
        if summed := as_sum(self.whole, expr, frame.reader):
            formula = self._conventions.totals.get(summed, ZERO)
            inputs = {name: Name(name + self._end(frame)) for name in names(formula)}
            self.inputs.update(name.name for name in inputs.values())
            return substitute(formula, inputs)
        if expr.op in OPERATORS:
            return self._read(operand(expr), frame)
        if expr.op not in ("*", "/", "neg") and not is_condition(expr) and self._is_table(expr):
            return self._as_column(expr, frame, to_text(expr) + frame.copy + self._end(frame), None)
        return rebuild(expr, [self._translate(arg, frame) for arg in expr.args])

    def _is_table(self, expr: Expr) -> bool:
        """Whether it is a formula of parameters that vary, such as `exp(-distance/100)`.

        The other model may have its values in a table. Products are left alone, since their factors may pair.
        """
        parameters = self.whole.parameters
        used = names(expr)
        if not all(name in parameters and name not in self._conventions.free for name in used):
            return False
        is_plain = not any(uses(expr, operator) for operator in ("random", *OPERATORS))
        return is_plain and any(isinstance(parameters[name], Varying) for name in used)

    def _as_column(self, expr: Expr, frame: _Frame, name: str, dimension: units.Dimension | None) -> Expr:
        """Evaluate a constant in each member. One that reads no table stays the formula that it is."""
        model = self.whole
        needed = dependency_order(model.definitions, names(expr))
        used = names(expr, *(model.definitions[n] for n in needed))
        if model.varying_in(expr) or not any(isinstance(model.parameters.get(n), Varying) for n in used):
            return self._translate(expr, frame)
        if isinstance(expr, Name) and expr.name in model.parameters:
            return self._translate(expr, frame)
        members = model.layout.index(frame.rows.over, frame.reader, frame.is_pre and frame.reader is not None)
        members = members[frame.rows.members]
        values = np.where(members == ABSENT, np.nan, self._conventions.start.of(expr, frame.reader)[members])
        self.columns[name] = MemberColumn(values, Parameter(0.0, dimension and units.unit_name(dimension)))
        return Name(name)
