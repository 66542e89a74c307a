"""Bare numbers mean what they mean in the paper; where that is open, both readings are named."""

import math
from random import Random

import pytest
from yaml_samples import FIXTURES, SQUID, edited, line_of, problems, read, slopes

from nml_bridge.formats.yaml import write_model
from nml_bridge.model.expr import Num
from nml_bridge.model.parsing import parse
from nml_bridge.sweep_grid import bare_start_notices

POOL = """
dynamics:
  parameters:
    C: 1 uF/cm2
    gCa: 0.1 mS/cm2
    gL: 1 mS/cm2
    ECa: 120 mV
    EL: 10 mV
    tau: 80 ms
  derived_variables:
    ICa: gCa*(V - ECa)
  state_variables:
    V: {equation: (2 - ICa - gL*(V - EL))/C, initial_value: 20}
    Ca: {equation: -0.002*ICa - Ca/tau, initial_value: 0}
integration: {step_size: 0.1, duration: 1000}
"""
# ICa is -10 uA/cm2 at the start.
POOL_SLOPES = {"V": pytest.approx(2), "Ca": pytest.approx(0.02)}
PAPERS = {path.stem: path.read_text("utf-8") for path in (FIXTURES.parent / "tests/papers").glob("*.yaml")}


def rewritten(model):
    return read(write_model(model))


def test_constants_are_fitted_to_the_densities_beside_them():
    model = read(POOL)
    assert (slopes(model), model.notices) == (POOL_SLOPES, ())
    assert slopes(rewritten(model)) == slopes(read(write_model(model, plain=True))) == POOL_SLOPES


# Each with its size in SI.
SYSTEMS = [
    {"t": ("ms", 1e-3), "V": ("mV", 1e-3), "C": ("uF/cm2", 1e-2), "g": ("mS/cm2", 10)},
    {"t": ("ms", 1e-3), "V": ("mV", 1e-3), "C": ("nF", 1e-9), "g": ("uS", 1e-6)},
    {"t": ("ms", 1e-3), "V": ("mV", 1e-3), "C": ("nF/mm2", 1e-3), "g": ("uS/mm2", 1)},
    {"t": ("s", 1), "V": ("V", 1), "C": ("F/m2", 1), "g": ("S/m2", 1)},
    {"t": ("s", 1), "V": ("V", 1), "C": ("F", 1), "g": ("S", 1)},
    {"t": ("s", 1), "V": ("mV", 1e-3), "C": ("nF", 1e-9), "g": ("nS", 1e-9)},
    {"t": ("min", 60), "V": ("mV", 1e-3), "C": ("nS*min", 6e-8), "g": ("nS", 1e-9)},
]
FORMULAS = {
    "V": "(I + 0.3 - g*m**2*(V - E) - 0.2*(V + 1)*Ca**n/(Ca**n + K**n)"
    " + Piecewise((0.5, t < 2), (0, True)))/C",
    "m": "a*(1 - m) - m*exp(-V/3) + (0.04*V**2 + 5*V + 1)/tau",
    "Ca": "-f*g*m*(V - E) - (Ca - 0.1)/tau + 0.7*sqrt(Ca)*Min(V, 2) + 1/(1 + Ca/0.4)",
}


@pytest.mark.parametrize("seed", range(42))
def test_in_any_coherent_system_with_any_units_left_out_the_numbers_count_as_typed(seed):
    draw, system = Random(seed), SYSTEMS[seed % len(SYSTEMS)]
    system = {**system, "c": draw.choice([("uM", 1e-3), ("mM", 1), ("nM", 1e-6), ("M", 1e3)])}
    kinds = {"C": "C", "g": "g", "E": "V", "K": "c", "tau": "t", "I": "", "f": "", "n": ""}
    values = {name: round(draw.uniform(0.5, 2), 3) for name in (*kinds, "V", "Ca")} | {"m": 0.3}

    def given(name, kind):
        return f"{values[name]} {system[kind][0] if kind and (name in 'EK' or draw.random() < 0.7) else ''}"

    text = "parameters:\n" + "".join(f"  {name}: {given(name, kind)}\n" for name, kind in kinds.items())
    text += "derived_variables: {a: 0.1*(V + 4)/(1 - exp(-(V + 4)/10))}\nstate_variables:\n"
    for name, kind in {"V": "V", "m": "", "Ca": "c"}.items():
        text += f"  {name}: {{equation: '{FORMULAS[name]}', initial_value: {given(name, kind)}}}\n"
    model = read(text + f"integration: {{step_size: 1, duration: 9, time_scale: {system['t'][0]}}}")

    v, m, ca, x = values["V"], values["m"], values["Ca"], values
    current, hill = x["g"] * m * (v - x["E"]), ca ** x["n"] / (ca ** x["n"] + x["K"] ** x["n"])
    alpha = 0.1 * (v + 4) / (1 - math.exp(-(v + 4) / 10))
    as_typed = {
        "V": (x["I"] + 0.3 - m * current - 0.2 * (v + 1) * hill + 0.5) / x["C"],
        "m": alpha * (1 - m) - m * math.exp(-v / 3) + (0.04 * v**2 + 5 * v + 1) / x["tau"],
        "Ca": -x["f"] * current - (ca - 0.1) / x["tau"] + 0.7 * ca**0.5 * min(v, 2) + 1 / (1 + ca / 0.4),
    }
    for each in (model, rewritten(model)):
        # Slope over value does not depend on the unit in which a state is kept.
        found = {name: slope / each.start_values()[name] for name, slope in slopes(each).items()}
        per_ms = 1e-3 / system["t"][1]
        assert found == pytest.approx({n: as_typed[n] / values[n] * per_ms for n in found}, rel=1e-12)
        assert each.notices == ()


def test_a_bare_parameter_is_set_in_the_unit_that_it_was_typed_in():
    model = read(edited(POOL, "(2 - ICa", "(I - ICa", "    tau:", "    I: 2\n    tau:"))
    assert model.parameters["I"].unit == "uA_per_cm2"
    assert slopes(model.set(I=7))["V"] == slopes(model.set(I="0.07 A/m2"))["V"] == pytest.approx(7)


@pytest.mark.parametrize(
    ("edits", "term", "readings"),
    [
        (("0.1 mS/cm2", "1 S/m2"), "-0.002*ICa", "10 times"),
        (("1 uF/cm2", "1000 pF", "0.1 mS/cm2", "0.1 uS", "1 mS/cm2", "1 uS"), "-0.002*ICa", "1000 times"),
        (("80 ms", "0.08 s"), "-0.002*ICa", "in s, "),
    ],
)
def test_among_mixed_units_a_constant_is_named_with_both_readings(edits, term, readings):
    text = edited(POOL, *edits)
    (notice,) = [notice for notice in read(text).notices if term in notice]
    assert f"model.yaml:{line_of(text, term)}:" in notice and "a parameter with a unit" in notice
    assert readings.strip(", ") in notice


def test_among_mixed_units_a_bare_parameter_is_named_with_both_readings():
    text = edited(PAPERS["adex"], "0.281 nF", "281 pF", "I: 1 nA", "I: 1")
    assert any("'I'" in notice and "1 nA" in notice and "1 pA" in notice for notice in read(text).notices)


def test_units_that_never_meet_a_bare_number_may_be_mixed():
    text = edited(
        POOL,
        *("    tau:", "    F: 96485 C/mol\n    d: 0.1 um\n    out: 2 mM\n    f: 10 Hz\n    tau:"),
        *("-0.002*ICa - Ca/tau, initial_value: 0", "-ICa/(2*F*d) - (Ca - 0.05)/tau, initial_value: 0.1 uM"),
        *(
            "    ICa:",
            "    block: 1/(1 + out/3.57)\n    wave: sin(2*pi*f*t)\n    E: 12.5*log(out/Ca)\n    ICa:",
        ),
    )
    model = read(text)
    assert model.notices == ()
    assert slopes(model)["Ca"] == pytest.approx(0.1 / (2 * 96485 * 1e-7) / 1000 - 5e-5 / 80)
    start = model.start_values()
    assert (start["block"], start["E"]) == pytest.approx((1 / (1 + 2 / 3.57), 12.5 * math.log(20000)))


def test_a_derived_quantity_of_any_dimension_is_converted_if_its_use_bears_that_out():
    text = edited(
        POOL,
        *("    tau:", "    F: 96485 C/mol\n    r: 5 um\n    K: 0.002 mM\n    tau:"),
        *("-0.002*ICa - Ca/tau, initial_value: 0", "-gain*ICa*area - loss*Ca, initial_value: 1 uM"),
        *("    ICa:", "    area: 4*pi*r^2\n    gain: 1/(2*F*area*r/3)\n    loss: 0.5*Ca/K\n    ICa:"),
        *("  state_variables:", "    flux: 0.002*ICa\n  state_variables:"),
    )
    model = read(text)
    influx = 0.1 * 3 / (2 * 96485 * 5e-6) / 1000  # from 0.1 A/m2, in mM/ms
    for each in (model, rewritten(model)):
        assert (slopes(each)["Ca"], each.notices) == (pytest.approx(influx - 0.25 * 0.001), ())
        assert each.start_values()["flux"] == pytest.approx(-0.02)


def test_what_the_equations_leave_open_gets_no_unit():
    model = read(PAPERS["wang_buzsaki"])  # phi may be a rate, or am and the like may be
    assert [model.dimension_of(name) for name in ("phi", "am", "bh")] == [None] * 3


def test_a_bare_number_for_a_state_typed_in_another_unit_is_named():
    values = {"V": -0.07, "m": 0.1, "EL": -0.05}
    (notice,) = bare_start_notices(read(PAPERS["squid_si"]), values)
    assert "V=-0.07 is read in mV, not in V" in notice
    assert not bare_start_notices(read(PAPERS["squid_si"]), {"V": "-0.07 V"})


def test_what_plain_once_wrote_opens_with_a_notice_of_its_wrong_dimension():
    text = edited(SQUID, "360, unit: nS", "360, unit: mV")
    assert "g_K" in str(problems(text)[0])
    assert "g_K is in mV" in read(text + "network: {number_of_nodes: 1}").notices[0]


def test_a_phase_oscillator_has_no_wrong_dimension():
    text = "parameters: {w: 2 1/ms, k: 3}\nstate_variables: {x: {equation: sin(k*x) + w, initial_value: 0}}"
    assert (slopes(read(text)), read(text).notices, read(text).dimension_of("x")) == ({"x": 2}, (), None)


def test_a_stimulus_over_an_area_leaves_a_bare_density_alone():
    model = read(
        edited(POOL, "    tau:", "    I: 0.1 nA\n    A: 1000 um2\n    tau:", "(2 - ICa", "(I/A - ICa + 2")
    )
    assert (slopes(model), model.notices) == ({**POOL_SLOPES, "V": pytest.approx(12)}, ())


def test_a_model_whose_rates_are_all_per_second_needs_no_time_scale():
    model = read(
        "parameters: {k: 0.5 1/s, v: 2 uM/s}\n"
        "state_variables: {c: {equation: v - k*c + 3, initial_value: 4 uM}}\n"
        "integration: {step_size: 10 ms, duration: 100 s}"
    )
    assert (slopes(model), model.notices) == ({"c": pytest.approx(3e-6)}, ())


def test_the_usual_factor_before_rt_over_f_counts_once():
    text = edited(
        POOL,
        *("    ECa: 120 mV\n", "    R: 8.314 J/(K*mol)\n    T: 300 K\n    F: 96485 C/mol\n"),
        *("    ICa:", "    ECa: 1000*R*T/(2*F)*log(2/0.0001)\n    ICa:"),
    )
    model = read(text)
    assert model.start_values()["ECa"] == pytest.approx(1000 * 8.314 * 300 / (2 * 96485) * math.log(20000))
    assert "conversion factor" in model.notices[0]


def test_a_bare_step_beside_si_units_is_named_with_both_readings():
    model = read(edited(PAPERS["squid_si"], "5e-6 s", "5e-6", "0.04 s", "0.04"))
    assert (model.settings.step, model.settings.duration) == (0.005, 40)
    assert "read in s, not ms" in model.notices[0] and "time_scale" in model.notices[0]


def test_a_file_with_a_block_but_no_units_keeps_the_meaning_that_it_always_had():
    model = read(POOL + "nml_bridge: {format_version: 1}")
    assert slopes(model) == slopes(rewritten(model)) == pytest.approx({"V": 200, "Ca": 0.0002})
    assert "put 'units: [ms, " in model.notices[0]


def test_what_we_write_keeps_its_meaning_when_a_unit_is_edited():
    text = edited(
        write_model(read(POOL)), "0.1, unit: mS/cm2", "1, unit: S/m2", "80, unit: ms", "0.08, unit: s"
    )
    assert (slopes(read(text)), read(text).notices) == (POOL_SLOPES, ())
    assert "does not fit" in problems(edited(text, "time_scale: ms", "time_scale: s"))[0].message


def test_the_block_can_settle_a_doubt():
    model = read(
        edited(POOL, "0.1 mS/cm2", "1 S/m2") + "nml_bridge: {units: [mV, uA/cm2], format_version: 2}"
    )
    assert (slopes(model), model.notices) == (POOL_SLOPES, ())


@pytest.mark.parametrize(
    ("paper", "old", "new", "culprit"),
    [
        ("morris_lecar", "8 mS/cm²", "8 mS", "gK"),
        ("morris_lecar", "4.4 mS·cm−2", "4.4 mS", "gCa"),
        ("morris_lecar", "4.4 mS·cm−2", "4.4 uA/cm2", "gCa"),
        ("traub_miles", "gNa: 100 mS/cm2", "gNa: 100 mV", "gNa"),
        ("traub_miles", "gAHP: 5 mS/cm2", "gAHP: 5 nS", "AHP"),
        ("traub_miles", "1 uF/cm2", "1 pF", "C"),
        ("wang_buzsaki", "gL: 0.1", "gL: 0.1 mV", "gL"),
        ("squid_markov", "gK: 3.6", "gK: 36 mS/cm2", "gK"),
        ("squid_si", "360 S/m2", "360 F/m2", "gK"),
        ("adex", "144 ms", "144 mV", "tau_w"),
    ],
)
def test_a_wrong_dimension_is_an_error_though_gates_and_potentials_have_no_unit(paper, old, new, culprit):
    assert any(
        "wrong dimension" in p.message and culprit in str(p)
        for p in problems(edited(PAPERS[paper], old, new))
    )


@pytest.mark.parametrize("rhs", ["V**2 + I", "I - g*(V - E)", "E - V", "V - V**3/3"])
def test_a_factor_of_one_that_a_paper_leaves_out_is_no_error(rhs):
    text = "parameters: {I: 2 uA/cm2, g: 3 mS/cm2, E: 1 mV}\n"
    text += f"state_variables: {{V: {{equation: {rhs}, initial_value: 3}}}}"
    expected = {"V**2 + I": 11, "I - g*(V - E)": -4, "E - V": -2, "V - V**3/3": -6}[rhs]
    assert slopes(read(text)) == slopes(rewritten(read(text))) == {"V": pytest.approx(expected)}


def test_an_empirical_formula_takes_its_numbers_as_typed():
    text = edited(
        POOL,
        "initial_value: 0}",
        "initial_value: 5 uM}",
        "    ICa:",
        "    p: {equation: {rhs: log(Ca), label: empirical}}\n    ICa:",
    )
    assert (
        read(text).start_values()["p"]
        == rewritten(read(text)).start_values()["p"]
        == pytest.approx(math.log(5))
    )


def test_a_typed_cable_has_no_constant_to_convert():
    model = read((FIXTURES / "branched_cell.yaml").read_text())
    assert (model.derived["i_na"].expression, model.notices) == (parse("g_na*m**3*h*(E_na - v)"), ())
    assert model.states["v"].initial == Num(-65)
