"""A network of point cells with every kind of connection and input."""

from nml_bridge.flatten import flatten_document
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.xml import parse_xml


def _each(count, row):
    return "\n".join(map(row, range(count)))


PARTS = """
<expOneSynapse id="fast" gbase="2nS" erev="0mV" tauDecay="3ms"/>
<expTwoSynapse id="slow" gbase="3nS" erev="-80mV" tauRise="1ms" tauDecay="6ms"/>
<blockingPlasticSynapse id="plastic" gbase="6nS" erev="0mV" tauRise="0.5ms" tauDecay="4ms">
    <plasticityMechanism type="tsodyksMarkramDepFacMechanism" initReleaseProb="0.4" tauRec="20ms"
        tauFac="10ms"/>
    <blockMechanism type="voltageConcDepBlockMechanism" species="mg" blockConcentration="0.1mM"
        scalingConc="1.9mM" scalingVolt="16mV"/>
</blockingPlasticSynapse>
<gapJunction id="gap" conductance="2nS"/>
<silentSynapse id="silent"/>
<gradedSynapse id="graded" conductance="1nS" delta="5mV" Vth="-55mV" k="0.1per_ms" erev="0mV"/>
<iafRefCell id="iaf" leakReversal="-60mV" thresh="-50mV" reset="-62mV" C="100pF" leakConductance="10nS"
    refract="2ms"/>
<izhikevich2007Cell id="izh" v0="-60mV" C="100pF" k="0.7nS_per_mV" vr="-60mV" vt="-40mV" vpeak="35mV"
    a="0.03per_ms" b="-2nS" c="-50mV" d="100pA"/>
<pulseGenerator id="drive" delay="1ms" duration="50ms" amplitude="100pA"/>
"""
_OWN_INPUTS = _each(
    8, lambda n: f'<pulseGenerator id="own{n}" delay="{n}ms" duration="40ms" amplitude="0.{n + 2}nA"/>'
)
_PLACES = _each(3, lambda n: f'<instance id="{n}"><location x="{n}" y="2.5" z="0"/></instance>')
_WEIGHTED = _each(
    18,
    lambda n: (
        f'<connectionWD id="{n}" preCellId="../exc[{n % 8}]" postCellId="../exc[{(3 * n + 1) % 8}]"'
        f' weight="{0.25 * (n % 5 + 1)}" delay="{0.5 * (n % 4 + 1)}ms"/>'
    ),
)
_PLASTIC = _each(
    4,
    lambda n: (
        f'<connectionWD id="{(7 * n + 2) % 9}" preCellId="../exc[{n + 4}]" postCellId="../inh/{n % 3}/izh"'
        f' weight="{n + 1}" delay="1ms"/>'
    ),
)
_DRIVEN = _each(
    3, lambda n: f'<inputW id="{n}" target="../inh/{n}/izh" destination="synapses" weight="{n + 4}"/>'
)
NETWORK = f"""<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="test">{PARTS}{_OWN_INPUTS}
<spikeGenerator id="clock" period="4ms"/>
<network id="net">
<population id="exc" component="iaf" size="8"/>
<population id="inh" component="izh" size="3" type="populationList">{_PLACES}</population>
<population id="rest" component="iaf" size="4"/>
<population id="clocks" component="clock" size="2"/>
<synapticConnection from="clocks[1]" to="rest[3]" synapse="fast" destination="synapses"/>
<projection id="recurrent" presynapticPopulation="exc" postsynapticPopulation="exc" synapse="fast">
{_WEIGHTED}
</projection>
<projection id="forward" presynapticPopulation="exc" postsynapticPopulation="inh" synapse="plastic">
{_PLASTIC}
</projection>
<projection id="back" presynapticPopulation="inh" postsynapticPopulation="rest" synapse="slow">
<connection id="0" preCellId="../inh/2/izh" postCellId="../rest[0]"/>
<connection id="1" preCellId="../inh/1/izh" postCellId="../rest[0]"/>
<connectionWD id="2" preCellId="../inh/2/izh" postCellId="../rest[1]" weight="2" delay="2ms"/>
</projection>
<electricalProjection id="gaps" presynapticPopulation="exc" postsynapticPopulation="rest">
<electricalConnection id="0" preCell="7" postCell="1" synapse="gap"/>
<electricalConnection id="1" preCell="6" postCell="2" synapse="gap"/>
</electricalProjection>
<electricalProjection id="inh_gaps" presynapticPopulation="inh" postsynapticPopulation="inh">
<electricalConnectionInstanceW id="0" preCell="../inh/0/izh" postCell="../inh/2/izh" synapse="gap"
    weight="0.5"/>
</electricalProjection>
<continuousProjection id="smooth" presynapticPopulation="exc" postsynapticPopulation="rest">
<continuousConnection id="0" preCell="5" postCell="3" preComponent="silent" postComponent="graded"/>
<continuousConnection id="1" preCell="4" postCell="2" preComponent="silent" postComponent="graded"/>
</continuousProjection>
{_each(8, lambda n: f'<explicitInput target="exc[{n}]" input="own{n}" destination="synapses"/>')}
<inputList id="driven" population="inh" component="drive">{_DRIVEN}</inputList>
</network>
</neuroml>"""


def network_model(text=NETWORK, on_sets=None):
    root = parse_xml(text, "test.nml")
    return flatten_document(Document(root, root.children), on_sets=on_sets)
