"""What ten times the channels, cells or steps costs, from NeuroML to the trace, compilation included.

Each is timed in a new process, after its imports, so that no fixed cost flatters the ratio.
"""

from __future__ import annotations

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from measuring import Row, command

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
TIMED_RUN = """
import sys, time, nml_bridge
nml_bridge.run("LEMS_squid.xml", duration=1)
started = time.perf_counter()
nml_bridge.run(sys.argv[1], duration=float(sys.argv[2]), record_every=1)
print(time.perf_counter() - started)
"""


def network(cells: int) -> str:
    """A ring, in which each cell excites the next five after a delay."""
    connections = "\n".join(
        f'<connectionWD id="{5 * n + k}" preCellId="../ring[{n}]" postCellId="../ring[{(n + k + 1) % cells}]"'
        f' weight="1" delay="{k + 1}ms"/>'
        for n in range(cells)
        for k in range(5)
    )
    return f"""<neuroml id="ring">
        <include href="squid.cell.nml"/>
        <expTwoSynapse id="synapse" gbase="2nS" erev="0mV" tauRise="0.2ms" tauDecay="2ms"/>
        <pulseGenerator id="drive" delay="1ms" duration="1000ms" amplitude="100pA"/>
        <network id="net" type="networkWithTemperature" temperature="6.3degC">
            <population id="ring" component="squid" size="{cells}"/>
            <projection id="next" presynapticPopulation="ring"
                    postsynapticPopulation="ring" synapse="synapse">
                {connections}
            </projection>
            <explicitInput target="ring[0]" input="drive"/>
        </network>
    </neuroml>"""


def cell(channels: int) -> str:
    """No two of its rates have the same slope, so no exponential is shared."""
    gated = "\n".join(
        f"""<ionChannelHH id="k{n}" conductance="10pS" species="k"><gateHHrates id="n" instances="4">
            <forwardRate type="HHExpLinearRate" rate="0.1per_ms" midpoint="-55mV" scale="{10 + n / 997}mV"/>
            <reverseRate type="HHExpRate" rate="0.125per_ms" midpoint="-65mV" scale="-{70 + n / 991}mV"/>
        </gateHHrates></ionChannelHH>"""
        for n in range(channels)
    )
    densities = "\n".join(
        f'<channelDensity id="d{n}" ionChannel="k{n}" condDensity="0.1 mS_per_cm2" erev="-77mV" ion="k"/>'
        for n in range(channels)
    )
    return f"""<neuroml id="channels">{gated}
        <cell id="cell">
            <morphology id="shape"><segment id="0">
                <proximal x="0" y="0" z="0" diameter="18"/><distal x="0" y="0" z="0" diameter="18"/>
            </segment></morphology>
            <biophysicalProperties id="properties"><membraneProperties>{densities}
                <spikeThresh value="0mV"/><specificCapacitance value="1 uF_per_cm2"/>
                <initMembPotential value="-65mV"/>
            </membraneProperties><intracellularProperties/></biophysicalProperties>
        </cell>
    </neuroml>"""


def scaling(folder: Path) -> Iterator[Row]:
    shutil.copytree(FIXTURES, folder, dirs_exist_ok=True)

    def seconds(text: str, duration: float) -> float:
        (folder / "scaled.nml").write_text(text)
        run = command(folder, sys.executable, "-c", TIMED_RUN, "scaled.nml", duration)
        return min(float(run().stdout) for _ in range(3))

    for what, build, few in (
        ("channels", cell, 10),
        ("channels", cell, 100),
        ("cells", network, 10),
        ("cells", network, 50),
    ):
        times = seconds(build(10 * few), 100), seconds(build(few), 100)
        yield Row(f"{10 * few:,} {what}, 100 ms", f"{few} {what}", *times, "s", at_most=12)
    one = (FIXTURES / "squid.net.nml").read_text()
    yield Row("30 million steps", "3 million", seconds(one, 300_000), seconds(one, 30_000), "s", at_most=12)
