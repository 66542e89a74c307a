"""A branched cell with most of what NeuroML can put on one, and a network of it and of point cells."""

from xml_samples import flat

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.model import units

CABLE = 'neuroLexId="sao864921383"'
CHANNELS = """
<ionChannelHH id="leak" conductance="10pS"/>
<ionChannelHH id="na" conductance="10pS" species="na">
    <gateHHrates id="m" instances="3">
        <forwardRate type="HHExpLinearRate" rate="1per_ms" midpoint="-40mV" scale="10mV"/>
        <reverseRate type="HHExpRate" rate="4per_ms" midpoint="-65mV" scale="-18mV"/></gateHHrates>
    <gateHHrates id="h" instances="1">
        <forwardRate type="HHExpRate" rate="0.07per_ms" midpoint="-65mV" scale="-20mV"/>
        <reverseRate type="HHSigmoidRate" rate="1per_ms" midpoint="-35mV" scale="10mV"/></gateHHrates>
</ionChannelHH>
<ionChannelHH id="kdr" conductance="10pS" species="k"><gateHHrates id="n" instances="4">
    <forwardRate type="HHExpLinearRate" rate="0.1per_ms" midpoint="-55mV" scale="10mV"/>
    <reverseRate type="HHExpRate" rate="0.125per_ms" midpoint="-65mV" scale="-80mV"/>
</gateHHrates></ionChannelHH>
<ionChannelHH id="cal" conductance="10pS" species="ca"><gateHHtauInf id="s" instances="2">
    <timeCourse type="fixedTimeCourse" tau="1ms"/>
    <steadyState type="HHSigmoidVariable" rate="1" midpoint="-25mV" scale="8mV"/>
</gateHHtauInf></ionChannelHH>
<ionChannelHH id="sk" conductance="10pS" species="k"><gateHHtauInf id="z" instances="1">
    <timeCourse type="fixedTimeCourse" tau="3ms"/><steadyState type="bound" half="0.0004mM"/>
</gateHHtauInf></ionChannelHH>
<ionChannelKS id="slow" conductance="10pS" species="k"><gateKS id="w" instances="1">
    <closedState id="c1"/><closedState id="c2"/><openState id="o"/>
    <forwardTransition id="a" from="c1" to="c2">
        <rate type="HHExpRate" rate="0.06per_ms" midpoint="-50mV" scale="40mV"/></forwardTransition>
    <reverseTransition id="b" from="c1" to="c2">
        <rate type="HHExpRate" rate="0.03per_ms" midpoint="-50mV" scale="-40mV"/></reverseTransition>
    <forwardTransition id="c" from="c2" to="o">
        <rate type="HHExpRate" rate="0.02per_ms" midpoint="-50mV" scale="30mV"/></forwardTransition>
    <reverseTransition id="d" from="c2" to="o">
        <rate type="HHExpRate" rate="0.05per_ms" midpoint="-50mV" scale="-60mV"/></reverseTransition>
</gateKS></ionChannelKS>
<fixedFactorConcentrationModel id="fast" ion="ca" restingConc="0.0001mM" decayConstant="5ms"
    rho="0.05mol_per_m_per_A_per_s"/>
<decayingPoolConcentrationModel id="shell" ion="ca" restingConc="0.0001mM" decayConstant="20ms"
    shellThickness="0.2um"/>
"""
TYPES = """
<ComponentType name="bound" extends="baseVoltageConcDepVariable">
    <Parameter name="half" dimension="concentration"/>
    <Dynamics><DerivedVariable name="x" exposure="x" dimension="none"
        value="caConc/(caConc + half)"/></Dynamics>
</ComponentType>
"""
MORPHOLOGY = f"""
<morphology id="shape">
    <segment id="0" name="body"><proximal x="0" y="0" z="0" diameter="16"/>
        <distal x="16" y="0" z="0" diameter="16"/></segment>
    <segment id="1" name="near"><parent segment="0"/><proximal x="16" y="0" z="0" diameter="3"/>
        <distal x="96" y="0" z="0" diameter="2.5"/></segment>
    <segment id="2" name="far"><parent segment="1"/><distal x="216" y="0" z="0" diameter="1.5"/></segment>
    <segment id="3" name="up"><parent segment="2"/><proximal x="216" y="0" z="0" diameter="1"/>
        <distal x="276" y="80" z="0" diameter="0.75"/></segment>
    <segment id="4" name="down" neuroLexId="sao1"><parent segment="2" fractionAlong="1"/>
        <proximal x="216" y="0" z="0" diameter="0.75"/><distal x="246" y="-40" z="0"
            diameter="0.5"/></segment>
    <segment id="5" name="out"><parent segment="0" fractionAlong="0"/><proximal x="0" y="0" z="0"
        diameter="1"/>
        <distal x="-150" y="0" z="0" diameter="1"/></segment>
    <segmentGroup id="soma" {CABLE}><member segment="0"/></segmentGroup>
    <segmentGroup id="trunk" {CABLE}><property tag="numberInternalDivisions" value="4"/>
        <member segment="1"/><member segment="2"/></segmentGroup>
    <segmentGroup id="tuft_a" {CABLE}><property tag="numberInternalDivisions" value="3"/>
        <member segment="3"/></segmentGroup>
    <segmentGroup id="tuft_b" {CABLE}><property tag="numberInternalDivisions" value="1"/>
        <member segment="4"/></segmentGroup>
    <segmentGroup id="axon" {CABLE}><property tag="numberInternalDivisions" value="3"/>
        <member segment="5"/></segmentGroup>
    <segmentGroup id="soma_group" neuroLexId="GO:0043025"><include segmentGroup="soma"/></segmentGroup>
    <segmentGroup id="axon_group"><include segmentGroup="axon"/></segmentGroup>
    <segmentGroup id="tuft"><include segmentGroup="tuft_a"/><include segmentGroup="tuft_b"/></segmentGroup>
    <segmentGroup id="dendrites"><include segmentGroup="trunk"/><include segmentGroup="tuft"/>
        <inhomogeneousParameter id="path" variable="p" metric="Path Length from root"/>
        <inhomogeneousParameter id="share" variable="q" metric="Path Length from root">
            <proximal translationStart="0"/><distal normalizationEnd="1"/></inhomogeneousParameter>
    </segmentGroup>
</morphology>
"""
BIOPHYSICS = """
<biophysicalProperties id="bio"><membraneProperties>
    <channelDensity id="leak_all" ionChannel="leak" condDensity="0.2 mS_per_cm2" erev="-62mV"
        ion="non_specific"/>
    <channelDensity id="na_soma" ionChannel="na" condDensity="120 mS_per_cm2" erev="50mV" ion="na"
        segmentGroup="soma_group"/>
    <channelDensity id="na_axon" ionChannel="na" condDensity="2000 S_per_m2" erev="50mV" ion="na"
        segmentGroup="axon_group"/>
    <channelDensity id="kdr_all" ionChannel="kdr" condDensity="30 mS_per_cm2" erev="-77mV" ion="k"/>
    <channelDensity id="sk_all" ionChannel="sk" condDensity="0.1 mS_per_cm2" erev="-77mV" ion="k"/>
    <channelDensity id="slow_soma" ionChannel="slow" condDensity="1 mS_per_cm2" erev="-77mV" ion="k"
        segmentGroup="soma_group"/>
    <channelDensityNernst id="cal_soma" ionChannel="cal" condDensity="0.5 mS_per_cm2" ion="ca"
        segmentGroup="soma_group"/>
    <channelDensityNonUniform id="na_dendrites" ionChannel="na" erev="50mV" ion="na">
        <variableParameter parameter="condDensity" segmentGroup="dendrites">
        <inhomogeneousValue inhomogeneousParameter="path" value="600 * H(141 - p) + 100"/>
    </variableParameter></channelDensityNonUniform>
    <channelDensityNonUniformNernst id="cal_dendrites" ionChannel="cal" ion="ca">
        <variableParameter parameter="condDensity" segmentGroup="dendrites">
        <inhomogeneousValue inhomogeneousParameter="share" value="3 * (1 + q^2)"/>
    </variableParameter></channelDensityNonUniformNernst>
    <spikeThresh value="-10mV"/>
    <specificCapacitance value="1 uF_per_cm2"/>
    <specificCapacitance value="2 uF_per_cm2" segmentGroup="tuft"/>
    <initMembPotential value="-66mV"/>
</membraneProperties><intracellularProperties>
    <species id="ca" ion="ca" concentrationModel="shell" initialConcentration="0.0001mM"
        initialExtConcentration="2mM" segmentGroup="soma_group"/>
    <species id="ca" ion="ca" concentrationModel="fast" initialConcentration="0.0001mM"
        initialExtConcentration="2mM" segmentGroup="dendrites"/>
    <resistivity value="0.12 kohm_cm"/>
    <resistivity value="80 ohm_cm" segmentGroup="axon_group"/>
</intracellularProperties></biophysicalProperties>
"""
CELL = f'<cell id="pyr">{MORPHOLOGY}{BIOPHYSICS}</cell>'
PARTS = """
<expTwoSynapse id="ampa" gbase="2nS" erev="0mV" tauRise="0.3ms" tauDecay="2ms"/>
<gapJunction id="gap" conductance="1.5nS"/>
<silentSynapse id="silent"/>
<gradedSynapse id="graded" conductance="4nS" delta="5mV" Vth="-30mV" k="0.1per_ms" erev="-80mV"/>
"""
POINTS = """
<iafCell id="iaf" leakReversal="-65mV" thresh="-20mV" reset="-65mV" C="50pF" leakConductance="5nS"/>
<pulseGenerator id="pulse" delay="2ms" duration="25ms" amplitude="0.3nA"/>
<spikeGenerator id="clock" period="9ms"/>
"""
_AT_ORIGIN = '<location x="0" y="0" z="0"/>'
NETWORK = f"""
<network id="net" type="networkWithTemperature" temperature="20degC">
    <population id="first" component="pyr" type="populationList" size="1">
        <instance id="0">{_AT_ORIGIN}</instance></population>
    <population id="second" component="pyr" type="populationList" size="2">
        <instance id="0">{_AT_ORIGIN}</instance><instance id="1">{_AT_ORIGIN}</instance></population>
    <population id="points" component="iaf" size="2"/>
    <population id="clocks" component="clock" size="1"/>
    <projection id="forward" presynapticPopulation="first" postsynapticPopulation="second" synapse="ampa">
        <connection id="0" preCellId="../first/0/pyr" postCellId="../second/0/pyr" postSegmentId="3"/>
        <connectionWD id="1" preCellId="../first/0/pyr" preSegmentId="5" preFractionAlong="1"
            postCellId="../second/1/pyr" postSegmentId="2" postFractionAlong="1" weight="3" delay="1.5ms"/>
        <connectionWD id="5" preCellId="../first/0/pyr" postCellId="../second/0/pyr" postSegmentId="3"
            weight="0.5" delay="0.004s"/>
    </projection>
    <projection id="out" presynapticPopulation="first" postsynapticPopulation="points" synapse="ampa">
        <connection id="0" preCellId="../first/0/pyr" postCellId="../points[1]"/></projection>
    <projection id="paced" presynapticPopulation="clocks" postsynapticPopulation="second" synapse="ampa">
        <connection id="0" preCellId="../clocks[0]" postCellId="../second/1/pyr"
            postSegmentId="1"/></projection>
    <electricalProjection id="gaps" presynapticPopulation="first" postsynapticPopulation="second">
        <electricalConnectionInstanceW id="0" preCell="../first/0/pyr" preSegment="1"
            postCell="../second/0/pyr"
            postSegment="4" synapse="gap" weight="2"/></electricalProjection>
    <continuousProjection id="tonic" presynapticPopulation="first" postsynapticPopulation="second">
        <continuousConnectionInstance id="0" preCell="../first/0/pyr" postCell="../second/1/pyr"
            preComponent="silent" postComponent="graded"/></continuousProjection>
    <inputList id="drive" component="pulse" population="first">
        <input id="0" target="../first/0/pyr" destination="synapses"/>
        <inputW id="1" target="../first/0/pyr" segmentId="3" fractionAlong="1" destination="synapses"
            weight="0.1"/>
    </inputList>
</network>
"""
RECORDED = {
    "soma": "first/0/pyr/v",
    "tip": "first/0/pyr/3/v",
    "calcium": "first/0/pyr/2/caConc",
    "gate": "first/0/pyr/5/bio/membraneProperties/na_axon/na/h/q",
    "coupled": "second/0/pyr/4/v",
    "driven": "second/1/pyr/2/v",
    "inhibited": "second/1/pyr/0/v",
    "point": "points[1]/v",
}


def document(cell=CELL, network=NETWORK):
    return f'<neuroml id="sample">{CHANNELS}{PARTS}{cell}{POINTS}{network}{TYPES}</neuroml>'


def simulation(recorded=RECORDED, step="0.01ms"):
    columns = "".join(f'<OutputColumn id="{name}" quantity="{path}"/>' for name, path in recorded.items())
    return f"""<Simulation id="run" length="30ms" step="{step}" target="net">
        <OutputFile id="values" fileName="values.dat">{columns}</OutputFile>
        <EventOutputFile id="spikes" fileName="spikes.dat" format="TIME_ID">
            <EventSelection id="0" select="first/0/pyr" eventPort="spike"/></EventOutputFile></Simulation>"""


def changed(text, *pairs):
    for old, new in pairs:
        assert old in text, old
        text = text.replace(old, new, 1)
    return text


def cell_model(*changes):
    return flat(changed(document(network=""), *changes), "pyr")


def network_model(*changes, recorded=RECORDED):
    return flat(changed(document(network=NETWORK + simulation(recorded)), *changes))


def _plain(item):
    def value(text):
        try:
            return units.split_quantity(text)
        except BridgeError:
            return text

    attributes = sorted((name, str(value(text))) for name, text in item.attributes.items())
    return item.tag, attributes, item.text, sorted(map(_plain, item.children))


def changes_from(source, lifted):
    """The ids of the top-level elements that are not the source's."""
    before = [_plain(item) for item in parse_xml(source, "source").children]
    return [item.id or item.get("name") for item in lifted.document.children if _plain(item) not in before]
