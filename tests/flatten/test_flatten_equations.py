"""What the flat equations say, against closed forms and the jar's own definitions."""

import math
from random import Random

import pytest
from engine_runs import run_local
from xml_samples import flat
from yaml_samples import slopes

from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_file
from nml_bridge.flatten.dynamics.idioms import IDIOMS, apply_idioms
from nml_bridge.flatten.dynamics.reader import read_dynamics
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.formats.yaml import write_model
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import names
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.printing import to_text


def custom(declarations, dynamics, attributes=""):
    return flat(
        f'<ComponentType name="thing">{declarations}<Dynamics>{dynamics}</Dynamics></ComponentType>'
        f'<thing id="it" {attributes}/>'
    )


def test_the_classic_cell_reads_like_a_textbook(jar_examples):
    model = flatten_file(jar_examples / "examples/NML2_SingleCompHHCell.nml")
    values = {
        name: (model.parameters[name].value, model.parameters[name].unit)
        for name in ("C", "g_na", "g_k", "g_leak")
    }
    assert list(model.states) == ["v", "m", "h", "n"]
    assert [unit for _, unit in values.values()] == ["pF", "nS", "nS", "nS"]
    assert [value for value, _ in values.values()] == pytest.approx([10, 1200, 360, 3], rel=1e-6)
    assert to_text(model.states["m"].derivative) == "alpha_m*(1 - m) - beta_m*m"
    assert to_text(model.derived["i_na"].expression) == "g_na*m**3*h*(E_na - v)"
    text = write_model(model)
    assert text.count("Piecewise") == 1
    assert text.partition("nml_bridge:")[0].count("\n") <= 100


@pytest.mark.parametrize(("kind", "variable"), [(k, v) for k, table in IDIOMS.items() for v in table])
def test_each_idiom_equals_the_core_definition(kind, variable):
    original, restated = (read_dynamics(Definitions()[kind], Notices()) for _ in range(2))
    apply_idioms(Definitions()[kind], restated)
    assert restated != original
    for seed in range(5):
        draw, results = Random(seed), []
        exprs = [
            f.expr for d in (original, restated) for f in (*d.formulas.values(), *d.derivatives.values())
        ]
        given = {name: draw.uniform(0.5, 2) for name in names(*exprs)} | {"TENDEGREES": 10}
        for dynamics in (original, restated):
            values, formulas = dict(given), {name: f.expr for name, f in dynamics.formulas.items()}
            for name in dependency_order(formulas):
                values[name] = evaluate(formulas[name], values)
            values |= {f"{name}'": evaluate(f.expr, values) for name, f in dynamics.derivatives.items()}
            results.append(values[variable])
        assert results[1] == pytest.approx(results[0], rel=1e-12)


@pytest.mark.parametrize(
    ("formula", "in_si"),
    [
        ("x*level", 2 * 0.03),
        ("level^2 + area", 0.03**2 + 5e-10),
        ("exp(level) + sqrt(area)", math.exp(0.03) + 5e-10**0.5),
        ("level^x / wait^3", 0.03**2 / 0.004**3),
        ("ceil(wait) + H(level - 0.02) + abs(0.01 - level)", 1 + 1 + 0.02),
        ("log(area/level)", math.log(5e-10 / 0.03)),
    ],
)
def test_an_inconsistent_expression_has_its_value_in_si(formula, in_si):
    kinds = {"x": "none", "level": "voltage", "area": "area", "wait": "time"}
    model = custom(
        "".join(f'<Parameter name="{name}" dimension="{kind}"/>' for name, kind in kinds.items()),
        f'<StateVariable name="q" dimension="current"/><TimeDerivative variable="q" value="{formula}"/>',
        'x="2" level="30mV" area="500um2" wait="4ms"',
    )
    assert slopes(model)["q"] == pytest.approx(in_si * 1e12 / 1e3, rel=1e-13)


def test_a_document_may_define_its_own_units_and_constants():
    model = flat(
        '<Dimension name="pace" t="-1"/><Unit symbol="bpm" dimension="pace" scale="0.5" power="-1"/>'
        '<Constant name="twice" dimension="none" value="2"/>'
        '<ComponentType name="thing"><Parameter name="k" dimension="pace"/><Dynamics>'
        '<StateVariable name="q" dimension="none"/><TimeDerivative variable="q" value="twice*k"/>'
        '</Dynamics></ComponentType><thing id="it" k="100 bpm"/>'
    )
    assert slopes(model)["q"] == pytest.approx(2 * 5 / 1000)


def timed(*handlers):
    return custom(
        '<Constant name="MS" dimension="time" value="1ms"/>',
        '<StateVariable name="level" dimension="none"/><StateVariable name="sum" dimension="none"/>'
        '<TimeDerivative variable="sum" value="level/MS"/>'
        + "".join(
            f'<OnCondition test="{test}"><StateAssignment variable="level" value="{value}"/></OnCondition>'
            for test, value in handlers
        ),
    )


def test_conditions_that_cover_all_later_time_become_a_piecewise():
    model = timed(("t .gt. 1*MS", 2), ("3*MS .leq. t", 5))
    assert to_text(model.derived["level"].expression) == "Piecewise((5, 3 <= t), (2, t > 1), (0, True))"
    assert not model.events


def test_a_state_that_remembers_a_past_condition_stays_a_state():
    model = timed(("t .gt. 1*MS .and. t .lt. 2*MS", 2))
    assert run_local(model.with_settings(dt=0.001, duration=4))["sum"][-1] == pytest.approx(6, abs=0.005)


def test_a_refractory_cell_fires_at_the_period_of_its_closed_form():
    model = flat(
        '<iafTauRefCell id="c" leakReversal="-50mV" thresh="-55mV" reset="-70mV" tau="10ms" refract="3ms"/>'
    )
    times = run_local(model.with_settings(dt=0.001, duration=60), record=["spike"]).events["spike"]
    assert times[2] - times[1] == pytest.approx(3 + 10 * math.log(4), abs=0.004)


def test_regimes_may_handle_the_same_port_in_their_own_ways():
    def regime(name, other, step, flag=""):
        return (
            f'<Regime name="{name}" {flag}><OnEvent port="in">'
            f'<StateAssignment variable="n" value="n + {step}"/>'
            f'<Transition regime="{other}"/></OnEvent></Regime>'
        )

    regimes = regime("even", "odd", 1, 'initial="true"') + regime("odd", "even", 10)
    model = flat(
        '<ComponentType name="counter" extends="baseSynapse"><Dynamics>'
        '<StateVariable name="n" dimension="none"/>'
        f'<DerivedVariable name="i" exposure="i" dimension="current" value="0"/>{regimes}</Dynamics>'
        f"</ComponentType>"
        '<counter id="count"/><spikeGenerator id="clock" period="1ms"/>'
        '<iafCell id="cell" leakReversal="-65mV" thresh="0mV" reset="-65mV" C="20pF" leakConductance="2nS"/>'
        '<network id="n"><population id="a" component="clock" size="1"/>'
        '<population id="b" component="cell" size="1"/>'
        '<synapticConnection from="a[0]" to="b[0]" synapse="count"/></network>'
    )
    assert run_local(model.with_settings(duration=3.5))["n_count"][-1] == 1 + 10 + 1


def test_a_fault_counts_only_where_the_model_needs_it():
    loop = (
        '<DerivedVariable name="a" dimension="per_time" value="b"/><DerivedVariable name="b" value="2*a"/>'
        '<StateVariable name="q" dimension="none"/><TimeDerivative variable="q" value="{}"/>'
    )
    assert list(custom("", loop.format("1")).states) == ["q"]
    with pytest.raises(BridgeError, match="test.nml:1: circular definition: a -> b -> a"):
        custom("", loop.format("a"))


def test_a_bare_cell_and_a_bare_channel_get_their_surroundings(fixtures):
    cell = flatten_file(fixtures / "squid.cell.nml", temperature="16.3 degC")
    assert slopes(cell.set(I_ext=50))["v"] - slopes(cell)["v"] == pytest.approx(50 / 10)
    assert cell.start_values()["phi_m"] == pytest.approx(3)
    channel = flatten_file(fixtures / "squid_k.channel.nml").set(v=-55)
    assert channel.start_values()["fopen"] == pytest.approx((0.1 / (0.1 + 0.125 * math.exp(-10 / 80))) ** 4)
    assert "no temperature, so it is set to 6.3 degC" in channel.notices[0]


def test_an_initial_value_sees_a_switched_state_as_it_starts():
    model = custom(
        "",
        '<StateVariable name="level" dimension="none"/><StateVariable name="q" dimension="none"/>'
        '<DerivedVariable name="target" dimension="none" value="2*level"/>'
        '<TimeDerivative variable="q" value="target"/>'
        '<OnStart><StateAssignment variable="level" value="1"/>'
        '<StateAssignment variable="q" value="target"/></OnStart>'
        '<OnCondition test="t .geq. 0"><StateAssignment variable="level" value="5"/></OnCondition>',
    )
    assert (model.start_values()["q"], model.start_values()["target"]) == (2, 10)


def test_a_state_may_be_exposed_by_a_derived_variable_of_its_own_name():
    model = custom(
        '<Exposure name="q" dimension="time"/>',
        '<StateVariable name="q" dimension="time"/><TimeDerivative variable="q" value="3"/>'
        '<DerivedVariable name="q" exposure="q" dimension="time" value="q"/>',
    )
    assert slopes(model) == {"q": 3}
