"""What we write, as users take it to NEURON, and what we tell them where it cannot work."""

import math
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from neuron_samples import BALL, DENSITY, LEAK, ONE_BALL, PULSE, cell, lems
from small_models import event, flat

from nml_bridge import BridgeError, limits, load, run, to_neuroml
from nml_bridge.engines.jneuroml.java import jneuroml
from nml_bridge.engines.neuron.toolchain import Toolchain
from nml_bridge.formats.lems.portability.notices import portability_notices
from nml_bridge.formats.lems.portability.spellings import as_meant, as_one_comparison
from nml_bridge.formats.lems.write.flat_lems import flat_lems, write_lems
from nml_bridge.lift.driver import lift
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import transform
from nml_bridge.model.parsing import parse_condition

# Each line holds something that the exporter, or NMODL, would get wrong if it were written plainly.
AWKWARD = flat(
    {"C": "1 uF_per_cm2", "I": "2 uA_per_cm2", "threshold": "-60 mV", "lambda": "2", "Dw": "1 mV_per_ms"},
    {
        "side": "Piecewise((abs(-lambda), (t < 100) | (v > 0)), (0, True))",
        "i": "side/2",
        "level": "v/10",
        "w0": "count*lambda",
        "long": " + ".join(f"lambda/{2**n}" for n in range(1, 60)),
    },
    {
        "v": "I/C*i; -70 [mV]",
        "w": "Dw*long; level [mV]",
        "count": "0; 0",
        "y": "w0; 0",
    },
    {"spike": event("(v >= threshold) & (count < 2)", "v = -70; count = count + 1")},
    step=0.01,
    duration=16,
    name="hh",
)


@pytest.mark.neuron
def test_awkward_flat_lems_runs_in_neuron_as_users_run_it():
    text, notices = flat_lems(AWKWARD)
    assert notices == ()
    with jneuroml(["L.xml", "-neuron", "-nogui"], {"L.xml": text}, None) as exporter:
        exporter.wait()
        Toolchain(exporter.folder, 600).compile()
        subprocess.run([sys.executable, "L_nrn.py"], cwd=exporter.folder, check=True, capture_output=True)
        _, v, w, count, y = np.loadtxt(exporter.folder / "hh.dat")[-1]
    # v rises at 2 mV/ms and is reset at 5 and 10 ms; w rises at 2 mV/ms from -7 mV.
    assert (1000 * v, 1000 * w, count, y) == pytest.approx((-58, 25, 2, 2 * 5 + 4 * 6), abs=0.15)


def test_awkward_flat_lems_reads_back_with_its_names_and_formulas(tmp_path):
    (tmp_path / "L.xml").write_text(write_lems(AWKWARD))
    back = load(tmp_path / "L.xml")
    assert back.parameters.keys() == AWKWARD.parameters.keys()
    assert back.states.keys() == AWKWARD.states.keys()
    assert back.parameters["C"].coherent == pytest.approx(0.01)
    assert back.derived["side"].expression == AWKWARD.derived["side"].expression
    assert [e.condition for e in back.events.values()] == [AWKWARD.events["spike"].condition]


@pytest.mark.parametrize(
    "text",
    ["a >= b", "a <= b", "Eq(a, b)", "Ne(a, b)", "(a > b) | (a < 0)", "((a > 0) | (b <= a)) & (b < 30)"],
)
def test_a_condition_as_one_comparison_is_exact_and_reads_back(text):
    condition = parse_condition(text)
    spelled = as_one_comparison(condition)
    assert spelled.op == ">"
    assert transform(spelled, as_meant) == condition
    for a, b in product((-1e300, -40.0, 0.0, 1e-300, 30.0, math.nextafter(30.0, 0)), repeat=2):
        assert bool(evaluate(spelled, {"a": a, "b": b})) == bool(evaluate(condition, {"a": a, "b": b}))


def test_more_parameters_than_one_element_holds_are_read_back(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "XML_ATTRIBUTES", 20)
    rates = {f"r{n}": f"{n} per_ms" for n in range(1, 30)}
    model = flat(rates, states={"x": " + ".join(rates) + "; 0"})
    (tmp_path / "L.xml").write_text(write_lems(model))
    values = {name: parameter.coherent for name, parameter in load(tmp_path / "L.xml").parameters.items()}
    assert values == {f"r{n}": n for n in range(1, 30)}


def test_a_file_larger_than_we_read_is_not_written(monkeypatch):
    monkeypatch.setattr(limits, "XML_ELEMENTS", 20)
    with pytest.raises(BridgeError, match="elements, and the limit is 20"):
        write_lems(AWKWARD)


def custom(dynamics, head="", base="baseCellMembPotCap", values='C="1pF"', path="v"):
    kind = f"""<ComponentType name="own" extends="{base}">{head}<Dynamics>
        <StateVariable name="v" dimension="voltage" exposure="v"/>{dynamics}</Dynamics></ComponentType>"""
    return lems(
        f'{kind}<own id="c" {values}/>', '<population id="q" component="c" size="1"/>', f"q[0]/{path}"
    )


RESET = '<OnCondition test="v .geq. 0"><StateAssignment variable="v" value="0"/></OnCondition>'
LONE_CASE = '<ConditionalDerivedVariable name="x"><Case value="1"/></ConditionalDerivedVariable>'


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (custom("", base="baseCellMembPot", values=""), "cannot record q[0]/v"),
        (custom(LONE_CASE), "a <Case> that has no condition"),
        (custom(RESET), "watches only one"),
        (custom('<DerivedVariable name="x" value="abs(1)"/>'), "abs()"),
        (custom('<DerivedVariable name="step" value="1"/>'), "keeps for itself: step"),
        (custom("", '<Constant name="q" dimension="charge" value="1C"/>'), "q (charge)"),
        (BALL.replace("balls[0]/v", "balls[0]/spiking"), "cannot record balls[0]/spiking"),
        (BALL.replace('"shape">', '"shape"><notes>n</notes>'), "cannot load <notes> in <morphology>"),
        (BALL.replace('id="g"', 'id="g" segment="0"'), "the attribute segment of <channelDensity>"),
        (BALL.replace("<ionChannelHH", '<ionChannel species="k"'), "whose species the exporter misses"),
        (BALL.replace('"bio">', '"bio"><annotation/>'), "<annotation> in <biophysicalProperties>"),
        (
            BALL.replace('pS"/>', 'pS"><property tag="a" value="b"/></ionChannelHH>'),
            "<property> in <ionChannelHH>",
        ),
    ],
)
def test_what_cannot_work_is_named(text, said):
    (notice,) = portability_notices(text)
    assert said in notice


@pytest.mark.neuron
def test_a_gate_of_a_custom_type_starts_and_runs_in_neuron():
    derived = {"level": "1/(1 + exp(-(v + 40)/8))"}
    states = {"v": "g*x/(e + x)*(-80 - v)/C; -60 [mV]", "x": "(level - x)/5; level"}
    model = flat({"g": "1 nS", "C": "1 pF", "e": "2"}, derived, states, step=0.005, duration=20)
    lifted = lift(model)
    assert 'extends="baseVoltageDepVariable"' in lifted.neuroml
    assert portability_notices(lifted.neuroml) == []
    ours, theirs = (run(model, engine=engine, record="v")["v"] for engine in ("local", "neuron"))
    assert ours[-1] < -65 and theirs == pytest.approx(ours, abs=0.01)


def test_what_works_gets_no_notice():
    assert portability_notices(custom("")) == portability_notices(BALL) == []


def test_the_simulation_records_by_paths_that_the_exporter_follows(tmp_path):
    pool = """<decayingPoolConcentrationModel id="pool" ion="ca" restingConc="1mM" decayConstant="5ms"
        shellThickness="1um"/>"""
    species = """<species id="ca" ion="ca" concentrationModel="pool" initialConcentration="2mM"
        initialExtConcentration="2mM"/><resistivity"""
    paths = ("balls[0]/synapses:pulse:0/i", "balls[0]/bio/intracellularProperties/ca/pool/concentration")
    parts = LEAK + pool + cell(densities=DENSITY).replace("<resistivity", species) + PULSE
    (tmp_path / "in.xml").write_text(lems(parts, ONE_BALL, *paths))
    to_neuroml(tmp_path / "in.xml", output=tmp_path / "out.nml", sim=tmp_path / "sim.xml")
    (file,) = load(tmp_path / "sim.xml").outputs
    assert [column.origin for column in file.columns] == ["balls[0]/pulse/i", "balls[0]/caConc"]
