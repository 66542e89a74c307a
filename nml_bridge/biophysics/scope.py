"""A model seen from one cell or channel: what each expression depends on, and its values."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nml_bridge.algebra.linear import linear_form
from nml_bridge.algebra.schemes import Scheme
from nml_bridge.biophysics.roles import OUTSIDE, TEMPERATURE, V_SHIFT, V
from nml_bridge.graphs import reachable
from nml_bridge.model.evaluate import evaluate, evaluate_arrays
from nml_bridge.model.expr import ZERO, Expr, Name, Num, Op, names, op, substitute, uses, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.variables import Symbol

NEUROML_PI = 3.14159265  # as the core types have it
TOLERANCE = 1e-10
# Off the round numbers, at which a rate without a guard is 0/0.
VOLTAGES = np.linspace(-150, 100, 97) + 0.0123
_LARGEST_EXPANDED = 5000


@dataclass
class Scope:
    """A model with its start `values`, and the names at which following definitions stops.

    `roles` are the external inputs, which NeuroML supplies, each with its symbol there. The definitions of
    `opaque` names are treated as given. `steady` are the external inputs that are constant during a run.
    """

    model: FlatModel
    values: Mapping[str, float]
    roles: Mapping[str, Symbol] = field(default_factory=dict)
    opaque: Collection[str] = ()
    schemes: Sequence[Scheme] = ()

    def __post_init__(self) -> None:
        self._inputs: dict[str, frozenset[str]] = {}
        self.assigned = self.model.assigned
        self.voltage = self.name_of(V)
        self.temperature = self.name_of(TEMPERATURE)
        settled = (TEMPERATURE, V_SHIFT, *OUTSIDE.values())
        self.steady = {
            n for n, symbol in self.roles.items() if symbol in settled and n in self.model.parameters
        }

    def with_roles(self, roles: Mapping[str, Symbol], opaque: Iterable[str] = ()) -> Scope:
        return Scope(self.model, self.values, {**self.roles, **roles}, {*self.opaque, *opaque}, self.schemes)

    def name_of(self, role: Symbol) -> str:
        return next((name for name, symbol in self.roles.items() if symbol == role), "")

    def definition(self, expr: Expr) -> Expr | None:
        if isinstance(expr, Name) and expr.name not in self.roles and expr.name not in self.opaque:
            return self.model.definitions.get(expr.name)
        return None

    def inputs(self, expr: Expr) -> frozenset[str]:
        """Return the states, roles and opaque names that it depends on, and "t" for time or a random draw."""
        if not isinstance(expr, Name):
            found = frozenset().union(*(self.inputs(Name(name)) for name in names(expr)))
            return found | {"t"} if uses(expr, "random") else found
        if expr.name not in self._inputs:
            definition = self.definition(expr)
            is_constant = expr.name in self.model.parameters and expr.name not in self.roles
            own = frozenset(() if is_constant else {expr.name})
            self._inputs[expr.name] = own if definition is None else self.inputs(definition)
        return self._inputs[expr.name]

    def is_constant(self, expr: Expr) -> bool:
        """Whether it stays as it is throughout a run, and takes the same branches for any external inputs."""
        inputs = self.inputs(expr)
        if not inputs or not inputs <= self.steady:
            return not inputs
        nodes = (node for part in (expr, *self.definitions_in(expr).values()) for node in walk(part))
        return not any(self.inputs(choice) for node in nodes for choice in choices(node))

    def is_timed(self, expr: Expr) -> bool:
        """Whether it follows time, and no state of its own or random draw."""
        parts = (expr, *self.definitions_in(expr).values()) if self.own_inputs(expr) == {"t"} else ()
        return bool(parts) and not any(uses(part, "random") for part in parts)

    def is_part_of_gate(self, expr: Expr) -> bool:
        """Whether it is a variable that came from the steady state of a gate."""
        item = self.model.derived.get(expr.name) if isinstance(expr, Name) else None
        return item is not None and item.origin.endswith("/steadyState/x")

    def own_inputs(self, expr: Expr) -> frozenset[str]:
        """Return the inputs of an expression that have no role."""
        return self.inputs(expr) - self.roles.keys()

    def value(self, expr: Expr) -> float:
        return evaluate(expr, self.values)

    def definitions_in(self, expr: Expr, given: Collection[str] = ()) -> dict[str, Expr]:
        """Return the definitions that it needs, short of `given`, each after those that it uses."""

        def definition_of(name: str) -> Expr | None:
            return None if name in given else self.definition(Name(name))

        needed = reachable(names(expr), lambda name: names(definition_of(name) or ZERO))
        found = {name: definition for name in needed if (definition := definition_of(name))}
        return {name: found[name] for name in dependency_order(found, names(expr))}

    def inline(self, expr: Expr, given: Collection[str] = ()) -> Expr:
        """Write out the definitions in an expression, for as long as it stays of a size that can be read."""
        whole: dict[str, Expr] = {}
        for name, definition in self.definitions_in(expr, given).items():
            written = substitute(definition, whole)
            if sum(1 for _ in zip(range(_LARGEST_EXPANDED), walk(written), strict=False)) < _LARGEST_EXPANDED:
                whole[name] = written
        return substitute(expr, whole)

    def at(self, expr: Expr, given: Mapping[str, Any]) -> Any:
        """Evaluate an expression where the `given` numbers or arrays replace the start values."""
        needed = self.definitions_in(expr, given)
        values = {name: self.values.get(name) for name in names(expr, *needed.values())} | dict(given)
        for name, definition in needed.items():
            values[name] = evaluate_arrays(definition, values)
        shape = np.broadcast_shapes(*map(np.shape, given.values()))
        return np.broadcast_to(np.asarray(evaluate_arrays(expr, values), dtype=float), shape)

    def samples(self, *exprs: Expr) -> dict[str, Any]:
        """Draw seeded points in everything that the expressions depend on."""
        generator, points = np.random.default_rng(0), {}
        for name in sorted(frozenset().union(*map(self.inputs, exprs))):
            role, draws = self.roles.get(name), generator.uniform(0.05, 0.95, len(VOLTAGES))
            if role == V:
                points[name] = VOLTAGES
            elif role in (TEMPERATURE, V_SHIFT):
                points[name] = self.values[name] + 20 * (draws - 0.5)
            elif role is not None:
                points[name] = (self.values[name] or 1e-4) * 100 ** (2 * draws - 1)
            else:
                points[name] = draws
        return points

    def same(self, a: Expr, b: Expr) -> bool:
        """Whether two expressions agree at sample points.

        A branch that the samples do not enter could hold anything, so both must have that very term.
        """
        points, unseen = self.samples(a, b), dict[Expr, Name]()

        def mark_unseen(expr: Expr) -> Expr:
            if not isinstance(expr, Op):
                return expr
            inner = Op(expr.op, tuple(map(mark_unseen, expr.args)))
            tests = (self.at(choice, points) for choice in choices(expr) if self.inputs(choice))
            if all(0 < np.mean(holds) < 1 for holds in tests):
                return inner
            return op("*", inner, unseen.setdefault(expr, Name(f"unseen {len(unseen)}")))

        a, b = mark_unseen(self.inline(a)), mark_unseen(self.inline(b))
        generator = np.random.default_rng(1)
        points |= {mark.name: generator.uniform(0.5, 1.5, len(VOLTAGES)) for mark in unseen.values()}
        return close(self.at(a, points), self.at(b, points))

    def line(self, expr: Expr, variable: str) -> tuple[float, float] | None:
        """Return the slope and offset, if it is linear in `variable` with constant coefficients."""
        if not self.inputs(expr) <= {variable, *self.steady}:
            return None
        form = linear_form(self.model, self.inline(expr), {variable})
        if form is None or not all(map(self.is_constant, form.values())):
            return None
        return self.value(form.get(variable, ZERO)), self.value(form.get("", ZERO))

    def snap(self, value: float, expr: Expr) -> float:
        """Round a computed number, if possible to a constant of `expr` that it equals but for rounding."""
        for part in (expr, *self.definitions_in(expr).values()):
            for node in walk(part):
                if isinstance(node, Num) or (isinstance(node, Name) and node.name in self.model.parameters):
                    known = abs(self.value(node))
                    if abs(abs(value) - known) <= 1e-12 * known:
                        return known if value > 0 else 0.0 - known
        return float(f"{value:.12g}")


def choices(node: Expr) -> list[Expr]:
    """List the conditions on which this node itself branches."""
    if not isinstance(node, Op):
        return []
    if node.op in ("min", "max"):
        return [Op("<", node.args)]
    if node.op in ("abs", "heaviside", "sign"):
        return [op("<", node.args[0], ZERO)]
    return list(node.args[1::2]) if node.op == "piecewise" else []


def close(a: Any, b: Any, floor: float = 0.0) -> bool:
    """Whether values agree wherever the first is defined, which must be at most points."""
    a, b = np.broadcast_arrays(a, b)
    defined = np.isfinite(a)
    with np.errstate(all="ignore"):
        agree = abs(a - b) <= TOLERANCE * abs(a) + floor + 1e-290
    return bool(defined.mean() > 0.5 and agree[defined].all())
