"""Flattened models do what jNeuroML does with their sources."""

import numpy as np
import pytest
from engine_runs import run_local, run_source
from xml_samples import GALLERY, flat, gallery_model

from nml_bridge.flatten import flatten_document, flatten_file
from nml_bridge.formats.lems.read.document import load_document

COARSE, FINE, SAMPLED = 0.01, 0.0025, 0.05


@pytest.mark.parametrize(
    ("name", "parameter"),
    [("channels", "E_leak_gated"), ("point_cells", "gL"), ("connections", "gbase_facilitating")],
)
def test_jneuroml_converges_to_the_flat_model(name, parameter):
    """Its error is of first order in the step, whereas that of a wrong term stays."""
    model = flatten_document(load_document(GALLERY / f"{name}.nml"), on_sets=False).with_settings(duration=12)
    origins = {n: state.origin.partition("/")[2] for n, state in model.states.items()}
    record = [n for n, origin in origins.items() if "[" not in origin and origin != "refractory"]
    coarse, fine = (
        run_source(GALLERY / f"{name}.nml", model.with_settings(dt=dt), record=record, record_every=SAMPLED)
        for dt in (COARSE, FINE)
    )

    def mostly(values):  # leaves out the few samples that fall on a jump
        return np.quantile(abs(values), 0.9)

    def not_converging(candidate):
        exact = run_local(candidate.with_settings(dt=0.0001), record=record, record_every=SAMPLED)
        for n in record:
            # An event snaps to the step grid, so the coarse run may hit its time by luck.
            two_steps_late = 2 * FINE * mostly(np.diff(exact[n])) / SAMPLED
            allowed = max(0.6 * mostly(coarse[n] - exact[n]), two_steps_late) + 2e-7 * abs(exact[n]).max()
            if mostly(fine[n] - exact[n]) > allowed:
                yield n

    assert list(not_converging(model)) == []
    assert list(not_converging(model.set({parameter: 1.01 * model.parameters[parameter].value}))) != []


def test_random_sources_fire_at_their_rate():
    model = gallery_model("random_sources").with_settings(dt=0.02, duration=8000, seed=1)
    sources = [name for name, event in model.events.items() if event.condition and "spike" in name]
    trace = run_local(model, record=[name for name in sources if "cells" not in name], record_every=100)
    counts = [len(times) for times in trace.events.values()]
    assert len(counts) == 6
    assert counts == pytest.approx([2000] * 6, abs=4 * 2000**0.5)


QUIRKS = """<Lems><Include file="Cells.xml"/><Include file="Networks.xml"/>
<ComponentType name="quirky" extends="baseSpikingCell">
    <Parameter name="x" dimension="none"/><Parameter name="level" dimension="voltage"/>
    <Constant name="MS" dimension="time" value="1ms"/><Constant name="pace" dimension="none" value="2"/>
    <EventPort name="own" direction="out"/>
    <Dynamics>
        <StateVariable name="signs" dimension="none"/><StateVariable name="late" dimension="none"/>
        <StateVariable name="early" dimension="none"/><StateVariable name="clock" dimension="time"/>
        <StateVariable name="cases" dimension="none"/><StateVariable name="sent" dimension="none"/>
        <ConditionalDerivedVariable name="unmatched" dimension="none">
            <Case condition="x .lt. 0" value="1"/></ConditionalDerivedVariable>
        <TimeDerivative variable="signs" value="(2*-x^2 + 2^x^2 - x^2)/MS"/>
        <TimeDerivative variable="early" value="late)/MS"/><TimeDerivative variable="late" value="1/MS"/>
        <TimeDerivative variable="clock" value="pace"/>
            <TimeDerivative variable="cases" value="(1 + unmatched)/MS"/>
        <OnStart><StateAssignment variable="early" value="late"/>
            <StateAssignment variable="late" value="5"/></OnStart>
        <OnCondition test="t .gt. 0.25*MS .and. sent .lt. 0.5">
            <StateAssignment variable="sent" value="1"/><EventOut port="own"/></OnCondition>
        <OnCondition test="t .lt. 0"><EventOut port="spike"/></OnCondition>
    </Dynamics>
</ComponentType>
<quirky id="quirky" x="3" level="1mV"/>
<iafCell id="cell" leakReversal="-65mV" thresh="0mV" reset="-65mV" C="20pF" leakConductance="2nS"/>
<expOneSynapse id="synapse" gbase="1nS" erev="0mV" tauDecay="50ms"/>
<network id="network"><population id="a" component="quirky" size="1"/>
    <population id="b" component="cell" size="1"/>
    <synapticConnection from="a[0]" to="b[0]" synapse="synapse" destination="synapses"/></network></Lems>"""


def test_precedence_start_order_unmatched_cases_and_default_ports_are_those_of_jlems(tmp_path):
    (tmp_path / "quirks.xml").write_text(QUIRKS)
    model = flatten_file(tmp_path / "quirks.xml").with_settings(dt=0.001, duration=1)
    theirs, ours = run_source(tmp_path / "quirks.xml", model), run_local(model)
    by_hand = {"signs": 18 + 64 - 9, "early": 10.5, "clock": 2, "cases": 1, "g_synapse": np.exp(-0.75 / 50)}
    assert {name: theirs[name][-1] for name in by_hand} == pytest.approx(by_hand, rel=2e-3)
    assert {name: ours[name][-1] for name in by_hand} == pytest.approx(by_hand, rel=1e-4)


def test_a_synapse_is_shared_by_parameters_and_not_by_state():
    cells = (
        '<iafCell id="cell" leakReversal="-65mV" thresh="-50mV" reset="-65mV" C="20pF"'
        ' leakConductance="2nS"/>'
    )
    links = "".join(f'<synapticConnection from="p[0]" to="p[{n}]" synapse="s"/>' for n in (1, 2))
    model = flat(
        f'{cells}<expOneSynapse id="s" gbase="1nS" erev="0mV" tauDecay="5ms"/>'
        f'<network id="n"><population id="p" component="cell" size="3"/>{links}</network>'
    )
    assert list(model.states) == ["v_0", "v_1", "v_2", "g_s_1", "g_s_2"]
    assert [name for name in model.parameters if name.endswith("_s")] == ["tauDecay_s", "gbase_s", "erev_s"]


HIDDEN = """<Lems><Include file="Cells.xml"/><Include file="Networks.xml"/>
<ComponentType name="plastic" extends="baseSynapse">
    <Constant name="MS" dimension="time" value="1ms"/><Constant name="gain" dimension="none" value="1"/>
    <Parameter name="twin" dimension="none"/>
    <Dynamics>
        <StateVariable name="weight" dimension="none"/><StateVariable name="t" dimension="time"/>
        <StateVariable name="twin" dimension="none"/><StateVariable name="total" dimension="none"/>
        <DerivedVariable name="i" exposure="i" dimension="current" value="0"/>
        <TimeDerivative variable="weight" value="gain/MS"/><TimeDerivative variable="twin" value="1/MS"/>
        <TimeDerivative variable="total" value="(twin + 2*t/MS)/MS"/>
    </Dynamics>
</ComponentType>
<plastic id="s" gain="3" twin="5"/><spikeGenerator id="clock" period="9ms"/>
<iafCell id="cell" leakReversal="-65mV" thresh="0mV" reset="-65mV" C="20pF" leakConductance="2nS"/>
<network id="network">
    <population id="a" component="clock" size="1"/><population id="b" component="cell" size="1"/>
    <synapticConnectionWD from="a[0]" to="b[0]" synapse="s" destination="synapses" weight="2" delay="0ms"/>
</network></Lems>"""


def test_names_that_are_given_twice_mean_what_they_do_in_jlems(tmp_path):
    (tmp_path / "hidden.xml").write_text(HIDDEN)
    model = flatten_file(tmp_path / "hidden.xml").with_settings(dt=0.001, duration=1)
    names = {state.origin.rpartition("/")[2]: name for name, state in model.states.items()}
    by_hand = {"weight": 2 + 3, "twin": 5 + 1, "total": 5 + 1}
    for trace in (run_source(tmp_path / "hidden.xml", model), run_local(model)):
        assert {local: trace[names[local]][-1] for local in by_hand} == pytest.approx(by_hand, rel=1e-3)
