"""Small networks for the tests of NEURON's runner and of what its exporter cannot take."""

LEAK = '<ionChannelHH id="leak" conductance="10pS"/>'
PULSE = '<pulseGenerator id="pulse" delay="0ms" duration="100ms" amplitude="10pA"/>'
DENSITY = (
    '<channelDensity id="g" ionChannel="leak" condDensity="1mS_per_cm2" erev="-65mV" ion="non_specific"/>'
)
SOMA = """<segment id="0" name="soma">
    <proximal x="0" y="0" z="0" diameter="10"/><distal x="10" y="0" z="0" diameter="10"/></segment>"""


def cell(name="ball", morphology=SOMA, densities=DENSITY):
    return f"""<cell id="{name}"><morphology id="shape">{morphology}</morphology>
    <biophysicalProperties id="bio"><membraneProperties>{densities}
        <spikeThresh value="0mV"/><specificCapacitance value="1uF_per_cm2"/><initMembPotential value="-65mV"/>
    </membraneProperties><intracellularProperties><resistivity value="200ohm_cm"/></intracellularProperties>
    </biophysicalProperties></cell>"""


def lems(parts, network, *paths, events=""):
    columns = "".join(f'<OutputColumn id="c{n}" quantity="{path}"/>' for n, path in enumerate(paths))
    spikes = f"""<EventOutputFile id="spikes" fileName="spikes.dat" format="ID_TIME">
        <EventSelection id="0" select="{events}" eventPort="spike"/></EventOutputFile>"""
    return f"""<Lems><Target component="sim"/>
    <Include file="Cells.xml"/><Include file="Networks.xml"/><Include file="Simulation.xml"/>
    {parts}<network id="net">{network}</network>
    <Simulation id="sim" target="net" length="20ms" step="0.005ms">
        <OutputFile id="out" fileName="out.dat">{columns}</OutputFile>{spikes * bool(events)}
    </Simulation></Lems>"""


ONE_BALL = (
    '<population id="balls" component="ball" size="1"/><explicitInput target="balls[0]" input="pulse"/>'
)
BALL = lems(LEAK + cell() + PULSE, ONE_BALL, "balls[0]/v")
