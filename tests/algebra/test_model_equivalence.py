"""Comparing models by value: other spellings are the same, and small changes are not."""

from dataclasses import replace

import pytest
from small_models import event, flat

from nml_bridge.equivalence.comparison import TOLERANCE, Comparison


def differences(a, b, names, **options):
    return Comparison(a, b, names, TOLERANCE, **options).differences()


def network(threshold="-50", edge="100", weight="2", delay="3", leader="spike", refractory="5", start="-70"):
    return flat(
        derived={"I": f"Piecewise((1, (t >= {edge}) & (t < 200)), (0, True))"},
        states={
            "v": f"(1 - resting)*((-70 - v)/10 + I + g); {start} [mV]",
            "g": "-g/5; 0",
            "resting": "0; 0",
            "last": "0; 0 [ms]",
        },
        events={
            "spike": event(f"(v > {threshold}) & Eq(resting, 0)", "v = -70; resting = 1; last = t"),
            "wake": event(f"Eq(resting, 1) & (t > last + {refractory})", "resting = 0"),
            "arrival": event(None, f"g = g + {weight}", after=[leader], delay=delay),
        },
        duration=300,
    )


SAME = {name: name for name in network().states}


def test_a_model_equals_itself_renamed():
    names = {"v": "V", "g": "v", "resting": "r", "last": "when"}
    assert differences(network(), network().renamed(names), names) == []


@pytest.mark.parametrize(
    ("change", "kind", "name"),
    [
        ({"threshold": "-50.05"}, "event", "v"),
        ({"edge": "100.005"}, "derivative", "v"),
        ({"weight": "2.0001"}, "event", "g"),
        ({"delay": "3.001"}, "event", "g"),
        ({"leader": "wake"}, "event", "g"),
        ({"refractory": "5.05"}, "event", "resting"),
        ({"start": "-70.001"}, "initial", "v"),
    ],
)
def test_a_small_change_is_found(change, kind, name):
    assert (kind, name) in [
        (found.kind, found.name) for found in differences(network(), network(**change), SAME)
    ]


def test_events_may_be_split_and_delays_chained():
    split = {
        "spike": event("(v > -50) & (resting < 0.5)", "v = -70"),
        "mark": event(None, "last = t; resting = 1", after=["spike"]),
        "wake": network().events["wake"],
        "halfway": event(after=["mark"], delay="1"),
        "arrival": event(None, "g = g + 1; g = g + 1", after=["halfway"], delay="2"),
    }
    assert differences(network(), replace(network(), events=split), SAME) == []


def test_a_state_without_a_counterpart_is_reported():
    found = differences(network(), network(), {name: name for name in SAME if name != "g"})
    assert {(item.kind, item.name) for item in found} == {("missing", "g"), ("derivative", "v")}


def test_a_paired_parameter_is_varied():
    a, b = (flat({"v": "-65 mV"}, states={"n": f"{rate} - n; 0"}) for rate in ("v/65", "-1"))
    assert differences(a, b, {"n": "n"}) == []
    assert [found.name for found in differences(a, b, {"n": "n", "v": "v"})] == ["n"]


def test_a_draw_is_not_its_mean():
    a, b = (flat(states={"x": f"{rate}; 0"}) for rate in ("random(2)", "1"))
    assert differences(a, a, {"x": "x"}) == []
    assert differences(a, b, {"x": "x"})


@pytest.mark.parametrize(
    ("text", "is_same"),
    [
        ("Piecewise((1, Eq(v, -40)), (0.1*(v + 40)/(1 - exp(-(v + 40)/10)), True))", True),
        ("(-4 - v/10)/(exp(-4)*exp(-0.1*v) - 1)", True),
        ("0.1*vtrap(-(v + 40.00001), 10)", False),
        ("Piecewise((0, v > 200), (alpha_m, True))", False),
        ("alpha_m + log(v)*0", False),
    ],
)
def test_two_spellings_of_a_rate(text, is_same):
    usual = {"alpha_m": "0.1*vtrap(-(v + 40), 10)"}
    a, b = (flat(derived=usual | {"rate": rate}, states={"v": "0; -65"}) for rate in ("alpha_m", text))
    assert (differences(a, b, {"v": "v", "rate": "rate"}) == []) == is_same


def test_a_floor_at_zero_matters_only_for_a_negative_concentration():
    pool = flat(states={"ca": "-ca; 1e-4 [mM]"})
    floored = replace(pool, events={"floor": event("ca < 0", "ca = 0")})
    assert differences(pool, floored, {"ca": "ca"})
    assert differences(pool, floored, {"ca": "ca"}, physical=True) == []
