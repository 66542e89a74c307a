"""Branched cells as flat LEMS, at a step that forward Euler can take."""

import math
import re

import pytest
from neuron_samples import LEAK, PULSE, cell, lems

from nml_bridge import BridgeError, load, run
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.write import unroll_for_jlems
from nml_bridge.formats.lems.write.flat_lems import flat_lems, write_lems

COUNT, LENGTH = 20, 400
CABLE = f"""<segment id="0"><proximal x="0" y="0" z="0" diameter="2"/>
    <distal x="{LENGTH / 2}" y="0" z="0" diameter="2"/>
    </segment><segment id="1"><parent segment="0"/><distal x="{LENGTH}" y="0" z="0" diameter="2"/></segment>
    <segmentGroup id="whole" neuroLexId="sao864921383">
    <property tag="numberInternalDivisions" value="{COUNT}"/>
    <member segment="0"/><member segment="1"/></segmentGroup>"""
NETWORK = """<population id="q" component="ball" type="populationList" size="1">
    <instance id="0"><location x="0" y="0" z="0"/></instance></population>
    <inputList id="in" component="pulse" population="q">
    <input id="0" target="../q/0/ball" segmentId="0" fractionAlong="0" destination="synapses"/></inputList>"""
SPACE = math.sqrt(2e-4 * 1000 / (4 * 200)) * 1e4  # um, at 1000 ohm*cm2 and 200 ohm*cm; tau is 1 ms


@pytest.fixture
def model(tmp_path):
    (tmp_path / "cable.xml").write_text(lems(LEAK + cell(morphology=CABLE) + PULSE, NETWORK, "q/0/ball/1/v"))
    return load(tmp_path / "cable.xml", dt=0.025, duration=10)


def test_the_step_that_it_needs_is_that_of_the_fastest_mode(model):
    fastest = 1 + (2 * SPACE * COUNT / LENGTH * math.cos(math.pi / (2 * COUNT))) ** 2
    text, (notice,) = flat_lems(model)
    assert float(re.search(r"below (\S+) ms", notice)[1]) == pytest.approx(2 / fastest, rel=2e-3)
    assert "in place of 0.025 ms" in notice
    assert 'step="0.005 ms"' in text


def test_a_cable_reaches_its_steady_profile_in_jneuroml(model, tmp_path):
    (tmp_path / "flat.xml").write_text(flat_lems(model)[0])
    (name,) = load(tmp_path / "flat.xml").recorded
    trace = run(tmp_path / "flat.xml", engine="jneuroml", record=name)
    resistance = 200e4 / math.pi * SPACE / 1e9  # Gohm
    expected = 10 * resistance * math.cosh((LENGTH - 310) / SPACE) / math.sinh(LENGTH / SPACE)
    assert trace[name][-1] + 65 == pytest.approx(expected, rel=5e-3)


def test_a_run_at_an_unstable_step_is_refused(model):
    with pytest.raises(BridgeError, match="not 0.025 ms.*--dt 0.005ms"):
        write_lems(model)


def test_flat_lems_does_not_apply_to_a_size_that_cannot_work(model, monkeypatch):
    with pytest.raises(NotApplicable, match="would take it days"):
        flat_lems(model.with_settings(duration=1e8))
    monkeypatch.setattr(unroll_for_jlems, "MOST_STATES", 10)
    with pytest.raises(NotApplicable, match="20 states"):
        flat_lems(model)
