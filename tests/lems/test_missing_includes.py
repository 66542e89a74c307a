"""Types and components that a file uses without including them."""

from pathlib import Path

import pytest

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning

CHANNEL = """<neuroml id="km_file"><ionChannelHH id="km" conductance="10pS" species="k">
<gateHHtauInf id="n" instances="1"><timeCourse type="slow"/>
<steadyState type="HHSigmoidVariable" rate="1" midpoint="-35 mV" scale="10 mV"/>
</gateHHtauInf></ionChannelHH></neuroml>"""
RATES = """<neuroml id="rates"><ionChannelPassive id="unrelated" conductance="10pS"/>
<ComponentType name="slow" extends="baseVoltageDepTime"><Constant name="TAU" dimension="time" value="12 ms"/>
<Dynamics><DerivedVariable name="t" dimension="time" exposure="t" value="TAU"/></Dynamics>
</ComponentType></neuroml>"""


def test_a_type_is_taken_from_beside_and_nothing_else_with_it(workdir):
    Path("km.nml").write_text(CHANNEL)
    Path("rates.nml").write_text(RATES)
    Path("broken.nml").write_text('<neuroml><ComponentType name="slow"')
    with pytest.warns(BridgeWarning) as warned:
        model = nml_bridge.load("km.nml")
    assert any('<include href="rates.nml"/>' in str(warning.message) for warning in warned)
    assert 12 in model.start_values().values()
    assert "unrelated" not in nml_bridge.to_neuroml(model)
    with pytest.raises(BridgeError, match="never overwritten"):
        nml_bridge.save(model, "rates.nml")


def test_files_that_disagree_are_named_and_none_is_taken(workdir):
    Path("km.nml").write_text(CHANNEL)
    Path("rates.nml").write_text(RATES)
    Path("other.nml").write_text(RATES.replace("12 ms", "13 ms"))
    with pytest.raises(BridgeError, match=r"other\.nml, rates\.nml define it, in different ways"):
        nml_bridge.load("km.nml")


def test_a_component_is_found_and_then_the_type_that_it_leaves_out(workdir, edit):
    Path("km.nml").write_text(CHANNEL)
    Path("rates.nml").write_text(RATES)
    edit("squid.cell.nml", 'ionChannel="squid_k"', 'ionChannel="km"')
    with pytest.warns(BridgeWarning) as warned:
        model = nml_bridge.load("squid.net.nml")
    assert sum("which is not included" in str(warning.message) for warning in warned) == 2
    assert 12 in model.start_values().values()


def test_a_missing_file_is_not_taken_for_the_one_that_includes_it(workdir):
    Path("LEMS_small_circuit.xml").write_text('<Lems><Include file="small_circuit.net.nml"/></Lems>')
    with pytest.raises(BridgeError, match="was not found") as refusal:
        nml_bridge.load("LEMS_small_circuit.xml")
    assert "LEMS_small_circuit" not in refusal.value.problems[0].hint


@pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")
def test_what_was_taken_returns_only_if_it_was_edited_or_must_run(workdir):
    Path("km.nml").write_text(CHANNEL)
    Path("rates.nml").write_text(RATES)
    text = nml_bridge.to_yaml("km.nml", output="km.yaml")
    with pytest.warns(BridgeWarning, match="like its source, the NeuroML needs rates.nml"):
        assert "<ComponentType" not in nml_bridge.to_neuroml("km.yaml")
    assert 'value="12 ms"' in nml_bridge.to_neuroml("km.yaml", output="a.nml", sim="LEMS_a.xml")
    Path("km.yaml").write_text(text.replace("{value: 12, unit: ms}", "{value: 13, unit: ms}"))
    assert 'value="13 ms"' in nml_bridge.to_neuroml("km.yaml")
