"""Small models with sets, built by hand."""

from nml_bridge.model import sets, units
from nml_bridge.model.expr import Num, Op
from nml_bridge.model.flat import FlatModel, Settings
from nml_bridge.model.parsing import parse, parse_condition
from nml_bridge.model.sets import Attached, Compartments, Link, Population, Region
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.model.varying import ByGroup, Tabulated, measure
from nml_bridge.morphology import Group, Morphology, Point, Segment

_OPERATORS = {name: lambda args, name=name: Op(name, args) for name in sets.OPERATORS}
DENSITY = units.CURRENT.per(units.AREA)


def formula(text):
    return parse(text, functions=_OPERATORS)


FORKED = Morphology(
    (
        Segment(0, Point(20, 0, 0, 20), Point(0, 0, 0, 20), name="soma"),
        Segment(1, Point(220, 0, 0, 2), Point(20, 0, 0, 3), parent=0, name="trunk"),
        Segment(2, Point(320, 100, 0, 1), parent=1, name="left"),
        Segment(3, Point(320, -50, 0, 1), parent=1, name="right"),
    ),
    {
        "soma": Group((0,), divisions=1),
        "trunk": Group((1,), divisions=3),
        "left": Group((2,), divisions=2),
        "right": Group((3,), divisions=1),
        "dendrites": Group(includes=("trunk", "left", "right")),
    },
)


def hh_cables():
    """Two forked Hodgkin-Huxley cells. The first is driven, and excites the second, once at a very tip."""
    rates = {
        "m": ("hot", "0.1*vtrap(-(v + 40), 10)", "4*exp(-(v + 65)/18)"),
        "h": ("hot", "0.07*exp(-(v + 65)/20)", "1/(1 + exp(-(v + 35)/10))"),
        "n": ("compartments", "0.01*vtrap(-(v + 55), 10)", "0.125*exp(-(v + 65)/80)"),
    }
    return FlatModel(
        "hh_cables",
        morphologies={"forked": FORKED},
        sets={
            "cells": Population(2),
            "compartments": Compartments("forked", within="cells"),
            "hot": Region("compartments", ("soma", "trunk")),
            "electrodes": Attached(Link("compartments", [0], [0], [0.5])),
            "somata": Attached(Link("compartments", [0, 1], [0, 0], [0.5, 0.5])),
            "synapses": Attached(Link("compartments", [1, 1], [1, 2], [0.5, 1]), pre=Link("somata", [0, 0])),
        },
        parameters={
            "area": measure("area", "compartments"),
            "c_m": Parameter(1, "uF_per_cm2", over="compartments"),
            "r_a": Parameter(100, "ohm_cm", over="compartments"),
            "g_na": ByGroup(
                unit="mS_per_cm2",
                over="hot",
                groups=(("soma", Num(120)), ("trunk", parse("120*exp(-distance/400)"))),
            ),
            "g_k": Parameter(36, "mS_per_cm2", over="compartments"),
            "g_leak": Parameter(0.3, "mS_per_cm2", over="compartments"),
            "E_na": Parameter(50, "mV"),
            "E_k": Parameter(-77, "mV"),
            "E_leak": Parameter(-54.3, "mV"),
            "amplitude": Parameter(0.5, "nA", over="electrodes"),
            "tau": Parameter(2, "ms"),
            "weight": Tabulated(unit="nS", over="synapses", column=[30, 5]),
            "latency": Tabulated(unit="ms", over="synapses", column=[1, 2.5]),
        },
        derived={
            **{f"alpha_{x}": Derived(parse(alpha), over=over) for x, (over, alpha, _) in rates.items()},
            **{f"beta_{x}": Derived(parse(beta), over=over) for x, (over, _, beta) in rates.items()},
            "i_na": Derived(parse("g_na*m**3*h*(E_na - v)"), DENSITY, over="hot"),
            "i_k": Derived(parse("g_k*n**4*(E_k - v)"), DENSITY, over="compartments"),
            "i_leak": Derived(parse("g_leak*(E_leak - v)"), DENSITY, over="compartments"),
            "i_stim": Derived(parse("Piecewise((amplitude, t >= 2), (0, True))"), over="electrodes"),
            "i_syn": Derived(parse("-g_syn*v"), units.CURRENT, over="synapses"),
        },
        states={
            "v": State(
                formula("(i_na + i_k + i_leak + (axial(v, r_a) + sum(i_stim) + sum(i_syn))/area)/c_m"),
                Num(-65),
                units.VOLTAGE,
                over="compartments",
            ),
            **{
                x: State(
                    parse(f"alpha_{x}*(1 - {x}) - beta_{x}*{x}"),
                    parse(f"alpha_{x}/(alpha_{x} + beta_{x})"),
                    over=over,
                )
                for x, (over, _, _) in rates.items()
            },
            "spiking": State(over="somata"),
            "g_syn": State(parse("-g_syn/tau"), dimension=units.CONDUCTANCE, over="synapses"),
        },
        events={
            "spike": Event(parse_condition("v > 0 and spiking < 0.5"), (("spiking", Num(1)),), over="somata"),
            "rearm": Event(parse_condition("v < 0"), (("spiking", Num(0)),), over="somata"),
            "arrival": Event(
                affect=(("g_syn", parse("g_syn + weight")),),
                after_pre=("spike",),
                delay=parse("latency"),
                over="synapses",
            ),
        },
        settings=Settings(step=0.025, duration=30),
    )
