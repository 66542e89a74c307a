"""A converted cell reads like a methods section: headings, regions named by place, short names."""

import re

import numpy as np
import pytest
from alike_samples import own_components
from cable_samples import changes_from

import nml_bridge
from nml_bridge.flatten import flatten_file
from nml_bridge.formats.yaml import read_model, write_model
from nml_bridge.lift.driver import lift

POOL = "CaDynamics_with_a_decay_of_460_and_a_gamma_of_5"
POOLS = f"""<decayingPoolConcentrationModel id="{POOL}" ion="ca" restingConc="1e-4mM" decayConstant="460ms"
    shellThickness="0.1um"/>
<fixedFactorConcentrationModel id="quick" ion="ca" restingConc="1e-4mM" decayConstant="20ms"
    rho="2e-5mol_per_m_per_A_per_s"/>"""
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


def test_a_pool_still_answers_to_its_id(folder):
    model = nml_bridge.load(folder / "cell.yaml").set({f"decayConstant_ca_{POOL}": 7})
    assert model.parameters["decayConstant_ca_soma"].value == 7
    result = nml_bridge.run(model, duration=0.1, record=f"caConc_{POOL}@0")
    assert list(result.columns) == [f"caConc_{POOL}@0"] and result["caConc_soma@0"][0] == 5e-5


def test_densities_have_one_unit_and_no_factor_for_it(folder):
    text = (folder / "cell.yaml").read_text()
    assert '{soma_group: 1, trunk: "0.2*exp(distance/300)"}, unit: mS_per_cm2}' in text
    assert "S_per_m2" not in text.partition("nml_bridge:")[0]
    for source in ("cell.nml", "cell.yaml"):
        model = nml_bridge.load(folder / source)
        expected = np.array([10, 2 * np.exp(70 / 300)])  # in S/m2, at 70 um from the root
        found = model.layout.values(model.parameters["g_CaL"])
        np.testing.assert_allclose(found, expected / 1000)


@pytest.mark.parametrize(
    ("source", "unit", "coherent"), [("cell.nml", "S_per_m2", 0.005), ("cell.yaml", "mS_per_cm2", 0.05)]
)
def test_a_bare_number_is_in_the_unit_of_its_own_file_and_draws_a_warning(
    source, unit, coherent, folder, recwarn
):
    model = nml_bridge.load(folder / source)
    recwarn.clear()
    model.set({"g_CaL": "5 S/m2", "g_CaL@trunk": "x2", "g_leak": 1})
    nml_bridge.sweep(model, vary={"g_CaL": "0:5S/m2:2"}, duration=0.1)
    assert not recwarn.list
    with pytest.warns(nml_bridge.BridgeWarning, match=f"'g_CaL' is read in {unit}"):
        assert model.set(g_CaL=5).parameters["g_CaL"].coherent == coherent
    for values in ("0:5:2", [1, 5]):
        with pytest.warns(nml_bridge.BridgeWarning, match=f"'g_CaL' is read in {unit}"):
            nml_bridge.sweep(model, vary={"g_CaL@trunk": values}, duration=0.1)


def test_only_what_says_where_a_channel_is_states_its_set(folder):
    text = (folder / "cell.yaml").read_text()
    stated = re.findall(r"\n    (\w+): \{over: soma_and_trunk", text)
    assert stated == ["g_CaL", "i_CaL"]
    assert read_model(folder / "cell.yaml").set_of("m_inf_midpoint") == "soma_and_trunk"


def test_without_the_block_the_equations_mean_the_same(folder, tmp_path):
    (tmp_path / "bare.yaml").write_text(
        (folder / "cell.yaml").read_text().partition("nml_bridge:")[0] + "nml_bridge: {format_version: 3}"
    )
    ours, theirs = (
        nml_bridge.run(path, duration=5, record="v") for path in (tmp_path / "bare.yaml", folder / "cell.nml")
    )
    np.testing.assert_allclose(ours["v"], theirs["v"], rtol=1e-10)


def test_a_parameter_that_a_user_adds_may_still_be_over_no_set(folder, tmp_path):
    text = (
        (folder / "cell.yaml")
        .read_text()
        .replace("  parameters:\n", "  parameters:\n    k: {over: null, value: 2}\n")
    )
    (tmp_path / "edited.yaml").write_text(text.replace("(m_inf - m)", "k*(m_inf - m)"))
    model = read_model(tmp_path / "edited.yaml")
    assert model.set_of("k") is None and "k: {over: null, value: 2}" in write_model(model)


def test_a_region_of_groups_that_modelview_named_is_named_for_its_place(tmp_path):
    groups = """<segmentGroup id="dendrite_group"><member segment="1"/><member segment="2"/></segmentGroup>
    <segmentGroup id="ModelViewParmSubset_3"><member segment="2"/></segmentGroup>
    <segmentGroup id="ModelViewParmSubset_4"><member segment="0"/><member segment="1"/></segmentGroup>"""
    found = []
    for number in (3, 4):
        text = CELL.replace("</morphology>", f"{groups}</morphology>")
        text = text.replace('erev="-65mV"', f'erev="-65mV" segmentGroup="ModelViewParmSubset_{number}"')
        (tmp_path / "cell.nml").write_text(text)
        found.append(flatten_file(tmp_path / "cell.nml").set_of("g_leak"))
    assert found == ["dendrite_part_3", "soma_and_trunk"]


def test_a_network_has_its_headings_in_one_order(tmp_path):
    odd = 'id="k4" conductance="10pS" species="k">\n    <gateHHtauInf id="n" instances="2"'
    (tmp_path / "net.nml").write_text(own_components("own channels").replace(odd, odd.replace('"2"', '"3"')))
    text = write_model(flatten_file(tmp_path / "net.nml"))
    parameters, *others = (
        re.findall(r"# (.*)", re.search(rf"\n  {section}:\n(    .*\n)+", text)[0])
        for section in ("parameters", "derived_variables", "state_variables")
    )
    for headings in others:
        remaining = iter(parameters)
        assert len(headings) > 4 and all(heading in remaining for heading in headings)
    assert len(set(parameters)) == len(parameters)


LONG = """<neuroml id="doc">
<expTwoSynapse id="from_the_thalamus_to_layer_four_AMPA" gbase="1nS" erev="0mV" tauRise="1ms" tauDecay="3ms"/>
<iafRefCell id="cell" C="100pF" leakConductance="10nS" leakReversal="-40mV" thresh="-50mV" reset="-70mV"
    refract="1ms"/>
<network id="net"><population id="spiny_stellate_cells_of_layer_four" component="cell" size="{size}"/>
<population id="other" component="cell" size="1"/>
<synapticConnection from="other[0]" to="spiny_stellate_cells_of_layer_four[1]" destination="synapses"
    synapse="from_the_thalamus_to_layer_four_AMPA"/></network></neuroml>"""


@pytest.mark.parametrize("size", [2, 40])
def test_long_names_are_shortened_and_still_understood(size, tmp_path):
    (tmp_path / "net.nml").write_text(LONG.format(size=size))
    nml_bridge.to_yaml(tmp_path / "net.nml", output=tmp_path / "net.yaml")
    own = read_model(tmp_path / "net.yaml")
    assert max(map(len, (*own.parameters, *own.equations))) < 40
    assert changes_from(LONG.format(size=size), lift(own)) == []
    decay = "tauDecay_from_the_thalamus_to_layer_four_AMPA"
    spiked = "lastSpikeTime_spiny_stellate_cells_of_layer_four"
    model = nml_bridge.load(tmp_path / "net.yaml", duration=30).set({decay: 7})
    assert model.parameters[decay].value == 7
    trace = nml_bridge.run(model)
    assert f"{spiked}_1" in trace.columns and trace[f"{spiked}_1"].max() > 0
    by_member = nml_bridge.run(model, record=f"{spiked}@1")
    np.testing.assert_array_equal(by_member[f"{spiked}@1"], trace[f"{spiked}_1"])
