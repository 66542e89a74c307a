"""`--segment` gives one segment what the whole cable has there."""

import math
import re

import pytest
from cable_samples import changed, document
from xml_samples import flat

from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Name
from nml_bridge.sets.evaluation import Evaluation

SAMPLE = document(network="")
# By segment: the compartment that holds its middle, and its length and distal diameter in um.
SEGMENTS = {
    0: (0, 16, 16),
    1: (1, 80, 2.5),
    2: (3, 120, 1.5),
    3: (6, 100, 0.75),
    4: (8, 50, 0.5),
    5: (10, 150, 1),
}
# One compartment cannot have a non-uniform density, so the dendrites get uniform ones.
UNIFORM = re.sub(
    r"<channelDensityNonUniform .*</channelDensityNonUniformNernst>",
    """<channelDensity id="na_dendrites" ionChannel="na" condDensity="10 mS_per_cm2" erev="55mV" ion="na"
        segmentGroup="dendrites"/>
    <channelDensityNernst id="cal_dendrites" ionChannel="cal" condDensity="0.3 mS_per_cm2" ion="ca"
        segmentGroup="dendrites"/>""",
    SAMPLE,
    flags=re.DOTALL,
)
# `cal_fixed` is last in the file, and yet the Nernst densities replace it.
OVERLAPPING = changed(
    UNIFORM,
    (
        "<spikeThresh ",
        """<channelDensity id="na_tuft" ionChannel="na" condDensity="4 mS_per_cm2" erev="40mV" ion="na"
            segmentGroup="tuft"/>
        <channelDensity id="kdr_down" ionChannel="kdr" condDensity="9 mS_per_cm2" erev="-90mV" ion="k"
            segment="04"/>
        <channelDensity id="cal_fixed" ionChannel="cal" condDensity="7 mS_per_cm2" erev="90mV" ion="ca"/>
        <specificCapacitance value="3 uF_per_cm2" segmentGroup="dendrites"/><spikeThresh """,
    ),
    ('"2mM" segmentGroup="soma_group"', '"2mM"'),
    ('"shell" initialConcentration="0.0001mM"', '"shell" initialConcentration="0.0004mM"'),
)
CELLS = {"sample": SAMPLE, "uniform": UNIFORM, "overlapping": OVERLAPPING}


@pytest.fixture(scope="module")
def cables():
    return {name: flat(text, "pyr") for name, text in CELLS.items()}


def in_cable(cable, name, segment):
    return Evaluation(cable).of(Name(name), "compartments")[SEGMENTS[segment][0]]


@pytest.mark.parametrize(
    ("cell", "segment"),
    [("sample", 0), ("sample", 5), *((cell, n) for cell in ("uniform", "overlapping") for n in SEGMENTS)],
)
def test_a_segment_has_the_densities_reversals_and_capacitance_of_the_cable(cables, cell, segment):
    cable, alone = cables[cell], flat(CELLS[cell], "pyr", str(segment))
    values, area = alone.start_values(), math.pi * math.prod(SEGMENTS[segment][1:])
    assert values["C"] / area == pytest.approx(in_cable(cable, "c_m", segment))
    # Alone, a current is named after its density, such as `na_soma`. In the cable it is after its channel.
    found = {}
    for name in alone.parameters:
        if name.startswith("g_") and values[name]:
            channel = name.split("_")[1]
            assert channel not in found
            found[channel] = pytest.approx((values[name] / area, values[f"E_{name[2:]}"]))
    assert found == {
        name.split("_")[1]: (in_cable(cable, name, segment), in_cable(cable, f"E_{name[2:]}", segment))
        for name in cable.parameters
        if name.startswith("g_") and in_cable(cable, name, segment)
    }


def test_the_later_of_two_pools_holds_as_in_the_cable(cables):
    """The gate `z` starts at c/(c + 0.0004 mM). The sum of both pools would give 5/9."""
    alone = flat(OVERLAPPING, "pyr", "2")
    assert alone.start_values()["z"] == pytest.approx(0.2) == in_cable(cables["overlapping"], "z", 2)
    assert any("'fast' takes the place of 'shell'" in notice for notice in alone.notices)


@pytest.mark.parametrize("segment", "1234")
def test_a_segment_with_a_non_uniform_density_is_refused(segment):
    with pytest.raises(BridgeError, match="LEMS defines no current for it"):
        flat(SAMPLE, "pyr", segment)


@pytest.mark.parametrize("segment", [None, "0"])
@pytest.mark.parametrize(
    ("place", "message"),
    [('segment="9"', "has no segment 9"), ('segmentgroup="tuft"', "unknown attribute 'segmentgroup'")],
)
def test_a_mistaken_place_is_refused_with_and_without_a_segment(segment, place, message):
    with pytest.raises(BridgeError, match=message):
        flat(changed(SAMPLE, ('id="sk_all"', f'id="sk_all" {place}')), "pyr", segment)


def test_a_population_of_channels_is_not_given_whole_to_each_of_its_segments():
    population = '<channelPopulation id="few" ionChannel="kdr" number="100" erev="-77mV" ion="k"/>'
    with pytest.raises(BridgeError, match="shared among several segments"):
        flat(changed(SAMPLE, ("<spikeThresh", f"{population}<spikeThresh")), "pyr", "0")
