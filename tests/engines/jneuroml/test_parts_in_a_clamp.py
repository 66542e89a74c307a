"""Bare parts and self-contained LEMS in jNeuroML, against closed forms."""

import numpy as np
import pytest

from nml_bridge.engines.jneuroml.as_written import check_start
from nml_bridge.engines.jneuroml.jobs import run_job
from nml_bridge.engines.jneuroml.source import SourceForJlems
from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.read.document import load_document
from nml_bridge.harness.building import Pulse
from nml_bridge.sources import load_model


def run(folder, text, record, values=(), steps=lambda model: {}):
    (path := folder / "part.xml").write_text(text)
    model = load_model(path).set(dict(values)).with_settings(dt=0.002, duration=6)
    return run_job(SourceForJlems(load_document(path), model).job(model, record, 1.0, steps(model)), None)


def test_a_synapse_gets_spikes_and_its_weight(tmp_path):
    text = '<neuroml id="s"><expOneSynapse id="s" gbase="2nS" erev="0mV" tauDecay="5ms"/></neuroml>'
    spikes = Pulse(0.5, 0, 1), Pulse(3.5, 0, 1)
    trace = run(tmp_path, text, ["g"], {"weight": 3}, lambda model: dict.fromkeys(model.events, spikes))
    expected = sum(6 * np.exp((start - trace.time) / 5) * (trace.time > start) for start in (0.5, 3.5))
    assert trace["g"] == pytest.approx(expected, rel=2e-3)


def test_a_gap_junction_gets_a_peer(tmp_path):
    text = '<neuroml id="g"><gapJunction id="gap" conductance="2nS"/></neuroml>'
    steps = {"v_peer": (Pulse(1.5, 2, 10.0),)}
    trace = run(tmp_path, text, ["i"], {"v_peer": -60, "weight": 2}, lambda _: steps)
    assert trace["i"][1:] == pytest.approx([20, 60, 60, 20, 20, 20], rel=1e-5)


def test_a_file_keeps_its_own_meaning_of_core_names(tmp_path):
    text = """<Lems><Target component="sim"/>
    <Dimension name="time" t="1"/><Unit symbol="ms" dimension="time" power="-3"/>
    <Unit symbol="min" dimension="time" power="-3" scale="2"/>
    <ComponentType name="Simulation">
      <Parameter name="length" dimension="time"/><Parameter name="step" dimension="time"/>
      <ComponentReference name="target" type="Component"/>
      <Dynamics><StateVariable name="t" dimension="time"/></Dynamics>
      <Simulation><Run component="target" variable="t" increment="step" total="length"/></Simulation>
    </ComponentType>
    <ComponentType name="pulseGenerator"><Parameter name="tau" dimension="time"/>
      <Exposure name="x" dimension="none"/><Dynamics><StateVariable name="x" dimension="none" exposure="x"/>
      <TimeDerivative variable="x" value="(1 - x)/tau"/></Dynamics></ComponentType>
    <pulseGenerator id="d" tau="2min"/><Simulation id="sim" target="d" length="6ms" step="0.01ms"/></Lems>"""
    trace = run(tmp_path, text, ["x"])
    assert trace["x"] == pytest.approx(1 - np.exp(-trace.time / 4), abs=1e-3)


def test_files_are_started_with_what_a_run_would_leave_out():
    cell = '<izhikevichCell id="c" v0="-70mV" thresh="30mV" a="0.02" b="0.2" c="-65" d="6"/>'
    simulation = """<Lems><Target component="s"/><Include file="Cells.xml"/><Include file="Simulation.xml"/>
    <Include file="m.nml"/><Simulation id="s" target="c" length="1e9ms" step="0.1ms"/></Lems>"""
    check_start(simulation, f'<neuroml id="m">{cell}</neuroml>', "m.nml", None)
    unused = '<morphology id="m"><notes>jLEMS has no place for these</notes></morphology>'
    with pytest.raises(BridgeError, match="notes"):
        check_start(simulation, f'<neuroml id="m">{unused}{cell}</neuroml>', "m.nml", None)


def test_a_child_without_an_id_is_not_asked_of_jneuroml(tmp_path):
    (path := tmp_path / "part.xml").write_text(
        '<neuroml id="s"><blockingPlasticSynapse id="p" gbase="1nS" erev="0mV" tauRise="1ms" tauDecay="3ms">'
        '<plasticityMechanism type="tsodyksMarkramDepMechanism" initReleaseProb="0.5" tauRec="20ms"/>'
        "</blockingPlasticSynapse></neuroml>"
    )
    source = SourceForJlems(load_document(path), load_model(path))
    assert (source.path_of("A"), source.path_of("R")) == ("A", "")
