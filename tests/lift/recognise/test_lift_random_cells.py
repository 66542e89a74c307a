"""Random Hodgkin-Huxley cells come back with the same structure and numbers."""

from dataclasses import replace

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from xml_samples import elements, flat, number, schema_errors
from yaml_samples import read

from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.yaml import write_model
from nml_bridge.lift.driver import lift

VOLTAGE, RATE, TIME = {"mV": 1, "V": 1000}, {"per_ms": 1, "per_s": 1e-3, "Hz": 1e-3}, {"ms": 1, "s": 1000}
DENSITY = {"mS_per_cm2": 1, "S_per_m2": 0.1, "S_per_cm2": 1000}
PARTS = {
    "gateHHrates": ("forwardRate", "reverseRate"),
    "gateHHtauInf": ("timeCourse", "steadyState"),
    "gateHHratesInf": ("forwardRate", "reverseRate", "steadyState"),
    "gateHHratesTau": ("forwardRate", "reverseRate", "timeCourse"),
    "gateHHInstantaneous": ("steadyState",),
}


@st.composite
def quantity(draw, low, high, units, signed=False):
    unit, factor = draw(st.sampled_from(sorted(units.items())))
    value = (
        draw(st.integers(int(low * 100), int(high * 100)))
        / 100
        * (draw(st.sampled_from([1, -1])) if signed else 1)
    )
    return f"{value / factor:.9f}{unit}"


@st.composite
def part(draw, tag):
    if tag == "timeCourse":
        return f'<timeCourse type="fixedTimeCourse" tau="{draw(quantity(0.1, 50, TIME))}"/>'
    ending, rate = (
        ("Variable", quantity(0.1, 1, {"": 1})) if tag == "steadyState" else ("Rate", quantity(0.01, 9, RATE))
    )
    shape = draw(st.sampled_from(["HHExp", "HHSigmoid", "HHExpLinear"]))
    midpoint, scale = draw(quantity(-90, 20, VOLTAGE)), draw(quantity(3, 80, VOLTAGE, signed=True))
    return f'<{tag} type="{shape}{ending}" rate="{draw(rate)}" midpoint="{midpoint}" scale="{scale}"/>'


@st.composite
def gate(draw, name):
    kind = draw(st.sampled_from(sorted(PARTS)))
    choices = [
        "",
        '<q10Settings type="q10Fixed" fixedQ10="1.8"/>',
        '<q10Settings type="q10ExpTemp" q10Factor="2.3" experimentalTemp="21degC"/>',
    ]
    q10 = "" if kind == "gateHHInstantaneous" else draw(st.sampled_from(choices))
    parts = "".join(draw(part(tag)) for tag in PARTS[kind])
    return f'<gate id="{name}" type="{kind}" instances="{draw(st.integers(1, 4))}">{q10}{parts}</gate>'


@st.composite
def cells(draw):
    channels, densities = "", ""
    for n in range(draw(st.integers(1, 3))):
        gates = "".join(draw(gate(name)) for name in "mh"[: draw(st.integers(0, 2))])
        channels += f'<ionChannelHH id="channel{n}" conductance="10pS">{gates}</ionChannelHH>'
        density, reversal = draw(quantity(0.01, 200, DENSITY)), draw(quantity(-100, 120, VOLTAGE))
        densities += (
            f'<channelDensity id="d{n}" ionChannel="channel{n}" condDensity="{density}"'
            f' erev="{reversal}" ion="k"/>'
        )
    size = f'x="0" z="0" diameter="{draw(st.integers(5, 90))}"'
    return f"""{channels}<cell id="cell"><morphology id="shape"><segment id="0">
        <proximal y="0" {size}/><distal y="{draw(st.sampled_from([0, 37]))}" {size}/></segment></morphology>
        <biophysicalProperties id="properties"><membraneProperties>{densities}<spikeThresh value="0mV"/>
        <specificCapacitance value="1uF_per_cm2"/><initMembPotential value="-64.5mV"/></membraneProperties>
        </biophysicalProperties></cell><network id="bath" type="networkWithTemperature" temperature="30degC">
        <population id="p" component="cell" size="1"/></network>"""


def description(text):
    """The kinds of every density's parts, and their numbers, both in order."""
    channels, kinds, numbers = {item.id: item for item in elements(text, "ionChannelHH")}, [], []
    for density in elements(text, "channelDensity"):
        for item in (density, *list(channels[density.get("ionChannel")].walk())[1:]):
            kinds.append(type_name(item))
            numbers += [
                number(item, a)
                for a in sorted(item.attributes)
                if a not in ("id", "type", "ion", "ionChannel")
            ]
    return kinds, numbers


@settings(max_examples=40, phases=[Phase.generate])
@given(cells())
def test_structure_and_numbers_return_with_the_block_and_without(body):
    source = f'<neuroml id="random">{body}</neuroml>'
    model, (kinds, numbers) = read(write_model(flat(source))), description(source)
    for version in (model, replace(model, outline=None)):
        text = lift(version).neuroml
        assert description(text) == (kinds, pytest.approx(numbers, rel=1e-11, abs=1e-11))
        assert schema_errors(text) == []
