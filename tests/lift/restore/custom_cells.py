"""Random cells whose rates, time courses and pool are of custom types, and ways to compare documents."""

from hypothesis import strategies as st

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.formats.lems.xml import parse_xml

UNITS = """<Constant name="MV" dimension="voltage" value="1mV"/>
    <Constant name="MS" dimension="time" value="1ms"/>"""
TYPES = f"""
<ComponentType name="bell" extends="baseVoltageDepRate" description="A bell-shaped rate">
    <Parameter name="top" dimension="per_time"/><Parameter name="centre" dimension="voltage"/>{UNITS}
    <Dynamics><DerivedVariable name="r" exposure="r" dimension="per_time"
        value="top/(1 + ((v - centre)/(20*MV))^2)"/></Dynamics></ComponentType>
<ComponentType name="plainExp" extends="baseVoltageDepRate">{UNITS}
    <Dynamics><DerivedVariable name="r" exposure="r" dimension="per_time"
        value="0.125*exp(-(v/MV + 65)/80)/MS"/></Dynamics></ComponentType>
<ComponentType name="floored" extends="baseVoltageDepTime">
    <Constant name="least" dimension="time" value="0.4ms"/>{UNITS}
    <Constant name="WARM" dimension="temperature" value="300K"/>
    <Requirement name="temperature" dimension="temperature"/>
    <Dynamics>
        <DerivedVariable name="free" dimension="time" value="MS*(3 + (v/MV/50)^2)*(WARM/temperature)^60"/>
        <ConditionalDerivedVariable name="t" exposure="t" dimension="time">
            <Case condition="free .lt. least" value="least"/><Case value="free"/>
        </ConditionalDerivedVariable></Dynamics></ComponentType>
<ComponentType name="bound" extends="baseVoltageConcDepVariable">
    <Parameter name="half" dimension="concentration"/>
    <Dynamics><DerivedVariable name="x" exposure="x" dimension="none" value="caConc/(caConc + half)"/>
    </Dynamics></ComponentType>
<ComponentType name="pump" extends="concentrationModel">
    <Parameter name="share" dimension="none"/><Parameter name="decay" dimension="time"/>
    <Constant name="gain" dimension="rho_factor" value="5e-2mol_per_m_per_A_per_s"/>
    <Requirement name="iCa" dimension="current"/><Text name="ion"/>
    <Dynamics>
        <StateVariable name="concentration" exposure="concentration" dimension="concentration"/>
        <StateVariable name="extConcentration" exposure="extConcentration" dimension="concentration"/>
        <TimeDerivative variable="concentration" value="share*gain*iCa/surfaceArea - concentration/decay"/>
        <OnStart><StateAssignment variable="concentration" value="initialConcentration"/>
            <StateAssignment variable="extConcentration" value="initialExtConcentration"/></OnStart>
    </Dynamics></ComponentType>
<ComponentType name="spare" extends="baseVoltageDepRate" description="Nothing uses it"/>"""
Q10 = '<q10Settings type="q10ExpTemp" q10Factor="2.3" experimentalTemp="294.15K"/>'
CORE = Definitions()


def rates(tag):
    millivolts = st.integers(-80, 10)
    return st.one_of(
        st.just(f'<{tag} type="plainExp"/>'),
        millivolts.map(lambda v: f'<{tag} type="bell" top="250per_s" centre="{v / 1000}V"/>'),
        millivolts.map(
            lambda v: f'<{tag} type="HHSigmoidRate" rate="2per_ms" midpoint="{v}mV" scale="9mV"/>'
        ),
    )


@st.composite
def gates(draw, name):
    if draw(st.booleans()):
        kind, parts = "gateHHrates", draw(rates("forwardRate")) + draw(rates("reverseRate"))
    else:
        sigmoid = 'type="HHSigmoidVariable" rate="1" midpoint="-42mV" scale="-7mV"'
        steady = draw(st.sampled_from([sigmoid, 'type="bound" half="2e-4mM"']))
        kind, parts = "gateHHtauInf", f'<timeCourse type="floored"/><steadyState {steady}/>'
    start = f'<gate id="{name}" type="{kind}" instances="{draw(st.integers(1, 3))}">'
    return f"{start}<notes>About {name}</notes>{draw(st.sampled_from(['', Q10]))}{parts}</gate>"


def cell(channels):
    """`channels` holds the gates of each. The first carries calcium."""
    listed = "".join(
        f'<ionChannelHH id="channel{n}" conductance="10pS">{content}</ionChannelHH>\n'
        for n, content in enumerate(channels)
    )
    densities = "".join(
        f'<channelDensity id="d{n}" ionChannel="channel{n}" condDensity="{0.0013 * (n + 1):.4f} S_per_cm2"'
        f' erev="{-80 if n else 110}mV" ion="{"k" if n else "ca"}"/>\n'
        for n in range(len(channels))
    )
    return f"""<neuroml id="random">{listed}<ionChannelHH id="passive" conductance="10pS"/>
    <concentrationModel id="pool" type="pump" ion="ca" share="0.04" decay="0.08s"/>
    <expOneSynapse id="unused" gbase="1nS" erev="0" tauDecay="2ms"/>
    <cell id="cell"><morphology id="shape"><segment id="0"><proximal x="0" y="0" z="0" diameter="17.3"/>
        <distal x="0" y="21" z="0" diameter="17.3"/></segment></morphology>
    <biophysicalProperties id="properties"><membraneProperties>{densities}
        <channelDensity id="leak" ionChannel="passive" condDensity="3 S_per_m2" erev="-0.06V" ion="na"/>
        <spikeThresh value="0mV"/><specificCapacitance value="0.9uF_per_cm2"/>
        <initMembPotential value="-64.5mV"/></membraneProperties><intracellularProperties>
        <species id="ca" ion="ca" concentrationModel="pool" initialConcentration="1e-10mol_per_cm3"
            initialExtConcentration="2mM"/></intracellularProperties></biophysicalProperties></cell>
    <network id="bath" type="networkWithTemperature" temperature="12degC">
        <population id="p" component="cell" size="1"/></network>{TYPES}</neuroml>"""


@st.composite
def cells(draw):
    counts = draw(st.lists(st.integers(1, 2), min_size=1, max_size=3))
    return cell(["".join(draw(gates(f"{x}{n}")) for x in "mh"[:count]) for n, count in enumerate(counts)])


def plain(item):
    """An element, with each number read, and still in its own unit."""

    def value(text):
        try:
            quantity = CORE.quantity(text, None)
        except BridgeError:
            return text
        return f"{quantity.value:.12g}", quantity.unit

    attributes = tuple(sorted((name, value(text)) for name, text in item.attributes.items()))
    return item.tag, attributes, item.text, tuple(map(plain, item.children))


def top_level(text):
    return {item.id or item.get("name") or item.tag: plain(item) for item in parse_xml(text, "").children}


def lost(source, result):
    """The source's elements that did not return as they were, leaving their children aside."""
    now = {plain(item)[:3] for item in parse_xml(result, "").walk()}
    return [item for item in parse_xml(source, "").walk() if plain(item)[:3] not in now]
