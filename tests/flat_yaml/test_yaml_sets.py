"""Sets, tables and morphologies in the YAML, as written and as typed."""

import math
import re
import subprocess
import sys
from dataclasses import replace

import pytest
from set_models import hh_cables
from yaml_samples import FIXTURES, edited, line_of, problems, read

from nml_bridge.formats.yaml import write_model
from nml_bridge.model.expr import Num
from nml_bridge.model.sets import Region
from nml_bridge.morphology import Group, Morphology, Point, Segment, Span

TYPED = (FIXTURES / "branched_cell.yaml").read_text()
WRITTEN = write_model(hh_cables())


def test_a_model_with_sets_returns_whole_and_is_written_the_same():
    model = read(WRITTEN)
    assert (model, model.notices) == (hh_cables(), ())
    typed = write_model(read(TYPED))
    assert write_model(read(typed)) == typed


def test_values_that_were_set_for_a_place_return():
    model = hh_cables().set({"g_na@1/trunk:0.9": 1, "amplitude@0": 2, "g_k@2": 3})
    assert read(write_model(model)) == model


def test_all_that_a_morphology_can_say_returns():
    model = hh_cables()
    old = model.morphologies["forked"]
    odd = [
        Segment(17, Point(1e-9, -3.25, 1e22, 0.1), None, 3, 0.25, "a b#%µ"),
        Segment(9, Point(1, 2, 3, 4), Point(4, 3, 2, 1), 0, 0, "-"),
        Segment(10, Point(1, 2, 3, 4), None, 9),
    ]
    groups = {
        **old.groups,
        "no": Group((3, 0, 1, 2, 10, 9), ("soma",), (Span(1, 2),), (Span(0, None), Span(None, 3))),
        "empty": Group(),
    }
    model = replace(model, morphologies={"forked": Morphology((*old.segments, *odd), groups)})
    assert read(write_model(model)) == model


def test_a_typed_cell_has_its_lengths_its_sets_and_no_notice():
    model = read(TYPED)
    cable = model.layout.cable("compartments")
    assert (cable.size, model.notices) == (54, ())
    assert cable.extent("tuft_a") == pytest.approx((420, 570), abs=1e-9)
    assert sum(cable.areas[index] for index in cable.cover("axon")) == pytest.approx(math.pi * 200)
    assert {model.set_of(name) for name in ("v", "m", "alpha_m", "i_na", "g_na", "area")} == {"compartments"}
    assert (model.set_of("i_stim"), model.set_of("E_k"), "distance" in model.parameters) == (
        "electrode",
        None,
        False,
    )


WITH_SHUNT = edited(
    TYPED,
    *("    E_na:", "    g_x: {over: tuft, value: {tuft_a: 2 mS/cm2, tuft_b: 30 S/m2}}\n    E_na:"),
    *("    i_leak:", "    i_x: g_x*(E_k - v)\n    i_both: i_x + i_leak\n    i_leak:"),
    *("i_k + i_leak", "i_k + i_both"),
)


def test_a_channel_over_a_group_makes_a_region_which_does_not_swallow_the_sum_it_is_in():
    model = read(WITH_SHUNT)
    assert model.sets["tuft"] == Region("compartments", ("tuft",))
    assert (model.set_of("i_x"), model.set_of("i_both")) == ("tuft", "compartments")
    assert model.parameters["g_x"].groups == (("tuft_a", Num(2)), ("tuft_b", Num(3)))
    assert "outside its region" in str(problems(edited(WITH_SHUNT, "i_x + i_leak", "g_x*v + i_leak"))[0])


@pytest.mark.parametrize("current", ["g_x*m*(-30 - v)", "0.5*g_x*(1 - m)*(E_k - v)/(1 + exp((v + 40)/10))"])
def test_a_current_is_known_as_one_in_spite_of_bare_numbers(current):
    assert read(edited(WITH_SHUNT, "g_x*(E_k - v)", current)).set_of("i_x") == "tuft"


def test_plain_yaml_has_a_variable_for_each_compartment():
    assert len(read(write_model(read(TYPED), plain=True)).states) == 4 * 54


MISTAKES = [
    (TYPED, "axon     soma ", "axon     some ", "did you mean 'soma'"),
    (TYPED, "trunk    soma  ", "trunk    apical", "cycle|circle|ancestor"),
    (TYPED, "1      0.6 ", "1      0   ", "diameter"),
    (TYPED, "1      0.6 ", "1      0,6 ", "decimals with a point"),
    (TYPED, "120     1 ", "-5      1 ", "greater than zero"),
    (TYPED, "120     1 ", "120 ", "6 cells for 7 columns"),
    (TYPED, "0.5   5", "0.5   0", "division"),
    (TYPED, "length  diam0", "lenght  diam0", "did you mean 'length'"),
    (TYPED, "tuft: [tuft_a, tuft_b]", "tuft: [tuft_a, tuft_c]", "tuft_c"),
    (TYPED, "tuft: [tuft_a, tuft_b]", "tuft: {segments: [7-6]}", "backwards"),
    (TYPED, "compartments@soma", "compartments@soma:2", "from 0 to 1"),
    (TYPED, "compartments@soma", "compartment@soma", "did you mean 'compartments'"),
    (TYPED, "compartments@soma", "compartments", "does not say where"),
    (TYPED, "compartments@soma", "electrode@0", "circular"),
    (TYPED, "{at: compartments@soma}", "{size: 2, at: compartments@soma}", "exactly one of"),
    (TYPED, "over: electrode", "over: electrod", "did you mean 'electrode'"),
    (TYPED, "axon: 300, ", "", "no value in 9 of the compartments"),
    (TYPED, "axon: 300", "axons: 300", "did you mean 'axon'"),
    (TYPED, "axon: 300", "axon: 300 mV", "another dimension"),
    (TYPED, "axon: 300", "axon: 300 mS/cn2", "unknown unit"),
    (TYPED, "-distance/100", "-distanc/100", "did you mean 'distance'"),
    (TYPED, "exp(-distance/100)", "log(-distance)", "finite number"),
    (TYPED, "1 uF/cm2", "{value: {all: 1, tuft: 0}, unit: uF/cm2}", "greater than zero"),
    (TYPED, "150 ohm*cm", "0 ohm*cm", "resistivity"),
    (TYPED, "value: 0.5 nA", "value: [1 nA, 2 nA]", "2 values for the 1 members"),
    (TYPED, "value: 0.5 nA", "value: {soma: 1 nA}", "are for compartments"),
    (TYPED, "axial(v, r_a)", "axial(v)", "resistivity"),
    (TYPED, "axial(v, r_a)", "axial(v, r_b)", "unknown name 'r_b'"),
    (TYPED, "axial(v, r_a)", "axial(2*v, r_a)", "takes names"),
    (TYPED, "sum(i_stim)", "i_stim", r"write sum\(i_stim\)"),
    (TYPED, "sum(i_stim))/area", "sum(i_stim))", "dimension"),
    (TYPED, "sum(i_stim)", "sum_pre(i_stim)", "connections that start in"),
    (TYPED, "(E_leak - v)", "(E_leak - pre(v))", "only a set of connections"),
    (
        WRITTEN,
        "(axial(v, r_a) + sum(i_stim) + sum(i_syn))/area",
        "(axial(v, r_a) + 2*sum(i_syn))/area",
        "very end",
    ),
    (WRITTEN, "area, unit: um2", "area, unit: cm2", "area is in um2"),
    (WRITTEN, "g_k*n**4", "g_k*m**4", "outside its region 'hot'"),
    (WRITTEN, "0    1/1  ", "2    1/1  ", "no member '2'"),
    (WRITTEN, "0    1/1  ", "0    1/8  ", "no segment 8"),
    (WRITTEN, "1/1    30", "1/1    - ", "has no 'weight'"),
    (WRITTEN, "weight  latency", "weight  weight", "second column"),
    (WRITTEN, "tables:\n", "tables:\n  cell: |\n    x\n", "did you mean 'cells'"),
    (WRITTEN, "pre(spike)", "pre(spik)", "did you mean 'spike'"),
    (WRITTEN, "groups: [soma, trunk]", "groups: [soma, trnk]", "did you mean 'trunk'"),
    (WRITTEN, "within: cells", "within: hot", "circular"),
    (WRITTEN, "{size: 2}", "{size: 99999999999}", "limit"),
    (WRITTEN, "morphology: forked", "morphology: fork", "did you mean 'forked'"),
    (WRITTEN, "0       20  0   0   3", "0       20  -   0   3", "or none"),
]


@pytest.mark.parametrize(("text", "old", "new", "cause"), MISTAKES, ids=[f"{m[2]} {m[3]}" for m in MISTAKES])
def test_a_mistake_is_reported_once_on_its_line(text, old, new, cause):
    (problem,) = problems(edited(text, old, new))
    assert re.search(cause, str(problem))
    assert problem.where.line == line_of(text, old) + old.count("\n")


def test_over_without_any_set_is_a_mistake():
    (problem,) = problems("dynamics:\n  state_variables:\n    x: {over: cells, equation: -x}\n")
    assert (problem.where.line, problem.message) == (3, "there is no set 'cells'")


def test_a_model_without_sets_needs_no_numpy():
    code = "import sys, nml_bridge; nml_bridge.to_yaml(sys.argv[1]); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, FIXTURES / "LEMS_squid.xml"], check=True)


def test_the_manuals_network_reads_without_a_notice():
    (text,) = re.findall(
        "```yaml\n(.*?)```", (FIXTURES.parent / "docs/cables.md").read_text("utf-8"), re.DOTALL
    )
    model = read(text)
    assert (model.notices, model.layout.index("synapses", "compartments").tolist()) == ((), [15, 23])
