"""The dimensions of the names that were typed without a unit, as far as the equations decide them.

A dimension is a linear form over the six base dimensions and the unknown names. Each sum, comparison and
equation equates two forms. A number may have any unit, so a product with one says nothing.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from nml_bridge.algebra.dimensions import (
    DimensionError,
    constant_exponent,
    equations,
    inconsistencies,
    infer,
)
from nml_bridge.algebra.signatures import SIGNATURES, Kind
from nml_bridge.errors import Problem
from nml_bridge.graphs import along, reachable
from nml_bridge.model import units
from nml_bridge.model.expr import Expr, Name, Num, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.unit_system import holds_length, is_geometric
from nml_bridge.model.units import AREA, NONE, TIME, Dimension

# The power of each base dimension, by its index, and of each unknown, by its name.
_Form = Mapping[int | str, Fraction]
_LONGEST_FORM = 24
_MEMBRANE = [d.times(AREA, n) for d in (units.CURRENT, units.CONDUCTANCE) for n in (0, -1)]
_CAPACITANCES = (units.CAPACITANCE, units.CAPACITANCE.per(AREA))
_OF_STATES = (NONE, units.VOLTAGE, units.CONCENTRATION, *_MEMBRANE)
# The dimensions that neuron models usually have. Only these, and the file's own, are ever inferred.
FAMILIAR = frozenset(
    [TIME, *_CAPACITANCES, *_OF_STATES, *(d.per(TIME) for d in _OF_STATES)]
    + [NONE.per(units.CONDUCTANCE), units.PER_TIME.per(units.CONCENTRATION)]
)
# In mV and in V: far enough out for any activation curve to level off.
_FAR_OUT = (0.2, 200.0, -0.2, -200.0)


@dataclass(frozen=True)
class Inference:
    """What the equations imply about the names without a unit.

    `dimensions` leaves out what is dimensionless, undecided or implausible. `gates` can only be
    dimensionless.
    """

    dimensions: Mapping[str, Dimension]
    gates: frozenset[str]

    def problems(self, model: FlatModel) -> dict[str, list[Problem]]:
        """Find the `inconsistencies`, including those that show only with the inferred dimensions.

        Papers bend the rules, as in `V**2 + I`. So a mismatch that rests on inferred states is reported only
        for a whole derivative or between two terms, and only if each holds more than such states.
        """
        gates = dict.fromkeys(self.gates, NONE)
        derivatives = {state.derivative for state in model.states.values()}
        stated = {name for name in _quantities(model) if model.dimension_of(name) not in (None, NONE)}
        with_known_unit = _with_dependants(model, stated | (model.parameters.keys() & self.dimensions.keys()))

        def is_reported(terms: Sequence[Expr]) -> bool:
            return (len(terms) == 2 or not derivatives.isdisjoint(terms)) and not any(
                with_known_unit.isdisjoint(names(term)) for term in terms
            )

        known = {**self.dimensions, **gates}
        inferred = inconsistencies(
            model, assumed=known, state_dimensions=self.dimensions, is_reported=is_reported
        )
        return inferred | inconsistencies(model, assumed=gates, state_dimensions=self.dimensions)


def infer_units(model: FlatModel, exempt: Collection[str] = (), opaque: Collection[str] = ()) -> Inference:
    """Solve the model's equations for the dimensions of the names without a unit.

    The equations of the variables and events in `exempt` are not used, and the names in `opaque` may be
    anything.
    """
    stated = {name: d for name in ("t", *_quantities(model)) if (d := model.dimension_of(name)) is not None}
    solver = _Solver(stated, opaque)
    derivatives = []
    for owner, role, expr, _, _ in equations(model):
        form = None if owner in exempt else solver.form(expr)
        if role == "derivative":
            derivatives.append((form, _product(solver.form(Name(owner)), _form(TIME), -1)))
        elif role in ("equation", "initial value", "delay"):
            solver.equate(form, solver.form(Name("t" if role == "delay" else owner)))
    for owner, event in model.events.items():
        if owner not in exempt:
            for state, value in event.affect:
                solver.equate(solver.form(value), solver.form(Name(state)))
    # Last come the rules that papers bend, as in `dx/dt = -x` and `log(ca)`.
    for pair in (*derivatives, *((argument, {}) for argument in solver.pure_arguments)):
        solver.equate(*pair)

    unknown = [name for name in _quantities(model) if name not in stated and name not in opaque]
    typed = {d for name, d in stated.items() if not _follows_from_formula(model, name, stated)}
    plausible = FAMILIAR | {d for d in typed if not is_geometric(d) and not d.k}
    # A gate is dimensionless, and knowing that often decides the units of the rest.
    shaped = _shaped_like_gates(model, unknown)
    gates = {name for name in shaped if solver.dimension(name) == NONE}
    for name in _in_gate_range(model, [name for name in shaped if solver.dimension(name) not in plausible]):
        if solver.equate(solver.form(Name(name)), {}) or solver.dimension(name) not in plausible:
            gates.add(name)
    plausible |= set(filter(is_geometric, stated.values()))
    found = {name: solver.dimension(name) for name in unknown if name not in gates}
    return Inference({n: d for n, d in found.items() if d and d in plausible and d != NONE}, frozenset(gates))


def _follows_from_formula(model: FlatModel, name: str, stated: Mapping[str, Dimension]) -> bool:
    """Whether a derived variable's unit follows from its formula.

    The writer adds such a unit, and a file must read the same with it as without.
    """
    try:
        return name in model.derived and infer(model.derived[name].expression, stated.get) is not None
    except DimensionError:
        return False


def _quantities(model: FlatModel) -> list[str]:
    return [*model.states, *model.derived, *model.parameters]


def _with_dependants(model: FlatModel, given: Collection[str]) -> set[str]:
    """Return the given names, and the derived variables that depend on them."""
    uses = ((used, name) for name, expression in model.definitions.items() for used in names(expression))
    return reachable(given, along(uses))


def _shaped_like_gates(model: FlatModel, candidates: Collection[str]) -> list[str]:
    """Pick what may be gates: states that no current feeds, and varying factors of currents."""
    stated = {name: d for name in _quantities(model) if (d := model.dimension_of(name))}
    electrical = _with_dependants(model, {name for name, d in stated.items() if holds_length(d) or d.i + d.m})
    in_currents = {
        name
        for expr in model.expressions()
        if not electrical.isdisjoint(used := names(expr))
        for name in used
    }
    return [
        name
        for name in candidates
        if (name in model.states and electrical.isdisjoint(names(model.states[name].derivative)))
        or (
            name in model.derived
            and name in in_currents
            and name not in electrical
            and model.varying_in(Name(name))
        )
    ]


def _in_gate_range(model: FlatModel, candidates: Collection[str]) -> Iterator[str]:
    """Pick those that start between 0 and 1 and, unless they are states, level off within that range."""
    if candidates:
        start, far = model.start_values(), [_with_all_states_at(model, value) for value in _FAR_OUT]
        for name in candidates:
            levels = [values[name] for values in far]
            levels_off = all(0 <= x <= 1 for x in levels[:2]) and any(0.5 <= x <= 1 for x in levels)
            if 0 <= start[name] <= 1 and (name in model.states or levels_off):
                yield name


def _with_all_states_at(model: FlatModel, value: float) -> dict[str, float]:
    states = {name: replace(state, initial=Num(value)) for name, state in model.states.items()}
    return replace(model, states=states).start_values()


def _form(dimension: Dimension) -> _Form:
    return {index: Fraction(power) for index, power in enumerate(dimension) if power}


def _product(a: _Form | None, b: _Form | None, power: Fraction | int) -> _Form | None:
    """The form of a*b**power. It is None, for anything, if either is or if it would grow too long."""
    if a is None or b is None or len(a) + len(b) > _LONGEST_FORM:
        return None
    return {key: total for key in (*a, *b) if (total := a.get(key, 0) + power * b.get(key, Fraction(0)))}


class _Solver:
    """Gaussian elimination, one equation at a time. One that contradicts the earlier is passed over."""

    def __init__(self, stated: Mapping[str, Dimension], opaque: Collection[str]) -> None:
        self.solved: dict[str, _Form | None] = {name: _form(d) for name, d in stated.items()}
        self.solved |= dict.fromkeys(opaque)
        self.pure_arguments: list[_Form | None] = []

    def resolve(self, form: _Form | None) -> _Form | None:
        """Substitute every name that has been solved for."""
        while form and (name := next((key for key in form if key in self.solved), None)):
            rest = {key: power for key, power in form.items() if key != name}
            form = _product(rest, self.solved[str(name)], form[name])
        return form

    def equate(self, a: _Form | None, b: _Form | None) -> bool:
        """Add the equation a = b, and return whether it agrees with the earlier ones."""
        difference = self.resolve(_product(a, b, -1))
        if not difference:
            return True
        name = next((key for key in reversed(list(difference)) if isinstance(key, str)), None)
        if name:
            self.solved[name] = {k: -power / difference[name] for k, power in difference.items() if k != name}
        return bool(name)

    def dimension(self, name: str) -> Dimension | None:
        form = self.resolve({name: Fraction(1)})
        if form is None or any(isinstance(key, str) or power.denominator > 1 for key, power in form.items()):
            return None
        return Dimension(*(int(form.get(index, 0)) for index in range(len(NONE))))

    def form(self, expr: Expr) -> _Form | None:
        """Return the form of an expression, and add the equations that its operators impose."""
        if isinstance(expr, Num):
            return None
        if isinstance(expr, Name):
            if self.solved.get(expr.name):  # shortens the chain for the next time
                self.solved[expr.name] = self.resolve(self.solved[expr.name])
            return self.solved.get(expr.name, {expr.name: Fraction(1)})
        parts = [self.form(arg) for arg in expr.args]
        signature = SIGNATURES[expr.op]
        kind = signature.kind
        if kind is Kind.PRODUCT:
            return _product(parts[0], parts[1], signature.power)
        if kind is Kind.SUM:
            return self.equate_all(parts)
        if kind is Kind.CHOICE:
            return self.equate_all(parts[::2])
        if kind is Kind.COMPARISON:
            self.equate_all(parts)
            return _form(signature.result)
        if kind is Kind.POWER:
            exponent = constant_exponent(expr)
            if exponent is None:
                return None
            return _product({}, parts[0], Fraction(exponent).limit_denominator(100))
        if kind in (Kind.AXIAL, Kind.FIXED):
            return _form(signature.result)
        self.pure_arguments.append(parts[0])
        # `sin(x)` may stand for a rate, with a coefficient of one.
        return {} if self.resolve(parts[0]) == {} else None

    def equate_all(self, parts: list[_Form | None]) -> _Form | None:
        known = [part for part in parts if part is not None]
        for part in known[1:]:
            self.equate(known[0], part)
        return known[0] if known else None
