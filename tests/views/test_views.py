"""Summaries and plots, against Hodgkin and Huxley's formulas."""

from dataclasses import replace

import numpy as np
import pytest

import nml_bridge
from nml_bridge import Trace
from nml_bridge.model.flat import FlatModel
from nml_bridge.views.gates import VOLTAGES, channel_views
from nml_bridge.views.plots import plot_trace

ALPHA_H, BETA_H = 0.07 * np.exp(-(VOLTAGES + 65) / 20), 1 / (1 + np.exp(-(VOLTAGES + 35) / 10))


@pytest.fixture
def squid(fixtures):
    return nml_bridge.load(fixtures / "LEMS_squid.xml")


def words(text):
    return [line.split() for line in text.splitlines()]


def test_summary_of_the_squid_axon(squid):
    text = str(nml_bridge.inspect(squid))
    rows = words(text)
    assert "at 10 degC" in text
    assert "vtrap(x, y) = x/(exp(x/y) - 1)" in text
    assert ["1200", "nS", "50", "mV", "m^3", "h"] in [row[-6:] for row in rows]
    assert ["g_k", "360", "nS"] in rows
    assert ["dv/dt", "=", "(i_na", "+", "i_k", "+", "i_leak", "+", "i_pulse)/C"] in rows
    half = VOLTAGES[abs(ALPHA_H - BETA_H).argmin()]
    slowest = (1 / (ALPHA_H + BETA_H)).max() / 3**0.37
    assert ["h", f"{half:.1f}", "mV", f"{slowest:.2f}", "ms"] in [row[:1] + row[2:] for row in rows]


def test_events_are_shown_in_every_form(jar_examples):
    summary = nml_bridge.inspect(jar_examples / "LEMSexamples/LEMS_NML2_Ex2_Izh.xml", component="izBurst")
    assert "when v > thresh, v <- " in str(summary)
    assert r"v \leftarrow" in summary.to_latex()
    assert r"v \leftarrow" in summary._repr_markdown_()
    assert "Channels" not in str(summary)


def test_latex_is_a_whole_document(command, fixtures):
    text = command("inspect", fixtures / "LEMS_squid.xml", "--latex").out
    assert text.startswith(r"\documentclass")
    assert r"i_{k} &= g_{k}\,n^{4}\,\left(E_{k} - v\right)" in text
    assert text.count(r"\begin{") == text.count(r"\end{")
    assert text.count("{") == text.count("}")


def test_a_model_shows_as_equations_in_a_notebook(squid):
    assert squid._repr_latex_().startswith("$$\n\\begin{aligned}\n\\frac{dv}{dt} &=")


def test_descriptions_stay_text(squid):
    hostile = r"<script>$x$ \input{notes} [a](b) | *"
    summary = nml_bridge.inspect(replace(squid, name=hostile, info={"description": hostile}))
    assert str(summary).count(hostile) == 2
    assert not any(markup in summary._repr_markdown_() for markup in ("<script", "$x$", "[a]", r"\input"))
    assert not any(markup in summary.to_latex() for markup in ("$x$", r"\input"))


@pytest.mark.parametrize("source", ["LEMS_squid.xml", "squid_na.channel.nml"])
def test_gates_are_drawn_at_the_chosen_temperature(drawn, source):
    nml_bridge.inspect(source, temperature="26.3degC", plot="gates.png")
    steady_state, time_constant = (axes.lines[1].get_ydata() for axes in drawn[:2])
    assert steady_state == pytest.approx(ALPHA_H / (ALPHA_H + BETA_H))
    assert time_constant == pytest.approx(1 / (ALPHA_H + BETA_H) / 9)


def test_time_constants_far_apart_get_a_logarithmic_axis(drawn, squid):
    nml_bridge.inspect(squid, values={"T_ref_h": 30}, plot="gates.png")
    assert [axes.get_yscale() for axes in drawn] == ["linear", "log", "linear", "linear"]


def test_a_gate_says_which_other_states_were_held(jar_examples):
    model = nml_bridge.load(jar_examples / "LEMSexamples/LEMS_NML2_Ex15_CaDynamics.xml")
    held = [gate.held for channel in channel_views(model) for gate in channel.gates if gate.held]
    assert held
    assert all(list(values.values()) == [pytest.approx(7.55e-5)] for values in held)


def test_a_long_trace_keeps_its_briefest_spike(drawn, workdir):
    time, voltage = np.arange(500_001.0), np.full(500_001, -65.0)
    voltage[123_457] = 40
    units = {"v": "mV", "a": "", "b": ""}
    plot_trace(
        Trace(time, {"v": voltage, "a": 0 * time, "b": 0 * time}, units, {"spike": time[:2]}),
        FlatModel(""),
        workdir / "t.png",
    )
    assert [(axes.get_ylabel(), len(axes.lines)) for axes in drawn] == [
        ("v (mV)", 1),
        ("dimensionless", 2),
        ("", 0),
    ]
    shown = drawn[0].lines[0].get_ydata()
    assert (shown.max(), len(shown) < 50_000) == (40, True)


def test_a_sweep_is_drawn_as_a_curve_as_curves_or_as_a_map(drawn, squid):
    currents = [200, 0, 100]
    result = nml_bridge.sweep(squid, vary={"amplitude_pulse": currents}, record="v", plot="a.png")
    assert drawn[0].lines[0].get_xydata().tolist() == [[0, 0], [100, 80], [200, result.rates[0]]]
    assert (drawn[0].get_xlabel(), len(drawn[2].lines)) == ("amplitude_pulse (pA)", 3)
    drawn.clear()
    nml_bridge.sweep(squid, vary={"g_k": [300, 360], "amplitude_pulse": currents}, plot="b.png")
    assert drawn[0].lines[1].get_ydata()[:2].tolist() == [0, 80]
    drawn.clear()
    result = nml_bridge.sweep(squid, vary={"g_k": "300:400:11", "amplitude_pulse": "0:200:12"}, plot="c.png")
    assert drawn[0].collections[0].get_array().tolist() == result.rates.reshape(11, 12).tolist()
