"""Runs in NEURON, held to closed forms and to the local engine. Each compiles once, which takes seconds."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from neuron_samples import BALL, DENSITY, LEAK, ONE_BALL, PULSE, SOMA, cell, lems

from nml_bridge import BridgeError, load, run, to_yaml
from nml_bridge.engines.neuron import SourceForNeuron, compile_export
from nml_bridge.formats.lems.read.document import load_document

pytestmark = pytest.mark.neuron

# The exporter would reverse the taper, drop the group's member, and refuse the branch inside segment 1.
BRANCHES = """
<segment id="1"><parent segment="0"/>
    <proximal x="10" y="0" z="0" diameter="4"/><distal x="310" y="0" z="0" diameter="0.5"/></segment>
<segment id="2"><parent segment="1"/><distal x="410" y="0" z="0" diameter="0.5"/></segment>
<segment id="3"><parent segment="1" fractionAlong="0.4"/>
    <proximal x="130" y="0" z="0" diameter="2"/><distal x="130" y="200" z="0" diameter="0.4"/></segment>
<segmentGroup id="trunk" neuroLexId="sao864921383"><property tag="numberInternalDivisions" value="7"/>
    <member segment="1"/><member segment="2"/></segmentGroup>
<segmentGroup id="side"><member segment="3"/></segmentGroup>"""
ON_SIDE = DENSITY.replace('"g"', '"more" segmentGroup="side"').replace("1mS", "5mS")
TREE = """<population id="trees" component="tree" type="populationList" size="1">
    <instance id="0"><location x="0" y="0" z="0"/></instance></population>
<inputList id="in" component="pulse" population="trees">
    <input id="0" target="../trees/0/tree" segmentId="2" fractionAlong="1" destination="synapses"/>
</inputList>"""


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    """A model, its names for the ball's potential and the tree's, and runs at two steps."""
    folder = tmp_path_factory.mktemp("neuron")
    parts = LEAK + cell() + cell("tree", SOMA + BRANCHES, DENSITY + ON_SIDE) + PULSE
    (folder / "cells.xml").write_text(lems(parts, ONE_BALL + TREE, "balls[0]/v", "trees/0/tree/0/v"))
    model = load(folder / "cells.xml")
    ball, soma = model.recorded
    tree = [soma, *(soma.replace("@0", f"@{place}") for place in ("1:0.1", "1:0.9", "2:1", "3"))]
    with pytest.MonkeyPatch.context() as patch:
        (scratch := folder / "scratch").mkdir()
        patch.setattr(tempfile, "tempdir", str(scratch))
        with compile_export(
            SourceForNeuron(load_document(folder / "cells.xml"), model, is_edited=False)
        ) as program:
            runs = [program.run(model.with_settings(dt=dt), [ball, *tree], 0.5) for dt in (0.01, 0.005)]
    return model, ball, tree, runs, list(scratch.iterdir())


def test_one_compilation_runs_at_two_steps_with_an_error_of_first_order(cells):
    _, ball, _, runs, _ = cells
    exact = -65 + 10 / math.pi * (1 - np.exp(-runs[0].time))  # 10 pA into pi nS and pi pF
    coarse, fine = (abs(trace[ball] - exact).max() for trace in runs)
    assert fine < 0.02
    assert coarse / fine == pytest.approx(2, abs=0.1)


def test_a_cell_that_meets_the_exporters_faults_runs_as_its_file_says(cells):
    model, _, tree, runs, _ = cells
    local = run(model, record=tree, record_every=0.5)
    assert len({round(runs[1][name][-1], 3) for name in tree}) == len(tree)
    for name in tree:
        assert runs[1][name][-1] + 65 == pytest.approx(local[name][-1] + 65, rel=1e-4)


def test_nothing_is_left_behind(cells):
    assert cells[-1] == []


PAIR = lems(
    """<iafCell id="pre" leakReversal="-60mV" thresh="-50mV" reset="-65mV" C="5pF" leakConductance="0.5nS"/>
    <expOneSynapse id="syn" gbase="0.1nS" erev="0mV" tauDecay="4ms"/>"""
    + PULSE,
    """<population id="cells" component="pre" size="2"/><explicitInput target="cells[0]" input="pulse"/>
    <synapticConnection from="cells[0]" to="cells[1]" synapse="syn" destination="synapses"/>""",
    "cells[1]/v",
    events="cells[0]",
)


@pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")
def test_edited_yaml_runs_as_custom_types_under_its_own_names(tmp_path):
    (tmp_path / "pair.xml").write_text(PAIR)
    text = to_yaml(tmp_path / "pair.xml")
    for old, new in ((" > thresh", " >= thresh"), (')/C"', ')/C + 0.1"'), ('- v_1)"', '- v_1) + 3*g_syn"')):
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "pair.yaml").write_text(text)
    record = ["v_1", "g_syn", "i_syn", "spike_0"]
    there, here = (run(tmp_path / "pair.yaml", engine=name, record=record) for name in ("neuron", "local"))
    assert len(here["spike_0"]) > 1
    assert there["spike_0"] == pytest.approx(here["spike_0"], abs=0.05)
    for name in record[:3]:
        assert there[name][-1] == pytest.approx(here[name][-1], rel=0.01)


def test_the_time_limit_stops_it(tmp_path, monkeypatch):
    (tmp_path / "ball.xml").write_text(BALL)
    (scratch := Path(tmp_path, "scratch")).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with pytest.raises(BridgeError, match="stopped at the time limit"):
        run(tmp_path / "ball.xml", engine="neuron", time_limit=0.2)
    assert list(scratch.iterdir()) == []
