"""Schemes, Q10 factors, densities and branches, as papers and .mod files spell them."""

import pytest
from small_models import flat
from xml_samples import elements, number, schema_errors

from nml_bridge.biophysics.preparation import with_settled_branches
from nml_bridge.biophysics.roles import TEMPERATURE, V
from nml_bridge.biophysics.scope import Scope
from nml_bridge.lift.driver import lift
from nml_bridge.model.expr import Name
from nml_bridge.model.parsing import parse

CELL = {"C": "10 pF", "g": "20 nS", "E": "-80 mV", "temperature": "30 degC", "k": "0.3 per_ms"}
RATES = {"a": "0.1*exp((v + 40)/20) [per_ms]", "b": "0.2*exp(-(v + 40)/30) [per_ms]"}
INF, PHI = "1/(1 + exp(-(v + 40)/8))", "3**((temperature - 295.15)/10)"


def lifted(gating, derived, states, **parameters):
    membrane = {"v": f"g*{gating}*(E - v)/C; -60 [mV]"}
    text = lift(flat(CELL | parameters, derived, membrane | states)).neuroml
    assert schema_errors(text) == []
    assert len(elements(text, "cell")) == 1
    return text


@pytest.mark.parametrize(
    ("gating", "derived", "rest"),
    [
        ("O", {"I": "1 - X - O"}, "I"),
        ("O", {}, "(1 - X - O)"),
        ("O", {}, "(1 - (O + X))"),
        ("I", {"I": "1 - X - O"}, "I"),
    ],
)
def test_a_scheme_whose_last_state_is_one_minus_the_others(gating, derived, rest):
    states = {"X": f"b*O + k*{rest} - a*X; 1", "O": "a*X - (b + 2*k)*O; 0"}
    text = lifted(gating, RATES | derived, states)
    assert (len(elements(text, "closedState")), len(elements(text, "openState"))) == (2, 1)
    assert len(elements(text, "forwardTransition")) == len(elements(text, "reverseTransition")) == 3


@pytest.mark.parametrize(
    "tau",
    [
        "Piecewise((exp(v/60)/phi, v < -70), ((2 + exp(-v/50))/phi, True))",
        "Piecewise((exp(v/60)/phi, v < -70), (2/phi + exp(-v/50)/phi, v >= -70))",
        "Piecewise((Piecewise((1/phi, v < -90), (2/phi, True)), v < -70), (3/phi, True))",
    ],
)
@pytest.mark.parametrize(("phi", "kind"), [(PHI, "q10ExpTemp"), ("2.5", "q10Fixed")])
def test_a_q10_in_every_branch(tau, phi, kind):
    text = lifted("m", {"phi": phi, "tau": f"{tau} [ms]"}, {"m": f"({INF} - m)/tau; {INF}"})
    assert [item.get("type") for item in elements(text, "q10Settings")] == [kind]


def test_a_q10_in_one_branch_stays_there():
    tau = "Piecewise((exp(v/60)/phi, v < -70), (2, True)) [ms]"
    text = lifted("m", {"phi": PHI, "tau": tau}, {"m": f"({INF} - m)/tau; {INF}"})
    assert elements(text, "q10Settings") == []


def test_a_floor_that_is_reached_only_when_hot_is_kept():
    derived = RATES | {"phi": PHI, "tau": "max(1/(a + b)/phi, 1e-4) [ms]"}
    text = lifted("m", derived, {"m": "(a/(a + b) - m)/tau; a/(a + b)"})
    assert len(elements(text, "gateHHratesTau")) == 1


@pytest.mark.parametrize(
    ("parameters", "membrane", "diameter"),
    [
        ({"C": "20 uF_per_cm2", "g": "2 mS_per_cm2"}, "g*(E - v)/C", 17.8412),
        ({"C": "20 uF_per_cm2", "g": "2 mS_per_cm2", "A": "314.159265 um2"}, "g*A*(E - v)/(C*A)", 10),
        ({"C": "20", "g": "2"}, "g*(E - v)/C", 5.6419),
    ],
)
def test_typed_densities_keep_their_values(parameters, membrane, diameter):
    text = lift(flat({"E": "-60 mV", **parameters}, states={"v": f"{membrane}; -68 [mV]"})).neuroml
    assert [item.get("value") for item in elements(text, "specificCapacitance")] == ["20 uF_per_cm2"]
    assert [item.get("condDensity") for item in elements(text, "channelDensity")] == ["2 mS_per_cm2"]
    assert number(elements(text, "distal")[0], "diameter") == pytest.approx(diameter, rel=1e-5)


def test_a_steady_state_that_follows_time_stays_a_gate():
    late = {"x": "Piecewise((0, t < 30), (1, True))"}
    text = lifted("m*x", late, {"m": f"({INF} - m)/5; {INF}"})
    assert "gateHHInstantaneous" in text


@pytest.mark.parametrize("condition", ["T > 310", "phi > 5", "ca > 0.001", "twice > 0.002"])
def test_no_branch_of_the_surroundings_is_settled(condition):
    derived = {"phi": "3**((T - 295)/10)", "twice": "2*ca", "x": f"Piecewise((1, {condition}), (2, True))"}
    model = flat({"T": "300 K", "ca": "0.0001 mM"}, derived, {"v": "x; -60 [mV]"})
    assert with_settled_branches(model).derived == model.derived


def test_a_branch_on_the_temperature_is_no_constant():
    derived = RATES | {"phi": PHI, "x": "min(phi, 50)"}
    model = flat(CELL, derived, {"v": "0; -60 [mV]"})
    scope = Scope(model, model.start_values(), {"temperature": TEMPERATURE, "v": V})
    assert (scope.is_constant(Name("phi")), scope.is_constant(Name("x"))) == (True, False)
    assert (scope.same(parse("x*a"), parse("a*x")), scope.same(Name("x"), Name("phi"))) == (True, False)


def test_a_numbered_conductance_gives_a_valid_id():
    text = lifted("g1/g*m", {}, {"m": f"({INF} - m)/5; {INF}"}, g1="5 nS")
    assert [item.id for item in elements(text, "channelDensity")] == ["k_1"]
