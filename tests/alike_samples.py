"""Networks whose populations, projections and inputs have components of their own, and cells with pools."""

SIZE = 9

CHANNEL = """<ionChannelHH id="{id}" conductance="10pS" species="k">
    <gateHHtauInf id="n" instances="2"><timeCourse type="fixedTimeCourse" tau="{tau}ms"/>
    <steadyState type="HHSigmoidVariable" rate="1" midpoint="-50mV" scale="8mV"/></gateHHtauInf>
</ionChannelHH>"""
SOMA = """<segment id="0" name="soma"><proximal x="0" y="0" z="0" diameter="20"/>
    <distal x="20" y="0" z="0" diameter="20"/></segment>"""
DENDRITE = """<segment id="1" name="dend"><parent segment="0"/>
    <distal x="120" y="0" z="0" diameter="2"/></segment>
    <segmentGroup id="body"><member segment="0"/></segmentGroup>
    <segmentGroup id="branch"><member segment="1"/></segmentGroup>"""
CELL = """<cell id="cell{n}"><notes>Cell {n}</notes><morphology id="shape{n}">{shape}</morphology>
<biophysicalProperties id="bio{n}"><membraneProperties>
    <channelDensity id="leak" ionChannel="passive" condDensity="0.{m}mS_per_cm2"
        erev="-40mV" ion="non_specific"/>
    <channelDensity id="kd" ionChannel="{channel}" condDensity="{m}S_per_m2" erev="-8{n}mV" ion="k" {place}/>
    <spikeThresh value="-6{half}mV"/><specificCapacitance value="1uF_per_cm2"/>
    <initMembPotential value="-7{n}mV"/>
</membraneProperties><intracellularProperties><resistivity value="{m}00ohm_cm"/></intracellularProperties>
</biophysicalProperties></cell>"""
CUSTOM_TYPE = """<ComponentType name="leakyCell" extends="baseCellMembPot">
    <Parameter name="tau" dimension="time"/><Parameter name="rest" dimension="voltage"/>
    <Parameter name="cap" dimension="capacitance"/><Constant name="floor" dimension="voltage" value="-70mV"/>
    <Constant name="level" dimension="voltage" value="-55mV"/>
    <Attachments name="synapses" type="basePointCurrent"/>
    <Dynamics><StateVariable name="v" dimension="voltage" exposure="v"/>
    <DerivedVariable name="iSyn" dimension="current" select="synapses[*]/i" reduce="add"/>
    <TimeDerivative variable="v" value="(rest - v)/tau + iSyn/cap"/>
    <OnStart><StateAssignment variable="v" value="floor"/></OnStart>
    <OnCondition test="v .gt. level"><StateAssignment variable="v" value="floor"/><EventOut port="spike"/>
    </OnCondition></Dynamics></ComponentType>"""
NMDA = """<blockingPlasticSynapse id="syn{n}" gbase="{m}nS" erev="0mV" tauRise="0.5ms" tauDecay="{m}.5ms">
    <blockMechanism type="voltageConcDepBlockMechanism" species="mg" blockConcentration="0.{m}mM"
    scalingConc="1.9mM" scalingVolt="16mV"/></blockingPlasticSynapse>"""
TIMED = """<expOneSynapse id="drive{n}" gbase="0.{m}nS" erev="0mV" tauDecay="{m}ms"/>
<timedSynapticInput id="train{n}" synapse="drive{n}" spikeTarget="./drive{n}">
    <spike id="0" time="0.{m}ms"/><spike id="1" time="{m}.1ms"/></timedSynapticInput>"""


def own_components(kind):
    """A ring of populations of two cells.

    The cells are of a "custom" type, or <cell>s: "nested", with "own channels", or "branched".
    """
    channels = [f"k{n}" for n in range(SIZE)] if kind == "own channels" else ["k"] * SIZE
    parts = [CUSTOM_TYPE] if kind == "custom" else ['<ionChannelHH id="passive" conductance="10pS"/>']
    if kind != "custom":
        parts += [CHANNEL.format(id=name, tau=2 + n) for n, name in enumerate(dict.fromkeys(channels))]
    for n in range(SIZE):
        parts += [NMDA.format(n=n, m=n + 1), TIMED.format(n=n, m=n + 1)]
        if kind == "custom":
            parts.append(f'<leakyCell id="cell{n}" tau="{4 + n}ms" rest="-{30 + n}mV" cap="0.1nF"/>')
            continue
        shape, place = (SOMA + DENDRITE, 'segmentGroup="body"') if kind == "branched" else (SOMA, "")
        parts.append(CELL.format(n=n, m=n + 1, half=n // 2, shape=shape, place=place, channel=channels[n]))
    parts.append('<network id="net">')
    parts += [f'<population id="c{n}" component="cell{n}" size="2"/>' for n in range(SIZE)]
    for a, b in ((n, (n + 1) % SIZE) for n in range(SIZE)):
        parts.append(
            f'<projection id="p{a}" presynapticPopulation="c{a}" postsynapticPopulation="c{b}"'
            f' synapse="syn{a}">'
        )
        parts += [
            f'<connectionWD id="{k}" preCellId="../c{a}[{k}]" postCellId="../c{b}[{1 - k}]" weight="{k + 1}"'
            ' delay="1ms"/>'
            for k in range(2)
        ]
        parts.append("</projection>")
    parts += [
        f'<inputList id="in{n}" component="train{n}" population="c{n}">'
        f'<input id="0" target="../c{n}[0]" destination="synapses"/></inputList>'
        for n in range(SIZE)
    ]
    head = '<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="ring">'
    return "\n".join([head, *parts, "</network></neuroml>"])


LEAKY = 'C="100pF" leakConductance="10nS" leakReversal="{}mV" thresh="-50mV" reset="-65mV"'
PASSIVE = """<cell id="{}"><morphology id="shape">
    <segment id="0"><proximal x="0" y="0" z="0" diameter="20"/>
    <distal x="20" y="0" z="0" diameter="20"/></segment>
    {}</morphology><biophysicalProperties id="bio"><membraneProperties>
    <channelDensity id="leak_all" ionChannel="leak" condDensity="0.1mS_per_cm2"
    erev="-45mV" ion="non_specific"/>
    <spikeThresh value="-60mV"/><specificCapacitance value="1uF_per_cm2"/><initMembPotential value="-65mV"/>
    </membraneProperties><intracellularProperties><resistivity value="100ohm_cm"/></intracellularProperties>
    </biophysicalProperties></cell>"""
_BARE_DENDRITE = '<segment id="1"><parent segment="0"/><distal x="120" y="0" z="0" diameter="2"/></segment>'


def ring(kind):
    """Populations of two cells in a ring of synapses and gap junctions, with an input into each."""
    numbers = range(SIZE) if kind == "own" else [0]
    own = (lambda n: n) if kind == "own" else (lambda n: 0)
    parts = ['<ionChannel id="leak" type="ionChannelPassive" conductance="10pS"/>']
    parts += [
        f'<expOneSynapse id="syn{n}" gbase="{1 + n}nS" erev="0mV" tauDecay="{2 + n}ms"/>' for n in numbers
    ]
    parts += [f'<gapJunction id="gap{n}" conductance="{10 + n}pS"/>' for n in numbers]
    if kind in ("nested", "branched"):
        parts.append(PASSIVE.format("cell0", _BARE_DENDRITE if kind == "branched" else ""))
    else:
        parts += [f'<iafCell id="cell{n}" {LEAKY.format(-45 + n)}/>' for n in numbers]
    parts += ['<pulseGenerator id="step" delay="1ms" duration="9ms" amplitude="10pA"/>', '<network id="net">']
    parts += [f'<population id="c{n}" component="cell{own(n)}" size="2"/>' for n in range(SIZE)]
    pairs = [(n, (n + 1) % SIZE) for n in range(SIZE)]
    for a, b in pairs:
        parts.append(
            f'<projection id="p{a}" presynapticPopulation="c{a}" postsynapticPopulation="c{b}"'
            f' synapse="syn{own(a)}">'
        )
        parts += [
            f'<connectionWD id="{k}" preCellId="../c{a}[{k % 2}]" postCellId="../c{b}[{k // 2}]"'
            f' weight="{10 * a + k}.5" delay="1ms"/>'
            for k in range(3)
        ]
        parts.append("</projection>")
    for a, b in pairs:
        parts.append(
            f'<electricalProjection id="e{a}" presynapticPopulation="c{a}" postsynapticPopulation="c{b}">'
            f'<electricalConnection id="0" preCell="0" postCell="1" synapse="gap{own(a)}"/>'
            "</electricalProjection>"
        )
    for n in range(SIZE):
        parts.append(
            f'<inputList id="in{n}" component="step" population="c{n}">'
            f'<inputW id="0" target="../c{n}[0]" destination="synapses" weight="{n + 1}"/></inputList>'
        )
    return "\n".join(
        ['<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="ring">', *parts, "</network></neuroml>"]
    )


POOL = """<decayingPoolConcentrationModel id="{}" ion="ca" restingConc="1e-4mM" decayConstant="{}"
    shellThickness="0.1um"/>"""
SPECIES = """<species id="ca_{group}" ion="ca" concentrationModel="{pool}" segmentGroup="{group}"
    initialConcentration="1e-4mM" initialExtConcentration="2mM"/>"""


def cell_with_pools(name="cell", **pools):
    """A soma, a trunk, a tuft and an axon, with calcium channels and the given pool in each group."""
    segments = "".join(
        f'<segment id="{n}"><parent segment="{parent}"/><distal x="{x}" y="0" z="0" diameter="2"/></segment>'
        for n, parent, x in ((1, 0, 120), (2, 1, 220), (3, 0, -80))
    )
    members = {"soma_group": [0], "trunk": [1], "tuft": [2], "apical": [1, 2], "axon_group": [3]}
    groups = "".join(
        f'<segmentGroup id="{group}">' + "".join(f'<member segment="{n}"/>' for n in held) + "</segmentGroup>"
        for group, held in members.items()
    )
    densities = "".join(
        f'<channelDensityNernst id="cal_{group}" ionChannel="cal" condDensity="0.5mS_per_cm2" ion="ca"'
        f' segmentGroup="{group}"/>'
        for group in pools
    )
    species = "".join(SPECIES.format(group=group, pool=pool) for group, pool in pools.items())
    return f"""<cell id="{name}"><morphology id="shape">{SOMA}{segments}{groups}</morphology>
<biophysicalProperties id="bio"><membraneProperties>
    <channelDensity id="leak" ionChannel="passive" condDensity="0.1mS_per_cm2"
        erev="-30mV" ion="non_specific"/>
    {densities}<spikeThresh value="0mV"/><specificCapacitance value="1uF_per_cm2"/>
    <initMembPotential value="-40mV"/>
</membraneProperties><intracellularProperties>{species}<resistivity value="100ohm_cm"/>
</intracellularProperties></biophysicalProperties></cell>"""


def with_pools(*elements):
    """A file of some cells, or a network, with the channels and pools that `cell_with_pools` may name."""
    return f"""<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="doc">
<ionChannelHH id="passive" conductance="10pS"/>
<ionChannelHH id="cal" conductance="10pS" species="ca"><gateHHtauInf id="s" instances="2">
    <timeCourse type="fixedTimeCourse" tau="2ms"/>
    <steadyState type="HHSigmoidVariable" rate="1" midpoint="-21mV" scale="6mV"/></gateHHtauInf>
</ionChannelHH>
{POOL.format("slow", "0.2s")}{POOL.format("fast", "4ms")}
<fixedFactorConcentrationModel id="other" ion="ca" restingConc="1e-4mM" decayConstant="9ms"
    rho="2e-5mol_per_m_per_A_per_s"/>
{"".join(elements)}</neuroml>"""


_THREE_CELLS = """<network id="net"><population id="a" component="first" size="2"/>
<population id="b" component="second" size="1"/><population id="c" component="third" size="1"/></network>"""
POOL_SOURCES = {
    "two": with_pools(cell_with_pools(soma_group="slow", apical="fast")),
    "everywhere": with_pools(cell_with_pools(soma_group="slow", apical="fast", axon_group="slow")),
    "beside another": with_pools(cell_with_pools(soma_group="slow", trunk="other", tuft="fast")),
    "in several cells": with_pools(
        cell_with_pools("first", soma_group="slow", apical="fast"),
        cell_with_pools("second", soma_group="fast", tuft="slow"),
        cell_with_pools("third", apical="slow"),
        _THREE_CELLS,
    ),
}
SHARING = [*map(own_components, ("custom", "nested", "own channels", "branched")), *POOL_SOURCES.values()]
