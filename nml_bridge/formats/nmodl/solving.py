"""Symbolic execution of SOLVE, and of the DERIVATIVE, KINETIC, LINEAR or PROCEDURE block that it names.

Nothing is integrated. In a time step, a DERIVATIVE or KINETIC block gives the derivatives of its states,
whatever the METHOD. A LINEAR block or a STEADYSTATE gives formulas for the states themselves.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from nml_bridge.errors import BridgeError, Location, listed
from nml_bridge.formats.nmodl import syntax
from nml_bridge.formats.nmodl.execution import Executor, element_names
from nml_bridge.formats.nmodl.function_tables import FunctionTable
from nml_bridge.formats.nmodl.linear import linear_form_in, solve_linear_system, unknown
from nml_bridge.formats.nmodl.syntax import PRIME, Mechanism, Routine
from nml_bridge.formats.nmodl.values import UNSET
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Num, add, div, mul, names, power, product, sub, total

_FLUXES = ("f_flux", "b_flux")


@dataclass(frozen=True)
class Conservation:
    """A CONSERVE law. NEURON computes the state `replaced` from the total, in place of its own equation.

    The total is an amount, so each state counts times its volume, if COMPARTMENT gives it one.
    """

    counts: Mapping[str, int]
    total: Expr
    replaced: str
    where: Location
    volumes: Mapping[str, Expr] = field(default_factory=dict)

    def remainder(self, states: Mapping[str, Expr]) -> Expr:
        """Return the value that the law leaves for the replaced state, given the others."""
        amounts = {name: mul(self.volumes.get(name, ONE), states[name]) for name in self.counts}
        others = [mul(Num(n * 1.0), amounts[s]) for s, n in self.counts.items() if s != self.replaced]
        left = mul(Num(1 / self.counts[self.replaced]), sub(self.total, total(others)))
        return div(left, self.volumes.get(self.replaced, ONE))


class Solver(Executor):
    """An Executor that also runs SOLVE.

    `derivatives` and `conserved` gather the equations of a step. `repeated` are the variables that are
    assigned in a block which NEURON may execute any number of times in a step. `defaults` are the values of
    the leaves at which the pivots of linear equations are chosen.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        constants: Mapping[str, float],
        defaults: Mapping[str, float],
        tables: Mapping[str, FunctionTable],
    ) -> None:
        super().__init__(mechanism, constants, tables)
        self.defaults, self.is_starting = defaults, True
        self.states = [
            key
            for name, item in mechanism.variables.items()
            if item.kind == "STATE"
            for key in element_names(name, item.length)
        ]
        self.derivatives: dict[str, Expr] = {}
        self.conserved: list[Conservation] = []
        self.repeated: set[str] = set()
        self._block = ""
        self._stoichiometry: list[Counter[str]] = []
        self._conserved: list[Conservation] = []
        self._equations: list[Expr] = []
        self._volumes: dict[str, Expr] = {}
        self._assignment_counts = Counter[str]()
        self._is_first_order = True

    def execute_solver_statement(self, item: syntax.Statement) -> None:
        if isinstance(item, syntax.SolveStatement) and self.is_starting and not self._block:
            self.solve(item)
        elif isinstance(item, syntax.SolveStatement) and self._frames[-1].routine.kind == "BREAKPOINT":
            pass  # NEURON takes it out of the block, and solves after the currents
        elif isinstance(item, syntax.Compartment) and self._block == "KINETIC" and not self.is_conditional:
            self._add_volumes(item)
        elif isinstance(item, syntax.Reaction) and self._block == "KINETIC":
            self._add_reaction(item)
        elif isinstance(item, syntax.Conserve) and self._block == "KINETIC" and not self.is_conditional:
            counts = self._count_states(item.species)
            free = [name for name in counts if all(name != other.replaced for other in self._conserved)]
            if len(counts) < len(item.species) or not free:
                raise self.error("CONSERVE must add up different states")
            self._conserved.append(Conservation(counts, self.value(item.total), free[-1], item.where))
        elif isinstance(item, syntax.LinearEquation) and self._block == "LINEAR" and not self.is_conditional:
            self._equations.append(sub(self.value(item.left), self.value(item.right)))
        else:
            keywords = {syntax.SolveStatement: "SOLVE", syntax.LinearEquation: "EQUATION"}
            keyword = keywords.get(type(item)) or type(item).__name__.upper()
            raise self.error(f"this {keyword} is not supported where it stands")

    def assign(self, key: str, value: Expr) -> None:
        if key.endswith(PRIME) and self.variables.get(key, Name(UNSET + key)) != Name(UNSET + key):
            raise self.error(f"there is a second equation for {key}")
        self._assignment_counts[key] += 1
        super().assign(key, value)

    def solve(self, item: syntax.SolveStatement) -> None:
        self.where, routine = item.where, self.mechanism.routines.get(item.block)
        if routine is None or routine.kind not in ("PROCEDURE", "DERIVATIVE", "KINETIC", "LINEAR"):
            kind = f"the {routine.kind} block" if routine else "the unknown block"
            raise self.error(f"SOLVE of {kind} '{item.block}' is not supported")
        if routine.kind == "PROCEDURE" and (item.is_steady or routine.arguments):
            raise self.error(f"the PROCEDURE '{item.block}' cannot be solved in this way")
        if routine.kind == "PROCEDURE":
            self.run(routine)
        elif routine.kind == "LINEAR" or item.is_steady:
            self._solve_steady_state(routine, item.where)
        elif self.is_starting:
            raise self.error(
                f"INITIAL takes a step of '{item.block}', so the start depends on dt and the method"
            )
        else:
            self._integrate(routine, item)

    def _run_block(self, routine: Routine) -> dict[str, Expr]:
        """Execute a block, and return the derivative of each state that it has one for."""
        self._block, self._stoichiometry, self._conserved, self._equations = routine.kind, [], [], []
        self._assignment_counts.clear()
        self._volumes = {}
        blank: dict[str, Expr] = {
            state + PRIME: ZERO if routine.kind == "KINETIC" else Name(UNSET + state + PRIME)
            for state in self.states
        }
        self.variables |= blank | dict.fromkeys(_FLUXES, ZERO)
        self.run(routine)
        self._block, found = "", {key: self.variables.pop(key) for key in (*blank, *_FLUXES)}
        for rule in self._conserved:
            if any(sum(n * change[s] for s, n in rule.counts.items()) for change in self._stoichiometry):
                cause = f"the reactions do not keep the sum in CONSERVE, of {listed(list(rule.counts))}"
                raise BridgeError(cause, rule.where)
        reacting = set[str]().union(*self._stoichiometry, *(rule.counts for rule in self._conserved))
        self._conserved = [replace(rule, volumes=self._volumes) for rule in self._conserved]
        return {
            s: div(found[s + PRIME], self._volumes.get(s, ONE))
            for s in self.states
            if s in reacting or self._assignment_counts[s + PRIME]
        }

    def _add_volumes(self, item: syntax.Compartment) -> None:
        """Note the volume by which each state's flux is divided. NEURON ignores that of any other species."""
        scopes = self._frames[-1].scopes
        for name in item.species:
            declared = self.mechanism.variables.get(name)
            for index, key in enumerate(element_names(name, declared.length if declared else None)):
                if key in self._volumes:
                    raise self.error(f"'{key}' is in a second COMPARTMENT")
                if key in self.states:
                    scopes.append({item.index: Num(float(index))} if item.index else {})
                    volume = self.value(item.volume)
                    scopes.pop()
                    self._volumes[key] = self.values.define(f"volume of {key}", volume, item.where)

    def _integrate(self, routine: Routine, item: syntax.SolveStatement) -> None:
        """Record a block's derivatives, and refuse what NEURON's METHOD would not solve as written."""
        before = dict(self.variables)
        derivatives = self._run_block(routine)
        changed = {key for key, value in before.items() if self.variables[key] != value}
        if item.method != "cnexp":
            self.repeated |= changed
        runs_once = item.method in ("cnexp", "euler") or (routine.kind == "KINETIC" and self._is_first_order)
        for key in sorted(changed & {"v", *self._external_inputs}):
            if not runs_once and key in self.values.leaves(self.variables[key]):
                cause = (
                    f"'{key}' is changed anew in each iteration of the METHOD, so NEURON's result is erratic"
                )
                raise BridgeError(cause, self.assigned[key])
        for state, derivative in derivatives.items():
            if state in self.derivatives:
                raise BridgeError(f"SOLVE advances '{state}' a second time", item.where)
            if self._assignment_counts[state + PRIME] > 1 and item.method != "cnexp":
                cause = (
                    f"'{state}' has an equation in each branch, which NEURON solves rightly only with cnexp"
                )
                raise BridgeError(cause, self.assigned[state + PRIME])
            self.derivatives[state] = derivative
            if item.method == "cnexp" and not self._is_linear(state, derivative):
                self.notice(
                    f"the equation of '{state}' is not linear in it, and NEURON's cnexp may solve such a one"
                    " wrongly without a word; we keep the equation as it is written",
                    self.assigned[state + PRIME],
                )
        self.conserved += self._conserved

    def _is_linear(self, state: str, derivative: Expr) -> bool:
        """Whether a derivative is linear in its state as cnexp sees it, with all else held constant."""
        own, line = names(self.variables[state]), self.values.resolve_alias(derivative)
        constants = {name: Name(f"constant {name}") for name in names(line) if name not in own}
        return linear_form_in(self.values, self.values.substitute(line, constants), own) is not None

    def _solve_steady_state(self, routine: Routine, where: Location) -> None:
        """Set the states to the solution of a LINEAR block, or to the steady state of another block.

        The block is executed twice, first only to see which states it is about.
        """
        before = dict(self.variables)
        self.variables |= {state: unknown(state) for state in self.states}
        derivatives = self._run_block(routine)
        in_equations = self.values.leaves(*self._equations)
        states = list(derivatives) or [state for state in self.states if unknown(state).name in in_equations]
        self.variables.update(before | {state: unknown(state) for state in states})
        zeros = self._run_block(routine)
        for rule in self._conserved:
            zeros[rule.replaced] = sub(self.variables[rule.replaced], rule.remainder(self.variables))
        wanted = [unknown(state).name for state in states]
        found = solve_linear_system(
            self.values, [*zeros.values(), *self._equations], wanted, self.defaults, where
        )
        for key, value in self.variables.items():
            if not self.values.leaves(value).isdisjoint(found):
                self.variables[key] = self.values.substitute(value, found)
        self.assigned |= dict.fromkeys(states, where)

    def _count_states(self, species: syntax.Species) -> Counter[str]:
        counts = Counter[str]()
        for count, variable in species:
            if (key := self.key(variable)) in self.states:
                counts[key] += count
        return counts

    def _add_reaction(self, item: syntax.Reaction) -> None:
        """Add a reaction's fluxes to the derivatives, by the law of mass action.

        A species that is no STATE takes part, but does not change.
        """
        for name, rate, species in zip(
            _FLUXES, (item.forward, item.backward), (item.left, item.right), strict=True
        ):
            amounts = [power(self.value(variable), Num(count * 1.0)) for count, variable in species]
            self.variables[name] = product([self.value(rate), *amounts])
        change = self._count_states(item.right)
        change.subtract(self._count_states(item.left))
        self._stoichiometry.append(change)
        self._is_first_order &= all(self._count_states(side).total() < 2 for side in (item.left, item.right))
        forward, backward = (self.variables[name] for name in _FLUXES)
        for state, count in change.items():
            gain, loss = (forward, backward) if count > 0 else (backward, forward)
            times, derivative = Num(abs(count) * 1.0), self.variables[state + PRIME]
            self.variables[state + PRIME] = sub(add(derivative, mul(times, gain)), mul(times, loss))
