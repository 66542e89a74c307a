"""Where a core type does not do what the file plainly says, there is one notice, and elsewhere none."""

import re

import pytest
from xml_samples import flat

from nml_bridge.errors import BridgeError

RATE = 'type="HHExpRate" rate="1per_ms" midpoint="-65mV" scale="30mV"'
GATE = f'<gateHHrates id="m" instances="1"><forwardRate {RATE}/><reverseRate {RATE}/></gateHHrates>'
Q10 = '<q10Settings type="q10Fixed" fixedQ10="3"/>'
SCALING = '<q10ConductanceScaling q10Factor="2" experimentalTemp="20degC"/>'
OHMIC = '<channelDensity id="d" ionChannel="ch" condDensity="1mS_per_cm2" erev="0mV" ion="{}"/>'
NERNST = '<channelDensityNernst id="d" ionChannel="ch" condDensity="1mS_per_cm2" ion="{}"/>'
POOLS = (
    '<fixedFactorConcentrationModel id="pool" ion="ca" restingConc="1mM" decayConstant="9ms"'
    ' rho="1mol_per_m_per_A_per_s"/><concentrationModel id="still" ion="ca"/>'
)
SENSOR = (
    '<ComponentType name="sensor" extends="baseVoltageConcDepVariable">'
    '<Constant name="MM" dimension="concentration" value="1mM"/><Dynamics>'
    '<DerivedVariable name="x" exposure="x" dimension="none" value="caConc/MM"/></Dynamics></ComponentType>'
    '<ionChannelHH id="ch" conductance="1pS"><gateHHInstantaneous id="z" instances="1">'
    '<steadyState type="sensor"/></gateHHInstantaneous></ionChannelHH>'
)
POINT = '<iafCell id="c" leakReversal="-65mV" thresh="0mV" reset="-65mV" C="20pF" leakConductance="2nS"/>'
SYNAPSE = '<expOneSynapse id="s" gbase="1nS" erev="0mV" tauDecay="5ms"/>'
TWO = '<expTwoSynapse id="s" gbase="1nS" erev="0mV" tauRise="{}ms" tauDecay="3ms"/>'
PULSE = '<pulseGenerator id="s" delay="1ms" duration="1ms" amplitude="1pA"/>'
LINK = '<synapticConnection from="p[0]" to="p[1]" synapse="s"/>'
WEIGHTED = '<synapticConnectionWD from="p[0]" to="p[1]" synapse="s" weight="{}" delay="1ms"/>'
UNWEIGHTED = (
    '<ComponentType name="own" extends="baseSynapse"><Parameter name="a" dimension="current"/><Dynamics>'
    '<DerivedVariable name="i" exposure="i" dimension="current" value="a"/></Dynamics></ComponentType>'
    '<own id="s" a="1pA"/>'
)
PYNN = (
    '<IF_curr_exp id="c" cm="1" i_offset="0" tau_m="20" tau_refrac="1" tau_syn_E="5" tau_syn_I="6"'
    ' v_init="-65" v_reset="-65" v_rest="-65" v_thresh="-50"/><expCurrSynapse id="s" tau_syn="{}"/>'
)


def channel(content="", tag="ionChannelHH", more=""):
    return f'<{tag} id="ch" conductance="1pS" {more}>{content}</{tag}>'


def scheme(forward, content=""):
    return (
        f'<gateKS id="n" instances="1">{content}<closedState id="c"/><openState id="o"/>'
        f'<forwardTransition id="f" from="c" to="o"><rate {RATE.replace("1per", f"{forward}per")}/>'
        f'</forwardTransition><reverseTransition id="r" from="c" to="o"><rate {RATE}/></reverseTransition>'
        "</gateKS>"
    )


def species(ion, pool="pool", inside=1, outside=2, name="a"):
    return (
        f'<species id="{name}" ion="{ion}" concentrationModel="{pool}" initialConcentration="{inside}mM"'
        f' initialExtConcentration="{outside}mM"/>'
    )


def network(parts, content="", size=2):
    population = f'<population id="p" component="c" size="{size}"/>'
    return f'{parts}\n<network id="net" temperature="20degC">{population}\n{content}</network>'


def cell(densities, inside="", parts=None, content=""):
    shape = '<proximal x="0" y="0" z="0" diameter="9"/><distal x="9" y="0" z="0" diameter="9"/>'
    return network(
        f'{parts or channel()}{POOLS}<cell id="c"><morphology id="m"><segment id="0">{shape}</segment>'
        f'</morphology><biophysicalProperties id="b"><membraneProperties>{densities}'
        '<spikeThresh value="0mV"/><specificCapacitance value="1uF_per_cm2"/>'
        f'<initMembPotential value="-65mV"/></membraneProperties><intracellularProperties>{inside}'
        "</intracellularProperties></biophysicalProperties></cell>",
        content,
    )


def with_channel(*args):
    return cell(OHMIC.format("k"), parts=channel(*args))


CASES = {
    "a calcium current and its pool": (cell(NERNST.format("ca"), species("ca")), ""),
    "Nernst for potassium": (cell(NERNST.format("k"), species("ca")), "knows only calcium.*valence of 2"),
    "Nernst without a pool": (cell(NERNST.format("ca")), "carries no current.*no species with ion='ca'"),
    "Nernst with nothing outside": (cell(NERNST.format("ca"), species("ca", outside=0)), "no current"),
    "a sensor with a pool": (cell(OHMIC.format("k"), species("ca"), SENSOR), ""),
    "a sensor without": (cell(OHMIC.format("k"), "", SENSOR), "reads caConc as 0"),
    "a sodium pool": (cell(OHMIC.format("na"), species("na")), "filled by the currents with ion='ca'"),
    "a species that nothing reads": (cell(OHMIC.format("k"), species("k", "still")), "nothing reads"),
    "two calcium species": (cell(OHMIC.format("ca"), species("ca") + species("ca", name="b")), "are added"),
    "a current that misses the pool": (cell(OHMIC.format("Ca"), species("ca")), "does not fill"),
    "a channel placed twice": (cell(OHMIC.format("k") + OHMIC.format("k").replace('"d"', '"e"')), "they add"),
    "a scheme at rest": (with_channel(scheme(1e-6), "ionChannelKS"), ""),
    "a scheme away from rest": (with_channel(scheme(3), "ionChannelKS"), "first state 'c'.* has 0.25"),
    "the Q10 of a scheme": (with_channel(scheme(1e-6, Q10), "ionChannelKS"), "<q10Settings> has no effect"),
    "the scaling of a scheme": (
        with_channel(SCALING + scheme(1e-6), "ionChannelKS"),
        "Scaling> has no effect",
    ),
    "the Q10 of a gate": (with_channel(SCALING + GATE.replace("<forw", Q10 + "<forw")), ""),
    "a passive channel's gate": (with_channel(GATE, "ionChannelPassive"), "'m' has no effect"),
    "a shift": (with_channel(GATE, "ionChannelVShift", 'vShift="5mV"'), "vShift .* no rate reads it"),
    "no shift": (with_channel(GATE, "ionChannelVShift", 'vShift="0mV"'), ""),
    "a segment that is not there": (
        cell(
            OHMIC.format("k"),
            parts=channel() + PULSE,
            content='<inputList id="l" component="s" population="p">'
            '<input id="0" target="../p[0]" segmentId="3"/></inputList>',
        ),
        "has no segment 3",
    ),
    "an input into another population": (
        network(
            POINT + PULSE,
            '<inputList id="l" component="s" population="q"><input id="0" target="../p[0]"/></inputList>',
        ),
        "population of <inputList> 'l' has no effect",
    ),
    "a synapse as an input": (
        network(POINT + SYNAPSE, '<explicitInput target="p[0]" input="s"/>'),
        "each spike of its own cell",
    ),
    "a weight": (network(POINT + SYNAPSE, WEIGHTED.format(2)), ""),
    "weights that nothing reads": (
        network(POINT + UNWEIGHTED, "\n".join([WEIGHTED.format(2)] * 3)),
        "the weight .* has no effect.*likewise on 2 more lines",
    ),
    "a weight of one": (network(POINT + UNWEIGHTED, WEIGHTED.format(1)), ""),
    "a delay where there is none": (
        network(POINT + SYNAPSE, LINK.replace("/>", ' delay="1ms"/>')),
        "no attribute 'delay'",
    ),
    "a port that is named": (network(POINT + SYNAPSE, LINK.replace("/>", ' sourcePort="spike"/>')), ""),
    "a PyNN synapse that agrees": (network(PYNN.format(5), LINK), ""),
    "one that does not": (network(PYNN.format(2), LINK), "tau_syn_E and tau_syn_I .* no effect"),
    "amperes for a cell without units": (
        network(
            '<izhikevichCell id="c" v0="-70mV" thresh="30mV" a="0.02" b="0.2" c="-65"'
            ' d="6"/><alphaCurrentSynapse id="s" tau="1ms" ibase="1nA"/>',
            LINK,
        ),
        "as a bare number in SI",
    ),
    "a list of another size": (
        POINT + '<network id="net"><population id="p" component="c" size="2" type="populationList">'
        '<instance id="0"/></population></network>',
        "size .* has no effect",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_notice(name):
    text, expected = CASES[name]
    notices = flat(text, component="net").notices
    assert len(notices) == bool(expected), notices
    assert all(re.match(rf"test.nml:\d+: .*{expected}", notice) for notice in notices), notices


def test_the_q10_of_a_scheme_is_noted_in_a_lone_channel_too():
    assert any(
        "<q10Settings> has no effect" in n for n in flat(channel(scheme(1, Q10), "ionChannelKS")).notices
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (network(POINT + TWO.format(3), LINK), "tauRise.*alphaSynapse"),
        (network(POINT + TWO.format(0), LINK), "tauRise"),
        (network(POINT + TWO.format(-1), LINK), "tauRise"),
        (cell(NERNST.format("ca"), species("ca", inside=0)), "Nernst potential .* is infinite"),
        (
            '<sineGenerator id="s" phase="0" delay="0ms" duration="9ms" amplitude="1pA" period="0ms"/>',
            "period.*divides",
        ),
        (
            '<voltageClamp id="s" delay="0ms" duration="9ms" targetVoltage="0mV"'
            ' simpleSeriesResistance="0ohm"/>',
            "simpleSeriesResistance.*divides",
        ),
        (UNWEIGHTED.replace('value="a"', 'value="a**2"'), r"LEMS writes \*\* as \^"),
        (UNWEIGHTED.replace('value="a"', 'value="a*factorial(13)"'), "whole numbers up to 12"),
        (UNWEIGHTED.replace("<Parameter", "<Property"), "<Property> 'a' .* has no value"),
        (UNWEIGHTED.replace("<DerivedVariable", "<DerivedVarible"), "did you mean 'DerivedVariable'"),
    ],
)
def test_an_error_names_its_cause(text, cause):
    with pytest.raises(BridgeError, match=rf"test.nml:\d+: .*{cause}"):
        flat(text)
