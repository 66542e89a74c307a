"""The frozen file of format version 3 opens whole, and keeps its meaning."""

import pytest
from xml_samples import GALLERY
from yaml_samples import FIXTURES

import nml_bridge

FROZEN = FIXTURES / "format_version_3.yaml"


def test_a_cell_with_shared_pools_runs_as_its_source_does_in_neuron():
    """NEURON 9.0.2, extrapolated to a step of zero from 0.001 and 0.0002 ms."""
    wanted = ["v@0", "caConc@0", "caConc@1"]
    trace = nml_bridge.run(FROZEN, record=wanted)
    assert [trace[name][-1] for name in wanted] == pytest.approx([-16.0843, 0.0132326, 0.0083290], rel=1e-4)


def test_a_parameter_is_over_the_set_of_its_users():
    assert nml_bridge.load(FROZEN).parameters["E_delayed_rectifier"].over == "soma_group"


def test_its_former_names_and_units_are_known():
    model = nml_bridge.load(FROZEN)
    assert model.parameters["n_high_threshold_calcium_L_type_inf_midpoint"].value == -21
    assert model.parameters["decayConstant_ca_fast"].value == 4
    with pytest.warns(nml_bridge.BridgeWarning, match="not in S_per_m2 as in its source"):
        model.set(g_delayed_rectifier=3)


def test_its_block_still_gives_the_source(tmp_path):
    source = GALLERY / "format_version_3_source.xml"
    nml_bridge.to_neuroml(FROZEN, like=source, output=tmp_path)
    assert (tmp_path / source.name).read_bytes() == source.read_bytes()
