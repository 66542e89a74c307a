"""Cables as we write them: valid, and read rightly by plain `jnml -neuron`, or else with a notice."""

import subprocess
import sys

import numpy as np
import pytest
from cable_samples import CABLE, changed
from neuron_samples import DENSITY, LEAK, PULSE, SOMA, cell, lems
from xml_samples import schema_errors

from nml_bridge import BridgeError, load, run
from nml_bridge.engines.jneuroml.java import jneuroml
from nml_bridge.engines.neuron import SourceForNeuron
from nml_bridge.engines.neuron.toolchain import Toolchain
from nml_bridge.formats.lems.read.document import load_document

pytestmark = pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")

# The border of segments 1 and 2 lies inside a compartment.
SHAPE = f"""{SOMA}<segment id="1"><parent segment="0"/>
    <proximal x="10" y="0" z="0" diameter="2"/><distal x="160" y="0" z="0" diameter="2"/></segment>
<segment id="2"><parent segment="1"/><distal x="410" y="0" z="0" diameter="1"/></segment>
<segmentGroup id="body" {CABLE}><member segment="0"/></segmentGroup>
<segmentGroup id="dend" {CABLE}><property tag="numberInternalDivisions" value="4"/>
    <member segment="1"/><member segment="2"/></segmentGroup>
<segmentGroup id="dendrites"><include segmentGroup="dend"/></segmentGroup>"""
CONNECTION = """<connection id="{0}" preCellId="../cells/0/stick" postCellId="../cells/1/stick"
    preSegmentId="{1}"/>"""
PAIR = f"""<population id="cells" component="stick" type="populationList" size="2">
    <instance id="0"><location x="0" y="0" z="0"/></instance>
    <instance id="1"><location x="9" y="0" z="0"/></instance></population>
<projection id="on" presynapticPopulation="cells" postsynapticPopulation="cells" synapse="syn">
    {CONNECTION.format(0, 2)}</projection>
<inputList id="in" component="pulse" population="cells">
    <input id="0" target="../cells/0/stick" destination="synapses"/></inputList>"""
PARTS = f"""{LEAK}<expOneSynapse id="syn" gbase="5nS" erev="0mV" tauDecay="9ms"/>
{cell("stick", SHAPE, DENSITY)}{PULSE.replace("10pA", "300pA")}"""
STICKS = lems(PARTS, PAIR, "cells/0/stick/0/v", "cells/0/stick/2/v", "cells/1/stick/0/v")
THRESHOLD = '<spikeThresh value="0mV"/>'
ON_DENDRITES = '<spikeThresh value="-60mV" segmentGroup="dendrites"/>'
START = '<initMembPotential value="-65mV"/>'
STARTS = '<initMembPotential value="-80mV"/><initMembPotential value="-70mV" segmentGroup="body"/>'
FROM_BOTH = ("</projection>", f"{CONNECTION.format(1, 0)}</projection>")


@pytest.fixture
def convert(command, tmp_path):
    """Returns the notices on the written file, which must be valid unless they say otherwise."""

    def to_neuroml(text, *settings):
        (tmp_path / "source.xml").write_text(text)
        words = [word for setting in settings for word in ("--set", setting)]
        outputs = ["-o", tmp_path / "back.nml", "--sim", tmp_path / "L.xml"]
        finished = command("to-neuroml", tmp_path / "source.xml", *words, *outputs)
        assert finished.status == 0, finished.err
        assert bool(schema_errors((tmp_path / "back.nml").read_text())) == (
            "does not validate" in finished.err
        )
        return finished.err

    return to_neuroml


@pytest.mark.neuron
def test_a_density_on_one_segment_runs_in_the_plain_export(convert, tmp_path):
    assert "NEURON" not in convert(STICKS, "g_leak@2=3")
    files = {name: (tmp_path / name).read_text() for name in ("L.xml", "back.nml")}
    with jneuroml(["L.xml", "-neuron", "-nogui"], files, None) as exporter:
        exporter.wait()
        Toolchain(exporter.folder, 600).compile()
        subprocess.run([sys.executable, "L_nrn.py"], cwd=exporter.folder, check=True, capture_output=True)
        found = 1000 * np.loadtxt(exporter.folder / "out.dat")[-1, 1:]
    model = load(tmp_path / "source.xml").set({"g_leak@2": 3})
    trace = run(model, record=model.recorded)
    assert found == pytest.approx([trace[name][-1] for name in model.recorded], abs=0.02)


@pytest.mark.neuron
def test_the_runner_takes_thresholds_and_starting_potentials_by_group(tmp_path):
    (path := tmp_path / "model.xml").write_text(
        changed(STICKS, (THRESHOLD, THRESHOLD + ON_DENDRITES), (START, STARTS))
    )
    names = load(path).recorded
    found, expected = (
        run(path, record=names, record_every=1, dt=0.001, duration=6, engine=engine)
        for engine in ("neuron", "local")
    )
    assert [found[name][0] for name in names] == pytest.approx([-70, -80, -70])
    assert found[names[2]].max() > -64  # the spike arrived
    for name in names:
        assert found[name] == pytest.approx(expected[name], abs=0.1)


@pytest.mark.parametrize(
    ("changes", "settings", "cause"),
    [
        ([], ["c_m@2=3"], "whose members, paths or subtrees the exporter drops"),
        ([], ["E_leak@2=-50"], "whose members, paths or subtrees the exporter drops"),
        ([(THRESHOLD, ON_DENDRITES)], [], "<spikeThresh> on 'dendrites'"),
        ([(THRESHOLD, THRESHOLD + ON_DENDRITES)], [], "<spikeThresh> on 'dendrites'"),
        ([], ["v_thresh@dendrites=-20"], "<spikeThresh> on 'dendrites'"),
        ([(START, STARTS)], [], "several <initMembPotential>s"),
        ([('id="g"', 'id="g" segmentGroup="dend"')], [], "values on the cables dend"),
        ([(f" {CABLE}", ""), (f" {CABLE}", "")], [], "the exporter reverses its tapers"),
    ],
)
def test_what_the_exporter_would_misread_gets_a_notice(changes, settings, cause, convert):
    assert cause in convert(changed(STICKS, *changes), *settings)


def test_the_runner_gives_a_cell_the_threshold_of_its_senders_or_refuses(tmp_path):
    def exported(text):
        (path := tmp_path / "model.xml").write_text(text)
        return SourceForNeuron(load_document(path), load(path)).export({}).lems()

    text = changed(STICKS, (THRESHOLD, THRESHOLD + ON_DENDRITES))
    lines = [line.strip() for line in exported(text).splitlines() if "<spikeThresh" in line]
    assert lines == ['<spikeThresh value="-60.0mV"/>']
    with pytest.raises(BridgeError, match="from segments with different thresholds"):
        exported(changed(text, FROM_BOTH))


@pytest.mark.parametrize("settings", [[], ["g_leak@2=3"], ["c_m=2"]])
@pytest.mark.parametrize("is_used", [True, False])
def test_a_gradient_without_effect_returns_without_attributes_of_ours(is_used, settings, convert):
    group = """<segmentGroup id="none">
        <inhomogeneousParameter id="along" variable="p" metric="Path Length from root"/></segmentGroup>"""
    gradient = """<channelDensityNonUniform id="far" ionChannel="other" erev="-70mV" ion="non_specific">
        <variableParameter parameter="condDensity" segmentGroup="none">
        <inhomogeneousValue inhomogeneousParameter="along" value="p/100"/></variableParameter>
        </channelDensityNonUniform>"""
    spare = f"""<biophysicalProperties id="spare"><membraneProperties>{gradient}{THRESHOLD}
        <specificCapacitance value="1uF_per_cm2"/><initMembPotential value="-65mV"/>
        </membraneProperties></biophysicalProperties>"""
    text = changed(
        STICKS,
        (LEAK, LEAK + LEAK.replace("leak", "other")),
        ("</morphology>", f"{group}</morphology>"),
        (THRESHOLD, gradient + THRESHOLD) if is_used else ("<network", f"{spare}<network"),
    )
    assert "does not validate" not in convert(text, *settings)


def test_a_custom_input_gets_a_notice_that_the_schema_cannot_hold_it(convert):
    own = '<ComponentType name="ownPulse" extends="pulseGenerator"/><ownPulse'
    assert "no place for the custom <ownPulse>" in convert(changed(STICKS, ("<pulseGenerator", own)))
