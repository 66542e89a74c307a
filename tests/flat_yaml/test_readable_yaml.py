"""A converted cell reads like a methods section: headings, regions named by place, short names."""

import re

import pytest
from cable_samples import changes_from

import nml_bridge
from nml_bridge.flatten import flatten_file
from nml_bridge.formats.yaml import read_model, write_model
from nml_bridge.lift import lift

POOL = "CaDynamics_with_a_decay_of_460_and_a_gamma_of_5"
POOLS = "".join(
    f'<decayingPoolConcentrationModel id="{name}" ion="ca" restingConc="1e-4mM" decayConstant="{decay}ms"'
    ' shellThickness="0.1um"/>'
    for name, decay in ((POOL, 460), ("quick", 20))
)
STARTS = 'ion="ca" initialConcentration="5e-5mM" initialExtConcentration="2mM"'
CELL = f"""<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="doc">
<ionChannelHH id="leak" conductance="10pS"/>
<ionChannelHH id="CaL" conductance="10pS" species="ca"><notes>L-type calcium current
    After some paper.</notes>
    <gateHHtauInf id="m" instances="1"><timeCourse type="fixedTimeCourse" tau="2ms"/>
    <steadyState type="HHSigmoidVariable" rate="1" midpoint="-30mV" scale="6mV"/></gateHHtauInf>
</ionChannelHH>{POOLS}
<cell id="cell"><morphology id="shape">
    <segment id="0"><proximal x="0" y="0" z="0" diameter="2"/><distal x="20" y="0" z="0" diameter="2"/>
    </segment>
    <segment id="1"><parent segment="0"/><distal x="120" y="0" z="0" diameter="2"/></segment>
    <segment id="2"><parent segment="1"/><distal x="220" y="0" z="0" diameter="2"/></segment>
    <segmentGroup id="soma_group"><member segment="0"/></segmentGroup>
    <segmentGroup id="trunk"><member segment="1"/>
        <inhomogeneousParameter id="along" variable="p" metric="Path Length from root"/></segmentGroup>
</morphology><biophysicalProperties id="bio"><membraneProperties>
    <channelDensity id="leak_all" ionChannel="leak" condDensity="0.1mS_per_cm2" erev="-65mV" ion="other"/>
    <channelDensity id="CaL_soma" ionChannel="CaL" condDensity="1mS_per_cm2" erev="80mV" ion="ca"
        segmentGroup="soma_group"/>
    <channelDensityNonUniform id="CaL_trunk" ionChannel="CaL" erev="80mV" ion="ca">
        <variableParameter parameter="condDensity" segmentGroup="trunk">
        <inhomogeneousValue inhomogeneousParameter="along" value="1e9 * (1e-8 * 0.2) * exp(p/300)"/>
        </variableParameter></channelDensityNonUniform>
    <spikeThresh value="0mV"/><specificCapacitance value="1uF_per_cm2"/><initMembPotential value="-65mV"/>
</membraneProperties><intracellularProperties>
    <species id="ca" concentrationModel="{POOL}" segmentGroup="soma_group" {STARTS}/>
    <species id="ca_trunk" concentrationModel="quick" segmentGroup="trunk" {STARTS}/>
    <resistivity value="100ohm_cm"/>
</intracellularProperties></biophysicalProperties></cell></neuroml>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    found = tmp_path_factory.mktemp("readable")
    (found / "cell.nml").write_text(CELL)
    (found / "cell.yaml").write_text(write_model(flatten_file(found / "cell.nml")))
    return found


def test_each_section_has_the_same_headings_in_the_same_order(folder):
    text = (folder / "cell.yaml").read_text()
    order = ["cell", "leak", "CaL", POOL, "quick"]
    for section in ("parameters", "derived_variables", "state_variables"):
        headings = re.findall(r"# (\w+) \(", re.search(rf"\n  {section}:\n(    .*\n)+", text)[0])
        assert "CaL" in headings and headings == [name for name in order if name in headings]
    assert "    # CaL (ionChannelHH): L-type calcium current\n" in text


def test_it_is_read_as_the_same_model_and_written_as_the_same_text(folder):
    model = read_model(folder / "cell.yaml")
    assert model.derived == flatten_file(folder / "cell.nml").derived
    assert write_model(model) == (folder / "cell.yaml").read_text()
    assert re.search(r"\n    m_inf: \{equation", write_model(model))
    assert changes_from(CELL, lift(model)) == []


def test_regions_and_pools_are_named_for_where_they_are(folder):
    model = read_model(folder / "cell.yaml")
    assert model.set_of("m") == "soma_and_trunk" and {"caConc_soma", "caConc_quick"} <= model.states.keys()
    assert max(map(len, (*model.parameters, *model.equations))) < 40
    assert 'trunk: "2*exp(distance/300)"' in (folder / "cell.yaml").read_text()


def test_a_pool_still_answers_to_its_id(folder):
    model = nml_bridge.load(folder / "cell.yaml").set({f"decayConstant_ca_{POOL}": 7})
    assert model.parameters["decayConstant_ca_soma"].value == 7
    result = nml_bridge.run(model, duration=0.1, record=f"caConc_{POOL}@0")
    assert list(result.columns) == [f"caConc_{POOL}@0"] and result["caConc_soma@0"][0] == 5e-5
