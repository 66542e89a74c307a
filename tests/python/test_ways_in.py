"""Quantities, data frames and libNeuroML objects as arguments."""

import neuroml
import numpy as np
import pandas
import pytest
from neuroml.loaders import read_neuroml2_file

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning

PASSIVE = """
dynamics:
  parameters: {C: 100 pF, g: 10 nS, E: -70 mV, I: 0 pA, temperature: 6 degC, plain: 1}
  state_variables:
    v: {equation: (g*(E - v) + I)/C, initial_value: -70 mV}
integration: {step_size: 0.5, duration: 200}
"""


@pytest.fixture
def passive(tmp_path):
    (tmp_path / "passive.yaml").write_text(PASSIVE)
    return nml_bridge.load(tmp_path / "passive.yaml")


@pytest.fixture(scope="module", params=["quantities", "pint", "brian2"])
def u(request):
    """The units of each package."""
    try:
        package = pytest.importorskip(request.param, reason=f"{request.param} is not installed")
    except AttributeError:
        pytest.skip(f"{request.param} does not work with this NumPy")
    return package.UnitRegistry() if request.param == "pint" else package


def test_values_and_settings_are_converted(passive, u):
    edited = passive.set(I=0.2 * u.nA, v=-0.06 * u.volt, g=0.02 * u.uS)
    assert [edited.start_values()[name] for name in ("I", "v", "g")] == pytest.approx([200, -60, 20])
    edited = nml_bridge.load(
        passive, values={"I": 0.2 * u.nA}, dt=250 * u.us, duration=0.3 * u.second, temperature=300 * u.kelvin
    )
    assert (edited.settings.step, edited.settings.duration) == pytest.approx((0.25, 300))
    assert [edited.start_values()[name] for name in ("I", "temperature")] == pytest.approx([200, 300])
    assert passive.with_settings(duration=2 * u.second).settings.duration == 2000


def test_arrays_are_converted(passive, u):
    currents = np.array([0.0, 0.2]) * u.nA
    for given in ({"vary": {"I": currents}}, {"table": {"I": [0 * u.nA, 0.2 * u.nA]}}):
        swept = nml_bridge.sweep(passive, **given, threshold=-0.06 * u.volt)
        assert swept.table["I"] == pytest.approx([0, 200])
        assert swept.spike_times[1] == pytest.approx([10 * np.log(2)], abs=0.01)
    for values in (currents, [0 * u.nA, 0.2 * u.nA], currents.reshape(2, 1)):
        trace = nml_bridge.run(passive, drive={"I": (np.array([0, 0.2]) * u.second, values)})
        assert trace["v"][-1] == pytest.approx(-51, abs=1e-3)  # a ramp, followed 10 ms late
    steps = np.array([-0.06, -0.05]) * u.volt
    clamped = nml_bridge.clamp(passive, hold=-0.07 * u.volt, steps=steps, step_duration=0.001 * u.second)
    assert clamped.v == pytest.approx([-60, -50])
    assert nml_bridge.clamp(passive, steps=steps[0], step_duration=1).v == pytest.approx([-60])


def test_what_cannot_be_converted_is_refused(passive, u):
    for attempt in (
        lambda: passive.set(I=2 * u.mV),
        lambda: passive.set(plain=2 * u.nA),
        lambda: nml_bridge.sweep(passive, vary={"plain": np.ones(2) * u.nA}),
        lambda: nml_bridge.sweep(passive, vary={"I": 2 * u.nA}),
        lambda: nml_bridge.run(passive, time_limit=2 * u.ms),
        lambda: nml_bridge.run(passive, drive={"I": ([0, 200], np.ones(2) * u.nA, "pA")}),
        lambda: nml_bridge.run(passive, drive={"I": (np.array([0, 200]) * u.mV, [1, 1])}),
        lambda: nml_bridge.vtrap(1 * u.mV, 1 * u.volt),
    ):
        with pytest.raises(BridgeError):
            attempt()


def test_units_that_only_their_package_knows(passive):
    pq = pytest.importorskip("quantities", reason="quantities is not installed")
    assert passive.set(g=1 / (100 * pq.MOhm)).parameters["g"].value == pytest.approx(10)
    assert nml_bridge.load(passive, temperature=20 * pq.degC).parameters["temperature"].value == 20
    with pytest.raises(BridgeError, match="degC or K"):
        nml_bridge.load(passive, temperature=70 * pq.degF)


def test_a_unit_of_an_unknown_package_is_refused(passive):
    class Measured(float):
        unit = "nA"

    with pytest.raises(BridgeError, match="cannot read the unit of a Measured"):
        passive.set(I=Measured(0.2))


def test_text_with_a_unit_for_a_plain_number_warns(passive):
    with pytest.warns(BridgeWarning, match="'plain' has no unit, so 10 uA/cm2 becomes 0.1"):
        nml_bridge.load(passive, values={"plain": "10 uA/cm2"})


def test_a_data_frame_is_a_table(passive):
    frame = pandas.DataFrame({"I (nA)": [0.1, 0.2], "g": [0.01, 0.02], "E": [-70, -60]}, index=[7, 3])
    frame.attrs["units"] = {"g": "uS"}
    table = nml_bridge.sweep(passive, table=frame).table
    assert {name: list(values) for name, values in table.items()} == {
        "I": [100, 200],
        "g": [10, 20],
        "E": [-70, -60],
    }
    with pytest.raises(BridgeError, match="finite"):
        nml_bridge.sweep(passive, table=pandas.DataFrame({"I": [1, None]}))


def test_a_document_is_the_same_model_as_its_file(workdir):
    document = read_neuroml2_file("squid.net.nml")
    assert nml_bridge.load(document).start_values() == nml_bridge.load("squid.net.nml").start_values()
    assert nml_bridge.verify(document, "squid.net.nml", equations_only=True).verdict == "agree"
    assert [done.error for done in nml_bridge.convert_many(document, "out")] == [None]


def test_a_cell_brings_its_channels_from_its_document_or_from_the_working_directory(workdir):
    wanted = nml_bridge.load("squid.cell.nml", temperature="6.3degC")
    (cell,) = read_neuroml2_file("squid.cell.nml").cells
    assert nml_bridge.load(cell, temperature="6.3degC").start_values() == wanted.start_values()
    cell.parent_object_ = None
    with pytest.warns(BridgeWarning) as warned:
        assert nml_bridge.load(cell, temperature="6.3degC").start_values() == wanted.start_values()
    assert any("squid_k.channel.nml" in str(warning.message) for warning in warned)


def test_a_channel_that_was_built_in_python():
    gate = neuroml.GateHHTauInf(
        id="n",
        instances=2,
        time_course=neuroml.HHTime(type="fixedTimeCourse", tau="2ms"),
        steady_state=neuroml.HHVariable(type="HHSigmoidVariable", rate=1, midpoint="-40mV", scale="10mV"),
    )
    channel = neuroml.IonChannelHH(id="k", conductance="10pS", species="k", gate_hh_tau_infs=[gate])
    clamped = nml_bridge.clamp(channel, steps=-40, step_duration=50, record="n")
    assert clamped.traces[0]["n"][-1] == pytest.approx(0.5)
    with pytest.raises(BridgeError, match="GateHHTauInf is no model by itself"):
        nml_bridge.load(gate)


@pytest.mark.parametrize("name", ["LEMS_squid.xml", "branched_cell.yaml"])
def test_a_model_survives_libneuroml(fixtures, name, tmp_path):
    document = nml_bridge.to_libneuroml(fixtures / name)
    assert isinstance(document, neuroml.NeuroMLDocument)
    nml_bridge.to_neuroml(fixtures / name, output=tmp_path / "direct.nml")
    assert nml_bridge.verify(document, tmp_path / "direct.nml", equations_only=True).verdict == "agree"


def test_a_passive_channel_is_respelled_for_libneuroml(tmp_path):
    (tmp_path / "leak.nml").write_text(
        '<neuroml id="n"><ionChannelPassive id="leak" conductance="9pS"/></neuroml>'
    )
    (channel,) = nml_bridge.to_libneuroml(tmp_path / "leak.nml").ion_channel
    assert (channel.type, channel.conductance) == ("ionChannelPassive", "9pS")


CUSTOM = """<neuroml id="custom">
<ionChannelHH id="k" conductance="10pS"><gateHHtauInf id="n" instances="1">
  <timeCourse type="slow" lag="2ms"/>
  <steadyState type="HHSigmoidVariable" rate="1" midpoint="-35mV" scale="10mV"/>
</gateHHtauInf></ionChannelHH>
<ComponentType name="slow" extends="baseVoltageDepTime"><Parameter name="lag" dimension="time"/>
  <Dynamics><DerivedVariable name="t" dimension="time" exposure="t" value="lag"/></Dynamics>
</ComponentType></neuroml>"""


def test_what_libneuroml_would_drop_is_refused_by_name(tmp_path):
    (tmp_path / "k.nml").write_text(CUSTOM)
    with pytest.raises(BridgeError, match="would drop the attribute 'lag' of <timeCourse>"):
        nml_bridge.to_libneuroml(tmp_path / "k.nml")
    (tmp_path / "decay.yaml").write_text(
        "name: decay\nstate_variables: {x: {equation: -x**3, initial_value: 1}}"
    )
    with pytest.raises(BridgeError, match="would drop <"):
        nml_bridge.to_libneuroml(tmp_path / "decay.yaml")
