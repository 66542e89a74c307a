"""One current as a density times an open fraction times a driving force, which is ohmic or GHK."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from nml_bridge.biophysics.calcium import FARADAY, ghk, nernst
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.scope import Scope, UnliftableError
from nml_bridge.biophysics.terms import Factor, Term, addends, factorised, is_sum, sum_of
from nml_bridge.lift.restore.hints import quantity
from nml_bridge.model import units
from nml_bridge.model.expr import ZERO, Expr, Name, Num, Op, div, is_op, names
from nml_bridge.model.printing import to_text

_CONDUCTANCE_DENSITY = units.CONDUCTANCE.per(units.AREA)
_PERMEABILITY = units.LENGTH.per(units.TIME)
_SLOPE_PER_KELVIN = {"channelDensityGHK2": 25 / (293.15 * 2)}  # mV
_RT_OVER_2F = 8.3144621e3 / (2 * 96485.3)  # mV per K, with NeuroML's constants
_MOST_FACTORS = 10
_OTHER_CONSTANTS = 0.03


@dataclass(frozen=True)
class Density:
    """The element that puts the channel in a cell. The current is `scale` times `drive` when it is open."""

    tag: str
    attributes: dict[str, str]
    scale: Expr
    drive: Expr
    remarks: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()

    def usage(self, channel: str, ion: str) -> str:
        attributes = {"id": f"{channel}_all", "ionChannel": channel, "ion": ion or "non_specific"}
        attributes |= {"ion": "ca"} if self.tag != "channelDensity" else {}
        text = " ".join(f'{name}="{value}"' for name, value in (attributes | self.attributes).items())
        sentences = (f"{text[0].upper()}{text[1:]}." for text in (*self.remarks, *self.notices))
        return "\n".join([f"<{self.tag} {text}/>", *sentences])


def factors_of(scope: Scope, expr: Expr, is_by_temperature: bool = False) -> Term:
    """With what all terms of a sum or all branches have in common taken out of them.

    A name stays whole if it may be a gate, or `is_by_temperature` if it does not depend on that.
    """
    splitter = Splitter(scope)

    def opens(part: Expr) -> bool:
        if is_by_temperature:
            return scope.temperature in scope.inputs(part)
        return bool(scope.inputs(part)) and (splitter.opens(part) or bool(_conductances(scope, part)))

    whole = factorised(scope, expr, opens)
    result = Term(whole.sign)
    for base, count in whole.factors:
        is_open = (is_sum(base) or is_op(base, "piecewise")) and not scope.is_constant(base)
        result = result.times(
            _gathered(scope, base, is_by_temperature) if is_open else Term(1, ((base, 1),)), count
        )
    return result


def _gathered(scope: Scope, whole: Expr, is_by_temperature: bool) -> Term:
    assert isinstance(whole, Op)
    parts = addends(whole) if is_sum(whole) else [*whole.args[:-1:2], whole.args[-1]]
    terms = {part: factors_of(scope, part, is_by_temperature) for part in parts if part != ZERO}
    powers = [dict(term.factors) for term in terms.values()]
    least = ((base, min(power.get(base, 0) for power in powers)) for base in (powers[0] if powers else ()))
    shared = Term(1, tuple((base, count) for base, count in least if count > 0))
    if not shared.factors:
        return Term(1, ((whole, 1),))
    rest = {part: term.times(shared, -1) for part, term in terms.items()}
    if is_sum(whole):
        left = sum_of(rest[part] for part in parts if part in rest)
    else:
        left = Op(whole.op, tuple(rest[arg].expr if arg in rest else arg for arg in whole.args))
    return shared.times(Term(1, ((left, 1),)))


def _conductances(scope: Scope, expr: Expr) -> list[str]:
    used = names(expr, *scope.opened(expr).values())
    return [
        n for n in used if n in scope.model.parameters and scope.model.dimension_of(n) == _CONDUCTANCE_DENSITY
    ]


def split_current(scope: Scope, current: str, borrowed: Collection[str]) -> tuple[Expr, Density]:
    """The open fraction, and the rest. `borrowed` are the parameters that NEURON takes from an ion."""
    whole = factors_of(scope, Name(current))
    scale = Term(whole.sign, whole.only(lambda base: not scope.inputs(base)).factors)
    varying = whole.only(lambda base: bool(scope.inputs(base)))
    for base, count in varying.factors:
        if (shares := _conductances(scope, base)) and (size := sum(scope.values[name] for name in shares)):
            scale = scale.times(Term(1, ((Num(size), count),)))
            varying = varying.without([base]).times(Term(1, ((div(base, Num(size)), count),)))
    instant = varying.only(lambda base: not scope.own_inputs(base))
    for drive in (*_fluxes(scope, instant), *_potentials(scope, instant, borrowed)):
        others = instant.times(drive, -1).expr
        points = scope.samples(others)
        values = np.atleast_1d(scope.at(others, points))
        values = values[abs(points[scope.voltage] + 20) < 80] if scope.voltage in points else values
        if not (np.any(values < 0) and np.any(values > 0)):
            sign = Term(-1 if np.any(values < 0) else 1)
            fraction = varying.times(drive, -1).times(sign).expr
            if not np.any(np.nan_to_num(scope.at(fraction, scope.samples(fraction)))):
                raise UnliftableError(
                    f"with these parameters '{current}' is zero, and no one of them scales it (use --set)"
                )
            describe = _ohmic if Splitter(scope).drive(drive.expr) else _flux
            return fraction, describe(scope, scale.times(sign).expr, drive.expr, borrowed)
    raise UnliftableError(
        f"'{current}' is not an open fraction times (v - reversal), nor times the GHK flux of calcium"
    )


def _potentials(scope: Scope, instant: Term, borrowed: Collection[str]) -> list[Term]:
    """The factors that are linear in v. The likeliest holds an ion's reversal, or else stands last."""
    linear = [base for base, count in instant.factors if count > 0 and Splitter(scope).drive(base)]
    linear.sort(key=lambda base: any(name in borrowed for name in names(scope.expanded(base))))
    return [Term(1, ((base, 1),)) for base in reversed(linear)]


def _subsets(factors: tuple[Factor, ...]) -> Iterator[Term]:
    for size in range(len(factors), -1, -1) if len(factors) <= _MOST_FACTORS else ():
        yield from (Term(1, chosen) for chosen in combinations(factors, size))


def _fluxes(scope: Scope, instant: Term) -> Iterator[Term]:
    """The factors that make up a GHK flux, with those of temperature and outer calcium that belong to it."""
    steady = instant.only(scope.is_constant).factors
    for moving in _subsets(instant.only(lambda base: not scope.is_constant(base)).factors):
        if ghk(scope, moving.expr):
            candidates = (moving.times(more) for more in _subsets(steady))
            yield from (flux for flux in candidates if _flux_kind(scope, flux.expr))
            return


def _elsewhere(scope: Scope, warmer: float, richer: float) -> Scope:
    values = dict(scope.values)
    values |= {scope.temperature: values[scope.temperature] + warmer} if scope.temperature else {}
    values |= {"caConcExt": values["caConcExt"] * richer} if "caConcExt" in values else {}
    return replace(scope, values=values)


def _flux_kind(scope: Scope, flux: Expr) -> str:
    """NeuroML's first GHK flux has a constant strength, and its second one of RT/2F over outer calcium."""
    here, there = ghk(scope, flux), ghk(_elsewhere(scope, 30, 2), flux)
    if not (here and there and here.strength and there.strength):
        return ""
    if math.isclose(here.strength, there.strength, rel_tol=1e-6):
        return "channelDensityGHK"
    ratio = there.strength / here.strength * there.outside / here.outside * here.slope / there.slope
    return "channelDensityGHK2" if math.isclose(ratio, 1, rel_tol=1e-6) else ""


def _flux(scope: Scope, scale: Expr, flux: Expr, borrowed: Collection[str]) -> Density:
    tag, found, warm = _flux_kind(scope, flux), ghk(scope, flux), ghk(_elsewhere(scope, 30, 1), flux)
    assert found is not None and found.strength is not None and warm is not None
    strength = -scope.value(scale) * found.strength
    if tag == "channelDensityGHK":
        given = {"permeability": _rounded(strength / (2 * FARADAY), _PERMEABILITY, "cm_per_s")}
    else:
        given = {
            "condDensity": _rounded(strength * found.outside / found.slope, _CONDUCTANCE_DENSITY, "S_per_cm2")
        }
    gap = _gap(scope, tag, found.slope, warm.slope)
    if gap is None:
        raise UnliftableError("its GHK flux is not that of a divalent ion at the cell's temperature")
    remarks = (*_about_scale(scope, scale), *_about_outside(scope, found.outside))
    return Density(tag, given, scale, flux, remarks, gap)


def _ohmic(scope: Scope, scale: Expr, drive: Expr, borrowed: Collection[str]) -> Density:
    slope, reversal = Splitter(scope).drive(drive) or (0.0, ZERO)
    given = {"condDensity": _rounded(scope.value(scale) * slope, _CONDUCTANCE_DENSITY, "S_per_cm2")}
    remarks = _about_scale(scope, scale)
    found, warm = nernst(scope, reversal), nernst(_elsewhere(scope, 30, 1), reversal)
    gap = _gap(scope, "channelDensityNernst", found.slope, warm.slope) if found and warm else None
    if found and gap is not None:
        remarks += _about_outside(scope, found.outside)
        return Density("channelDensityNernst", given, scale, drive, remarks, gap)
    given["erev"] = _rounded(scope.value(reversal), units.VOLTAGE, "mV")
    for name in (name for name in names(reversal) if name in borrowed):
        remarks += (f"the reversal is NEURON's for the ion, {name}, which the model's script usually sets",)
        if name == "eca":
            remarks += ("where calcium accumulates, NEURON computes it, as channelDensityNernst does",)
    notices = [
        f"the driving force is {to_text(scope.expanded(drive))[:200]}, which no density of NeuroML follows:"
        " erev is its reversal with the present parameters"
    ] * bool(scope.inputs(reversal))
    return Density("channelDensity", given, scale, drive, remarks, tuple(notices))


def _gap(scope: Scope, tag: str, slope: float, warm_slope: float) -> tuple[str, ...] | None:
    """How the file's RT/2F differs from that of NeuroML's element, or None if it is something else."""
    per_kelvin = _SLOPE_PER_KELVIN.get(tag, _RT_OVER_2F)
    if math.isclose(slope, warm_slope):
        celsius = slope / per_kelvin - 273.15
        text = f"the file's RT/2F is fixed, and that of {tag} equals it only at {celsius:.4g} degC"
        return (text,) if -10 < celsius < 60 else None
    kelvin = scope.values[scope.temperature]
    excess = max(slope / (per_kelvin * kelvin) - 1, warm_slope / (per_kelvin * (kelvin + 30)) - 1, key=abs)
    if abs(excess) > _OTHER_CONSTANTS:
        return None
    return (f"the file's RT/2F differs from that of {tag} by {excess * 100:.2g}%",) * (abs(excess) > 1e-6)


def _about_scale(scope: Scope, scale: Expr) -> tuple[str, ...]:
    zeros = [n for n in names(scope.expanded(scale)) if not scope.values[n] and not scope.value(scale)]
    return tuple(f"the file leaves {name} at 0, for the model's script to set" for name in zeros)


def _about_outside(scope: Scope, outside: float) -> tuple[str, ...]:
    text = f"the file fixes the calcium outside at {outside:g} mM, so give that to the species"
    return (text,) * ("caConcExt" not in scope.roles)


def _rounded(value: float, dimension: units.Dimension, unit: str) -> str:
    if not math.isfinite(value):
        raise UnliftableError("with these parameters its conductance or reversal is not a finite number")
    return quantity(float(f"{value + 0.0:.10g}"), dimension, usual=unit)
