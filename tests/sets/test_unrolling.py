"""Expected values are closed forms of resistor networks."""

import math
from dataclasses import replace

import pytest
from set_models import formula, hh_cables

from nml_bridge import limits
from nml_bridge.algebra.dimensions import inconsistencies
from nml_bridge.errors import BridgeError
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Name
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.printing import to_text
from nml_bridge.model.sets import Attached, Compartments, Link, Population
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.model.varying import Tabulated
from nml_bridge.morphology import Morphology, Point, Segment
from nml_bridge.sets.representative import representative
from nml_bridge.sets.unrolling import Unrolling, unroll_sets

HALF = 4 * 50 / (math.pi * 2 * 2)  # the resistance from the centre of a stick to its end


def sticks(current, at, pre=None):
    """Two cylinders at 10 and 30 mV, whose derivative is the current that enters them."""
    return FlatModel(
        "sticks",
        morphologies={"stick": Morphology((Segment(0, Point(100, 0, 0, 2), Point(0, 0, 0, 2)),))},
        sets={
            "cells": Population(2),
            "compartments": Compartments("stick", "cells"),
            "points": Attached(
                Link("compartments", [0], [0], [at]), Link("compartments", [1], [0], [pre or 0.5])
            ),
        },
        parameters={
            "r": Parameter(1),
            "g": Parameter(0.1),
            "start": Tabulated(over="cells", column=[10, 30]),
        },
        derived={"i": Derived(formula(current), over="points")},
        states={"v": State(formula("axial(v, r) + sum(i) - sum_pre(i)"), Name("start"), over="compartments")},
    )


def inflows(model):
    values = model.start_values()
    return [evaluate(state.derivative, values) for state in model.states.values()]


@pytest.mark.parametrize(("at", "pre", "halves"), [(0.5, 0.5, 0), (1, 0.5, 1), (0, 1, 2)])
def test_a_gap_junction_between_ends_is_in_series_with_the_half_compartments(at, pre, halves):
    current = 20 / (1 / 0.1 + halves * HALF)
    assert inflows(unroll_sets(sticks("g*(pre(v) - v)", at, pre))) == pytest.approx([current, -current])


def test_a_recording_at_an_end_shows_the_drop_across_the_half_compartment():
    unrolling = Unrolling(sticks("g", 1), ["v@0:1", "v@0:0"])
    values = unrolling.model.start_values()
    found = [values[unrolling.name_of(name)] for name in ("v@0:1", "v@0:0", "v@0", "v@1/0")]
    assert found == pytest.approx([10 + 0.1 * HALF, 10, 10, 30])


def test_a_nonlinear_current_at_an_end_is_refused():
    with pytest.raises(BridgeError, match="not linear"):
        unroll_sets(sticks("g*exp(v)", 1))


def test_names_are_predictable_and_dimensions_still_agree():
    outputs = (OutputFile("o", "o.dat", (Column("a", "m@1/trunk"),)),)
    model = unroll_sets(replace(hh_cables(), outputs=outputs))
    assert (model.sets, model.recorded, inconsistencies(model)) == ({}, ["m__6"], {})
    assert to_text(model.derived["i_na__6"].expression) == "g_na__6*m__6**3*h__6*(E_na - v__9)"
    assert to_text(model.states["v__6"].derivative).startswith("(i_k__6 + i_leak__6 + v__axial")
    assert model.events["arrival__1"].after == ("spike__0",)
    assert to_text(model.events["arrival__1"].delay) == "latency__1"
    assert "r_a" not in model.parameters


def test_names_stay_apart_from_those_that_the_model_has():
    model = sticks("g", 0.5)
    model = unroll_sets(replace(model, parameters={**model.parameters, "v__0": Parameter(1)}))
    assert list(model.states) == ["v___0", "v___1"]


def test_an_event_follows_each_member_below_it():
    model = hh_cables()
    events = {**model.events, "hit": Event(after=("arrival",), over="cells"), "any": Event(after=("hit",))}
    found = unroll_sets(replace(model, events=events)).events
    assert [found[name].after for name in ("hit__0", "hit__1", "any")] == [
        (),
        ("arrival__0", "arrival__1"),
        ("hit__0", "hit__1"),
    ]


def test_too_many_members_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "UNROLLED", 100)
    with pytest.raises(BridgeError, match="the limit is 100"):
        unroll_sets(hh_cables())


def test_a_representative_has_the_channels_of_its_place_or_all_of_them():
    model = hh_cables()
    tip, trunk, typical = (representative(model, "compartments", member) for member in (6, 2, None))
    assert to_text(tip.states["v"].derivative) == "(i_k + i_leak)/c_m"
    assert (list(tip.states), list(typical.states)) == (["v", "n"], ["v", "m", "h", "n"])
    assert trunk.parameters["g_na"].value == pytest.approx(120 * math.exp(-120 / 400))
    assert typical.parameters["g_na"] == Parameter(120, "mS_per_cm2")


def test_a_representative_connection_takes_its_pre_end_as_a_parameter():
    model = representative(sticks("g*(pre(v) - v)", 0.5), "points", 0)
    assert model.set(v_pre=50).start_values()["i"] == pytest.approx(4)
