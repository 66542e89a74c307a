"""The NeuroML of a .mod file: its elements, its validity, and the density that its notes give."""

import math
import re
import shutil

import pytest
from lxml import etree
from mod_samples import SAMPLES, channel, synapse

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning
from nml_bridge.engines.jneuroml.validation import validate
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.parsing import parse

pytestmark = [pytest.mark.nmodl, pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")]
CALCIUM = "USEION ca READ cai, cao WRITE ica"


def written(path, **options):
    return etree.fromstring(nml_bridge.to_neuroml(path, **options).encode())


def shape(item):
    return [
        (etree.QName(part).localname, {k: v.replace(" ", "") for k, v in part.attrib.items()})
        for part in item.iter()
        if not part.tag.endswith("notes")
    ]


def test_a_channel_comes_out_as_a_person_would_write_it(fixtures):
    (ours,), (theirs,) = (
        written(fixtures / "squid_k.mod"),
        etree.parse(fixtures / "squid_k.channel.nml").getroot(),
    )
    assert shape(ours) == shape(theirs)
    assert "J Physiol 117" in ours[0].text
    assert 'ionChannel="squid_k" ion="k" condDensity="0.036 S_per_cm2" erev="-77 mV"/>' in ours[0].text


def test_the_notes_follow_an_edit_and_a_conductance_of_zero_erases_nothing(fixtures):
    (ours,) = written(fixtures / "squid_k.mod", values={"gbar": 0, "ek": -90})
    assert 'condDensity="0 S_per_cm2" erev="-90 mV"' in ours[0].text
    assert shape(ours) == shape(written(fixtures / "squid_k.mod")[0])


def test_every_form_of_channel_has_gates_and_is_valid(tmp_path):
    roots = [written(SAMPLES / f"{name}.mod") for name in ("statements", "stepped", "schemes", "markov")]
    channels = {item.get("id"): item for root in roots for item in root if "ionChannel" in item.tag}
    kinds = {
        name: [gate.get("type") or etree.QName(gate).localname for gate in item[1:]]
        for name, item in channels.items()
    }
    assert kinds["statements_na"] == ["q10ConductanceScaling", "gateHHtauInf", "gateFractional"]
    assert kinds["statements_k"] == ["gateHHrates", "gateHHInstantaneous", "gateHHInstantaneous"]
    assert kinds["schemes_k"] == ["q10ConductanceScaling", "gateHHInstantaneous"]
    assert (kinds["markov"], channels["markov"].tag.endswith("}ionChannelKS")) == (["gateKS"], True)
    order = ("ionChannelHH", "ionChannelKS", "ComponentType")
    whole = roots[0]
    whole[:] = sorted(
        (item for root in roots for item in root), key=lambda i: order.index(etree.QName(i).localname)
    )
    (tmp_path / "all.nml").write_bytes(etree.tostring(whole))
    validate(tmp_path / "all.nml")


@pytest.mark.parametrize(
    ("tag", "current"),
    [
        ("channelDensity", "ica = (1e-4)*70*m*2^(celsius/10)*(2*v - 240)"),
        ("channelDensityNernst", "ica = gbar*m*(v - 8314.46*(celsius + 273.15)/192970.6*log(cao/cai))"),
        (
            "channelDensityGHK",
            "x = v*192970.6/8314.46/(celsius + 273.15) ica = 0.02*m*x*(cai - cao*exp(-x))/(1 - exp(-x))",
        ),
        (
            "channelDensityGHK2",
            "y = 25/293.15*(celsius + 273.15)/2 x = v/y ica = -gbar*m*y*(1 - cai/cao*exp(x))*x/(exp(x) - 1)",
        ),
    ],
)
def test_in_a_cell_the_density_of_the_notes_carries_the_files_current(tag, current, tmp_path):
    path = channel(tmp_path, current=current, parameters="cai cao ica")
    path.write_text(path.read_text().replace("USEION k READ ek WRITE ik", CALCIUM))
    nml_bridge.to_neuroml(path, output=tmp_path / "sample.nml")
    (density,) = re.findall(rf"<{tag} .*/>", etree.parse(tmp_path / "sample.nml").getroot()[0][0].text)
    (tmp_path / "cell.nml").write_text(
        f"""<neuroml id="cell"><include href="sample.nml"/>
        <fixedFactorConcentrationModel id="pool" ion="ca" restingConc="1e-3mM" decayConstant="1ms"
            rho="0 mol_per_m_per_A_per_s"/>
        <cell id="cell"><morphology id="shape"><segment id="0">
            <proximal x="0" y="0" z="0" diameter="10"/><distal x="0" y="0" z="0" diameter="10"/>
        </segment></morphology><biophysicalProperties id="b"><membraneProperties>{density}
            <spikeThresh value="0mV"/><specificCapacitance value="1uF_per_cm2"/>
            <initMembPotential value="-20mV"/>
        </membraneProperties><intracellularProperties><species id="ca" ion="ca" concentrationModel="pool"
            initialConcentration="1e-3mM" initialExtConcentration="2mM"/>
        </intracellularProperties></biophysicalProperties></cell></neuroml>"""
    )
    cell = nml_bridge.load(tmp_path / "cell.nml", temperature="30degC")
    x = {"cai": 1e-3, "cao": 2, "v": -20, "celsius": 30, "gbar": 0.01, "m": 1 / (1 + math.exp(2))}
    for name, formula in re.findall(r"(\w+) = (.*?)(?= \w+ =|$)", current):
        x[name] = evaluate(parse(formula), x)
    # 1 mA/cm2 on 1 uF/cm2 is 1000 mV/ms.
    assert evaluate(cell.states["v"].derivative, cell.start_values()) == pytest.approx(
        -1000 * x["ica"], rel=1e-5
    )


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        ({"derivative": "m' = (1/(1 + exp(ek - v)) - m)/2"}, "depends on ek"),
        ({"neuron": "USEION na READ nai", "current": "ik = gbar*m*nai*(v - ek)"}, "depends on nai"),
        ({"current": "ik = gbar*m*(exp(v/30) - 1)"}, "not an open fraction times"),
        ({"parameters": "a = 0 b = 0", "current": "ik = (a*m + b*m*m*v^2 + a)*(v - ek)"}, "is zero"),
    ],
)
def test_what_neuroml_would_get_wrong_is_refused(blocks, words, tmp_path):
    with pytest.raises(BridgeError, match=words):
        written(channel(tmp_path, **blocks))


def test_a_start_away_from_steady_state_is_said(tmp_path):
    with pytest.warns(BridgeWarning, match="'m' starts at 0, .* steady state"):
        written(channel(tmp_path, initial="m = 0"))


def test_a_linear_pool_is_a_standard_one(tmp_path):
    (tmp_path / "pool.mod").write_text(
        "NEURON { SUFFIX pool USEION ca READ ica WRITE cai } ASSIGNED { ica } STATE { cai }\n"
        "INITIAL { cai = 2e-4 } BREAKPOINT { SOLVE flow METHOD cnexp }\n"
        "DERIVATIVE flow { cai' = -0.5*ica + (1e-4 - cai)/20 }"
    )
    notes, pool = written(tmp_path / "pool.mod")
    assert 'initialConcentration="0.0002 mM"' in notes.text
    assert shape(pool)[0][0] == "fixedFactorConcentrationModel"
    # 0.5 mM/ms for each mA/cm2 is 500 mol/m3/s for 10 A/m2.
    numbers = [pool.get(name) for name in ("restingConc", "decayConstant", "rho")]
    assert numbers == ["0.0001 mM", "20 ms", "50 mol_per_m_per_A_per_s"]


def test_exponential_synapses_are_standard_ones(tmp_path):
    (one,) = written(synapse(tmp_path, "g (uS)", "g*(v - e)", "g' = -g/3", "g = g + w"))
    assert shape(one) == [
        ("expOneSynapse", {"id": "Syn", "gbase": "1000nS", "erev": "-5mV", "tauDecay": "3ms"})
    ]
    (two,) = written(synapse(tmp_path, "a b", "(b - a)*(v - e)", "a' = -a b' = -b/2", "a = a + w b = b + w"))
    # exp(-t/2) - exp(-t) peaks at 1/4.
    numbers = {"gbase": "250nS", "erev": "-5mV", "tauDecay": "2ms", "tauRise": "1ms"}
    assert shape(two) == [("expTwoSynapse", {"id": "Syn", **numbers})]
    unlike = written(
        synapse(tmp_path, "a b", "(b - a)*(v - e)", "a' = -a b' = -b/2", "a = a + w b = b + 2*w")
    )
    assert {etree.QName(item).localname for item in unlike} == {"Syn_type", "ComponentType"}


def test_inspect_shows_the_gates(command, fixtures, tmp_path):
    done = command("inspect", shutil.copy(fixtures / "squid_k.mod", tmp_path))
    assert done.status == 0
    assert re.search(r"n(\^|\*\*)4", done.out)


def test_a_nudged_potential_and_a_current_that_is_switched_off_are_no_obstacle(tmp_path):
    path = channel(
        tmp_path,
        neuron="NONSPECIFIC_CURRENT y",
        parameters="gating = 0",
        current="ik = gbar*m*(v - ek) if (gating != 0) { y = m }",
        derivative="LOCAL b if (v == -30) { v = v + 0.0001 } x = 0.2*(v + 30)/(1 - exp(-(v + 30)/5))"
        " b = exp(-v/20) m' = x*(1 - m) - b*m",
    )
    (only,) = written(path)
    numbers = {"rate": "1per_ms", "midpoint": "-30mV", "scale": "5mV"}
    assert (only.get("id"), shape(only)[2]) == (
        "sample",
        ("forwardRate", {"type": "HHExpLinearRate", **numbers}),
    )
