"""A value that varies within a cable reaches NeuroML by splitting that cable."""

from dataclasses import replace

import numpy as np
import pytest

import nml_bridge
from nml_bridge import BridgeWarning
from nml_bridge.model.flat import Column, OutputFile
from nml_bridge.model.varying import Tabulated
from nml_bridge.sources import load_model


def test_the_split_cell_keeps_its_values_inputs_and_recorded_places(fixtures, tmp_path):
    model = load_model(fixtures / "branched_cell.yaml").with_settings(duration=15)
    column = np.linspace(0.7, 1.6, model.layout.size("compartments"))
    graded = Tabulated(unit="uF_per_cm2", over="compartments", column=column)
    outputs = (OutputFile("out", "v.dat", (Column("tip", "v@tuft_a:0.8"),)),)
    model = replace(model, parameters={**model.parameters, "c_m": graded}, outputs=outputs)
    with pytest.warns(BridgeWarning, match="split into their compartments"):
        nml_bridge.to_neuroml(model, output=tmp_path / "cell.nml", sim=tmp_path / "LEMS.xml")
    back = nml_bridge.load(tmp_path / "LEMS.xml")
    ours, theirs = (nml_bridge.run(m, record=m.recorded)[m.recorded[0]] for m in (model, back))
    assert np.ptp(ours) > 10
    assert theirs == pytest.approx(ours, abs=1e-5)
