"""Current clamp: an electrode that gives a cell a step of current.

The step's amplitude, delay and duration become parameters, so that a sweep can vary them. In a model with
sets, the electrode is a set of one member, as an input from NeuroML would be.

>>> CurrentStep.parse("0.2nA:10ms:0.5s@dend:0.3")
CurrentStep(amplitude=0.2, unit='nA', delay=10.0, duration=500.0, place='dend:0.3')
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from nml_bridge.biophysics.membrane_equation import MembraneEquation
from nml_bridge.biophysics.potentials import HOW_TO_DECLARE, membrane_potentials, somatic_potential
from nml_bridge.errors import BridgeError, listed
from nml_bridge.experiments.override_variable import unused_name, with_parameter
from nml_bridge.fresh_names import fresh_name, numbered_name
from nml_bridge.model import units
from nml_bridge.model.expr import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Name,
    Op,
    add,
    div,
    is_op,
    mul,
    op,
    piecewise,
    transform,
    uses,
)
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import AXIAL, SUM, Attached, Link, operand, variable_of
from nml_bridge.model.variables import Derived, Parameter
from nml_bridge.morphology import Morphology

_DENSITY = units.CURRENT.per(units.AREA)
_SOMA_GROUPS = ("soma_group", "soma")
_JUST_PAST_HALF = 0.5 + 1e-8
# Gives the model's own names for a name that a caller used.
Resolver = Callable[[str], Sequence[str]]


class CurrentStep(NamedTuple):
    """A step of current. Times are in ms, and a `place` of "" is the soma."""

    amplitude: float
    unit: str
    delay: float
    duration: float
    place: str = ""

    @classmethod
    def parse(cls, text: str) -> CurrentStep:
        numbers, at, place = text.partition("@")
        parts = numbers.split(":")
        if len(parts) != 3 or (at and not place.strip()):
            raise BridgeError("expected AMPLITUDE:DELAY:DURATION[@PLACE]", hint="as in 0.2nA:10ms:100ms")
        amplitude, unit = units.split_quantity(parts[0])
        delay = units.coherent_value(parts[1], units.TIME, "the delay")
        duration = units.coherent_value(parts[2], units.TIME, "the duration")
        if delay < 0 or duration < 0:
            raise BridgeError("neither the delay nor the duration can be negative")
        return cls(amplitude, unit, delay, duration, place.strip())


def add_electrodes(
    model: FlatModel, steps: Sequence[str], resolve: Resolver
) -> tuple[FlatModel, dict[str, str]]:
    """Return the model with an electrode for each step, and by each one's name the potential at its tip.

    They are named `electrode`, `electrode_2`, and so on.
    """
    potentials, electrodes = membrane_potentials(model), dict[str, str]()
    if not potentials:
        raise BridgeError("the model has no membrane potential to inject a current into", hint=HOW_TO_DECLARE)
    for text in steps:
        name = numbered_name("electrode", electrodes)
        try:
            step = CurrentStep.parse(text)
            electrodes[name] = _find_site(model, potentials, step.place, resolve)
            model = _add_electrode(model, name, step, electrodes[name])
        except BridgeError as error:
            raise error.located(None, f"cannot inject {text[:80]}: ") from None
    return model, electrodes


def middle_of_soma(morphology: Morphology) -> str:
    """Name the compartment halfway along the soma: the segments of its group or name, or the root's cable.

    Where these fork, the first branch is followed. As in NEURON, a boundary belongs to the distal side.
    """
    groups = (morphology.segments_in(name) for name in _SOMA_GROUPS if name in morphology.groups)
    named = frozenset(segment.id for segment in morphology.segments if segment.name.lower() == "soma")
    cable = morphology.cable
    soma = next(filter(None, groups), named) or {segment.id for segment in cable.lines[0].segments}
    chain, arcs = list[int](), [0.0]
    for line in cable.lines:
        for segment, (start, end) in zip(line.segments, pairwise(line.arcs), strict=True):
            follows = not chain or (segment.parent == chain[-1] and segment.fraction_along == 1)
            if segment.id in soma and follows:
                chain.append(segment.id)
                arcs.append(arcs[-1] + end - start)
    middle = arcs[-1] * _JUST_PAST_HALF
    index = bisect(arcs, middle) - 1
    fraction = (middle - arcs[index]) / (arcs[index + 1] - arcs[index])
    return "{}:{!r}".format(*cable.centre(cable.locate(chain[index], fraction)))


def _find_site(model: FlatModel, potentials: list[str], place: str, resolve: Resolver) -> str:
    """Return the one member of a potential that a place names, as for recording."""
    potential, _, member = place.partition("@")
    if place and not member and place not in potentials:
        # It is a member's own name, as `v_pop_3`, or what follows the @, as `3` or `dend:0.3`.
        spellings = (place, f"v@{place}") if not model.sets or len(potentials) > 1 else (place,)
        found = [own for text in spellings for own in resolve(text) if variable_of(own) in potentials]
        if not found and len(potentials) == 1 and model.set_of(potentials[0]):
            found = list(resolve(f"{potentials[0]}@{place}"))
        if len(found) != 1:
            hint = f"name a potential, or a member of one: {listed(potentials)}"
            raise BridgeError(f"'{place}' is not one place in a cell", hint=hint)
        potential, _, member = found[0].partition("@")
    elif member:
        potential, _, member = resolve(place)[0].partition("@")
    elif not place:
        potential = somatic_potential(model, potentials) or ""
        if (
            not potential
            and not model.sets
            and (first := _first_of_population(resolve)) in ([p] for p in potentials)
        ):
            potential = first[0]  # a population that is spelled out
        if not potential:
            hint = f"choose one, as in @{potentials[0]}"
            raise BridgeError(f"the model has several membrane potentials: {listed(potentials)}", hint=hint)
    if potential not in potentials:
        raise BridgeError(f"'{potential}' is no membrane potential", hint=f"use {listed(potentials)}")
    over, layout = model.set_of(potential), model.layout
    if over is None:
        if member:
            raise BridgeError(f"'{potential}' has one value, and so no place '{member}'")
        return potential
    if not member:
        member = middle_of_soma(layout.morphology(over)) if layout.is_spatial(over) else "0"
    layout.member(over, member)  # refuses a place that is not there
    return f"{potential}@{member}"


def _first_of_population(resolve: Resolver) -> list[str]:
    try:
        return list(resolve("v@0"))
    except BridgeError:  # there are several populations, and the caller says so in its own words
        return []


def _add_electrode(model: FlatModel, name: str, step: CurrentStep, site: str) -> FlatModel:
    potential, _, member = site.partition("@")
    over, own_set = model.set_of(potential), None
    is_cable = over in model.cables
    if over:
        own_set, layout = fresh_name(name, model.sets), model.layout
        if layout.is_spatial(over):
            cell, segment, fraction = layout.place(over, member)
            link = Link(over, [cell], [segment], [fraction])
        else:
            link = Link(over, [layout.member(over, member).number])
        model = replace(model, sets={**model.sets, own_set: Attached(link)})
    height = Parameter(step.amplitude, step.unit or None, over=own_set)
    if is_cable and height.dimension != units.CURRENT:
        raise BridgeError("the amplitude must be a current", hint="give it in pA or nA")
    capacitance = ONE if is_cable else _capacitance_for(model, potential, height.dimension)

    model, amplitude = with_parameter(model, f"amplitude_{name}", height)
    model, delay = with_parameter(model, f"delay_{name}", Parameter(step.delay, "ms", over=own_set))
    model, duration = with_parameter(model, f"duration_{name}", Parameter(step.duration, "ms", over=own_set))
    is_on = op("and", op(">=", TIME, Name(delay)), op("<", TIME, add(Name(duration), Name(delay))))
    current = unused_name(model, f"i_{name}")
    pulse = Derived(piecewise([(Name(amplitude), is_on)], ZERO), height.dimension, over=own_set)
    model = replace(model, derived={**model.derived, current: pulse})
    injected = op(SUM, Name(current)) if over else Name(current)
    if is_cable:

        def beside_axial(node: Expr) -> Expr:
            is_own = isinstance(node, Op) and node.op == AXIAL and operand(node) == potential
            return add(node, injected) if is_own else node

        return model.mapped(lambda expr: transform(expr, beside_axial) if uses(expr, AXIAL) else expr)
    state = model.states[potential]
    derivative = _add_unless_held(model, state.derivative, div(injected, capacitance))
    return replace(model, states={**model.states, potential: replace(state, derivative=derivative)})


def _capacitance_for(model: FlatModel, potential: str, given: units.Dimension | None) -> Expr:
    """Return what divides an amplitude of this dimension in the derivative of a single compartment."""
    factor, wanted = MembraneEquation(model, potential).capacitance(given) or (ONE, None)
    if given == wanted:
        return factor
    if wanted is None:
        cause = f"the equation of '{potential}' has no currents with a unit"
        raise BridgeError(cause, hint="give a plain number, in the model's own terms")
    areas = [name for name, item in model.parameters.items() if item.dimension == units.AREA]
    if (given, wanted) == (units.CURRENT, _DENSITY) and len(areas) == 1:
        return mul(factor, Name(areas[0]))
    if wanted == _DENSITY:
        raise BridgeError("the cell has no area, so the amplitude must be a density", hint="as in 10uA/cm2")
    raise BridgeError("the amplitude must be a current", hint="give it in pA or nA")


def _add_unless_held(model: FlatModel, derivative: Expr, term: Expr) -> Expr:
    """Add a term to a derivative, but not to a case in which that is zero, as in a refractory period."""
    formula = (
        model.definitions.get(derivative.name, derivative) if isinstance(derivative, Name) else derivative
    )
    if not (isinstance(formula, Op) and is_op(formula, "piecewise")):
        return add(derivative, term)
    parts = (
        part if position % 2 or part == ZERO else _add_unless_held(model, part, term)
        for position, part in enumerate(formula.args)
    )
    return Op(formula.op, tuple(parts))
