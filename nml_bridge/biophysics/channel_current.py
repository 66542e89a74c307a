"""One current as a density times an open fraction times a driving force, which is ohmic or GHK."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from nml_bridge.biophysics.calcium import (
    GHK,
    GHK2,
    NERNST,
    OHMIC,
    SLOPE_PER_KELVIN,
    CalciumDrive,
    ghk,
    nernst,
)
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.roles import OUTSIDE
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import (
    SUMS_AND_BRANCHES,
    Factor,
    Term,
    factorise,
    with_shared_factors,
)
from nml_bridge.errors import NotApplicable
from nml_bridge.model import units
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Num, div, mul, names
from nml_bridge.model.printing import to_text

_CONDUCTANCE_DENSITY = units.CONDUCTANCE.per(units.AREA)
_MOST_FACTORS = 10
_OTHER_CONSTANTS = 0.03  # the share of RT/2F that other values of R and F can explain


@dataclass(frozen=True)
class ChannelCurrent:
    """What a current has besides its open fraction: it is `scale` times `drive` when the channel is open.

    `kind` is that of the driving force. `amount` is the conductance or the permeability, and `reversal` that
    of an ohmic current. `remarks` are for whoever puts the channel in a cell, and `notices` say where
    NeuroML's driving force is not quite the model's.
    """

    kind: str
    amount: float
    reversal: float | None
    scale: Expr
    drive: Expr
    remarks: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    calcium: CalciumDrive | None = None
    is_per_area: bool = False


def factors_of(scope: Scope, expr: Expr) -> Term:
    """Factor a product, and take out what all terms of a sum or all branches have in common.

    A name stays whole if it may be a gate.
    """
    splitter = Splitter(scope)

    def opens(part: Expr) -> bool:
        return bool(scope.inputs(part)) and (splitter.opens(part) or bool(_conductances(scope, part)))

    whole = factorise(scope, expr, opens)
    result = Term(whole.sign)
    for factor in whole.factors:
        kinds = () if scope.is_constant(factor[0]) else SUMS_AND_BRANCHES
        result = result.times(with_shared_factors(scope, Term(1, (factor,)), opens, lambda _: True, kinds))
    return result


def _conductances(scope: Scope, expr: Expr) -> list[str]:
    """List the conductance densities among the parameters that an expression uses."""
    used = names(expr, *scope.definitions_in(expr).values())
    return [
        n for n in used if n in scope.model.parameters and scope.model.dimension_of(n) == _CONDUCTANCE_DENSITY
    ]


def split_current(scope: Scope, current: str, borrowed: Collection[str]) -> tuple[Expr, ChannelCurrent]:
    """Split a current into its open fraction and the rest, or raise NotApplicable.

    `borrowed` are the parameters that NEURON takes from an ion.
    """
    whole = factors_of(scope, Name(current))
    scale = Term(whole.sign, whole.only(lambda base: not scope.inputs(base)).factors)
    varying = whole.only(lambda base: bool(scope.inputs(base)))
    for base, count in varying.factors:
        if (shares := _conductances(scope, base)) and (size := sum(scope.values[name] for name in shares)):
            scale = scale.times(Term(1, ((Num(size), count),)))
            varying = varying.without([base]).times(Term(1, ((div(base, Num(size)), count),)))
    instant = varying.only(lambda base: not scope.own_inputs(base))
    for drive in (*_fluxes(scope, instant), *_ohmic_drives(scope, instant, borrowed)):
        others = instant.times(drive, -1).expr
        points = scope.samples(others)
        values = np.atleast_1d(scope.at(others, points))
        values = values[abs(points[scope.voltage] + 20) < 80] if scope.voltage in points else values
        if not (np.any(values < 0) and np.any(values > 0)):
            sign = Term(-1 if np.any(values < 0) else 1)
            fraction = varying.times(drive, -1).times(sign).expr
            if not np.any(np.nan_to_num(scope.at(fraction, scope.samples(fraction)))):
                raise NotApplicable(
                    f"with these parameters '{current}' is zero, and no one of them scales it (use --set)"
                )
            describe = _describe_ohmic if Splitter(scope).drive(drive.expr) else _describe_flux
            found = describe(scope, scale.times(sign).expr, drive.expr, borrowed)
            is_per_area = scope.model.dimension_of(current) == units.CURRENT.per(units.AREA)
            unit_amount = describe(scope, ONE, drive.expr, borrowed).amount
            return _with_density_as_given(
                scope, fraction, replace(found, is_per_area=is_per_area), unit_amount
            )
    raise NotApplicable(
        f"'{current}' is not an open fraction times (v - reversal), nor times the GHK flux of calcium"
    )


def _with_density_as_given(
    scope: Scope, fraction: Expr, current: ChannelCurrent, unit_amount: float
) -> tuple[Expr, ChannelCurrent]:
    """Move a constant, as in gbar*0.5*(a + b), into the open fraction, so that the density is gbar itself.

    Whoever places the channel takes gbar from the model's script, and would lose the constant. A kinetic
    scheme has no place for one, and a power of ten only converts a unit, so there a remark gives it.
    `unit_amount` is what the current's amount would be with a scale of 1.
    """
    densities = _conductances(scope, current.scale)
    if len(densities) != 1 or current.kind == GHK:
        return fraction, current
    (name,) = densities
    once, twice = (unit_amount * float(scope.at(current.scale, {name: size})) for size in (1.0, 2.0))
    factor = float(f"{once:.12g}")
    if not (0 < abs(factor) < math.inf and math.isclose(twice, 2 * once)) or math.isclose(
        factor, 1, rel_tol=1e-6
    ):
        return fraction, current
    is_unit = abs(math.remainder(math.log10(abs(factor)), 1)) < math.log10(1 + _OTHER_CONSTANTS)
    if is_unit or scope.schemes:
        remark = f"the density is {factor:.6g} times the file's {name}, whatever value a script gives that"
        return fraction, replace(current, remarks=(*current.remarks, remark))
    scale = div(current.scale, Num(factor))
    return mul(Num(factor), fraction), replace(current, amount=current.amount / factor, scale=scale)


def _ohmic_drives(scope: Scope, instant: Term, borrowed: Collection[str]) -> list[Term]:
    """List the factors that are linear in v. The likeliest holds an ion's reversal, or else stands last."""
    linear = [base for base, count in instant.factors if count > 0 and Splitter(scope).drive(base)]
    linear.sort(key=lambda base: any(name in borrowed for name in names(scope.inline(base))))
    return [Term(1, ((base, 1),)) for base in reversed(linear)]


def _subsets(factors: tuple[Factor, ...]) -> Iterator[Term]:
    for size in range(len(factors), -1, -1) if len(factors) <= _MOST_FACTORS else ():
        yield from (Term(1, chosen) for chosen in combinations(factors, size))


def _fluxes(scope: Scope, instant: Term) -> Iterator[Term]:
    """Yield the factors that make up a GHK flux, with its own factors of temperature and outer calcium."""
    steady = instant.only(scope.is_constant).factors
    for moving in _subsets(instant.only(lambda base: not scope.is_constant(base)).factors):
        if ghk(scope, moving.expr):
            candidates = (moving.times(more) for more in _subsets(steady))
            yield from (flux for flux in candidates if _flux_kind(scope, flux.expr))
            return


def _perturb(scope: Scope, warmer: float, richer: float) -> Scope:
    """Raise the temperature by `warmer` K, and multiply the outer calcium by `richer`."""
    values = dict(scope.values)
    values |= {scope.temperature: values[scope.temperature] + warmer} if scope.temperature else {}
    values |= {"caConcExt": values["caConcExt"] * richer} if "caConcExt" in values else {}
    return replace(scope, values=values)


def _flux_kind(scope: Scope, flux: Expr) -> str:
    """Say which of NeuroML's two GHK fluxes this is, if either.

    The first has a constant strength, and the second one of RT/2F over outer calcium.
    """
    here, there = ghk(scope, flux), ghk(_perturb(scope, 30, 2), flux)
    if not (here and there and here.strength and there.strength):
        return ""
    if math.isclose(here.strength, there.strength, rel_tol=1e-6):
        return GHK
    ratio = there.strength / here.strength * there.outside / here.outside * here.slope / there.slope
    return GHK2 if math.isclose(ratio, 1, rel_tol=1e-6) else ""


def _describe_flux(scope: Scope, scale: Expr, drive: Expr, borrowed: Collection[str]) -> ChannelCurrent:
    kind, found, warm = _flux_kind(scope, drive), ghk(scope, drive), ghk(_perturb(scope, 30, 1), drive)
    assert found is not None and warm is not None
    slope_notices = _slope_notices(scope, kind, found.slope, warm.slope)
    if slope_notices is None:
        raise NotApplicable("its GHK flux is not that of a divalent ion at the cell's temperature")
    remarks = (*_about_scale(scope, scale), *_about_outside(scope, found.outside))
    return ChannelCurrent(
        kind,
        _require_finite(found.amount(kind, -scope.value(scale))),
        None,
        scale,
        drive,
        remarks,
        slope_notices,
        found,
    )


def _describe_ohmic(scope: Scope, scale: Expr, drive: Expr, borrowed: Collection[str]) -> ChannelCurrent:
    slope, reversal = Splitter(scope).drive(drive) or (0.0, ZERO)
    conductance, remarks = _require_finite(scope.value(scale) * slope), _about_scale(scope, scale)
    found, warm = nernst(scope, reversal), nernst(_perturb(scope, 30, 1), reversal)
    slope_notices = _slope_notices(scope, NERNST, found.slope, warm.slope) if found and warm else None
    if found and slope_notices is not None:
        remarks += _about_outside(scope, found.outside)
        return ChannelCurrent(NERNST, conductance, None, scale, drive, remarks, slope_notices, found)
    for name in (name for name in names(reversal) if name in borrowed):
        remarks += (f"the reversal is NEURON's for the ion, {name}, which the model's script usually sets",)
        if name == "eca":
            remarks += ("where calcium accumulates, NEURON computes it, as channelDensityNernst does",)
    notices: tuple[str, ...] = ()
    if scope.inputs(reversal):
        notices = (
            f"the driving force is {to_text(scope.inline(drive))[:200]}, which no density of NeuroML follows:"
            " erev is its reversal with the present parameters",
        )
    return ChannelCurrent(
        OHMIC, conductance, _require_finite(scope.value(reversal)), scale, drive, remarks, notices
    )


def _require_finite(value: float) -> float:
    if not math.isfinite(value):
        raise NotApplicable("with these parameters its conductance or reversal is not a finite number")
    return value


def _slope_notices(scope: Scope, kind: str, slope: float, warm_slope: float) -> tuple[str, ...] | None:
    """Say how the file's RT/2F differs from that of NeuroML's element. Return None if it is no RT/2F."""
    per_kelvin, tag = SLOPE_PER_KELVIN[kind], f"channelDensity{kind}"
    if math.isclose(slope, warm_slope):
        celsius = slope / per_kelvin - 273.15
        text = f"the file's RT/2F is fixed, and that of {tag} equals it only at {celsius:.4g} degC"
        return (text,) if -10 < celsius < 60 else None
    kelvin = scope.values[scope.temperature]
    excess = max(slope / (per_kelvin * kelvin) - 1, warm_slope / (per_kelvin * (kelvin + 30)) - 1, key=abs)
    if abs(excess) > _OTHER_CONSTANTS:
        return None
    return (
        (f"the file's RT/2F differs from that of {tag} by {excess * 100:.2g}%",) if abs(excess) > 1e-6 else ()
    )


def _about_scale(scope: Scope, scale: Expr) -> tuple[str, ...]:
    zeros = [n for n in names(scope.inline(scale)) if not scope.values[n] and not scope.value(scale)]
    return tuple(f"the file leaves {name} at 0, for the model's script to set" for name in zeros)


def _about_outside(scope: Scope, outside: float) -> tuple[str, ...]:
    text = f"the file fixes the calcium outside at {outside:g} mM, so give that to the species"
    return () if any(map(scope.name_of, OUTSIDE.values())) else (text,)
