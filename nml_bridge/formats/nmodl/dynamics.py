"""What a mechanism does over time, from executing its start, one step and one spike.

A step computes the currents and then solves. Whatever it reads before assigning comes from the step before:
that is a state if it feeds itself, and otherwise it lags by dt, which vanishes with dt.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from nml_bridge.errors import BridgeError, Location, listed
from nml_bridge.formats.nmodl.execution import elements
from nml_bridge.formats.nmodl.external_inputs import ExternalInput, as_compiled
from nml_bridge.formats.nmodl.solving import Solver
from nml_bridge.formats.nmodl.stepping import DT, NoLimitError, SmallStep, are_equal
from nml_bridge.formats.nmodl.syntax import PRIME, Mechanism, Routine, SolveStatement
from nml_bridge.formats.nmodl.values import BEFORE, UNSET, Values, comparisons
from nml_bridge.model.expr import ZERO, Expr, Name, Num, Op, names, op
from nml_bridge.model.ordering import CircularDefinitionError, dependency_order

WEIGHT = "the weight"
AT_START = "starting "  # before the name of a concentration that the mechanism writes
_FROZEN = "frozen "  # before that of a variable which keeps a potential or concentration of the start


@dataclass
class MechanismDynamics:
    """In its formulas a state is the leaf BEFORE + its name. `results` are the currents or concentrations.

    `arrival` holds what a spike makes of each state, and `bounds` each test and value that limits one.
    """

    values: Values
    results: dict[str, Expr] = field(default_factory=dict)
    slopes: dict[str, Expr] = field(default_factory=dict)
    starts: dict[str, Expr] = field(default_factory=dict)
    arrival: dict[str, Expr] = field(default_factory=dict)
    bounds: list[tuple[str, Expr, Expr]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def running(self) -> list[Expr]:
        """All formulas but those of the start."""
        limits = (part for _, *parts in self.bounds for part in parts)
        return [*self.results.values(), *self.slopes.values(), *self.arrival.values(), *limits]


def find_dynamics(mechanism: Mechanism, given: dict[str, ExternalInput]) -> MechanismDynamics:
    return _Analysis(mechanism, given).dynamics()


class _Analysis:
    def __init__(self, mechanism: Mechanism, given: dict[str, ExternalInput]) -> None:
        self.mechanism, self.given = mechanism, given
        fixed = (name for name, item in mechanism.variables.items() if item.kind == "CONSTANT")
        # Off the round numbers, at which a rate may be 0/0.
        self.usual = {name: item.value for name, item in given.items()} | {"v": -64.9877}
        self.solver = Solver(mechanism, {name: given[name].value for name in fixed}, self.usual)
        self.values, self.small = self.solver.values, SmallStep(self.solver.values)
        self.found = MechanismDynamics(self.values)
        # Each block starts with NEURON's own copy of these.
        self.fresh: dict[str, Expr] = {
            name: Name(name)
            for name, item in given.items()
            if item.is_supplied and name not in mechanism.concentrations
        }
        self.connection: dict[str, Expr] = {}
        self.started = self._start()
        self.solver.is_starting = False
        self.started |= self.connection
        # Each pass shows variables that change. The next leaves those open, and so may enter more branches.
        self.changing = set[str]()
        while True:
            before = {k: Name(_FROZEN + k) if self._moving(x) else x for k, x in self.started.items()}
            before |= {key: Name(BEFORE + key) for key in self.changing}
            self.stepped = self._step(before)
            self.places = dict(self.solver.assigned)
            self.received = {k: x for k, x in self._receive(before).items() if x != before.get(k, x)}
            changed = {
                *self.solver.assigned,
                *self.solver.derivatives,
                *self.connection,
                *mechanism.concentrations,
            }
            if (changed := changed & self.started.keys()) <= self.changing:
                break
            self.changing |= changed

    def _start(self) -> dict[str, Expr]:
        mechanism, solver = self.mechanism, self.solver
        blank: dict[str, Expr] = dict.fromkeys(mechanism.currents, ZERO)
        for name, item in mechanism.variables.items():
            if name not in ("diam", "area"):
                start: Expr = Num(as_compiled(item.value or 0.0))
                if item.kind == "STATE" and f"{name}0" in self.given:
                    start = Name(f"{name}0")
                blank |= dict.fromkeys(elements(name, item.length), start)
        blank |= {name: Name(name) for name in self.given}
        solver.variables = blank | {name: Name(AT_START + name) for name in mechanism.concentrations}
        if "INITIAL" in mechanism.routines:
            solver.run(mechanism.routines["INITIAL"])
        for name in solver.assigned.keys() & self.given.keys() - self.fresh.keys():
            value = self.values.opened(solver.variables[name])
            is_limited = isinstance(value, Op) and value.op in ("piecewise", "min", "max")
            if name in self.values.leaves(value) and not is_limited:
                cause = f"INITIAL changes the parameter '{name}' anew each time that NEURON is initialised"
                raise BridgeError(cause, solver.assigned[name])
        if receiver := mechanism.routines.get("NET_RECEIVE"):
            if not receiver.arguments:
                raise BridgeError("NET_RECEIVE has no weight", receiver.where)
            scope = self._arguments(receiver, {})
            solver.run(replace(receiver, body=receiver.start), scope)
            self._check_weight(receiver, scope)
            self.connection = {self._own(name): scope[name] for name in receiver.arguments[1:]}
        solver.assigned.clear()
        return {key: value for key, value in solver.variables.items() if key not in self.fresh}

    def _own(self, argument: str) -> str:
        """An argument of NET_RECEIVE belongs to the connection, and hides a variable of its name."""
        return argument + "_" * (argument in self.mechanism.variables or argument in self.given)

    def _arguments(self, receiver: Routine, held: dict[str, Expr]) -> dict[str, Expr]:
        weight, *others = receiver.arguments
        return {"flag": ZERO, weight: Name(WEIGHT), **{n: held.get(self._own(n), ZERO) for n in others}}

    def _check_weight(self, receiver: Routine, scope: dict[str, Expr]) -> None:
        if scope[receiver.arguments[0]] != Name(WEIGHT):
            raise BridgeError("NET_RECEIVE changes the weight of its connection", receiver.where)

    def _step(self, before: dict[str, Expr]) -> dict[str, Expr]:
        """Also sets `outputs`, and `doubled`: what is assigned along with the currents, so twice a step."""
        solver, mechanism = self.solver, self.mechanism
        main = mechanism.routines.get("BREAKPOINT")
        if main is None:
            raise BridgeError(
                "the file has no BREAKPOINT block, so nothing happens in a step", mechanism.where
            )
        rest = replace(main, body=tuple(item for item in main.body if not isinstance(item, SolveStatement)))
        solver.variables, solver.derivatives, solver.conserved = before | self.fresh, {}, []
        self.doubled = set[str]()
        if mechanism.currents:
            solver.run(rest)
            self.doubled = {key for key, value in before.items() if solver.variables[key] != value}
            self.outputs = {name: solver.variables[name] for name in mechanism.currents}
            solver.variables |= self.fresh
        with solver.inside(main, {}):
            for item in (item for item in main.body if isinstance(item, SolveStatement)):
                solver.solve(item)
        if not mechanism.currents:
            solver.run(rest)
            self.outputs = {name: Name(BEFORE + name) for name in mechanism.concentrations}
        return dict(solver.variables)

    def _receive(self, before: dict[str, Expr]) -> dict[str, Expr]:
        receiver = self.mechanism.routines.get("NET_RECEIVE")
        if receiver is None:
            return {}
        self.solver.variables = before | self.fresh
        self.solver.run(receiver, scope := self._arguments(receiver, before))
        self._check_weight(receiver, scope)
        return self.solver.variables | {self._own(name): scope[name] for name in receiver.arguments[1:]}

    def dynamics(self) -> MechanismDynamics:
        found, values = self.found, self.values
        found.results = dict(self.outputs)
        lagging: dict[str, Expr] = {}
        while pending := sorted(
            name
            for leaf in values.leaves(*found.running(), *lagging.values())
            if (name := leaf.removeprefix(BEFORE)) != leaf
            and name not in found.slopes
            and leaf not in lagging
        ):
            for name in pending:
                if not self._add_state(name):
                    lagging[BEFORE + name] = self.stepped[name]
        self._without_lag(lagging)
        self._check_formulas()
        order = [*self.solver.states, *self.started]
        found.slopes = {name: found.slopes[name] for name in sorted(found.slopes, key=order.index)}
        self._add_starts()
        found.notices = list(self.solver.notices)
        return found

    def _no_equation(self, name: str, reason: str) -> BridgeError:
        cause = f"the update of '{name}' cannot be shown to be a differential equation: {reason}"
        return BridgeError(cause, self.places.get(name) or self.mechanism.where)

    def _add_state(self, name: str) -> bool:
        """False if the variable is none, since each step computes it afresh."""
        found, own = self.found, Name(BEFORE + name)
        if name not in self.solver.derivatives and name not in self.received:
            self.stepped[name] = self._as_started_where_held(name, self.stepped[name])
        after = self._unbounded(name, self.stepped[name])
        if name in self.solver.derivatives or after == own:
            if after != own:
                raise self._no_equation(name, "it has one, and is assigned as well")
            slope = self.solver.derivatives.get(name, ZERO)
            is_line = isinstance(slope, Name) and slope.name.partition("#")[0] == name + PRIME
            found.slopes[name] = self.values.exprs[names(slope)[0]] if is_line else slope
        elif own.name in self.values.leaves(after):
            found.slopes[name] = self._slope(name, after)
        elif name in self.received:
            raise self._no_equation(name, "both a spike and each step assign it")
        else:
            return False
        if name in self.received:
            found.arrival[name] = self.received[name]
        return True

    def _as_started_where_held(self, name: str, value: Expr) -> Expr:
        """In a branch that parameters choose and that never assigns it, it stays as INITIAL left it."""
        own, formula = Name(BEFORE + name), self.values.opened(value)
        if not (
            isinstance(formula, Op) and formula.op == "piecewise" and self._is_fixed(*formula.args[1::2])
        ):
            return value
        start = own if self._moving(self.started[name]) else self.started[name]
        parts = (start if part == own else self._as_started_where_held(name, part) for part in formula.args)
        return value if (new := Op(formula.op, tuple(parts))) == formula else new

    def _is_fixed(self, *exprs: Expr) -> bool:
        return all(leaf in self.given and leaf not in self.fresh for leaf in self.values.leaves(*exprs))

    def _unbounded(self, name: str, value: Expr) -> Expr:
        """Takes off `if (c < floor) { c = floor }`, which a pool can have as an event."""
        own, formula = Name(BEFORE + name), self.values.opened(value)
        if self.mechanism.concentrations and isinstance(formula, Op) and formula.op in ("min", "max"):
            inner, bound = formula.args
            if self._is_fixed(bound) and own.name in self.values.leaves(inner):
                self.found.bounds.append((name, op("<>"[formula.op == "min"], own, bound), bound))
                return self._unbounded(name, inner)
        return own if formula == own else value

    def _slope(self, name: str, after: Expr) -> Expr:
        if name in self.doubled or name in self.solver.repeated:
            raise self._no_equation(
                name, "it builds on its last value, in a block that runs more than once a step"
            )
        try:
            value, slope = self.small.series(after)
        except NoLimitError:
            raise self._no_equation(name, "it has no limit as dt goes to zero") from None
        if not are_equal(self.values, value, Name(BEFORE + name), self.usual):
            raise self._no_equation(name, "it changes even in a step of no length")
        return slope

    def _without_lag(self, lagging: dict[str, Expr]) -> None:
        found, values = self.found, self.values
        varying = {"v", "t", *self.fresh.keys() - {"celsius", DT}, *(BEFORE + name for name in found.slopes)}
        for formula in (
            *found.running(),
            *(values.exprs[n] for n in values.needed(*found.running(), *lagging.values())),
        ):
            for leaves in map(values.leaves, comparisons(formula)):
                if leaves & varying and (late := sorted(leaves & lagging.keys())):
                    name = late[0].removeprefix(BEFORE)
                    raise self._no_equation(
                        name, "its value of the step before is compared with a present one"
                    )
        # What a step has just made of a state is that state, in the limit.
        known: dict[str, Expr] = {
            value.name: Name(BEFORE + name)
            for name in found.slopes
            if isinstance(value := self.stepped.get(name), Name) and value.name in values.exprs
        }
        lagging = {leaf: values.replaced(value, known) for leaf, value in lagging.items()}
        try:
            order = dependency_order({k: op("+", *map(Name, values.leaves(x))) for k, x in lagging.items()})
        except CircularDefinitionError as error:
            members = [leaf.removeprefix(BEFORE) for leaf in error.cycle[1:]]
            raise self._no_equation(
                members[0], f"{listed(members)} build on each other's last values"
            ) from None
        for leaf in order:
            known[leaf] = values.replaced(lagging[leaf], known)
            name = leaf.removeprefix(BEFORE)
            declared = self.mechanism.variables.get(name.partition("[")[0])
            is_shared = name in self.mechanism.shared or (declared and declared.kind == "LOCAL")
            if is_shared and values.leaves(known[leaf]) & varying:
                self.solver.notice(
                    f"in NEURON all compartments share '{name}', and each reads what the last one left there;"
                    " here each has its own",
                    self.places[name],
                )
        for table in (found.results, found.slopes, found.arrival):
            table.update({name: values.replaced(value, known) for name, value in table.items()})

    def _check_formulas(self) -> None:
        values, running = self.values, self.found.running()
        leaves = values.leaves(*running)
        if DT in leaves:
            cause = "an equation depends on the time step dt, other than to step a state"
            raise BridgeError(cause, self._place_of(DT, running))
        if "t" in leaves and "NET_RECEIVE" not in self.mechanism.routines:
            raise BridgeError("an equation depends on the time t itself", self._place_of("t", running))
        self._refuse_unset(running)
        for leaf in sorted(leaf for leaf in leaves if leaf.startswith(_FROZEN)):
            name = leaf.removeprefix(_FROZEN)
            cause = (
                f"'{name}' is computed only in INITIAL, so it keeps the value that"
                f" {min(self._moving(self.started[name])).removeprefix(AT_START)} had at the start"
            )
            raise BridgeError(cause, self._place_of(leaf, running))

    def _moving(self, expr: Expr) -> set[str]:
        """What it depends on that may change during a run."""
        steady = {"celsius", DT}
        return {n for n in self.values.leaves(expr) if n in self.fresh or n.startswith(AT_START)} - steady

    def _place_of(self, leaf: str, exprs: list[Expr]) -> Location | None:
        found = self.values.where_used(leaf, *exprs, *self.solver.derivatives.values())
        return found or self.mechanism.routines["BREAKPOINT"].where

    def _refuse_unset(self, exprs: list[Expr]) -> None:
        for leaf in sorted(leaf for leaf in self.values.leaves(*exprs) if leaf.startswith(UNSET)):
            cause = f"'{leaf.removeprefix(UNSET)}' is used where it may not have been given a value"
            raise BridgeError(cause, self._place_of(leaf, exprs))

    def _add_starts(self) -> None:
        found = self.found
        for name in found.slopes:
            try:
                found.starts[name] = self.small.series(self.started[name])[0]
            except NoLimitError:
                raise self._no_equation(name, "its start has no limit as dt goes to zero") from None
        for rule in self.solver.conserved:
            if rule.replaced in found.starts:
                if any(
                    leaf in self.fresh or leaf.startswith(BEFORE) for leaf in self.values.leaves(rule.total)
                ):
                    raise BridgeError("the total of CONSERVE is not a constant", rule.where)
                starts = {name: self.small.series(self.started[name])[0] for name in rule.counts}
                remainder = rule.remainder(starts)
                stated, due = (self.values.number(x, self.usual) for x in (starts[rule.replaced], remainder))
                if stated is None or due is None or not abs(stated - due) < 1e-9:
                    found.starts[rule.replaced] = remainder
        self._refuse_unset(list(found.starts.values()))
