"""Parameters and potentials that follow waveforms, against closed forms."""

import numpy as np
import pytest

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning

PASSIVE = """
dynamics:
  name: passive
  parameters: {C: 100 pF, g: 10 nS, E: -70 mV, I: 0 pA}
  state_variables:
    v: {equation: (g*(E - v) + I)/C, initial_value: -70 mV}
integration: {step_size: 0.025, duration: 50}
"""
# 20 ms and 1 mm are its time constant and its length constant.
CABLE = """
dynamics:
  name: cable
  sets:
    electrode: {at: "compartments@rod:0.0025"}
  parameters: {c_m: 1 uF/cm2, r_a: 100 ohm*cm, g: 0.05 mS/cm2, E: -70 mV, I: {over: electrode, value: 0 pA}}
  derived_variables: {i_in: I}
  state_variables:
    v: {equation: "(g*(E - v) + (axial(v, r_a) + sum(i_in))/area)/c_m", initial_value: -70 mV}
integration: {step_size: 0.025, duration: 200}
morphologies:
  rod:
    segments: |
      name  parent  along  length  diam0  diam  divisions
      rod   -       -      1000    -      2     200
"""
POPULATION = """
dynamics:
  name: population
  sets: {cells: {size: 3}}
  parameters: {C: 100 pF, g: {over: cells, value: [10, 20, 30], unit: nS}, E: -70 mV, I: 0 pA}
  state_variables:
    v: {over: cells, equation: (g*(E - v) + I)/C, initial_value: -70 mV}
  events:
    spike: {condition: v > -50, affect: v = E}
integration: {step_size: 0.025, duration: 20}
"""
METHODS = {"euler": 0.02, "heun": 2e-5, "rk4": 1e-8, "exponential": 2e-5, "lsoda": 1e-5}
METHODS["adaptive"] = 4e-4  # five times what its default tolerance allows in one step at -70 mV


@pytest.fixture
def cell(workdir):
    (workdir / "passive.yaml").write_text(PASSIVE)
    return nml_bridge.load("passive.yaml")


@pytest.fixture
def cable(workdir):
    (workdir / "cable.yaml").write_text(CABLE)
    return nml_bridge.load("cable.yaml")


def after_ramp(t, start, slope):
    """The passive cell's response to a current that rises from `start` on, by `slope` pA per ms."""
    since = np.maximum(t - start, 0)
    return slope / 10 * (since - 10 * (1 - np.exp(-since / 10)))


@pytest.mark.parametrize(("method", "tolerance"), METHODS.items())
def test_a_passive_cell_under_a_ramp_in_nanoamperes(cell, workdir, command, method, tolerance):
    (workdir / "ramp.csv").write_text("t (ms),I (nA)\n0,0\n5,0\n25,0.2\n60,0.2\n")
    done = command("run", "passive.yaml", "--drive", "I=ramp.csv", "--method", method)
    assert (done.status, done.err, done.out.splitlines()[0]) == (0, "", "t (ms),v (mV)")
    t, v = np.loadtxt(done.out.splitlines()[1:], delimiter=",").T
    assert v == pytest.approx(-70 + after_ramp(t, 5, 10) - after_ramp(t, 25, 10), abs=tolerance)


@pytest.mark.parametrize("is_even", [True, False])
def test_a_million_samples_are_interpolated_linearly(cell, is_even):
    generator = np.random.default_rng(1)
    times = np.linspace(-1, 51, 10**6) if is_even else np.cumsum(generator.uniform(1e-6, 2e-4, 10**6)) - 1
    values = generator.normal(size=10**6)
    with pytest.warns(BridgeWarning, match="passes over samples of I"):
        trace = nml_bridge.run(cell, drive={"I": (times, values, "nA")}, record="I")
    assert trace["I"] == pytest.approx(1000 * np.interp(trace.time, times, values), abs=1e-8)


def test_lsoda_does_not_step_over_a_brief_pulse(cell):
    pulse = ([0, 30, 30.001, 30.002, 50], [0, 0, 1e6, 0, 0])  # 1000 fC
    trace = nml_bridge.run(cell, drive={"I": pulse}, method="lsoda")
    assert trace["v"][-1] == pytest.approx(-70 + 10 * np.exp(-19.999 / 10), abs=1e-5)


@pytest.mark.filterwarnings("ignore:the source gives no temperature")
@pytest.mark.parametrize("source", ["squid_k.channel.nml", "squid_typed.yaml"])
def test_a_potential_follows_a_command(workdir, source):
    def rates(v):
        return 0.01 * (v + 55) / (1 - np.exp(-(v + 55) / 10)), 0.125 * np.exp(-(v + 65) / 80)

    step = ([0, 1, 1 + 1e-9, 10], [-0.08, -0.08, 0.02, 0.02], "V")
    trace = nml_bridge.run(source, drive={"v": step}, duration=10, record=["v", "n"])
    (a, b), (c, d), since = rates(-80), rates(20), np.maximum(trace.time - 1, 0)
    assert trace["n"] == pytest.approx(c / (c + d) + (a / (a + b) - c / (c + d)) * np.exp(-(c + d) * since))
    assert trace["v"] == pytest.approx(np.where(since > 0, 20, -80))


def test_a_driven_state_is_still_recorded_and_no_event_resets_it(workdir, fixtures):
    source = fixtures.parent / "tests/papers/izhikevich.yaml"
    trace = nml_bridge.run(source, drive={"v": ([0, 1], [-65, 35])}, duration=1)
    assert list(trace.columns) == ["v", "u"]
    assert trace["v"] == pytest.approx(-65 + 100 * trace.time)


@pytest.mark.filterwarnings("ignore:the resting state is that without I")
def test_rest_is_found_with_the_driven_current_off(cell):
    trace = nml_bridge.run(cell.set(v=0), drive={"I": ([0, 50], [100, 100])}, start="rest", check_step=True)
    assert trace["v"] == pytest.approx(-60 - 10 * np.exp(-trace.time / 10))
    assert trace.step_check.converged


def test_a_driven_parameter_reaches_derived_parameters(workdir):
    """A Q10 factor is constant in any other run."""
    trace = nml_bridge.run(
        "LEMS_squid.xml", drive={"temperature": ([0, 10], [6.3, 16.3], "degC")}, duration=10, record="phi_n"
    )
    assert trace["phi_n"] == pytest.approx(3 ** (trace.time / 10))


@pytest.mark.parametrize("name", ["I", "I@0", "i_in"])
def test_a_current_into_a_cable(cable, name):
    trace = nml_bridge.run(
        cable, drive={name: ([0, 1, 300], [0, 10, 10])}, record="v@rod:0.9975", duration=300
    )
    conductance = np.pi * 2 * 1000 * 5e-4  # nS, of one length constant
    expected = 10 / conductance * np.cosh(0.0025) ** 2 / np.sinh(1)
    assert trace["v@rod:0.9975"][-1] + 70 == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("method", ["exponential", "adaptive", "lsoda"])
def test_a_command_at_one_place_of_a_cable(cable, method):
    times, values = [0, 0.513, 1.777, 3.1, 200], [-70, 10, -90, -50, -50]
    near, far = "v@rod:0.0025", "v@rod:0.9975"
    trace = nml_bridge.run(cable, drive={near: (times, values)}, record=[near, far], method=method)
    assert trace[near] == pytest.approx(np.interp(trace.time, times, values), abs=1e-6)
    assert trace[far][-1] + 70 == pytest.approx(20 * np.cosh(0.0025) / np.cosh(0.9975), rel=1e-4)


def test_a_cells_potential_is_driven_at_its_soma_and_a_group_keeps_the_others_values(workdir):
    ramp = [0, 1], [-65, -20]
    drive, record = (
        {"v": ramp, "g_k@tuft": ([0, 1], [0, 50])},
        ["v@soma", "v@tuft_a", "g_k@tuft_a", "g_k@soma"],
    )
    with pytest.warns(BridgeWarning, match="root segment alone"):
        trace = nml_bridge.run("branched_cell.yaml", drive=drive, duration=1, record=record)
    assert trace["v@soma"] == pytest.approx(np.interp(trace.time, *ramp))
    assert trace["v@tuft_a"][-1] < -60
    assert trace["g_k@tuft_a"] == pytest.approx(50 * trace.time)
    assert trace["g_k@soma"] == pytest.approx(36)


@pytest.mark.parametrize(("method", "tolerance"), METHODS.items())
def test_members_of_a_population_follow_their_own_waveforms(workdir, method, tolerance):
    (workdir / "population.yaml").write_text(POPULATION)
    drive = {"I@0": ([0, 20], [0, 200]), "v@2": ([0, 20], [-70, 30])}
    trace = nml_bridge.run("population.yaml", drive=drive, method=method, record="v")
    expected = [-70 + after_ramp(trace.time, 0, 10), -70 + 0 * trace.time, -70 + 5 * trace.time]
    assert trace["v"] == pytest.approx(np.column_stack(expected), abs=tolerance)


def test_a_recording_may_end_one_sample_short(cell):
    with pytest.warns(BridgeWarning, match="from 0 to 49.9 ms, and is held level"):
        trace = nml_bridge.run(cell, drive={"I": (np.arange(500) / 10, np.arange(500))}, record="I")
    assert trace["I"][-1] == 499


@pytest.mark.parametrize(
    ("drive", "cause"),
    [
        ({"i": ([0, 50], [0, 1])}, "did you mean 'I'"),
        ({"I": ([0, 40], [0, 1])}, "run of 50 ms is longer .* ends at 40 ms .*--duration 40ms"),
        ({"I": ([10, 50], [0, 1])}, "only at 10 ms"),
        ({"I": ([0, 30, 20, 50], [0, 1, 2, 3])}, "out of order at sample 2: 20 ms follows 30 ms"),
        ({"I": ([0, 9, 9, 50], [0, 1, 2, 3])}, "for a jump"),
        ({"I": ([0, 50], [0, 1], "mV")}, "another dimension"),
        ({"I": ([0, 50], [0, 1, 2])}, "2 times"),
        ({"I": ([0, 50], [0, np.nan])}, "sample 1 is not a finite"),
        ({"I": ([0], [0])}, "two samples"),
        ({"I": np.zeros(9)}, "no waveform"),
        ({"I": 3}, "no waveform"),
        ({"I@2": ([0, 50], [0, 1])}, "over no set"),
        ({"C": ([0, 50], [1, 0])}, "greater than zero"),
        ("I=ramp.csv", "a dict by name"),
    ],
)
def test_what_cannot_be_followed(cell, drive, cause):
    with pytest.raises(BridgeError, match=cause):
        nml_bridge.run(cell, drive=drive)


def test_a_resistivity_cannot_be_driven(cable):
    with pytest.raises(BridgeError, match="constant in time"):
        nml_bridge.run(cable, drive={"r_a": ([0, 200], [100, 200])})


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--engine", "jneuroml"], "only the local engine"),
        (["--engine", "neuron"], "only the local engine"),
        (["-o", "ramp.csv"], "never overwritten"),
    ],
)
def test_the_command_refuses(cell, workdir, command, more, cause):
    (workdir / "ramp.csv").write_text("t (ms),I (nA)\n0,0\n60,0.2\n")
    done = command("run", "passive.yaml", "--drive", "I=ramp.csv", *more)
    assert done.status == 2 and cause in done.err
