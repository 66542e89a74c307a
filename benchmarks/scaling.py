"""What ten times the channels, compartments, cells, connections, projections or steps cost, up to the trace.

Each is timed in a new process, after its imports, so that no fixed cost flatters the ratio.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

from cables import axon, cable_cell
from measuring import HERE, Bench, Row, command
from networks import Network

TIMED_RUN = """
import re, sys, time, nml_bridge
nml_bridge.run("LEMS_squid.xml", duration=1)
started = time.process_time()
nml_bridge.run(sys.argv[1], duration=float(sys.argv[2]), record_every=1)
print(time.process_time() - started, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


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


def _measured(bench: Bench, text: str, duration: float) -> tuple[float, float]:
    """The shortest of three times in seconds, and the peak of memory in MB."""
    run = command(bench.folder, sys.executable, "-c", TIMED_RUN, bench.written("scaled.nml", text), duration)
    seconds, kibibytes = zip(*(map(float, run().stdout.split()) for _ in range(3)), strict=True)
    return min(seconds), max(kibibytes) * 1024 / 1e6


def scaling(bench: Bench) -> Iterator[Row]:
    for what, build, few in (
        ("channels", cell, 10),
        ("channels", cell, 100),
        ("compartments", lambda count: cable_cell(axon(count)), 10_000),
        ("cells", lambda count: Network.random(count, 5).of_squid(), 50),
        ("cells", lambda count: Network.random(count, 5).of_squid(), 1000),
        ("connections", lambda count: Network.random(1000, count // 1000).of_iaf(), 20_000),
        ("projections", lambda count: Network.random(1000, count // 100).of_iaf(count), 1000),
    ):
        duration = 10 if what == "compartments" else 100
        sizes = (_measured(bench, build(count), duration) for count in (10 * few, few))
        times, peaks = zip(*sizes, strict=True)
        yield Row(f"{10 * few:,} {what}, {duration} ms", f"{few:,} {what}", *times, "s", at_most=12)
        if few >= 1000:
            yield Row("the peak memory of these", f"{few:,} {what}", *peaks, "MB", at_most=12)
    one = (HERE.parent / "fixtures/squid.net.nml").read_text()
    times = (_measured(bench, one, duration)[0] for duration in (300_000, 30_000))
    yield Row("30 million steps", "3 million", *times, "s", at_most=12)
