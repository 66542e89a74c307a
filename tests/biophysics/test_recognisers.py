"""Each recogniser by itself, on equations whose structure is known."""

import math

import pytest
from small_models import event, flat

from nml_bridge.biophysics.calcium import GAS_CONSTANT, INFLUX, Pool, ghk, linear_pool, nernst
from nml_bridge.biophysics.channel import find_gating
from nml_bridge.biophysics.channel_current import factors_of
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.gate import Q10, find_gate
from nml_bridge.biophysics.generators import find_generators
from nml_bridge.biophysics.lone_parts import find_lone_parts
from nml_bridge.biophysics.preparation import prepare
from nml_bridge.biophysics.rates import standard_form
from nml_bridge.biophysics.roles import INSIDE, V
from nml_bridge.biophysics.synapses import find_exponential_synapse
from nml_bridge.model.expr import Name, substitute
from nml_bridge.model.parsing import parse

GIVEN = {"v": "-60 mV", "temperature": "20 degC", "ca": "0.0001 mM"}
SIGMOID = "1/(1 + exp(-(v + 40)/5))"
GATES = {name: f"({SIGMOID} - {name})/{tau}; 0.2" for name, tau in (("m", 1), ("h", 5), ("s", 50))}


def scope_of(states=(), derived=(), events=(), **parameters):
    return prepare(flat(GIVEN | parameters, derived, states, events)).with_roles({"v": V, "ca": INSIDE["ca"]})


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("4*exp(-(v + 65)/18)", ("HHExp", 4, -65, -18)),
        ("1/(exp((-35 - v)/10) + 1)", ("HHSigmoid", 1, -35, 10)),
        ("0.1*(v + 40)/(1 - exp(-(v + 40)/10))", ("HHExpLinear", 1, -40, 10)),
    ],
)
def test_a_standard_rate(formula, expected):
    form = standard_form(scope_of(), parse(formula))
    assert (form.shape, form.rate, form.midpoint, form.scale) == pytest.approx(expected)


@pytest.mark.parametrize(
    "formula", ["1/(2 + exp(v/10)) + 0.1", "exp(v**2/1000)", "0.1*(v + 41)/(1 - exp(-(v + 40)/10))"]
)
def test_a_rate_that_only_looks_standard(formula):
    assert standard_form(scope_of(), parse(formula)) is None


@pytest.mark.parametrize(
    ("derivative", "kind", "q10"),
    [
        ("exp(v/20)*(1 - x) - exp(-v/30)*x", "gateHHrates", ()),
        (f"({SIGMOID} - x)/3", "gateHHtauInf", ()),
        (
            "q10_correction(3, 279.45, temperature)*(exp(v/20)*(1 - x) - 2*x)",
            "gateHHrates",
            (Q10(3, 279.45),),
        ),
    ],
)
def test_a_gate(derivative, kind, q10):
    gate = find_gate(scope_of({"x": f"{derivative}; 0.1"}), "x")
    assert (gate.kind, gate.q10) == (kind, q10)


@pytest.mark.parametrize("derivative", ["exp(v/20)*(1 - x) - x**2", "m - x", "exp(v/20)"])
def test_a_state_that_is_no_gate(derivative):
    assert find_gate(scope_of({**GATES, "x": f"{derivative}; 0.1"}), "x") is None


def gating_of(formula):
    scope = scope_of(GATES)
    return find_gating(Splitter(scope), factors_of(scope, parse(formula)))


def test_an_open_fraction_is_sorted_into_gates_a_scaling_and_the_rest():
    gating = gating_of("m**3*(0.8*h + 0.2)*sqrt(s)*2**((temperature - 295)/10)")
    assert [(gate.name, gate.power, gate.always_open) for gate in gating.gates] == [
        ("m", 3, 0),
        ("h", 1, 0.2),
    ]
    assert len(gating.scalings) == 1 and gating.others.expr == parse("sqrt(s)")


def test_a_state_in_two_factors_is_no_gate_of_either():
    assert gating_of("m*(1 + sqrt(m))").gates == []


def test_nernst_and_ghk_give_back_their_constants():
    slope = GAS_CONSTANT * 300 / (2 * 96.4853)
    found = nernst(scope_of(), parse(f"{slope}*log(2.5/ca)"))
    assert (found.outside, found.slope) == pytest.approx((2.5, slope))
    flux = ghk(scope_of(), parse(f"7*(2.5*exp(-v/{slope}) - ca)*(v/{slope})/(1 - exp(-v/{slope}))"))
    assert (flux.outside, flux.slope, flux.strength) == pytest.approx((2.5, slope, 7))
    assert nernst(scope_of(), parse(f"{slope}*log(2.5/(ca + 0.001))")) is None


def test_a_linear_pool():
    scope = scope_of({"c": "-c; 0.0001 [mM]"})
    influx = parse("0.02*x - (c - 0.0001)/80")
    pool = linear_pool(scope, Pool("c", substitute(influx, {"x": Name(INFLUX)}), frozenset({0})))
    assert (pool.gain, pool.resting, pool.decay) == pytest.approx((0.02, 0.0001, 80))
    assert linear_pool(scope, Pool("c", parse("-c**2"), frozenset())) is None


def test_a_double_exponential_synapse_has_its_peak_as_gbase():
    states, arrival = (
        {"a": "-a/1; 0", "b": "-b/4; 0"},
        {"spike": event(None, "a = a + weight; b = b + weight")},
    )
    scope = scope_of(states, events=arrival, weight=1)
    synapse = find_exponential_synapse(scope, parse("3*(b - a)*(-5 - v)"), ["a", "b"], ["weight"])
    peak = max(3 * (math.exp(-step / 4000) - math.exp(-step / 1000)) for step in range(5000))
    assert (synapse.gbase, synapse.erev, synapse.tau_rise, synapse.tau_decay) == pytest.approx(
        (peak, -5, 1, 4)
    )


def test_a_staircase_is_one_pulse_for_each_step():
    steps = parse("Piecewise((10, (t >= 2) & (t < 5)), (30, (t >= 5) & (t < 6)), (0, True))")
    found = [
        (g.tag, g.times["delay"], g.times["duration"], *g.amplitudes.values())
        for g in find_generators(scope_of(), steps)
    ]
    assert found == [("pulseGenerator", 2, 3, 10), ("pulseGenerator", 5, 1, 30)]
    assert find_generators(scope_of(), parse("exp(-t)")) is None


@pytest.mark.parametrize(
    ("model", "exposure"),
    [
        (
            flat({"v": "-65 mV", "g": "1 mS/cm2"}, {"i": "g*m**2*(v + 80) [uA/cm2]"}, {"m": GATES["m"]}),
            "fopen",
        ),
        (flat({"iCa": "0 pA"}, states={"c": "0.01*iCa - c/50; 0.0001 [mM]"}), "concentration"),
        (
            flat(
                {"v": "-65 mV"},
                {"i": "g*(0 - v) [pA]"},
                {"g": "-g/2; 0 [nS]"},
                {"in": event(None, "g = g + 1")},
            ),
            "i",
        ),
    ],
)
def test_a_typed_part_is_known_by_its_equations(model, exposure):
    assert [part.exposure for part in find_lone_parts(model)] == [exposure]


def test_a_cell_is_no_part():
    assert find_lone_parts(flat(states={"v": "m*(-80 - v); -65 [mV]", "m": GATES["m"]})) == []
