"""The comparison enters every branch, is not misled by a large neighbour, and says what it did not see."""

from random import Random

import numpy as np
import pytest
from small_models import event, flat

from nml_bridge.equivalence.comparison import TOLERANCE, Comparison
from nml_bridge.equivalence.formulas.search import Search
from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import Num, op, walk
from nml_bridge.model.parsing import parse

MODEL = flat(
    {"temperature": "6.3 degC", "ca": "5e-5 mM", "k": 3},
    states={"v": "0; -65 [mV]", "m": "0; 0.1", "h": "0; 0.6"},
    duration=100,
)
FREE = {name: name for name in ("v", "m", "h", "temperature", "ca")}


def outcome(x, y, tolerance=1e-4):
    return Comparison(MODEL, MODEL, FREE, tolerance, physical=True).outcome(parse(x), parse(y))


@pytest.mark.parametrize(
    ("x", "y", "method"),
    [
        ("h*(1 - m) - v*m", "h - (h + v)*m", "symbolic"),
        ("k*m**3*(50 - v)/10", "-0.3*m*m*m*(v - 50)", "symbolic"),
        ("1/(1 + exp(-(v + 35)/10))", "2/(2*exp(-3.5 - 0.1*v) + 2)", "symbolic"),
        ("Piecewise((k, t >= 2*k), (0, True))", "3*Heaviside(t - 6)", "symbolic"),
        ("Max(m, h)", "(m + h + Abs(h - m))/2", "symbolic"),
        ("Piecewise((m, v < 0), (h, v >= 0))", "Piecewise((h, v >= 0), (m, True))", "symbolic"),
        (
            "q10_correction(3, 279.45, temperature)/Max(v, 2)",
            "1/Piecewise((2/3**((temperature - 279.45)/10), v <= 2), (v/3**(temperature/10 - 27.945), True))",
            "symbolic",
        ),
        ("h*(1 - m) - exp(v)*m", "(h/(h + exp(v)) - m)*(h + exp(v))", "sampled"),
        ("Max(1/(1 + exp(v/9)), 0.1)", "Max(exp(-v/9)/(1 + exp(-v/9)), 0.1)", "sampled"),
        (
            "vtrap(v + 40, 10)",
            "Piecewise((10, Abs(v + 40) < 1e-6), ((v + 40)/(exp(v/10 + 4) - 1), True))",
            "sampled",
        ),
        ("exp(v/3)*Heaviside(v - 100/3)", "exp(v*0.333333)*Heaviside(v - 33.3333)", "sampled"),
    ],
)
def test_other_spellings_are_equal(x, y, method):
    found = outcome(x, y)
    assert (found.verdict, found.method) == ("equal", method)


@pytest.mark.parametrize(
    "condition",
    [
        "(v > 12.3) & (v < 12.3001)",
        "(v + 40)**2 < 1e-8",
        "Eq(v, -40)",
        "(t > 5000) & (t < 5000.01)",
        "(temperature > 330) & (ca > 5)",
        "1/(exp(v/9) + exp(-v/20))/q10_correction(3, 279.45, temperature) < 1e-9",
        "(m*h > 0.5) & (m*h < 0.50001) & (v*m > 300)",
        "Mod(t, 40) < 1e-4",
    ],
)
def test_a_narrow_or_distant_branch_is_entered(condition):
    found = outcome(f"Piecewise((1.05, {condition}), (1, True))", "1")
    assert found.verdict == "different", found.detail


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("1e9*exp(v) + 1e-9*m", "1e9*exp(v) + 1.05e-9*m"),
        ("1/(1e6 + m + 0.001)", "1/(1e6 + m + 0.00105)"),
        ("1/(1e12*h + m)", "1/(1e12*h)"),
        ("exp(-((t - 50)/0.001)**2)", "0"),
        ("floor(t/1e4)", "0"),
        ("Piecewise((1, t < 10001), (0, True))", "Piecewise((1, t < 10001.05), (0, True))"),
        ("Piecewise((1, v < -60), (2, True))", "Piecewise((1, v <= -60), (2, True))"),
        ("q10_correction(3, 279.45, temperature)", "1"),
        ("Piecewise((ca, ca < 100), (100, True))", "Piecewise((ca, ca < 105), (100, True))"),
        ("sqrt(v**2)", "v"),
        ("random(1) - random(1)", "0"),
        ("-log(random(1))/20", "-log(random(1))/21"),
    ],
)
def test_a_difference_is_not_hidden(x, y):
    assert outcome(x, y).verdict == outcome(y, x).verdict == "different"


def test_a_branch_that_was_never_entered_is_undecided_and_named():
    found = outcome("Piecewise((2, sin(v) > 1.5), (1, True))", "1")
    assert (found.verdict, "1.5 < sin(v)" in found.detail) == ("undecided", True)


def test_a_branch_that_cannot_be_entered_does_not_count():
    for condition in (
        "(v > 5) & (v < 4)",
        "t < -1",
        "ca < 0",
        "exp(v) + exp(m) <= 0",
        "Eq(v/(1 - exp(-v)) + exp(-v), 0)",
    ):
        assert outcome(f"Piecewise((2, {condition}), (1, True))", "1").verdict == "equal"


def test_a_floor_is_not_sought_inside_the_guard_of_a_rate():
    guarded = "Piecewise(((v + 30)/(exp((v + 30)/7) - 1), Abs(v + 30) > 1e-6), (7, True))"
    for factor in ("1", "q10_correction(2, 297, temperature)"):
        x, y = (f"Max(1/({rate} + exp(v/9))/{factor}, 0.02)" for rate in (guarded, "vtrap(v + 30, 7)"))
        assert outcome(x, y, TOLERANCE).verdict == "equal"


def test_draws_that_may_be_alike_in_law_are_undecided():
    assert outcome("random(1)", "1 - random(1)").verdict == "undecided"


def differences(events, other_events, names=()):
    a, b = (
        flat(states={"v": "-v; -65 [mV]", "g": "-g; 0"}, events=given) for given in (events, other_events)
    )
    found = Comparison(a, b, {"v": "v", "g": "g", **dict(names)}, TOLERANCE).differences()
    return [(item.name, item.is_undecided) for item in found]


def test_an_incoming_spike_is_free():
    weak, strong = ({name: event(None, f"g = g + {weight}")} for name, weight in (("in", 1), ("spike", 5)))
    assert differences(weak, strong) == differences(weak, {}) == [("g", False)]
    assert differences(weak, {"spike": event(None, "g = g + 3; g = g - 2")}) == []


def test_a_paired_event_is_compared_though_it_changes_nothing():
    early, late = ({"spike": event(f"v > {level}")} for level in (-50, -45))
    assert differences(early, late, {"spike": "spike"}) == [("spike", False)]


def test_which_side_has_a_threshold_matters_only_where_the_state_stops():
    def both(level):
        return differences(*({"up": event(f"v {sign} {level}", "g = 1")} for sign in (">", ">=")))

    assert (both(30), both(-65)) == ([], [("g", False)])


def random_formula(draw, depth):
    if not depth:
        return draw.choice([*map(parse, "mhvt"), Num(draw.choice([-2.0, 0.5, 1.0, 3.0]))])
    x, y, z = (random_formula(draw, draw.randrange(depth)) for _ in range(3))
    test = op(draw.choice(["<", "<=", ">", ">="]), x, op("+", y, Num(0.123)))
    return draw.choice(
        [
            *(op(name, x, y) for name in ("+", "-", "*", "/", "min", "max", "vtrap")),
            *(op(name, x) for name in ("neg", "abs", "tanh", "sqrt", "log", "exp")),
            op("^", x, Num(draw.choice([-2.0, 0.5, 2.0, 3.0]))),
            op("piecewise", y, op(draw.choice(["and", "or"]), op("not", test), op(">", z, Num(0.4))), z),
        ]
    )


@np.errstate(all="ignore")
def test_a_canonical_form_has_the_value_of_its_expression():
    draw, compared = Random(0), 0
    for _ in range(400):
        comparison, formula = Comparison(MODEL, MODEL, FREE, TOLERANCE), random_formula(draw, 4)
        points = Search(comparison.space).free("mhvt")
        value, size, _ = points.of(comparison.sides[0].of(formula))
        expected = evaluate_arrays(formula, points.columns)
        parts = (evaluate_arrays(node, points.columns) for node in walk(formula))
        is_defined = np.isfinite(sum(parts) + value)
        is_close = abs(value - expected) <= 1e-7 * (size + 1)
        assert (is_close | ~is_defined).all(), formula
        compared += is_defined.sum()
    assert compared > 40_000
