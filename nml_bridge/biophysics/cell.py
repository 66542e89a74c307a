"""One conductance-based cell's equations, sorted into membrane, pools and currents."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from nml_bridge.biophysics.calcium import (
    CalciumDrive,
    Pool,
    driven_states,
    find_pool,
    fixed_concentration,
    ghk,
    nernst,
)
from nml_bridge.biophysics.currents import Current, Splitter, find_membrane, flux_factors
from nml_bridge.biophysics.roles import INSIDE
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import Term, factorise
from nml_bridge.errors import NotApplicable
from nml_bridge.model import units
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.expr import Expr, Name, Num, names, uses
from nml_bridge.model.flat import FlatModel

_PATCH, _PLAIN_PATCH = 1000.0, 100.0  # um2. On the second, 1 pF is 1 uF/cm2, and 1 nS is 1 mS/cm2.


@dataclass(frozen=True)
class Conductance:
    """A current that a channel density can carry. `index` is its place among the membrane's currents."""

    index: int
    current: Current
    gating: Term
    calcium: CalciumDrive | None = None


def _by_area(scope: Scope, capacitance: Expr) -> tuple[bool, float | None]:
    """Return whether the capacitance is a density, and the density that keeps the typed numbers."""
    model, per_area = scope.model, units.CAPACITANCE.per(units.AREA)
    factors = factorise(scope, capacitance, lambda name: _dimension(model, name) != per_area).factors
    dimensions = [(_dimension(model, base), count) for base, count in factors]
    if [pair for pair in dimensions if pair[0] != units.NONE] == [(per_area, 1)]:
        return True, scope.value(capacitance)
    if (per_area, 1) in dimensions:
        return False, scope.value(factors[dimensions.index((per_area, 1))][0])
    is_bare = all(
        parameter.dimension in (None, units.NONE, units.VOLTAGE) for parameter in model.parameters.values()
    )
    return False, scope.value(capacitance) / _PLAIN_PATCH if is_bare else None


def _dimension(model: FlatModel, expr: Expr) -> units.Dimension | None:
    if isinstance(expr, Name):
        return model.dimension_of(expr.name)
    return units.NONE if isinstance(expr, Num) else None


def _patch_area(model: FlatModel) -> float:
    """Return the area of a model that is written in densities: its own, if it names one."""
    areas = [item.coherent for item in model.parameters.values() if item.dimension == units.AREA]
    return areas[0] if len(areas) == 1 and areas[0] > 0 else _PATCH


class CellBiophysics:
    """The `membrane`, `conductances` and `pools` that were recognised in one cell's equations.

    `others` are the terms of the membrane equation that are neither stimuli nor conductances, and `size` is
    the factor that makes totals of its currents. Of the arguments, `ions` names the pools that are known
    beforehand, and `together` the states that formed one gate.
    """

    def __init__(
        self,
        scope: Scope,
        states: Collection[str],
        ions: Mapping[str, str] | None = None,
        together: Collection[Collection[str]] = (),
        capacitance: Expr | None = None,
    ) -> None:
        if scope.voltage in scope.assigned:
            raise NotApplicable(f"events reset '{scope.voltage}'")
        own = submodel(scope.model, [scope.voltage, *states], scope.opaque)
        self.states = [name for name in own.states if name not in scope.roles or name == scope.voltage]
        groups = [*together, *(scheme.states for scheme in scope.schemes)]

        def stays_whole(members: Collection[str]) -> bool:
            return any(set(members) <= set(group) for group in groups)

        self.ions = dict(ions or {})
        candidates = [name for name in self.states if name != scope.voltage and name not in self.ions]
        for name in driven_states(Splitter(scope, stays_whole), candidates):
            free = [ion for ion in INSIDE if ion not in self.ions.values()]
            if not free:
                raise NotApplicable("its currents fill more than two pools")
            self.ions[name] = free[0]
        if not self.ions and (fixed := fixed_concentration(scope)):
            self.ions[fixed] = "ca"
        self.scope = scope.with_roles({name: INSIDE[ion] for name, ion in self.ions.items() if ion in INSIDE})
        self.splitter = Splitter(self.scope, stays_whole)
        self.membrane = find_membrane(self.splitter, capacitance)
        whole, currents = self.membrane.capacitance, self.membrane.currents
        self.is_per_area, self.specific_capacitance = _by_area(scope, whole)
        self.size = _patch_area(scope.model) if self.is_per_area else 1.0
        found = [self._conductance(index, current) for index, current in enumerate(currents)]
        self.conductances = [item for item in found if item]
        self.others = [current.expr for current, item in zip(currents, found, strict=True) if not item]
        self.pools = {
            ion: self._pool(name, ion) for name, ion in self.ions.items() if name in scope.model.states
        }

    def _pool(self, state: str, ion: str) -> Pool:
        pool = find_pool(self.scope, state, self.membrane.currents)
        own = {
            c.index
            for c in self.conductances
            if c.calcium and c.calcium.ion == ion and c.current.conductance * (c.calcium.strength or 1) >= 0
        }
        return replace(pool, is_self_limiting=pool.feeders <= own and self.scope.values[state] > 0)

    def _conductance(self, index: int, current: Current) -> Conductance | None:
        """Return the current as a conductance, or None if no channel density can carry it."""
        scope, gating = self.scope, current.gating
        reach = submodel(scope.model, names(gating.expr), scope.roles)
        timed = [base for base, _ in gating.factors if "t" in scope.inputs(base)]
        is_gated = len(timed) < len(gating.factors) or all(map(scope.is_part_of_gate, timed))
        if not (is_gated and all(map(scope.is_timed, timed))) or scope.assigned & reach.states.keys():
            return None
        if current.reversal is None:
            flux = flux_factors(self.splitter, gating)
            drive = ghk(scope, flux.expr)
            gates = gating.without(base for base, _ in flux.factors)
            return Conductance(index, current, gates, drive) if drive else None
        if scope.is_constant(current.reversal):
            return Conductance(index, current, gating)
        drive = nernst(scope, current.reversal)
        return Conductance(index, current, gating, drive) if drive else None

    def with_scalings(self, item: Conductance) -> tuple[Term, float]:
        """Return the gating with the temperature factors, and the conductance without them."""
        scope = self.scope
        thermal = item.current.constants.only(lambda base: scope.inputs(base) == {scope.temperature})
        if item.calcium and item.calcium.strength is not None:
            thermal = thermal.only(lambda base: uses(scope.inline(base), "q10_correction"))
        scale = scope.value(thermal.expr)
        return (thermal.times(item.gating), item.current.conductance / scale) if scale else (item.gating, 0.0)

    def guessed_ion(self, item: Conductance) -> str:
        """Guess a current's ion by the pool that it fills, or by how far its reversal lies from rest."""
        scope = self.scope
        filled = [ion for ion, pool in self.pools.items() if item.index in pool.feeders]
        if filled or item.calcium or item.current.reversal is None:
            return filled[0] if filled else "ca"
        above_rest = scope.value(item.current.reversal) - scope.values[scope.voltage]
        if not item.gating.factors or 10 < above_rest < 90:
            return "non_specific"
        if above_rest <= 10:
            return "k"
        return "na" if above_rest < 140 else "ca"

    def label(self, item: Conductance) -> str:
        """Name a current after its conductance, as `Na` for g_Na, and else after its ion."""
        factors = item.current.constants.factors
        named = (
            re.fullmatch(r"[gGP](?:_?bar|_?max)?_?(\w+?)(?:_?bar|_?max)?", b.name)
            for b, _ in factors
            if isinstance(b, Name)
        )
        ion = self.guessed_ion(item)
        kind = ion if item.gating.factors or ion != "non_specific" else "leak"
        label = next((match[1].replace("bar_", "_") for match in named if match), kind)
        return label if label[0].isalpha() else f"{kind}_{label}"  # an id starts with a letter
