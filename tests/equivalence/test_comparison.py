"""The one comparison, without sets: each thing that a model says, changed by itself."""

import pytest
from small_models import event, flat

from nml_bridge.equivalence.comparison import TOLERANCE, Comparison


def cell(slope="(I - v)/10", start="-60", when="v > -50", reset="v = -65", delay="2", out="2*v"):
    events = {"spike": event(when, reset), "arrival": event(None, "g = g + 1", ["spike"], delay)}
    return flat({"I": "3"}, {"out": out}, {"v": f"{slope}; {start}", "g": "-g; 0"}, events)


def found(other, excused=(), names=("v", "g", "out")):
    comparison = Comparison(cell(), other, {name: name for name in names}, TOLERANCE)
    return {(item.kind, item.name) for item in comparison.differences(excused)}


def test_other_spellings_are_equal():
    assert found(cell("0.1*I - v*0.1", "-120/2", "-50 < v", "v = -60 - 5", "4/2", "v + v")) == set()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"slope": "(I - v)/10.000001"}, {("derivative", "v")}),
        ({"slope": "Piecewise((0, (v > 33) & (v < 33.001)), ((I - v)/10, True))"}, {("derivative", "v")}),
        ({"slope": "Piecewise((0, t > 1e4), ((I - v)/10, True))"}, {("derivative", "v")}),
        ({"start": "-60.001"}, {("initial", "v")}),
        ({"when": "v > -50.001"}, {("event", "v"), ("event", "g")}),
        ({"reset": "v = v - 15"}, {("event", "v")}),
        ({"delay": "2.01"}, {("event", "g")}),
        ({"out": "2*v + 1e-3"}, {("value", "out")}),
    ],
)
def test_each_change_is_found_and_only_that(change, expected):
    assert found(cell(**change)) == expected
    assert found(cell(**change), excused=expected) == set()


def test_a_state_without_a_partner_is_missing():
    assert found(cell(), names=["v"]) == {("missing", "g")}


def test_a_paired_parameter_is_free_and_any_other_is_its_value():
    assert found(cell("(3 - v)/10")) == set()
    assert found(cell("(3 - v)/10"), names=["v", "g", "I"]) == {("derivative", "v")}
