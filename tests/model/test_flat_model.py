"""Editing a FlatModel, its order of evaluation, and the structure found in its equations."""

import pytest

from nml_bridge.algebra.checks import check_values
from nml_bridge.algebra.linear import linear_form
from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.errors import BridgeError
from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Name
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.parsing import parse, parse_condition
from nml_bridge.model.variables import Derived, Event, Parameter, State

CELL = FlatModel(
    "cell",
    parameters={"g": Parameter(0.002, "uS"), "E": Parameter(-70.0, "mV"), "C": Parameter(10.0, "pF")},
    derived={"i": Derived(parse("g*drive")), "drive": Derived(parse("E - v"))},
    states={"w": State(parse("-w"), parse("i")), "v": State(parse("i/C"), parse("E + 5"), units.VOLTAGE)},
    events={"spike": Event(parse_condition("v > 0"), (("v", Name("E")),)), "echo": Event(after=("spike",))},
    outputs=(OutputFile("out", "v.dat", (Column("c", "v"),)),),
)


def system(**derivatives):
    parameters = {"a": Parameter(2.0), "b": Parameter(3.0)}
    return FlatModel("system", parameters, states={n: State(parse(x)) for n, x in derivatives.items()})


def test_start_values_follow_their_dependencies():
    values = CELL.start_values()
    assert (values["g"], values["v"], values["i"], values["w"]) == (2, -65, -10, -10)


def test_set_converts_to_the_parameters_own_unit_and_leaves_the_original():
    assert CELL.set(g="5 nS").parameters["g"] == Parameter(0.005, "uS")
    assert CELL.set(g=1).parameters["g"].coherent == 1000
    assert CELL.set(v="-0.06 V").start_values()["v"] == -60
    assert CELL.parameters["g"].value == 0.002


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"G": 1}, "did you mean 'g'"),
        ({"i": 1}, "computed by an equation"),
        ({"g": "1 mV"}, "needs a unit like nS"),
        ({"C": 0}, "capacitance 'C' must be greater than zero"),
        ({"C": "-1 nF"}, "capacitance 'C' must be greater than zero"),
    ],
)
def test_bad_values_are_named(values, cause):
    with pytest.raises(BridgeError, match=cause):
        check_values(CELL.set(values))


def test_only_a_zero_that_divides_a_whole_derivative_is_refused():
    with pytest.raises(BridgeError, match="'a' must not be zero, since it divides the derivative of 'x'"):
        check_values(system(x="-x/(a*b)").set(a=0))
    for harmless in ("a*x/b", "x/(a + b)", "x/(b/a)", "Piecewise((x/a, a > 0), (0, True))"):
        model = system(x=harmless).set(a=0)
        assert check_values(model) is model


def test_settings_take_units_and_must_be_positive():
    settings = CELL.with_settings(dt="25 us", duration="1 s").settings
    assert (settings.step, settings.duration) == (0.025, 1000)
    with pytest.raises(BridgeError, match="the step must be greater than zero"):
        CELL.with_settings(dt=0)


def test_renaming_reaches_every_use_even_when_names_are_swapped():
    renamed = CELL.renamed({"v": "E", "E": "v", "spike": "fire"})
    assert renamed.derived["drive"].expression == parse("v - E")
    assert renamed.events["fire"].affect == (("E", Name("v")),)
    assert renamed.events["echo"].after == ("fire",)
    assert renamed.outputs[0].columns[0].name == "E"


def test_varying_in_looks_through_derived_variables():
    assert CELL.varying_in(parse("i*t")) == {"v", "t"}
    assert CELL.varying_in(parse("g/C")) == set()


def test_a_long_chain_is_ordered_and_a_circle_is_named():
    chain = {f"x{index}": Name(f"x{index + 1}") for index in range(5000)}
    assert dependency_order(chain) == list(reversed(chain))
    with pytest.raises(BridgeError, match="b -> c -> b"):
        dependency_order({"a": Name("b"), "b": Name("c"), "c": parse("1 + b")})


def test_linear_form_gives_the_coefficients():
    form = linear_form(CELL, CELL.states["v"].derivative, {"v"})
    values = CELL.start_values()
    assert {key: evaluate(part, values) for key, part in form.items()} == {"v": -0.2, "": -14}
    assert linear_form(CELL, parse("i*v"), {"v"}) is None


def test_a_scheme_is_found_only_where_the_total_is_conserved():
    (scheme,) = find_schemes(system(shut="b*open - a*shut", open="a*shut - b*open"))
    rates = {pair: evaluate(rate, {"a": 2, "b": 3}) for pair, rate in scheme.rates.items()}
    assert rates == {("shut", "open"): 2, ("open", "shut"): 3}
    assert find_schemes(system(shut="b*open - a*shut", open="a*shut - 2*b*open")) == []


def test_a_value_with_a_unit_is_converted_to_a_nominal_unit_or_refused():
    plain = {name: Parameter(1, info={"nominal_unit": unit}) for name, unit in (("T", "degC"), ("k", "a.u."))}
    assert FlatModel("m", plain).set(T="303.15 K").parameters["T"].value == pytest.approx(30)
    with pytest.raises(BridgeError, match="plain number of a.u."):
        FlatModel("m", plain).set(k="2 mV")
