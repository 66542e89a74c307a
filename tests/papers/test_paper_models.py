"""Models typed from their papers, against SciPy on the same equations in the papers' own units."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from lxml import etree
from numpy import cosh, exp, tanh
from scipy.integrate import solve_ivp

import nml_bridge
from nml_bridge.formats.yaml import read_model, write_model

HERE = Path(__file__).parent


def relax(x, alpha, beta):
    return alpha * (1 - x) - beta * x


def at_rest(rates, v):
    return [alpha / (alpha + beta) for alpha, beta in rates(v)]


def squid_rates(v):
    return [
        (0.1 * (v + 40) / (1 - exp(-(v + 40) / 10)), 4 * exp(-(v + 65) / 18)),
        (0.07 * exp(-(v + 65) / 20), 1 / (1 + exp(-(v + 35) / 10))),
        (0.01 * (v + 55) / (1 - exp(-(v + 55) / 10)), 0.125 * exp(-(v + 65) / 80)),
    ]


def squid(current):
    """In mV, ms and uA/cm2. From n = 0, the five-state scheme's open state is exactly n^4."""

    def slopes(t, y):
        v, m, h, n = y
        ionic = 120 * m**3 * h * (v - 50) + 36 * n**4 * (v + 77) + 0.3 * (v + 54.4)
        return [
            current(t) - ionic,
            *(relax(x, *rates) for x, rates in zip(y[1:], squid_rates(v), strict=True)),
        ]

    return slopes


def traub_rates(v):
    return [
        (0.32 * (v + 54) / (1 - exp(-(v + 54) / 4)), 0.28 * (v + 27) / (exp((v + 27) / 5) - 1)),
        (0.128 * exp(-(v + 50) / 18), 4 / (1 + exp(-(v + 27) / 5))),
        (0.032 * (v + 52) / (1 - exp(-(v + 52) / 5)), 0.5 * exp(-(v + 57) / 40)),
    ]


def traub_miles(t, y):
    v, m, h, n, ca = y
    i_ca = (v - 120) / (1 + exp(-(v + 25) / 5))
    ionic = 100 * m**3 * h * (v - 50) + (80 * n**4 + 5 * ca / (30 + ca)) * (v + 100) + 0.1 * (v + 67) + i_ca
    gates = [relax(x, *rates) for x, rates in zip(y[1:4], traub_rates(v), strict=True)]
    return [8 - ionic, *gates, -0.002 * i_ca - 0.0125 * ca]


def morris_lecar(t, y):
    v, w = y
    ionic = 2 * (v + 60) + 2.2 * (1 + tanh((v + 1.2) / 18)) * (v - 120) + 8 * w * (v + 84)
    return [(100 - ionic) / 20, 0.04 * (0.5 * (1 + tanh((v - 2) / 30)) - w) * cosh((v - 2) / 60)]


def wang_rates(v):
    return [
        (-0.1 * (v + 35) / (exp(-0.1 * (v + 35)) - 1), 4 * exp(-(v + 60) / 18)),
        (0.07 * exp(-(v + 58) / 20), 1 / (exp(-0.1 * (v + 28)) + 1)),
        (-0.01 * (v + 34) / (exp(-0.1 * (v + 34)) - 1), 0.125 * exp(-(v + 44) / 80)),
    ]


def wang_buzsaki(t, y):
    v, h, n = y
    ionic = 35 * at_rest(wang_rates, v)[0] ** 3 * h * (v - 55) + 9 * n**4 * (v + 90) + 0.1 * (v + 65)
    return [1 - ionic, 5 * relax(h, *wang_rates(v)[1]), 5 * relax(n, *wang_rates(v)[2])]


def adex(t, y):
    v, w = y
    current = -0.03 * (v + 70.6) + 0.06 * exp((v + 50.4) / 2) - w + 1
    return [current / 0.281, (0.004 * (v + 70.6) - w) / 144]


def izhikevich(t, y):
    v, u = y
    return [0.04 * v**2 + 5 * v + 140 - u + 10, 0.02 * (0.2 * v - u)]


# The equations, the start, the level at which a spike is timed, and the reset.
PAPERS = {
    "traub_miles": (traub_miles, [-67, *at_rest(traub_rates, -67), 0], 0, None),
    "morris_lecar": (morris_lecar, [-60, 0.5 * (1 + tanh(-62 / 30))], 0, None),
    "squid_markov": (squid(lambda t: 10), [-65, *at_rest(squid_rates, -65)[:2], 0], 0, None),
    "squid_si": (squid(lambda t: 10 * (t >= 5)), [-65, *at_rest(squid_rates, -65)], 0, None),
    "wang_buzsaki": (wang_buzsaki, [-65, *at_rest(wang_rates, -65)[1:]], 0, None),
    "adex": (adex, [-70.6, 0], -45, (-40, lambda y: [-70.6, y[1] + 0.0805])),
    "izhikevich": (izhikevich, [-65, -13], 0, (30, lambda y: [-65, y[1] + 8])),
}


def typed(name):
    return read_model(HERE / f"{name}.yaml")


@cache
def by_scipy(name):
    """The spike times, and the state at the end."""
    slopes, y, level, reset = PAPERS[name]
    events = [lambda t, y: y[0] - level, lambda t, y: y[0] - (reset[0] if reset else 1e9)]
    events[0].direction, events[1].terminal = 1, True
    t, end, spikes = 0, typed(name).settings.duration, []
    while True:
        part = solve_ivp(slopes, (t, end), y, "LSODA", events=events, rtol=1e-8, atol=1e-10, max_step=0.5)
        spikes += list(part.t_events[0])
        if not part.status:
            assert len(spikes) >= 2
            return spikes, part.y[:, -1]
        t, y = part.t[-1], reset[1](part.y[:, -1])


def spike_times(name, trace):
    v = next(trace[column] for column, unit in trace.units.items() if unit == "mV") - PAPERS[name][2]
    before = np.flatnonzero((v[:-1] < 0) & (v[1:] >= 0))
    return list(trace.time[before] - v[before] * np.diff(trace.time)[before] / np.diff(v)[before])


@pytest.mark.parametrize("name", PAPERS)
def test_it_fires_when_scipy_says_and_draws_no_notice(name):
    model = typed(name)
    assert model.notices == ()
    assert spike_times(name, nml_bridge.run(model)) == pytest.approx(by_scipy(name)[0], abs=0.01)


def test_calcium_is_recorded_in_mm_and_a_density_as_typed():
    trace = nml_bridge.run(typed("traub_miles"), record=["Ca", "ICa", "V"])
    assert dict(trace.units) == {"Ca": "mM", "ICa": "uA_per_cm2", "V": "mV"}
    assert trace["Ca"][-1] == pytest.approx(by_scipy("traub_miles")[1][4] / 1000, rel=1e-4)
    assert trace["ICa"][0] == pytest.approx((-67 - 120) / (1 + exp(42 / 5)))


@pytest.mark.parametrize("name", PAPERS)
def test_its_yaml_is_the_same_model_with_the_authors_numbers(name, tmp_path):
    text = write_model(typed(name))
    (tmp_path / "again.yaml").write_text(text, "utf-8")
    again = read_model(tmp_path / "again.yaml")
    assert (again, again.notices, write_model(again)) == (typed(name), (), text)
    kept = {"traub_miles": "-0.002*ICa", "squid_si": "4000*exp(-(V + 0.065)/0.018)", "adex": "w + 0.0805"}
    assert kept.get(name, "units: [") in text


@pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")
@pytest.mark.parametrize("name", PAPERS)
def test_its_neuroml_is_valid_and_fires_when_scipy_says(name, tmp_path, neuroml_schema):
    nml_bridge.to_neuroml(typed(name), output=tmp_path / "cell.nml", sim=tmp_path / "LEMS_cell.xml")
    neuroml_schema.assertValid(etree.parse(tmp_path / "cell.nml"))
    trace = nml_bridge.run(tmp_path / "LEMS_cell.xml", method="rk4")
    assert spike_times(name, trace) == pytest.approx(by_scipy(name)[0], abs=0.01)


@pytest.mark.parametrize("name", ["traub_miles", "squid_si"])
def test_its_lems_fires_in_jneuroml_when_scipy_says(name):
    trace = nml_bridge.run(typed(name), engine="jneuroml", dt=0.001, duration=25)
    expected = [time for time in by_scipy(name)[0] if time < 25]
    assert spike_times(name, trace) == pytest.approx(expected, abs=0.05)  # Euler's method


@pytest.fixture(scope="module")
def neuroml_schema():
    import neuroml

    folder = Path(neuroml.__file__).parent / "nml"
    return etree.XMLSchema(etree.parse(folder / f"NeuroML_{neuroml.current_neuroml_version}.xsd"))
