"""The frozen files of format version 2 open whole, and keep their meaning."""

import math
from pathlib import Path

import pytest
from xml_samples import GALLERY
from yaml_samples import FIXTURES

import nml_bridge


@pytest.mark.parametrize("name", ["format_version_2.yaml", "format_version_2_archived.yaml"])
def test_a_network_of_cables_runs_as_its_source_does_in_neuron(name):
    """NEURON 9.0.2, at a step of 0.0002 ms."""
    trace = nml_bridge.run(FIXTURES / name, record=["v@0/0", "v@1/1", "spike@0"], record_every=5)
    assert [trace["v@0/0"][-1], trace["v@1/1"][-1]] == pytest.approx([-32.775, -52.274], abs=0.02)
    assert trace["spike@0"] == pytest.approx([3.8580], abs=0.006)


@pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")
def test_its_block_still_gives_the_source(tmp_path):
    source = GALLERY / "format_version_2_source.xml"
    text = nml_bridge.to_neuroml(FIXTURES / "format_version_2.yaml", like=source, output=tmp_path)
    assert Path(tmp_path, source.name).read_bytes() == source.read_bytes()
    assert "A bell-shaped rate" in text and '<gapJunction id="unused"' in text


def test_bare_numbers_are_in_the_units_of_the_block():
    """The charge that moved the potential is the charge that filled the pool: 0.002 uM for each nC/cm2."""
    trace = nml_bridge.run(model := nml_bridge.load(FIXTURES / "format_version_2_typed.yaml"))
    moved = 160 * (1 - math.exp(-1))
    assert (trace["V"][-1], trace["Ca"][-1]) == pytest.approx((moved - 60, 0.002e-3 * moved), rel=1e-4)
    assert (model.events["arrival"].condition, model.events["arrival"].after) == (None, ())
