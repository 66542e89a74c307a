"""Seeded networks of branched cells, with densities by group, pools, and every kind of projection."""

from random import Random

from cable_samples import CABLE, CHANNELS, PARTS, TYPES

_MORE_PARTS = """
<blockingPlasticSynapse id="plastic" gbase="6nS" erev="0mV" tauRise="0.5ms" tauDecay="4ms">
    <plasticityMechanism type="tsodyksMarkramDepMechanism" initReleaseProb="0.4" tauRec="20ms"/>
</blockingPlasticSynapse>
<pulseGenerator id="pulse" delay="1ms" duration="25ms" amplitude="0.4nA"/>
"""
_GROUPS = ("soma", "inner", "outer", "all")


def random_cables(seed):
    """NeuroML text. Every cell is driven, so that it spikes within a few ms."""
    draw = Random(seed)
    count = draw.randint(3, 6)
    cell = f'<cell id="pyr">{_morphology(draw, count)}{_biophysics(draw)}</cell>'
    sizes = {name: draw.randint(1, 2) for name in ("first", "second")[: draw.randint(1, 2)]}

    def place(population, cell_attribute, segment_attribute, fraction_attribute):
        path = f"../{population}/{draw.randrange(sizes[population])}/pyr"
        segment, fraction = draw.randrange(count), draw.choice([0.2, 0.5, 0.5, 1])
        return f'{cell_attribute}="{path}" {segment_attribute}="{segment}" {fraction_attribute}="{fraction}"'

    network = []
    for name, size in sizes.items():
        cells = "".join(f'<instance id="{n}"><location x="{n}" y="0" z="0"/></instance>' for n in range(size))
        network.append(
            f'<population id="{name}" component="pyr" size="{size}"'
            f' type="populationList">{cells}</population>'
        )
    for kind in ("", "electrical", "continuous"):
        if draw.random() < 0.6:
            pre, post, rows = draw.choice(list(sizes)), draw.choice(list(sizes)), []
            for n in range(draw.randint(1, 3)):
                ending = "" if kind else "Id"
                ends = " ".join(
                    place(name, f"{end}Cell{ending}", f"{end}Segment{ending}", f"{end}FractionAlong")
                    for name, end in ((pre, "pre"), (post, "post"))
                )
                rows.append(_row(kind, f'id="{n}" {ends} weight="{draw.choice([0.5, 1, 2])}"', draw))
            head = f'id="{kind or "chemical"}" presynapticPopulation="{pre}" postsynapticPopulation="{post}"'
            tag = f"{kind}Projection" if kind else "projection"
            synapse = "" if kind else f' synapse="{draw.choice(["ampa", "plastic"])}"'
            network.append(f"<{tag} {head}{synapse}>{''.join(rows)}</{tag}>")
    for name, size in sizes.items():
        rows = "".join(
            f'<inputW id="{n}" target="../{name}/{n}/pyr" destination="synapses" weight="{1 + n / 2}"/>'
            for n in range(size)
        )
        network.append(
            f'<inputList id="into_{name}" component="pulse" population="{name}">{rows}</inputList>'
        )
    body = "\n".join(network)
    return (
        f'<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="test">{CHANNELS}{PARTS}{_MORE_PARTS}'
        f'{cell}<network id="net" type="networkWithTemperature" temperature="20degC">{body}</network>'
        f"{TYPES}</neuroml>"
    )


def _row(kind, common, draw):
    if not kind:
        return f'<connectionWD {common} delay="{draw.choice([0.5, 1.5])}ms"/>'
    parts = 'synapse="gap"' if kind == "electrical" else 'preComponent="silent" postComponent="graded"'
    return f"<{kind}ConnectionInstanceW {common} {parts}/>"


def _morphology(draw, count):
    ends = [(16, 0)]
    parts = [
        '<segment id="0" name="body"><proximal x="0" y="0" z="0" diameter="16"/>'
        '<distal x="16" y="0" z="0" diameter="16"/></segment>'
    ]
    for number in range(1, count):
        parent, width = draw.randrange(number), draw.choice([1, 1.5, 2.5])
        x, y = ends[parent]
        ends.append((x + draw.randint(30, 90), y + draw.randint(-40, 40)))
        parts.append(
            f'<segment id="{number}" name="s{number}"><parent segment="{parent}"/>'
            f'<proximal x="{x}" y="{y}" z="0" diameter="{width}"/>'
            f'<distal x="{ends[-1][0]}" y="{ends[-1][1]}" z="0" diameter="{width * 0.8:g}"/></segment>'
        )
    for number in range(count):
        divisions = (
            f'<property tag="numberInternalDivisions" value="{draw.choice([1, 3]) if number else 1}"/>'
        )
        parts.append(
            f'<segmentGroup id="c{number}" {CABLE}>{divisions}<member segment="{number}"/></segmentGroup>'
        )
    border = draw.randint(2, count - 1)
    for name, members in zip(_GROUPS, (range(1), range(1, border), range(border, count)), strict=False):
        included = "".join(f'<include segmentGroup="c{number}"/>' for number in members)
        parts.append(f'<segmentGroup id="{name}">{included}</segmentGroup>')
    return f'<morphology id="shape">{"".join(parts)}</morphology>'


def _biophysics(draw):
    def density(channel, group, amount, erev, ion):
        return (
            f'<channelDensity id="{channel}_{group}" ionChannel="{channel}" condDensity="{amount} mS_per_cm2"'
            f' erev="{erev}mV" ion="{ion}" segmentGroup="{group}"/>'
        )

    membrane = [density("leak", "all", 0.2, -62, "non_specific"), density("kdr", "all", 30, -77, "k")]
    membrane += [density("na", group, draw.choice([90, 120, 150]), 50, "na") for group in _GROUPS[:3]]
    species = ""
    if draw.random() < 0.3:
        membrane.append(density("slow", draw.choice(_GROUPS), 1, -77, "k"))
    if draw.random() < 0.5:
        membrane.append(density("sk", "all", 0.5, -77, "k"))
        membrane.append(
            '<channelDensityNernst id="cal" ionChannel="cal" condDensity="0.5 mS_per_cm2" ion="ca"'
            f' segmentGroup="{draw.choice(_GROUPS)}"/>'
        )
        species = (
            f'<species id="ca" ion="ca" concentrationModel="{draw.choice(["fast", "shell"])}"'
            ' initialConcentration="0.0001mM" initialExtConcentration="2mM"/>'
        )
    return (
        f'<biophysicalProperties id="bio"><membraneProperties>{"".join(membrane)}<spikeThresh value="-10mV"/>'
        '<specificCapacitance value="1 uF_per_cm2"/><initMembPotential value="-66mV"/></membraneProperties>'
        f'<intracellularProperties>{species}<resistivity value="120 ohm_cm"/></intracellularProperties>'
        "</biophysicalProperties>"
    )
