"""A cell with a morphology in `run` and `sweep`. A leak set everywhere by its groups has a closed form."""

import math

import numpy as np
import pytest

import nml_bridge
from nml_bridge import BridgeError

PASSIVE = {"g_na": 0, "g_k": 0, "amplitude": 0}


@pytest.fixture
def cell(fixtures):
    return nml_bridge.load(fixtures / "branched_cell.yaml", values=PASSIVE, duration=2)


def test_values_by_group_reach_the_places_that_are_recorded(cell):
    values = {"g_leak@soma": 1, "g_leak@axon": "10 S/m2", "g_leak@dendrites": 1}
    trace = nml_bridge.run(cell, values=values, record=["v@tuft", "v@apical:1", "g_leak@3:0.2"])
    assert trace["v"].shape == (81, 13)
    assert trace["v"][-1] == pytest.approx(-60 - 5 * math.exp(-2), abs=1e-3)
    assert list(nml_bridge.run(cell).columns) == ["v@0"]


def test_a_sweep_varies_one_group(cell):
    apart = {"r_a": 1e12}
    result = nml_bridge.sweep(
        cell, values=apart, vary={"g_leak@tuft": "0:1:3"}, record=["v@tuft_a", "v@soma"]
    )
    last = np.array([[trace["v@tuft_a"][-1], trace["v@soma"][-1]] for trace in result.traces])
    assert last == pytest.approx(-60 - 5 * np.exp(-2 * np.array([[0, 0.3], [0.5, 0.3], [1, 0.3]])), abs=1e-3)


@pytest.mark.parametrize("name", ["r_a@tuft", "c_m@soma", "r_a"])
def test_a_group_cannot_be_left_without_resistivity_or_capacitance(cell, name):
    with pytest.raises(BridgeError, match="greater than zero"):
        nml_bridge.sweep(cell, vary={name: [1, 0]})
    with pytest.raises(BridgeError, match="greater than zero"):
        nml_bridge.load(cell, values={name: -1})
