"""Seeded networks of point cells, with every kind of projection and input."""

from random import Random

from network_samples import PARTS

_MORE_PARTS = """
<ionChannelHH id="k" conductance="10pS"><gateHHrates id="n" instances="4">
  <forwardRate type="HHExpLinearRate" rate="0.1per_ms" midpoint="-55mV" scale="10mV"/>
  <reverseRate type="HHExpRate" rate="0.125per_ms" midpoint="-65mV" scale="-80mV"/>
</gateHHrates></ionChannelHH>
<ionChannelHH id="na" conductance="10pS"><gateHHrates id="m" instances="3">
  <forwardRate type="HHExpLinearRate" rate="1per_ms" midpoint="-40mV" scale="10mV"/>
  <reverseRate type="HHExpRate" rate="4per_ms" midpoint="-65mV" scale="-18mV"/>
</gateHHrates><gateHHrates id="h" instances="1">
  <forwardRate type="HHExpRate" rate="0.07per_ms" midpoint="-65mV" scale="-20mV"/>
  <reverseRate type="HHSigmoidRate" rate="1per_ms" midpoint="-35mV" scale="10mV"/>
</gateHHrates></ionChannelHH>
<ionChannelHH id="leak" conductance="10pS"/>
<cell id="squid"><morphology id="shape"><segment id="0" name="soma">
  <proximal x="0" y="0" z="0" diameter="17.8"/><distal x="0" y="0" z="0" diameter="17.8"/>
</segment></morphology><biophysicalProperties id="bio"><membraneProperties>
  <channelDensity id="leak" ionChannel="leak" condDensity="0.3mS_per_cm2" erev="-54.3mV" ion="non_specific"/>
  <channelDensity id="naChans" ionChannel="na" condDensity="120mS_per_cm2" erev="50mV" ion="na"/>
  <channelDensity id="kChans" ionChannel="k" condDensity="36mS_per_cm2" erev="-77mV" ion="k"/>
  <spikeThresh value="-20mV"/><specificCapacitance value="1uF_per_cm2"/><initMembPotential value="-65mV"/>
</membraneProperties><intracellularProperties><resistivity value="100ohm_cm"/></intracellularProperties>
</biophysicalProperties></cell>
<iafCell id="plain" leakReversal="-60mV" thresh="-50mV" reset="-62mV" C="100pF" leakConductance="10nS"/>
<spikeGenerator id="clock" period="4ms"/>
"""
CELLS = ("iaf", "izh", "squid", "plain")


def random_network(seed, largest=6, cells=CELLS):
    """NeuroML text. Every population is driven, so that its cells spike within 10 ms."""
    draw = Random(seed)
    populations = [
        (name, draw.choice(cells), draw.randint(1, largest), draw.random() < 0.3)
        for name in ("exc", "inh", "rest")[: draw.randint(1, 3)]
    ]
    sources = [*populations, ("clocks", "clock", 2, False)] if draw.random() < 0.3 else populations
    parts, network = [], [_population(*population) for population in sources]

    def cell(population, number=None):
        name, component, size, is_listed = population
        number = draw.randrange(size) if number is None else number
        return f"../{name}/{number}/{component}" if is_listed else f"../{name}[{number}]"

    for _ in range(draw.choice([0, 0, 1, 3])):
        ends = f'from="{cell(draw.choice(sources))[3:]}" to="{cell(draw.choice(populations))[3:]}"'
        network.append(f'<synapticConnection {ends} synapse="fast" destination="synapses"/>')
    for kind, count in (("chemical", 3), ("electrical", 1), ("continuous", 1)):
        for number in range(draw.randint(0, count)):
            pre, post = draw.choice(sources if kind == "chemical" else populations), draw.choice(populations)
            ends = [(cell(pre), cell(post)) for _ in range(draw.randint(1, largest))]
            network.append(_projection(draw, kind, f"{kind}{number}", pre[0], post[0], ends))
    lists = []
    for population in populations:
        name, _, size, _ = population
        if draw.random() < 0.4:
            for number in range(size):
                own = f"into_{name}{number}"
                amplitude = f"{draw.uniform(0.5, 0.9):.2f}nA"
                parts.append(
                    f'<pulseGenerator id="{own}" delay="1ms" duration="40ms" amplitude="{amplitude}"/>'
                )
                target = cell(population, number)[3:]
                network.append(f'<explicitInput target="{target}" input="{own}" destination="synapses"/>')
        else:
            rows = "".join(
                f'<inputW id="{n}" target="{cell(population, n)}" destination="synapses"'
                f' weight="{5 + n % 4}"/>'
                for n in range(size)
            )
            lists.append(
                f'<inputList id="{name}_drive" population="{name}" component="drive">{rows}</inputList>'
            )
    body = "\n".join([*network, *lists])
    return (
        f'<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="test">{PARTS}{_MORE_PARTS}'
        f'{"".join(parts)}<network id="net">\n{body}\n</network></neuroml>'
    )


def _population(name, component, size, is_listed):
    if not is_listed:
        return f'<population id="{name}" component="{component}" size="{size}"/>'
    cells = "".join(f'<instance id="{n}"><location x="{n}" y="0" z="0"/></instance>' for n in range(size))
    head = f'id="{name}" component="{component}" size="{size}" type="populationList"'
    return f"<population {head}>{cells}</population>"


def _projection(draw, kind, name, pre, post, ends):
    head = f'id="{name}" presynapticPopulation="{pre}" postsynapticPopulation="{post}"'
    weights = [draw.choice([0.5, 1, 2]) for _ in ends]
    if kind == "chemical":
        is_plain = draw.random() < 0.3
        rows = [
            f'<connection id="{n}" preCellId="{a}" postCellId="{b}"/>'
            if is_plain
            else f'<connectionWD id="{n}" preCellId="{a}" postCellId="{b}" weight="{w}" delay="{w}ms"/>'
            for n, ((a, b), w) in enumerate(zip(ends, weights, strict=True))
        ]
        synapse = draw.choice(["fast", "slow", "plastic"])
        return f'<projection {head} synapse="{synapse}">{"".join(rows)}</projection>'
    parts = 'synapse="gap"' if kind == "electrical" else 'preComponent="silent" postComponent="graded"'
    rows = [
        f'<{kind}ConnectionInstanceW id="{n}" preCell="{a}" postCell="{b}" {parts} weight="{w}"/>'
        for n, ((a, b), w) in enumerate(zip(ends, weights, strict=True))
    ]
    return f"<{kind}Projection {head}>{''.join(rows)}</{kind}Projection>"
