"""The voltage clamp against closed forms, and against jNeuroML."""

import numpy as np
import pytest

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning

pytestmark = pytest.mark.filterwarnings("ignore:the (source|file) gives no", "ignore:the clamp is without")

STEPS = np.linspace(-60, 40, 6)
RATES = {
    "m": lambda v: (0.1 * (v + 40) / -np.expm1(-(v + 40) / 10), 4 * np.exp(-(v + 65) / 18)),
    "h": lambda v: (0.07 * np.exp(-(v + 65) / 20), 1 / (1 + np.exp(-(v + 35) / 10))),
    "n": lambda v: (0.01 * (v + 55) / -np.expm1(-(v + 55) / 10), 0.125 * np.exp(-(v + 65) / 80)),
}
K_MOD = """
NEURON { SUFFIX kd  USEION k READ ek WRITE ik  RANGE gbar }
PARAMETER { gbar = 0.036 (S/cm2) }
ASSIGNED { v (mV)  ek (mV)  ik (mA/cm2) }
STATE { n }
BREAKPOINT { SOLVE states METHOD cnexp  ik = gbar*n^4*(v - ek) }
INITIAL { n = 0 }
DERIVATIVE states { n' = 0.01*(v + 55)/(1 - exp(-(v + 55)/10))*(1 - n) - 0.125*exp(-(v + 65)/80)*n }
"""
K_TYPED = """
dynamics:
  name: delayed_rectifier
  parameters: {Vm: -0.065 V, gK: 360 S/m2, EK: -0.077 V}
  derived_variables:
    a: 10000*(Vm + 0.055)/(1 - exp(-(Vm + 0.055)/0.01))
    b: 125*exp(-(Vm + 0.065)/0.08)
    IK: gK*x^4*(EK - Vm)
  state_variables:
    x: {equation: a*(1 - x) - b*x, initial_value: 0}
integration: {step_size: 1e-5, duration: 0.1, time_scale: s}
"""
CALCIUM = """
dynamics:
  name: with_pool
  parameters: {C: 100 pF, g_Ca: 2 nS, g_AHP: 10 nS, K: 0.001 mM, gain: 1e-7 mM/ms/pA, tau: 5000 ms}
  derived_variables: {I_Ca: g_Ca*(v - 100), I_AHP: g_AHP*Ca_i/(Ca_i + K)*(v + 90)}
  state_variables:
    v: {equation: -(I_Ca + I_AHP)/C, initial_value: -65 mV}
    Ca_i: {equation: -gain*I_Ca - Ca_i/tau, initial_value: 0 mM}
"""
# 20 ms and 1 mm are its time constant and its length constant.
ROD = """
dynamics:
  name: rod
  parameters: {c_m: 1 uF/cm2, r_a: 100 ohm*cm, g_leak: 0.05 mS/cm2, E: -70 mV}
  state_variables:
    v: {equation: "(g_leak*(E - v) + axial(v, r_a)/area)/c_m", initial_value: -70 mV}
morphologies:
  rod:
    segments: |
      name  parent  along  length  diam0  diam  divisions
      rod   -       -      1000    -      2     201
"""
INCLUDES = '<Target component="sim"/><Include file="Cells.xml"/><Include file="Simulation.xml"/>'
HELD = """
<ComponentType name="held">
  <Parameter name="temperature" dimension="temperature"/> <Parameter name="step" dimension="voltage"/>
  <Constant name="HOLD" dimension="voltage" value="-80mV"/>
  <Constant name="ONSET" dimension="time" value="0.1ms"/>
  <ComponentReference name="channel" type="baseIonChannel"/>
  <Exposure name="v" dimension="voltage"/> <Exposure name="open" dimension="none"/>
  <Dynamics>
    <StateVariable name="v" exposure="v" dimension="voltage"/>
    <DerivedVariable name="open" exposure="open" dimension="none" select="channel/fopen"/>
    <OnStart><StateAssignment variable="v" value="HOLD"/></OnStart>
    <OnCondition test="t .geq. ONSET"><StateAssignment variable="v" value="step"/></OnCondition>
  </Dynamics>
  <Structure><ChildInstance component="channel"/></Structure>
</ComponentType>
<ComponentType name="bench"><Children name="clamps" type="held"/></ComponentType>
"""


def gate(name, levels, times=()):
    """From its steady state at the first level, through each of the others for its time."""
    a, b = RATES[name](levels[0] + 1e-9)
    x = a / (a + b)
    for level, time in zip(levels[1:], times, strict=True):
        a, b = RATES[name](level + 1e-9)
        x = a / (a + b) + (x - a / (a + b)) * np.exp(-(a + b) * time)
    return x


def saved(workdir, name, text):
    (workdir / name).write_text(text)
    return name


def table(done):
    header, *lines = done.out.splitlines()
    return header.split(","), np.loadtxt(lines, delimiter=",", ndmin=2).T


def test_the_command_prints_a_channels_activation_and_saves_its_traces(workdir, command):
    words = "--hold -80mV --steps -60:40mV:6 --step-duration 100ms -o k.csv --plot k.png"
    header, (v, peak, steady) = table(command("clamp", "squid_k.channel.nml", *words.split()))
    assert header == ["v (mV)", "peak open fraction", "steady open fraction"]
    assert list(v) == list(STEPS)
    assert peak == pytest.approx(steady) == gate("n", [STEPS]) ** 4
    heading, *lines = (workdir / "k.csv").read_text().splitlines()
    traces = dict(zip(heading.split(","), np.loadtxt(lines, delimiter=",").T, strict=True))
    t = traces["t (ms)"]
    assert list(traces["v at 20 mV (mV)"]) == list(np.where(t < 0, -80, 20))
    assert traces["open fraction at 20 mV"] == pytest.approx(gate("n", [-80, 20], [np.maximum(t, 0)]) ** 4)
    assert (workdir / "k.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "text"),
    [pytest.param("kd.mod", K_MOD, marks=pytest.mark.nmodl), ("kd.yaml", K_TYPED)],
    ids=["mod", "typed"],
)
@pytest.mark.parametrize("hold", [-80, -55])
def test_a_potassium_channels_time_course_in_other_forms(workdir, name, text, hold):
    """Each starts far from steady, and has a rate that is 0/0 at -55 mV."""
    result = nml_bridge.clamp(saved(workdir, name, text), hold=hold, steps=[-55, "0.02 V"], step_duration=10)
    for v, trace in zip([-55, 20], result.traces, strict=True):
        expected = gate("n", [hold, v], [np.maximum(trace.time, 0)]) ** 4
        assert trace["open fraction"] == pytest.approx(expected, rel=1e-5)
    current = result.measured[1]
    assert result.steady[current][1] / expected[-1] / 97 == pytest.approx(0.36)


@pytest.mark.parametrize(
    ("source", "scale", "leak"),
    [
        ("fixtures/LEMS_squid.xml", 10, -54.387),
        ("fixtures/squid_typed.yaml", 10, -54.387),
        ("tests/papers/squid_markov.yaml", 100, -54.4),
    ],
)
def test_a_cells_currents_are_outward_and_without_its_stimulus(fixtures, source, scale, leak):
    cold = {"temperature": "6.3degC"} if source.endswith("xml") else {}
    result = nml_bridge.clamp(fixtures.parent / source, step_duration="8 ms", dt=0.01, **cold)
    t, v = np.arange(801)[:, None] / 100, STEPS
    m, h, n = (gate(name, [-80, v], [t]) for name in "mhn")
    currents = [120 * m**3 * h * (v - 50), 36 * n**4 * (v + 77), 0.3 * (v - leak) + 0 * t]
    for name, expected in zip(result.measured, scale * np.array([sum(currents), *currents]), strict=True):
        assert result.units[name] == "pA"
        assert result.steady[name] == pytest.approx(expected[-1], rel=1e-5)
        assert result.peak[name] == pytest.approx(expected[abs(expected).argmax(0), range(6)], rel=1e-5)


def test_a_cells_columns(workdir, command):
    done = command("clamp", "squid_typed.yaml", "--steps", "-20mV", "--step-duration", "1ms")
    names = ["total", "I_Na", "I_K", "I_L"]
    assert table(done)[0] == ["v (mV)", *(f"{kind} {n} (pA)" for n in names for kind in ("peak", "steady"))]
    assert done.err == "warning: the clamp is without I_ext\n"


def test_a_family_of_prepulses_gives_the_inactivation_curve(workdir, command):
    words = "--prepulse -120:-20mV:5 --prepulse-duration 20ms --steps 0mV --step-duration 5ms --plot h.svg"
    _, (v, peak, _) = table(command("clamp", "squid_na.channel.nml", *words.split()))
    times = [20, np.arange(501)[:, None] / 100]
    assert list(v) == [-120, -95, -70, -45, -20]
    assert peak == pytest.approx((gate("m", [-80, v, 0], times) ** 3 * gate("h", [-80, v, 0], times)).max(0))


def test_one_prepulse_before_a_family_of_steps(workdir):
    result = nml_bridge.clamp(
        "squid_na.channel.nml",
        prepulse=-110,
        prepulse_duration=3,
        step_duration=1,
        record="h",
        output="h.npz",
    )
    with np.load("h.npz") as archive:
        assert list(archive["levels"]) == list(result.v) == list(STEPS)
        assert archive["h"][:, -1] == pytest.approx(gate("h", [-80, -110, STEPS], [3, 1]))


@pytest.mark.parametrize("calcium", [None, "3 uM"])
def test_a_slow_pool_starts_steady_or_is_held(workdir, calcium):
    result = nml_bridge.clamp(
        saved(workdir, "pool.yaml", CALCIUM), steps=0, step_duration=50, calcium=calcium
    )
    level = 0.003 if calcium else 5e-4 * (200 + 160 * np.exp(-50 / 5000))
    assert result.steady["I_AHP"] == pytest.approx(900 * level / (level + 0.001))
    assert result.steady["I_Ca"] == pytest.approx(-200)


@pytest.mark.nmodl
def test_a_channel_at_a_calcium_level(workdir):
    text = K_MOD.replace("RANGE", "USEION ca READ cai RANGE").replace("ASSIGNED {", "ASSIGNED { cai (mM)")
    text = text[: text.index("DERIVATIVE")] + "DERIVATIVE states { n' = 100*cai*(1 - n) - 0.1*n }"
    result = nml_bridge.clamp(saved(workdir, "sk.mod", text), calcium="3uM", step_duration=1)
    assert result.steady["open fraction"] == pytest.approx(0.75**4)


def test_a_cable_takes_the_current_of_cable_theory(workdir):
    """Clamped in its middle it is two cables of half a length constant, and at its end one whole."""
    rod, conductance = saved(workdir, "rod.yaml", ROD), np.pi * 2 * 1000 * 5e-4
    result = nml_bridge.clamp(rod, hold=-90, steps=[-50], step_duration=40, record="v@rod:0.999")
    (trace,) = result.traces
    for name in ("total", "I_leak", "electrode"):
        assert trace[name][[0, -1]] == pytest.approx(
            conductance * 2 * np.tanh(0.5) * np.array([-20, 20]), 1e-4
        )
    assert trace["v@rod:0.999"][-1] + 70 == pytest.approx(20 / np.cosh(0.5), rel=1e-4)

    # The charging current, as a series in the modes of a cable that is clamped at one end.
    later, modes = trace.time > 0.5, 1 + ((np.arange(200) + 0.5) * np.pi / 0.5) ** 2
    series = ((1 - 1 / modes) * np.exp(-modes * trace.time[later, None] / 20)).sum(1) * 2 / 0.5
    assert trace["electrode"][later] == pytest.approx(
        2 * conductance * (20 * np.tanh(0.5) + 40 * series), 2e-3
    )

    at_end = nml_bridge.clamp(rod, hold=-50, steps=-50, step_duration=1, at="rod:0")
    assert at_end.steady["total"] == pytest.approx(20 * conductance * np.tanh(1), rel=3e-3)


def test_a_branched_cell_is_clamped_at_its_soma_without_its_pulse(workdir):
    result = nml_bridge.clamp("branched_cell.yaml", hold=-90, steps=[-90], step_duration=10)
    (trace,) = result.traces
    assert list(trace.columns) == ["v@0", "total", "i_na", "i_k", "i_leak", "electrode"]
    assert trace["electrode"] == pytest.approx(trace["total"][0], rel=1e-6)


def test_a_reset_is_off_and_a_cell_is_chosen_among_several(jar_examples):
    source = jar_examples / "LEMSexamples/LEMS_NML2_Ex0_IaF.xml"
    with pytest.raises(BridgeError, match="several membrane potentials: .*--at"):
        nml_bridge.clamp(source)
    with pytest.warns(BridgeWarning, match="reset the potential are off"):
        result = nml_bridge.clamp(source, at="v_iafRefPop", step_duration=10)
    assert result.steady["total"] == pytest.approx(0.2 * (STEPS + 53))


def test_a_family_agrees_with_jneuromls(workdir):
    """There a type of our own holds the sodium channel, and sets its potential."""
    clamps = "".join(
        f'<held id="c{n}" channel="squid_na" step="{v}mV" temperature="10degC"/>' for n, v in enumerate(STEPS)
    )
    columns = "".join(f'<OutputColumn id="o{n}" quantity="c{n}/open"/>' for n in range(len(STEPS)))
    text = f"""<Lems>{INCLUDES}<Include file="squid_na.channel.nml"/>{HELD}<bench id="bench">{clamps}</bench>
      <Simulation id="sim" length="3.1ms" step="0.0005ms" target="bench">
        <OutputFile id="out" fileName="open.dat">{columns}</OutputFile>
      </Simulation></Lems>"""
    nml_bridge.run(saved(workdir, "LEMS_clamp.xml", text), engine="jneuroml", output_files="out")
    time, *theirs = np.loadtxt("out/open.dat").T
    ours = nml_bridge.clamp("squid_na.channel.nml", step_duration=3, temperature="10degC")
    for trace, peak, column in zip(ours.traces, ours.peak["open fraction"], theirs, strict=True):
        assert peak == pytest.approx(column.max(), rel=3e-3)
        expected = np.interp(trace.time + 0.1, 1e3 * time, column)
        assert trace["open fraction"] == pytest.approx(expected, abs=0.01 * peak)


def test_the_models_own_electrode_is_off(workdir, edit):
    electrode = (
        '<voltageClampTriple id="own" active="1" delay="1ms" duration="9ms" conditioningVoltage="-30mV"'
        ' testingVoltage="10mV" returnVoltage="0mV" simpleSeriesResistance="1e6ohm"/>'
    )
    alone = nml_bridge.clamp("squid.net.nml", step_duration=2)
    edit("squid.net.nml", "<network ", f"{electrode}<network ")
    edit("squid.net.nml", "</network>", '<explicitInput target="axon[0]" input="own"/></network>')
    assert "i_own" in nml_bridge.load("squid.net.nml").derived
    with pytest.warns(BridgeWarning, match="without i_own"):
        assert nml_bridge.clamp("squid.net.nml", step_duration=2).to_csv() == alone.to_csv()


def test_the_result_shows_itself(workdir):
    result = nml_bridge.clamp("squid_typed.yaml", steps="-80:60:15", step_duration=2)
    frame, figure = result.to_dataframe(), result.plot()
    assert list(frame["peak I_Na"]) == list(result.peak["I_Na"]) and frame.attrs["units"]["peak I_Na"] == "pA"
    assert all("(" in axes.get_xlabel() and "(" in axes.get_ylabel() for axes in figure.axes)
    assert list(figure.axes[2].lines[0].get_ydata()) == list(result.peak["total"])
    assert result._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"steps": "-60:40:10mV"}, "START:STOP:COUNT, as -60:40mV:6"),
        ({"steps": "0:1nA:2"}, "another dimension"),
        ({"steps": []}, "there must be from 1"),
        ({"hold": "5ms"}, "holding potential needs a unit like mV"),
        ({"hold": [1]}, "hold cannot be"),
        ({"step_duration": 0}, "greater than zero"),
        ({"prepulse": -100}, "both a potential and a duration"),
        ({"prepulse": "-100:-50:3", "prepulse_duration": 5}, "cannot both vary"),
        ({"calcium": "1uM"}, "no calcium"),
        ({"at": "m"}, "no membrane potential"),
        ({"duration": 5}, "as long as its protocol"),
        ({"record": "nn"}, "did you mean 'n'"),
        ({"output": "x.txt"}, "cannot tell the format"),
    ],
)
def test_what_is_refused(workdir, arguments, cause):
    with pytest.raises(BridgeError, match=cause):
        nml_bridge.clamp("squid_typed.yaml", **arguments)
