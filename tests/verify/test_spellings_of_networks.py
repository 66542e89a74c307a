"""Order, numbering and grouping mean nothing to `verify`, at any size. What a model does means everything."""

from dataclasses import replace
from random import Random

import pytest
from network_samples import network_model
from respellings import RESPELLINGS, renumbered_cells
from set_edits import sample_text, with_potentials_recorded

from nml_bridge import verify

pytestmark = pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")  # of unused components


@pytest.mark.parametrize("respell", RESPELLINGS)
@pytest.mark.parametrize("seed", [0, 2, 7], ids=["cables", "spelled out", "on sets"])
def test_another_spelling_agrees(seed, respell, tmp_path):
    text = sample_text(seed)
    (tmp_path / "a.nml").write_text(text)
    (tmp_path / "b.nml").write_text(respell(text, Random(seed)))
    assert verify(tmp_path / "a.nml", tmp_path / "b.nml", equations_only=True).verdict == "agree"


def test_cells_may_not_change_their_numbers_if_the_same_numbers_are_recorded():
    text = sample_text(7)
    first = with_potentials_recorded(network_model(text))
    second = replace(network_model(renumbered_cells(text, Random(0))), outputs=first.outputs)
    assert verify(first, second, equations_only=True).verdict == "differ"


SIMULATION = """<Lems><Target component="sim"/><Include file="Cells.xml"/><Include file="Networks.xml"/>
<Include file="Simulation.xml"/><Include file="{}.nml"/>
<Simulation id="sim" length="5ms" step="0.01ms" target="net"/></Lems>"""


@pytest.mark.parametrize("suffix", [".nml", ".xml"], ids=["network", "simulation"])
@pytest.mark.parametrize("size", [1, 20])
def test_a_threshold_counts_although_no_synapse_listens(size, suffix, tmp_path):
    cables = sample_text(0).partition("<network")[0]
    cell = cables.partition('<cell id="')[2].partition('"')[0]
    text = (
        f'{cables}<network id="net"><population id="p" component="{cell}" size="{size}"/></network></neuroml>'
    )
    before, _, after = text.partition('<spikeThresh value="')
    (tmp_path / "a.nml").write_text(text)
    (tmp_path / "b.nml").write_text(f'{before}<spikeThresh value="7mV{after[after.index(chr(34)) :]}')
    for name in "ab":
        (tmp_path / f"{name}.xml").write_text(SIMULATION.format(name))
    assert verify(tmp_path / f"a{suffix}", tmp_path / f"b{suffix}", equations_only=True).verdict == "differ"
