"""Which component and compartment is converted, and what is refused."""

import math

import pytest
from xml_samples import flat

from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_file

BRANCHED = """
<ionChannelPassive id="leak" conductance="10pS"/>
<cell id="branched">
    <morphology id="m">
        <segment id="0" name="soma"><proximal x="0" y="0" z="0" diameter="10"/>
            <distal x="0" y="10" z="0" diameter="10"/></segment>
        <segment id="1" name="trunk"><parent segment="0"/><distal x="0" y="50" z="0" diameter="2"/></segment>
        <segment id="2" name="twig"><parent segment="1" fractionAlong="0.5"/>
            <distal x="30" y="30" z="0" diameter="1"/></segment>
        <segmentGroup id="soma"><member segment="0"/></segmentGroup>
        <segmentGroup id="below"><subTree><from segment="1"/></subTree></segmentGroup>
        <segmentGroup id="dendrites"><include segmentGroup="below"/></segmentGroup>
    </morphology>
    <biophysicalProperties id="b"><membraneProperties>
        <channelDensity id="everywhere" ionChannel="leak" condDensity="1 S_per_m2" erev="-60mV" ion="k"/>
        <channelDensity id="somatic" ionChannel="leak" condDensity="2 S_per_m2" erev="-60mV" ion="k"
            segmentGroup="soma"/>
        <channelDensity id="dendritic" ionChannel="leak" condDensity="3 S_per_m2" erev="-60mV" ion="k"
            segmentGroup="dendrites"/>
        <channelDensity id="spot" ionChannel="leak" condDensity="4 S_per_m2" erev="-60mV" ion="k"
            segment="2"/>
        <channelDensityNonUniform id="graded" ionChannel="leak" erev="-60mV" ion="k">
            <variableParameter parameter="condDensity" segmentGroup="trunk_only"/></channelDensityNonUniform>
        <specificCapacitance value="1 uF_per_cm2"/>
            <specificCapacitance value="2 uF_per_cm2" segmentGroup="dendrites"/>
        <initMembPotential value="-65mV"/>
    </membraneProperties></biophysicalProperties>
</cell>""".replace(
    "</morphology>", '<segmentGroup id="trunk_only"><member segment="1"/></segmentGroup></morphology>'
)


def totals(model):
    return {name: p.value for name, p in model.parameters.items() if name == "C" or name.startswith("g_")}


def test_one_segment_has_the_densities_that_its_groups_give_it():
    soma, twig = flat(BRANCHED, segment="0"), flat(BRANCHED, segment="twig")
    area = math.pi * 10 * 10 / 1000
    assert totals(soma) == pytest.approx({"C": 10 * area, "g_everywhere": 0, "g_somatic": 2 * area})
    area = math.pi * 1 * 30 / 1000
    assert totals(twig) == pytest.approx(
        {"C": 20 * area, "g_everywhere": 0, "g_dendritic": 0, "g_spot": 4 * area}
    )
    assert "the cable, with its 2 other segments" in soma.notices[0]
    assert "'somatic' replaces 'everywhere'" in soma.notices[1]
    assert "tapers from 6 to 1 um" in twig.notices[1]


def test_a_density_that_carries_no_current_in_lems_is_refused():
    with pytest.raises(BridgeError, match=r"<channelDensityNonUniform> 'graded' is not supported"):
        flat(BRANCHED, segment="1")


def test_an_unknown_segment_is_refused_with_the_known_ones():
    with pytest.raises(BridgeError, match="no segment '7'.*0, 1, 2"):
        flat(BRANCHED, segment="7")


def test_several_candidates_are_listed_and_one_can_be_chosen(jar_examples):
    path = jar_examples / "examples/NML2_AbstractCells.nml"
    with pytest.raises(BridgeError, match="10 candidates: iafTau, iafTauRef, .*--component"):
        flatten_file(path)
    assert list(flatten_file(path, component="izBurst").states) == ["v", "U"]


def test_a_cell_chosen_from_a_network_keeps_its_temperature(fixtures):
    model = flatten_file(fixtures / "LEMS_squid.xml", component="squid")
    assert (model.parameters["temperature"].value, model.parameters["I_ext"].value) == (10, 0)
    assert model.outputs == ()


CELL = '<iafCell id="cell" leakReversal="-65mV" thresh="0mV" reset="-65mV" C="20pF" leakConductance="2nS"/>'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<population id="p" component="cell" size="1000001"/>', "limit of 1000000 cells.*--component"),
        ('<population id="p" component="cell" size="1.5"/>', "must be a whole number"),
        (
            '<population id="p" component="cell" size="1"/><explicitInput target="p[1]" input="cell"/>',
            "leads nowhere",
        ),
        (
            '<population id="p" component="cell" size="1"/><gapJunction id="g"/>',
            "is not supported in <network>",
        ),
        (
            '<population id="p" component="cell" size="1"/><synapticConection/>',
            "did you mean 'synapticConnection'",
        ),
    ],
)
def test_a_faulty_network_is_refused_by_name(content, cause):
    with pytest.raises(BridgeError, match=f"test.nml:1: .*{cause}"):
        flat(f'{CELL}<network id="n">{content}</network>')


def test_an_attribute_that_jneuroml_ignores_is_noted():
    assert "has no attribute 'colour'" in flat(CELL.replace("/>", ' colour="red"/>')).notices[0]


def test_lems_that_is_not_interpreted_is_refused_by_name():
    with pytest.raises(BridgeError, match="<CoInstantiate> in the type 'loop' is not supported"):
        flat(
            '<ComponentType name="loop"><Structure><CoInstantiate/></Structure></ComponentType><loop id="l"/>'
        )


def test_a_misspelt_part_of_a_type_is_not_passed_over():
    with pytest.raises(BridgeError, match="<Dynamic> in <ComponentType> 'a'.*did you mean 'Dynamics'"):
        flat('<ComponentType name="a"><Dynamic/></ComponentType><a id="it"/>')


def test_a_component_may_extend_another():
    model = flat(f'{CELL}<Component id="larger" extends="cell" C="50pF"/>', component="larger")
    assert (model.parameters["C"].value, model.parameters["leakConductance"].value) == (50, 2)


def test_divisions_of_a_lone_segment_are_noted():
    model = flat("""<cell id="axon"><morphology id="m">
        <segment id="0"><proximal x="0" y="0" z="0" diameter="2"/><distal x="90" y="0" z="0" diameter="2"/>
        </segment>
        <segmentGroup id="shaft" neuroLexId="sao864921383">
            <property tag="numberInternalDivisions" value="9"/><member segment="0"/></segmentGroup>
        </morphology><biophysicalProperties id="b"><membraneProperties>
        <specificCapacitance value="1 uF_per_cm2"/><initMembPotential value="-65mV"/>
        </membraneProperties></biophysicalProperties></cell>""")
    assert not model.sets
    assert any("NEURON would cut 'shaft' into 9" in notice for notice in model.notices)
