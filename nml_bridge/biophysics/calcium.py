"""Calcium: the pools that currents fill, and the Nernst and GHK currents that depend on them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nml_bridge.algebra.linear import linear_form
from nml_bridge.biophysics.currents import Current, Splitter, find_membrane, flux_factors, varying_factors
from nml_bridge.biophysics.roles import INSIDE
from nml_bridge.biophysics.scope import VOLTAGES, Scope, close
from nml_bridge.biophysics.terms import addends, factorise, is_sum, multiply_out, sum_of
from nml_bridge.errors import NotApplicable
from nml_bridge.model import units
from nml_bridge.model.expr import Expr, Name, Num, Op, add, mul, names, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.kinetics import vtrap

# As NeuroML's core types have them, in coherent units.
FARADAY, GAS_CONSTANT = 96.4853, 8.3144621
INFLUX = "calcium current"  # no model has such a name
_MOST_UNGATED = 6
_NAMED_LIKE_INSIDE_CALCIUM = re.compile(
    r"caConc(?!Ext).*|(?i:(c_?)?ca(2|_?conc)?_?(i|in|int|inside|cyt|s|d)?)"
)

# The driving forces that NeuroML has, as the ends of their tags, and the RT/2F of each in mV per K.
OHMIC, NERNST, GHK, GHK2 = "", "Nernst", "GHK", "GHK2"
SLOPE_PER_KELVIN = {
    NERNST: GAS_CONSTANT / (2 * FARADAY),
    GHK: GAS_CONSTANT / (2 * FARADAY),
    GHK2: 25 / (2 * 293.15),
}


@dataclass(frozen=True)
class Pool:
    """A concentration, and the currents that fill it.

    `derivative` is in terms of INFLUX, the sum of the currents whose indices are in `feeders`. The pool is
    self-limiting if they all are its own Nernst or GHK currents, which turn inward as it empties.
    """

    state: str
    derivative: Expr
    feeders: frozenset[int]
    is_self_limiting: bool = False


@dataclass(frozen=True)
class LinearPool:
    """A pool that obeys dc/dt = gain*INFLUX - (c - resting)/decay."""

    gain: float
    resting: float
    decay: float


@dataclass(frozen=True)
class CalciumDrive:
    """A driving force that follows calcium: a Nernst potential, or a Goldman-Hodgkin-Katz (GHK) flux.

    `slope` is R*T/(2*F) in mV. `strength` multiplies a GHK flux, and is None for a Nernst potential.
    """

    ion: str
    outside: float
    slope: float
    strength: float | None = None

    def amount(self, kind: str, factor: float) -> float:
        """Turn the constant factor of a current into the conductance or permeability of NeuroML's element."""
        if self.strength is None:
            return factor
        if kind == GHK2:
            return factor * self.strength * self.outside / self.slope
        return factor * self.strength / (2 * FARADAY)


def pools_by_origin(model: FlatModel) -> dict[str, str]:
    """Return the ion of each variable that came from the concentration of a NeuroML cell's pool.

    A cable with several pools of one ion also has a variable that chooses between them by place.
    """
    found = {}
    for name, item in model.equations.items():
        *path, local = item.origin.split("/")
        if local == "concentration" and name in model.states and len(path) > 1:
            found[name] = "ca2" if "ca2" in path else "ca"
        elif local in ("caConc", "caConc2") and not any(":" in step for step in path):
            found[name] = local.replace("Conc", "")
    return found


def inside_calcium(model: FlatModel) -> list[str]:
    """List the variables that are the calcium inside the membrane: by origin, and else by unit and name."""
    # The only pool that NeuroML's currents can fill is calcium's, but a species may be of any ion.
    named = [
        name
        for name in (*model.states, *model.parameters, *model.derived)
        if _NAMED_LIKE_INSIDE_CALCIUM.fullmatch(name)
    ]
    pools = [
        name
        for name in pools_by_origin(model)
        if name in model.states and ("/ca/" in model.states[name].origin or name in named)
    ]
    for dimensions in ([units.CONCENTRATION], [units.NONE, None]):
        for section in (model.states, model.parameters, model.derived):
            if found := [
                name
                for name in dict.fromkeys((*pools, *named))
                if name in section and model.dimension_of(name) in dimensions
            ]:
                return found
    return []


def driven_states(splitter: Splitter, candidates: Sequence[str]) -> list[str]:
    """List the states whose equations hold one of the membrane's currents."""
    scope = splitter.scope
    membrane = splitter.terms(scope.model.states[scope.voltage].derivative)
    shapes = {shape for term in membrane if len(shape := varying_factors(splitter, term)) > 1}
    currents = {
        n for n in splitter.opened if scope.voltage in scope.inputs(Name(n)) and not splitter.drive(Name(n))
    }
    found = []
    for name in candidates:
        derivative = scope.model.states[name].derivative
        if scope.voltage in scope.inputs(derivative) and (
            currents & scope.definitions_in(derivative).keys()
            or any(varying_factors(splitter, term) in shapes for term in Splitter(scope).terms(derivative))
        ):
            found.append(name)
    return found


def fixed_concentration(scope: Scope) -> str:
    """Find the parameter that is the inner concentration of a GHK current, in a cell that has no pool."""
    for current in find_membrane(Splitter(scope)).currents:
        sums = [
            base
            for base, count in current.gating.factors
            if count == 1 and is_sum(base) and not scope.own_inputs(base)
        ]
        for name in (name for name in names(*map(scope.inline, sums)) if name in scope.model.parameters):
            view = scope.with_roles({name: INSIDE["ca"]})
            if name not in scope.roles and ghk(
                view, flux_factors(Splitter(view), factorise(view, current.expr, Splitter(view).opens)).expr
            ):
                return name
    return ""


def find_pool(scope: Scope, state: str, currents: Sequence[Current]) -> Pool:
    """Find which of the membrane's currents fill a state, and restate its equation in their sum.

    Currents whose gates it depends on are taken to fill it. Those without gates are tried in combinations.
    """
    derivative = scope.model.states[state].derivative
    needs, gates = scope.own_inputs(derivative), [scope.own_inputs(current.expr) for current in currents]
    gated = [index for index, own in enumerate(gates) if own and own <= needs]
    foreign = {scope.voltage, *(name for own in gates for name in own)}
    if not foreign & scope.inputs(derivative):
        return Pool(state, derivative, frozenset())
    ungated = [index for index, own in enumerate(gates) if not own][:_MOST_UNGATED]
    for extra in (chosen for size in range(len(ungated) + 1) for chosen in combinations(ungated, size)):
        feeders = [*gated, *extra]
        rewritten = _Influx(scope, total([currents[i].expr for i in feeders]), foreign).rewrite(derivative)
        if feeders and rewritten is not None:
            return Pool(state, rewritten, frozenset(feeders))
    if needs & foreign:
        raise NotApplicable(f"'{state}' depends on gates other than through a sum of whole currents")
    return Pool(state, derivative, frozenset())


class _Influx:
    """Rewrites an equation so that voltage and gates enter it only through one current."""

    def __init__(self, scope: Scope, current: Expr, foreign: set[str]) -> None:
        self.scope, self.current, self.foreign = scope, current, foreign

    def _is_foreign(self, expr: Expr) -> bool:
        return bool(self.foreign & self.scope.inputs(expr))

    def rewrite(self, expr: Expr) -> Expr | None:
        """Restate an expression in INFLUX, or return None if it depends on the membrane otherwise too."""
        if not self._is_foreign(expr):
            return expr
        ratio = self._ratio(expr)
        inner = None if ratio == 1 else self._rewrite_parts(expr)
        return inner if inner is not None or ratio is None else mul(Num(ratio), Name(INFLUX))

    def _rewrite_parts(self, expr: Expr) -> Expr | None:
        scope = self.scope
        if definition := scope.definition(expr):
            return self.rewrite(definition)
        if not isinstance(expr, Op):
            return None
        parts = [self.rewrite(arg) for arg in expr.args]
        if None not in parts:
            return Op(expr.op, tuple(filter(None, parts)))
        if not is_sum(expr):
            return None
        terms = multiply_out(
            scope, expr, lambda _: False, lambda t: (expr, addends(expr)) if t.expr == expr else None
        )
        ratio = self._ratio(sum_of(term for term in terms if self._is_foreign(term.expr)))
        rest = sum_of(term for term in terms if not self._is_foreign(term.expr))
        return None if ratio is None else add(mul(Num(ratio), Name(INFLUX)), rest)

    def _ratio(self, expr: Expr) -> float | None:
        """Find the constant by which the current must be multiplied to give `expr`."""
        scope = self.scope
        points = {
            name: column
            for name, column in scope.samples(expr, self.current).items()
            if name not in scope.steady
        }
        values, current = scope.at(expr, points), scope.at(self.current, points)
        if not np.any(current):  # the channel is blocked, so only the form of `expr` can tell
            return 1.0 if not np.any(values) and isinstance(expr, Name) else None
        index = np.argmax(np.nan_to_num(abs(current), posinf=0.0))
        ratio = float(values[index] / current[index])
        is_multiple = close(values, ratio * current, floor=1e-14 * abs(values[index]))
        return float(f"{ratio:.14g}") if is_multiple else None


def linear_pool(scope: Scope, pool: Pool) -> LinearPool | None:
    """Return the coefficients of a pool's equation, if that is linear and decays."""
    given = scope.with_roles({INFLUX: INSIDE["ca"]})
    if not given.inputs(pool.derivative) <= {pool.state, INFLUX, *scope.steady}:
        return None
    form = linear_form(scope.model, given.inline(pool.derivative), {pool.state, INFLUX})
    if not form or pool.state not in form or scope.value(form[pool.state]) >= 0:
        return None
    gain, rest, loss = (scope.value(form.get(name, Num(0.0))) for name in (INFLUX, "", pool.state))
    numbers = scope.model.states[pool.state].derivative
    return LinearPool(gain, scope.snap(-rest / loss, numbers), scope.snap(-1 / loss, numbers))


def _pool_of(scope: Scope, expr: Expr) -> tuple[str, str] | None:
    """Return the ion and the state of the one pool that an expression depends on."""
    found = [
        (ion, name) for ion, symbol in INSIDE.items() if (name := scope.name_of(symbol)) in scope.inputs(expr)
    ]
    return found[0] if len(found) == 1 else None


def nernst(scope: Scope, reversal: Expr) -> CalciumDrive | None:
    """Recognise a reversal potential as slope*log(outside/inside), or return None."""
    pool = _pool_of(scope, reversal)
    if pool is None:
        return None
    inside = np.geomspace(1e-6, 1, 13)
    values = scope.at(reversal, {pool[1]: inside})
    slope = float(values[0] - values[-1]) / math.log(1e6)
    if not slope > 0 or abs(values[-1] / slope) > 100:
        return None
    outside = scope.snap(math.exp(values[-1] / slope), reversal)
    return (
        CalciumDrive(pool[0], outside, slope)
        if close(values, slope * np.log(outside / inside), 1e-11)
        else None
    )


def ghk(scope: Scope, flux: Expr) -> CalciumDrive | None:
    """Recognise a flux as strength*(outside*exp(-u) - inside)*u/(1 - exp(-u)), with u = v/slope."""
    pool = _pool_of(scope, flux)
    if pool is None or pool[0] != "ca" or scope.voltage not in scope.inputs(flux):
        return None

    def at(voltage: object, inside: object) -> np.ndarray:
        return np.asarray(scope.at(flux, {scope.voltage: voltage, pool[1]: inside}))

    with np.errstate(all="ignore"):
        ends = np.array([-20.0, 20.0])
        inward, outward = at(ends, 0.0), at(ends, 0.0) - at(ends, 1.0)
        slope = float(40 / np.log((inward[0] / outward[0]) / (inward[1] / outward[1])))
        outside = float(inward[1] / outward[1] * np.exp(np.divide(20, slope)))
        strength = float(outward[1] / vtrap(np.divide(-20, slope), 1.0))
        if not (0 < slope < math.inf and 0 < outside < math.inf):
            return None
        outside, inside = scope.snap(outside, flux), np.geomspace(1e-6, 1, len(VOLTAGES))[::-1]
        expected = strength * (outside * np.exp(-VOLTAGES / slope) - inside) * vtrap(-VOLTAGES / slope, 1.0)
    return CalciumDrive("ca", outside, slope, strength) if close(at(VOLTAGES, inside), expected) else None
