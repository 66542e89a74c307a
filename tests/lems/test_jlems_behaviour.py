"""What the writer relies on jLEMS to do, held against the jar with LEMS written by hand."""

import math

import numpy as np
import pytest

from nml_bridge.engines.jneuroml.java import jneuroml
from nml_bridge.errors import BridgeError

FORMULAS = {
    "2^3^2": 64,
    "-three^2": -9,
    "2*-three^2": 18,
    "log(10)": math.log(10),
    "H(0)": 0.5,
    "ceil(-1.5)": -1,
    "1 + 1e-9": 1,  # single precision
}
DYNAMICS = """
    <StateVariable name="x" dimension="none"/>
    <StateVariable name="clock" dimension="time"/>
    <StateVariable name="starts" dimension="none"/>
    <StateVariable name="seen" dimension="none"/>
    <StateVariable name="volts" dimension="voltage"/>
    <DerivedVariable name="copy" dimension="none" value="x"/>
    <DerivedVariable name="more" dimension="none" value="starts + 1"/>
    <DerivedVariable name="plain_user" dimension="none" value="conditional"/>
    <ConditionalDerivedVariable name="conditional" dimension="none">
        <Case condition="x .geq. 0" value="x"/>
    </ConditionalDerivedVariable>
    <ConditionalDerivedVariable name="conditional_user" dimension="none">
        <Case value="conditional"/>
    </ConditionalDerivedVariable>
    <ConditionalDerivedVariable name="first_wins" dimension="none">
        <Case condition="1 .gt. 0" value="1"/><Case condition="2 .gt. 0" value="2"/>
    </ConditionalDerivedVariable>
    <ConditionalDerivedVariable name="bare_wins" dimension="none">
        <Case value="1"/><Case condition="2 .gt. 0" value="2"/>
    </ConditionalDerivedVariable>
    <ConditionalDerivedVariable name="no_match" dimension="none">
        <Case condition="1 .lt. 0" value="5"/>
    </ConditionalDerivedVariable>
    <ConditionalDerivedVariable name="or_then_and" dimension="none">
        <Case condition="1 .gt. 0 .or. 1 .gt. 0 .and. 1 .lt. 0" value="1"/><Case value="2"/>
    </ConditionalDerivedVariable>
    <TimeDerivative variable="x" value="1/MS"/>
    <TimeDerivative variable="clock" value="t/MS"/>
    <OnStart>
        <StateAssignment variable="starts" value="more"/>
        <StateAssignment variable="volts" value="MV"/>
    </OnStart>
    <OnCondition test="1 .eq. 1"><StateAssignment variable="seen" value="copy"/></OnCondition>
"""
NAMES = "x clock starts seen volts copy plain_user conditional_user first_wins bare_wins no_match or_then_and"


def run(dynamics, recorded):
    columns = "".join(f'<OutputColumn id="{name}" quantity="one[0]/{name}"/>' for name in recorded)
    lems = f"""<Lems><Target component="run"/>
        <Include file="Cells.xml"/><Include file="Networks.xml"/><Include file="Simulation.xml"/>
        <ComponentType name="probe" extends="baseCell">
            <Constant name="MS" dimension="time" value="1ms"/>
            <Constant name="MV" dimension="voltage" value="1mV"/>
            <Constant name="three" dimension="none" value="3"/>
            <Dynamics>{dynamics}</Dynamics>
        </ComponentType>
        <probe id="part"/><network id="net"><population id="one" component="part" size="1"/></network>
        <Simulation id="run" length="4ms" step="1ms" target="net">
            <OutputFile id="out" fileName="out.dat">{columns}</OutputFile>
        </Simulation></Lems>"""
    with jneuroml(["probe.xml", "-nogui"], {"probe.xml": lems}, 120) as running:
        running.wait()
        return dict(zip(recorded, np.loadtxt(running.folder / "out.dat").T[1:], strict=True))


@pytest.fixture(scope="module")
def probe():
    formulas = [
        f'<DerivedVariable name="f{i}" dimension="none" value="{f}"/>' for i, f in enumerate(FORMULAS)
    ]
    return run(DYNAMICS + "".join(formulas), [*NAMES.split(), *(f"f{i}" for i in range(len(FORMULAS)))])


@pytest.mark.parametrize(("index", "formula"), list(enumerate(FORMULAS)))
def test_the_value_of_a_formula(probe, index, formula):
    assert np.float32(probe[f"f{index}"][-1]) == np.float32(FORMULAS[formula])


def test_a_recorded_derived_value_belongs_to_the_state_before_the_step(probe):
    assert probe["x"].tolist() == [0, 1, 2, 3, 4]
    assert probe["copy"].tolist() == [0, 0, 1, 2, 3]


def test_a_plain_variable_lags_a_conditional_one_and_a_conditional_one_does_not(probe):
    assert probe["plain_user"].tolist() == [0, 0, 0, 1, 2]
    assert probe["conditional_user"].tolist() == probe["copy"].tolist()


def test_an_event_sees_derived_values_from_before_the_step(probe):
    assert probe["seen"].tolist() == [0, 0, 1, 2, 3]


def test_a_step_evaluates_t_at_its_end(probe):
    assert probe["clock"] * 1000 == pytest.approx([0, 1, 3, 6, 10])


def test_on_start_sees_fresh_derived_values_eight_times(probe):
    assert probe["starts"][0] == 8


def test_cases_are_tried_in_order_and_no_match_gives_zero(probe):
    assert [probe[name][-1] for name in ("first_wins", "bare_wins", "no_match")] == [1, 1, 0]


def test_and_binds_no_tighter_than_or(probe):
    assert probe["or_then_and"][-1] == 2


def test_output_is_in_si(probe):
    assert probe["volts"][-1] == 0.001


@pytest.mark.parametrize(
    ("value", "cause"),
    [("floor(1.5)", "jNeuroML failed"), ("5 % 2", "jNeuroML failed"), ("abs(MV)/MV", "not dimensionless")],
)
def test_what_it_refuses_becomes_one_line(value, cause):
    start = f'<OnStart><StateAssignment variable="x" value="{value}"/></OnStart>'
    with pytest.raises(BridgeError, match=cause) as refusal:
        run(f'<StateVariable name="x" dimension="none"/>{start}', ["x"])
    assert "\n" not in str(refusal.value)
    assert "org.lemsml" not in str(refusal.value)
