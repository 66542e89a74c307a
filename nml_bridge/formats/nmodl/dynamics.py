"""Finding a mechanism's states and equations, by symbolic execution of INITIAL, one step and one spike.

A step computes the currents and then runs each SOLVE. A variable that it reads before assigning has its value
from the previous step. If that value feeds the variable's own next value, the variable is a state. Otherwise
it only lags by dt, and since the equations are those of the limit dt -> 0, its formula takes its place.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from nml_bridge.errors import BridgeError, Location, listed
from nml_bridge.formats.nmodl.execution import element_names
from nml_bridge.formats.nmodl.external_inputs import ExternalInput, connection_key, round_to_six_digits
from nml_bridge.formats.nmodl.function_tables import FunctionTable
from nml_bridge.formats.nmodl.self_events import ANY_FLAG, CALLS, DUE, PENDING, Equalities, find_timer
from nml_bridge.formats.nmodl.solving import Solver
from nml_bridge.formats.nmodl.stepping import DT, NoLimitError, SmallStep, are_equal
from nml_bridge.formats.nmodl.syntax import PRIME, Choice, Mechanism, Routine, SolveStatement, statements_in
from nml_bridge.formats.nmodl.values import BEFORE, UNSET, Values, comparisons
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Num, Op, is_op, names, op
from nml_bridge.model.ordering import CircularDefinitionError, dependency_order

# Leaves and prefixes of leaves. Each has a space, so that no name in a file can clash with it.
WEIGHT = "the weight"  # the first argument of NET_RECEIVE
AT_START = "starting "  # the initial value of a concentration that the mechanism writes


@dataclass
class MechanismDynamics:
    """A mechanism's equations, as formulas over `values`. In them a state is the leaf BEFORE + its name.

    - `results` are the currents, concentrations and reversal potentials that the mechanism writes.
    - `derivatives` and `starts` have each state's time derivative and initial value.
    - `arrival` has the new value of each state that a spike changes.
    - `expiry` has the same for the end of a timer, which runs while PENDING is 1 and until the time is DUE.
    - `bounds` has a (state, test, value) for each limit on a state: when the test holds, it takes the value.
    """

    values: Values
    results: dict[str, Expr] = field(default_factory=dict)
    derivatives: dict[str, Expr] = field(default_factory=dict)
    starts: dict[str, Expr] = field(default_factory=dict)
    arrival: dict[str, Expr] = field(default_factory=dict)
    expiry: dict[str, Expr] = field(default_factory=dict)
    bounds: list[tuple[str, Expr, Expr]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def running_formulas(self) -> list[Expr]:
        """List all formulas but the initial values."""
        limits = (part for _, *parts in self.bounds for part in parts)
        return [*self.results.values(), *self.derivatives.values(), *self.event_formulas(), *limits]

    def event_formulas(self) -> list[Expr]:
        return [*self.arrival.values(), *self.expiry.values()]


def find_dynamics(
    mechanism: Mechanism,
    given: dict[str, ExternalInput],
    tables: Mapping[str, FunctionTable],
    celsius: float | None,
) -> MechanismDynamics:
    """Return a mechanism's equations, or raise a BridgeError if its step is no differential equation."""
    return _Analysis(mechanism, given, tables, celsius).dynamics()


def _has_solve(choice: Choice) -> bool:
    return any(isinstance(item, SolveStatement) for item in statements_in((choice,)))


class _Analysis:
    """Executes a mechanism when it is constructed. `dynamics` then derives the equations from the results.

    `started`, `stepped` and `received` hold the values of variables after INITIAL, after a step and after a
    spike, and `expired` after the mechanism's event to itself.
    `connection` has the initial values of NET_RECEIVE's arguments, other than the weight.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        given: dict[str, ExternalInput],
        tables: Mapping[str, FunctionTable],
        celsius: float | None,
    ) -> None:
        self.mechanism, self.given, self.celsius = mechanism, given, celsius
        self.in_ions = [*mechanism.concentrations, *mechanism.reversals]  # they last from step to step
        self.has_timer = mechanism.calls("net_send")
        fixed = (name for name, item in mechanism.variables.items() if item.kind == "CONSTANT")
        # The potential avoids round numbers, at which a rate may be 0/0.
        self.defaults = {name: item.value for name, item in given.items()} | {"v": -64.9877}
        self.solver = Solver(mechanism, {name: given[name].value for name in fixed}, self.defaults, tables)
        self.values, self.small_step = self.solver.values, SmallStep(self.solver.values)
        self.found = MechanismDynamics(self.values)
        # Each block starts with NEURON's own copy of these.
        self.supplied: dict[str, Expr] = {
            name: Name(name) for name, item in given.items() if item.is_supplied and name not in self.in_ions
        }
        self.connection: dict[str, Expr] = {}
        self.started = self._run_initial()
        self.solver.is_starting = False
        self.solver.in_ions = self.supplied
        self.started |= self.connection | dict.fromkeys((DUE, PENDING) if self.has_timer else (), ZERO)
        # Iterate to a fixed point. Each pass shows which variables change. The next one treats those as
        # unknown, and so may enter more branches.
        self.changing = set[str]()
        while True:
            self._zero_own_variables()
            # What INITIAL computes from a potential or a concentration is kept, as a state that is constant.
            kept = {key for key, start in self.started.items() if self._varying_leaves(start)}
            before = self.started | {key: Name(BEFORE + key) for key in self.changing | kept}
            self.stepped = self._run_step(before)
            self.assigned_at = dict(self.solver.assigned)
            self._run_net_receive(before, ANY_FLAG if self.has_timer else ZERO, {})
            changed = {*self.solver.assigned, *self.solver.derivatives, *self.connection, *self.in_ions}
            if (changed := changed & self.started.keys()) <= self.changing:
                break
            self.changing |= changed
        self.received, self.expired = self._run_events(before)

    def _zero_own_variables(self) -> None:
        """Start at 0 each variable that a script could set, but that the file turns out to compute itself."""

        def is_computed(name: str) -> bool:
            start = self.values.resolve_alias(self.started[name])
            may_stay = start == Name(name) or (
                is_op(start, "piecewise") and name in self.values.leaves(start)
            )
            return name in self.changing or not may_stay

        used = self.values.leaves(*self.started.values()) & self.given.keys()
        if zeros := {name: ZERO for name in used if self.given[name].is_left_to_script and is_computed(name)}:
            self.started = {key: self.values.substitute(start, zeros) for key, start in self.started.items()}

    def _run_initial(self) -> dict[str, Expr]:
        mechanism, solver = self.mechanism, self.solver
        blank: dict[str, Expr] = dict.fromkeys(mechanism.currents, ZERO)
        for name, item in mechanism.variables.items():
            start: Expr = Num(round_to_six_digits(item.value or 0.0))
            if (
                item.kind == "STATE"
                and f"{name}0" in self.given
                and not self.given[f"{name}0"].is_left_to_script
            ):
                start = Name(f"{name}0")
            blank |= dict.fromkeys(element_names(name, item.length), start)
        blank |= {name: Name(name) for name in self.given}
        solver.in_ions = self.supplied | {name: Name(AT_START + name) for name in self.in_ions}
        solver.variables = blank | solver.in_ions
        if "INITIAL" in mechanism.routines:
            solver.run(mechanism.routines["INITIAL"])
        for name in solver.assigned.keys() & self.given.keys() - self.supplied.keys():
            value = self.values.resolve_alias(solver.variables[name])
            is_limited = isinstance(value, Op) and value.op in ("piecewise", "min", "max")
            if name in self.values.leaves(value) and not (is_limited or self.given[name].is_left_to_script):
                cause = f"INITIAL changes the parameter '{name}' anew each time that NEURON is initialised"
                raise BridgeError(cause, solver.assigned[name])
        if receiver := mechanism.routines.get("NET_RECEIVE"):
            if not receiver.arguments:
                raise BridgeError("NET_RECEIVE has no weight", receiver.where)
            scope = self._arguments(receiver, solver.variables, ZERO)
            solver.run(replace(receiver, body=receiver.start), scope)
            self._check_weight(receiver, scope)
            self.connection = self._connection_in(receiver, scope)
        solver.assigned.clear()
        return {key: value for key, value in solver.variables.items() if key not in self.supplied}

    def _connection_in(self, receiver: Routine, scope: dict[str, Expr]) -> dict[str, Expr]:
        """Return the arguments that NET_RECEIVE keeps from event to event, by their keys."""
        held = {connection_key(self.mechanism, name): scope[name] for name in receiver.arguments[1:]}
        return {key: value for key, value in held.items() if key not in self.given}

    def _arguments(self, receiver: Routine, held: dict[str, Expr], flag: Expr) -> dict[str, Expr]:
        weight, *others = receiver.arguments
        of_connection = {name: held.get(connection_key(self.mechanism, name), ZERO) for name in others}
        return {"flag": flag, weight: Name(WEIGHT), **of_connection}

    def _check_weight(self, receiver: Routine, scope: dict[str, Expr]) -> None:
        if scope[receiver.arguments[0]] != Name(WEIGHT):
            raise BridgeError("NET_RECEIVE changes the weight of its connection", receiver.where)

    def _run_step(self, before: dict[str, Expr]) -> dict[str, Expr]:
        """Execute BREAKPOINT in NEURON's order, and return the variables after it.

        This also sets `outputs`, and `assigned_twice`: the variables that are assigned along with the
        currents, which NEURON computes twice in a step.
        """
        solver, mechanism = self.solver, self.mechanism
        main = mechanism.routines.get("BREAKPOINT")
        if main is None:
            raise BridgeError(
                "the file has no BREAKPOINT block, so nothing happens in a step", mechanism.where
            )
        solver.variables, solver.derivatives, solver.conserved = before | self.supplied, {}, []
        self.assigned_twice = set[str]()
        self.outputs: dict[str, Expr] = {}
        if mechanism.currents:
            solver.run(main)
            self.assigned_twice = {key for key, value in before.items() if solver.variables[key] != value}
            self.outputs = {name: solver.variables[name] for name in mechanism.currents}
            solver.variables |= self.supplied
        with solver.inside(main, {}):
            for item in statements_in(main.body):
                if isinstance(item, SolveStatement):
                    solver.solve(item)
                elif isinstance(item, Choice) and item.condition != ONE and _has_solve(item):
                    solver.notice("NEURON runs a SOLVE whatever the `if` around it; so do we", item.where)
        if not mechanism.currents:
            solver.run(main)
        self.outputs |= {name: Name(BEFORE + name) for name in self.in_ions}
        return dict(solver.variables)

    def _run_net_receive(
        self, before: dict[str, Expr], flag: Expr, equalities: Equalities
    ) -> dict[str, Expr]:
        solver, receiver = self.solver, self.mechanism.routines.get("NET_RECEIVE")
        if receiver is None:
            return before
        solver.variables = before | self.supplied | dict.fromkeys(CALLS if self.has_timer else (), ZERO)
        solver.equalities = equalities
        solver.run(receiver, scope := self._arguments(receiver, before, flag))
        solver.equalities = {}
        self._check_weight(receiver, scope)
        return solver.variables | self._connection_in(receiver, scope)

    def _run_events(self, before: dict[str, Expr]) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """Return the new values that a spike gives, and those that the mechanism's own event gives."""

        def changes(after: dict[str, Expr]) -> dict[str, Expr]:
            return {key: value for key, value in after.items() if value != before.get(key, value)}

        if DUE not in self.changing:
            return changes(self._run_net_receive(before, ZERO, {})), {}
        held = {
            key: start
            for key, start in self.started.items()
            if self.stepped[key] == Name(BEFORE + key) and key not in self.solver.derivatives
        }
        where = self.solver.assigned[DUE]
        timer = find_timer(self.values, self._run_net_receive, before, held, where)
        return changes(timer.after_spike), changes(timer.after_expiry)

    def dynamics(self) -> MechanismDynamics:
        found, values = self.found, self.values
        found.results = dict(self.outputs)
        for name in (DUE, PENDING) if self.expired else ():
            self._add_state(name)
        lagging: dict[str, Expr] = {}
        while pending := sorted(
            name
            for leaf in values.leaves(*found.running_formulas(), *lagging.values())
            if (name := leaf.removeprefix(BEFORE)) != leaf
            and name not in found.derivatives
            and leaf not in lagging
        ):
            for name in pending:
                if not self._add_state(name):
                    lagging[BEFORE + name] = self.stepped[name]
        self._remove_lag(lagging)
        self._check_formulas()
        order = [*self.solver.states, *self.started]
        found.derivatives = {
            name: found.derivatives[name] for name in sorted(found.derivatives, key=order.index)
        }
        self._add_starts()
        found.notices = list(self.solver.notices)
        return found

    def _no_equation_error(self, name: str, reason: str) -> BridgeError:
        cause = f"the update of '{name}' cannot be shown to be a differential equation: {reason}"
        return BridgeError(cause, self.assigned_at.get(name) or self.mechanism.where)

    def _add_state(self, name: str) -> bool:
        """Add a variable as a state. Return False if it is none, because each step computes it afresh."""
        found, own = self.found, Name(BEFORE + name)
        by_events = name in self.received or name in self.expired
        if name not in self.solver.derivatives and not by_events:
            self.stepped[name] = self._with_start_where_unassigned(name, self.stepped[name])
        after = self._extract_bounds(name, self.stepped[name])
        if name in self.solver.derivatives or after == own:
            if after != own:
                raise self._no_equation_error(name, "it has one, and is assigned as well")
            derivative = self.solver.derivatives.get(name, ZERO)
            is_definition = isinstance(derivative, Name) and derivative.name.partition("#")[0] == name + PRIME
            found.derivatives[name] = self.values.exprs[names(derivative)[0]] if is_definition else derivative
        elif own.name in self.values.leaves(after):
            found.derivatives[name] = self._derivative_from_step(name, after)
        elif by_events:
            raise self._no_equation_error(name, "both a spike and each step assign it")
        else:
            return False
        if name in self.received:
            found.arrival[name] = self.received[name]
        if name in self.expired:
            found.expiry[name] = self.expired[name]
        if name not in self.changing:
            source = min(self._varying_leaves(self.started[name])).removeprefix(AT_START)
            text = (
                f"'{name}' is computed only in INITIAL, so it keeps the value that {source} had at the start"
            )
            self.solver.notice(text, self.mechanism.routines["INITIAL"].where)
        return True

    def _with_start_where_unassigned(self, name: str, value: Expr) -> Expr:
        """Use a variable's initial value in each branch that parameters choose and that never assigns it."""
        own, formula = Name(BEFORE + name), self.values.resolve_alias(value)
        if not (
            isinstance(formula, Op) and formula.op == "piecewise" and self._is_fixed(*formula.args[1::2])
        ):
            return value
        start = own if self._varying_leaves(self.started[name]) else self.started[name]
        parts = (
            start if part == own else self._with_start_where_unassigned(name, part) for part in formula.args
        )
        return value if (new := Op(formula.op, tuple(parts))) == formula else new

    def _is_fixed(self, *exprs: Expr) -> bool:
        """Whether the expressions depend only on the file's own parameters and constants."""
        return all(leaf in self.given and leaf not in self.supplied for leaf in self.values.leaves(*exprs))

    def _extract_bounds(self, name: str, value: Expr) -> Expr:
        """Return a value without its `if (c < floor) { c = floor }`, which a pool can have as an event."""
        own, formula = Name(BEFORE + name), self.values.resolve_alias(value)
        if self.mechanism.concentrations and isinstance(formula, Op) and formula.op in ("min", "max"):
            inner, bound = formula.args
            if self._is_fixed(bound) and own.name in self.values.leaves(inner):
                is_beyond = op(">" if formula.op == "min" else "<", own, bound)
                self.found.bounds.append((name, is_beyond, bound))
                return self._extract_bounds(name, inner)
        return own if formula == own else value

    def _derivative_from_step(self, name: str, after: Expr) -> Expr:
        """Return the derivative of a state that the file advances with its own formula in dt."""
        if name in self.assigned_twice or name in self.solver.repeated:
            raise self._no_equation_error(
                name, "it builds on its last value, in a block that runs more than once a step"
            )
        try:
            value, derivative = self.small_step.series(after)
        except NoLimitError:
            raise self._no_equation_error(name, "it has no limit as dt goes to zero") from None
        own = Name(BEFORE + name)
        if are_equal(self.values, value, own, self.defaults):
            return derivative
        if self.celsius is not None:  # a misplaced Q10 factor does no harm where it is 1
            fixed = {"celsius": Num(self.celsius)}
            if are_equal(self.values, self.values.substitute(value, fixed), own, self.defaults):
                text = f"the update of '{name}' is a differential equation only at {self.celsius:g} degC"
                text += ", so its rates are fixed at that temperature"
                self.solver.notice(text, self.assigned_at[name])
                return self.values.substitute(derivative, fixed)
        raise self._no_equation_error(name, "it changes even in a step of no length")

    def _remove_lag(self, lagging: dict[str, Expr]) -> None:
        """Replace the previous value of each variable that is no state by its formula in `lagging`."""
        found, values = self.found, self.values
        varying = {
            "v",
            "t",
            *self.supplied.keys() - {"celsius", DT},
            *(BEFORE + name for name in found.derivatives),
        }
        for formula in (
            *found.running_formulas(),
            *(values.exprs[n] for n in values.dependencies(*found.running_formulas(), *lagging.values())),
        ):
            for leaves in map(values.leaves, comparisons(formula)):
                if leaves & varying and (late := sorted(leaves & lagging.keys())):
                    name = late[0].removeprefix(BEFORE)
                    raise self._no_equation_error(
                        name, "its value of the step before is compared with a present one"
                    )
        # As dt goes to zero, a state's value after the step becomes its value before it.
        known: dict[str, Expr] = {
            value.name: Name(BEFORE + name)
            for name in found.derivatives
            if isinstance(value := self.stepped.get(name), Name) and value.name in values.exprs
        }
        lagging = {leaf: values.substitute(value, known) for leaf, value in lagging.items()}
        try:
            order = dependency_order({k: op("+", *map(Name, values.leaves(x))) for k, x in lagging.items()})
        except CircularDefinitionError as error:
            members = [leaf.removeprefix(BEFORE) for leaf in error.cycle[1:]]
            raise self._no_equation_error(
                members[0], f"{listed(members)} build on each other's last values"
            ) from None
        for leaf in order:
            known[leaf] = values.substitute(lagging[leaf], known)
            name = leaf.removeprefix(BEFORE)
            declared = self.mechanism.variables.get(name.partition("[")[0])
            is_shared = name in self.mechanism.global_names or (declared and declared.kind == "LOCAL")
            if is_shared and values.leaves(known[leaf]) & varying:
                self.solver.notice(
                    f"in NEURON all compartments share '{name}', and each reads what the last one left there;"
                    " here each has its own",
                    self.assigned_at[name],
                )
        for table in (found.results, found.derivatives, found.arrival, found.expiry):
            table.update({name: values.substitute(value, known) for name, value in table.items()})

    def _check_formulas(self) -> None:
        values, running = self.values, self.found.running_formulas()
        leaves = values.leaves(*running)
        if DT in leaves:
            cause = "an equation depends on the time step dt, other than to step a state"
            raise BridgeError(cause, self._place_of(DT, running))
        if "t" in leaves and self.mechanism.kind != "POINT_PROCESS":
            raise BridgeError("an equation depends on the time t itself", self._place_of("t", running))
        self._refuse_unset(running)
        for name in self.mechanism.currents.keys() & self.supplied.keys():
            if name in values.leaves(self.outputs[name]):
                cause = f"the current {name} that it writes builds on the sum of the others so far"
                raise BridgeError(cause, self._place_of(name, running))

    def _varying_leaves(self, expr: Expr) -> set[str]:
        """Return those leaves of an initial value that may change during a run."""
        steady = {"celsius", DT}
        return {n for n in self.values.leaves(expr) if n in self.supplied or n.startswith(AT_START)} - steady

    def _place_of(self, leaf: str, exprs: list[Expr]) -> Location | None:
        found = self.values.where_used(leaf, *exprs, *self.solver.derivatives.values())
        return found or self.mechanism.routines["BREAKPOINT"].where

    def _refuse_unset(self, exprs: list[Expr]) -> None:
        if unset := [leaf for leaf in self.values.leaves(*exprs) if leaf.startswith(UNSET)]:
            leaf = min(unset)
            cause = f"'{leaf.removeprefix(UNSET)}' is used where it may not have been given a value"
            raise BridgeError(cause, self._place_of(leaf, exprs))

    def _add_starts(self) -> None:
        """Take each state's initial value in the limit dt -> 0, and make the values obey CONSERVE."""
        found = self.found
        for name in found.derivatives:
            try:
                found.starts[name] = self.small_step.series(self.started[name])[0]
            except NoLimitError:
                raise self._no_equation_error(name, "its start has no limit as dt goes to zero") from None
        for rule in self.solver.conserved:
            if rule.replaced in found.starts:
                if any(
                    leaf in self.supplied or leaf.startswith(BEFORE)
                    for leaf in self.values.leaves(rule.total)
                ):
                    raise BridgeError("the total of CONSERVE is not a constant", rule.where)
                starts = {name: self.small_step.series(self.started[name])[0] for name in rule.counts}
                remainder = rule.remainder(starts)
                stated, due = (
                    self.values.number(x, self.defaults) for x in (starts[rule.replaced], remainder)
                )
                if stated is None or due is None or not abs(stated - due) < 1e-9:
                    found.starts[rule.replaced] = remainder
        self._refuse_unset(list(found.starts.values()))
