"""The NeuroML of a .mod file must be right beside other parts, and with other values than the file's."""

import math
import re

import pytest
from lxml import etree
from mod_samples import SAMPLES, channel, pool, synapse

import nml_bridge
from nml_bridge import BridgeWarning
from nml_bridge.engines.jneuroml.validation import validate
from nml_bridge.model.evaluate import evaluate

pytestmark = [pytest.mark.nmodl, pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")]
SQUARE = "-0.5*ica - cai*cai/limit"
CELL = """<neuroml id="cell">{includes}<{tag} id="cell"><morphology id="shape"><segment id="0">
    <proximal x="0" y="0" z="0" diameter="10"/><distal x="0" y="0" z="0" diameter="10"/>
</segment></morphology><biophysicalProperties{two} id="b"><membraneProperties{two}>{densities}
    <spikeThresh value="0mV"/><specificCapacitance value="1uF_per_cm2"/><initMembPotential value="-20mV"/>
</membraneProperties{two}><intracellularProperties{two}>{species}<resistivity value="100 ohm_cm"/>
</intracellularProperties{two}></biophysicalProperties{two}></{tag}></neuroml>"""


def cell_of(*paths, two=""):
    """Write a cell with the densities and species that the notes of the converted files give."""
    notes = ""
    for path in paths:
        nml_bridge.to_neuroml(path, output=path.with_suffix(".nml"))
        notes += "".join(etree.parse(path.with_suffix(".nml")).getroot().itertext())
    (cell := paths[0].with_name("cell.nml")).write_text(
        CELL.format(
            includes="".join(f'<include href="{path.stem}.nml"/>' for path in paths),
            tag=f"cell{two}",
            two=two,
            densities="".join(re.findall("<channelDensity.*/>", notes)),
            species="".join(re.findall("<species.*/>", notes)),
        )
    )
    return cell


def carrying(ion, folder):
    path = channel(folder, current="ik = gbar*m*(v - 40)", initial="m = 0.5", derivative="m' = 0.5 - m")
    text = path.read_text().replace("k READ ek WRITE ik", f"{ion} WRITE ik VALENCE 2")
    path.write_text(text.replace("ik", f"i{ion}"))
    return path


def pool_slopes(model):
    start = model.start_values()
    pools = {
        state.origin: state for state in model.states.values() if state.origin.endswith("/concentration")
    }
    return {origin.split("/")[-3]: evaluate(state.derivative, start) for origin, state in pools.items()}


def test_a_renamed_ion_still_fills_its_pool(tmp_path):
    with pytest.warns(BridgeWarning, match="'cal' is written as NeuroML's 'ca'"):
        cell = cell_of(carrying("cal", tmp_path), pool(tmp_path, ion="cal"))
    assert pool_slopes(nml_bridge.load(cell)) == pytest.approx({"ca": 0.5 * 0.01 * 0.5 * 60})


def test_the_second_calcium_has_a_pool_and_a_type_of_its_own(tmp_path):
    first, second = pool(tmp_path, "first", slope=SQUARE), pool(tmp_path, "second", "ca2", SQUARE)
    model = nml_bridge.load(cell_of(carrying("ca2", tmp_path), first, second, two="2CaPools"))
    assert pool_slopes(model) == pytest.approx({"ca": -1e-5, "ca2": 0.15 - 1e-5})


def test_a_gate_follows_the_calcium_that_it_reads(tmp_path):
    blocks = {"parameters": "ca2i", "derivative": "m' = ca2i/(ca2i + 0.001) - m"}
    text = nml_bridge.to_neuroml(channel(tmp_path, neuron="USEION ca2 READ ca2i VALENCE 2", **blocks))
    assert set(re.findall(r"caConc\w*", text)) == {"caConc2"}


def test_a_pool_with_shells_keeps_its_diameter_as_an_attribute(tmp_path):
    text = (SAMPLES / "shells.mod").read_text().replace("WRITE cai, ica", "WRITE cai")
    (path := tmp_path / "shells.mod").write_text(text.replace("ica = pumped", "").replace(" - counted", ""))
    with pytest.warns(BridgeWarning, match="'diam', so it is fixed at 2 um"):
        assert ' diam_="2 um"' in nml_bridge.to_neuroml(path, values={"diam": 2})


def test_a_custom_pool_keeps_the_branch_of_a_switch(tmp_path):
    path = pool(tmp_path, slope=f"{SQUARE.replace('/limit', '')} - (limit > 0)*cai")
    (tmp_path / "off.nml").write_text(nml_bridge.to_neuroml(path).replace('limit="0.001"', 'limit="0"'))
    model = nml_bridge.load(tmp_path / "off.nml")
    (state,) = (state for state in model.states.values() if state.origin == "concentration")
    assert evaluate(state.derivative, model.start_values()) == pytest.approx(-1e-8)


def test_a_custom_synapse_keeps_the_branches_of_a_switch_and_of_its_weight(tmp_path):
    arrival = "if (scale > 0 && w > 0.5) { g = g + scale*w } else { g = 7 }"
    text = nml_bridge.to_neuroml(synapse(tmp_path, "g", "g*g*v", "g' = -g", arrival, parameters="scale = 2"))
    for scale, weight, expected in ((2, 1, 2), (0, 1, 7), (2, 0.1, 7)):
        (tmp_path / "syn.nml").write_text(text.replace('scale="2"', f'scale="{scale}"'))
        model = nml_bridge.load(tmp_path / "syn.nml").set(weight=weight)
        ((_, new),) = (item for event in model.events.values() for item in event.affect)
        assert evaluate(new, model.start_values()) == expected


def test_the_density_is_the_one_that_a_script_gives(tmp_path):
    path = channel(tmp_path, current="ik = gbar*0.4*m*(v - ek)")
    nml_bridge.to_neuroml(path, output=tmp_path / "k.nml", values={"gbar": 0})
    assert nml_bridge.load(tmp_path / "k.nml").set(v=0).start_values()["fopen"] == pytest.approx(0.4 * 0.5)
    assert 'condDensity="0.01 S_per_cm2"' in nml_bridge.to_neuroml(path)
    path = channel(tmp_path, current="ik = gbar*0.001*m*(v - ek)")
    assert "The density is 0.001 times the file's gbar" in nml_bridge.to_neuroml(path, values={"gbar": 0})


def test_a_block_and_plasticity_are_neuromls_own(tmp_path):
    path = synapse(
        tmp_path,
        "a b r u",
        "(b - a)*(v - e)/(2 + mg*exp(-0.0625*v)/2)",
        "a' = -a b' = -b/2 r' = (1 - r)/100 u' = (0.2 - u)/50",
        "a = a + w*r*u b = b + w*r*u r = r - r*u u = u + 0.2*(1 - u)",
        parameters="mg = 1.2 (mM)",
        initial="r = 1 u = 0.2",
    )
    nml_bridge.to_neuroml(path, output=tmp_path / "syn.nml")
    validate(tmp_path / "syn.nml")
    (written,) = etree.parse(tmp_path / "syn.nml").getroot()
    _, plasticity, block = written
    # exp(-t/2) - exp(-t) peaks at 1/4, and the block is at most 1/2.
    assert (etree.QName(written).localname, written.get("gbase")) == ("blockingPlasticSynapse", "125 nS")
    assert plasticity.values() == ["tsodyksMarkramDepFacMechanism", "0.2", "100 ms", "50 ms"]
    assert block.values() == ["voltageConcDepBlockMechanism", "mg", "1.2 mM", "4 mM", "16 mV"]


def test_jneuroml_starts_gates_that_take_the_logarithm_of_calcium(tmp_path):
    steady = "1/(1 + exp(-(v + 140 + 30*log10(cai))/10))"
    path = channel(
        tmp_path,
        neuron="USEION ca READ cai",
        parameters="cai",
        states="m h",
        initial=f"m = {steady} h = m",
        derivative=f"m' = ({steady} - m)/4 h' = {steady}^2 - h*h",  # no gate has the second
        current="ik = gbar*m*h*(v - ek)",
    )
    options = {"engine": "jneuroml", "duration": "0.002ms", "dt": "0.001ms", "record": ["v"]}
    trace = nml_bridge.run(cell_of(path, pool(tmp_path)), **options)
    # Both start half open, and 1 mA/cm2 on 1 uF/cm2 is 1000 mV/ms.
    assert math.isclose(trace["v"][-1], -20 - 0.002 * 1000 * 0.01 * 0.25 * 57, abs_tol=0.002)


def test_a_synapse_that_is_undefined_at_zero_volts_is_given_a_value_there(tmp_path):
    path = synapse(tmp_path, "g", "g*v/(1 - exp(-v/13))", "g' = -g", "g = g + w")
    nml_bridge.to_neuroml(path, output=tmp_path / "syn.nml")
    model = nml_bridge.load(tmp_path / "syn.nml")
    assert model.set(v=0).start_values()["i"] == 0
    assert model.set(v=13, g=1).start_values()["i"] == pytest.approx(-13000 / (1 - math.exp(-1)))
