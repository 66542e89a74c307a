import math

import numpy as np
import pytest
from set_models import hh_cables

from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Num
from nml_bridge.model.layout import Layout
from nml_bridge.model.sets import Compartments
from nml_bridge.model.varying import ByGroup
from nml_bridge.morphology import Group, Morphology, Point, Segment
from nml_bridge.sets.evaluation import Evaluation

MODEL = hh_cables()
LAYOUT = MODEL.layout


def test_members_read_the_member_above_them_and_nothing_outside_a_region():
    assert LAYOUT.index("hot", "compartments").tolist() == [0, 1, 2, 3, 7, 8, 9, 10]
    assert LAYOUT.index("compartments", "hot").tolist() == [0, 1, 2, 3, -1, -1, -1, 4, 5, 6, 7, -1, -1, -1]
    assert LAYOUT.index("synapses", "compartments").tolist() == [9, 12]
    assert LAYOUT.index("synapses", "hot").tolist() == [6, -1]
    assert LAYOUT.index("synapses", "cells").tolist() == [1, 1]
    assert LAYOUT.index("synapses", "cells", pre=True).tolist() == [0, 0]


def test_a_formula_is_taken_at_each_centre_in_the_parameters_unit():
    centres = 20 + 200 * np.array([1, 3, 5]) / 6
    assert LAYOUT.values(MODEL.parameters["g_na"]) == pytest.approx([1.2, *1.2 * np.exp(-centres / 400)] * 2)
    assert LAYOUT.values(MODEL.parameters["area"])[0] == pytest.approx(math.pi * 20 * 20)


def test_the_tree_has_a_junction_at_the_fork_and_at_the_tip_that_carries_a_synapse():
    tree = LAYOUT.tree("compartments", MODEL.parameters["r_a"])
    middle, tip = tree.nodes_at(LAYOUT.index("synapses", "compartments"), LAYOUT.ends("synapses"))
    assert (tree.size, tree.nodes, len(tree.children), middle) == (14, 18, 16, 9)
    (last,) = np.flatnonzero(tree.children == tip)
    quarter, ohm_cm = math.hypot(100, 100) / 4, 1e-5
    assert tree.parents[last] == 12
    assert 1 / tree.conductances[last] == pytest.approx(4 * 100 * ohm_cm * quarter / (math.pi * 1.25 * 1))


@pytest.mark.parametrize("name", MODEL.sets)
def test_each_label_leads_back_to_its_member(name):
    labels = LAYOUT.labels(name)
    assert [LAYOUT.member(name, label) for label in labels] == [(n, -1) for n in range(LAYOUT.size(name))]
    assert LAYOUT.label(name, len(labels) - 1) == labels[-1]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("hot", "left", "does not reach"),
        ("compartments", "2/0", "no cell 2"),
        ("compartments", "9", "no segment 9"),
        ("compartments", "trnk", "did you mean 'trunk'"),
        ("compartments", "dendrites", "does not name one segment"),
        ("compartments", "1:1.5", "from 0 to 1"),
        ("synapses", "2", "no member '2'"),
    ],
)
def test_a_place_that_is_not_there_is_refused(name, text, cause):
    with pytest.raises(BridgeError, match=cause):
        LAYOUT.member(name, text)


def written(name, values):
    return LAYOUT.written(MODEL.set(values).parameters[name]).tolist()


def test_a_value_is_set_everywhere_by_group_by_place_or_by_member():
    assert written("g_na", {"g_na": 7}) == [7] * 8
    assert written("g_k", {"g_k@dendrites": "10 S_per_m2", "g_k@right": 2}) == [36, 1, 1, 1, 1, 1, 2] * 2
    assert written("g_k", {"g_k@1/trunk:0.9": 1, "g_k@soma": 5}) == [5, *[36] * 6, 5, 36, 36, 1, 36, 36, 36]
    assert written("weight", {"weight@1": "0.002 uS"}) == [30, 2]


def test_a_parameter_over_no_set_can_be_set_where_it_is_used():
    assert written("E_k", {"E_k@soma": -80}) == [-80, *[-77] * 6] * 2
    assert MODEL.set({"E_na@soma": 55}).set_of("E_na") == "hot"


def test_a_group_that_ends_inside_a_compartment_counts_by_its_area():
    halves = (Segment(0, Point(10, 0, 0, 1), Point(0, 0, 0, 1)), Segment(1, Point(40, 0, 0, 1), parent=0))
    layout = Layout({"c": Compartments("m")}, {"m": Morphology(halves, {"one": Group((0, 1), divisions=1)})})
    values = [
        layout.written(ByGroup(unit=unit, over="c", groups=groups))[0]
        for unit, groups in (
            ("mV", (("0", Num(8)),)),
            ("S/m2", (("0", Num(8)),)),
            ("mV", (("all", Num(4)), ("0", Num(8)))),
        )
    ]
    assert values == pytest.approx([8, 2, 5])


def test_the_group_that_was_set_last_wins():
    model = MODEL.set({"g_k@left": 1, "g_k@dendrites": 2}).set({"g_k@left": 3})
    assert LAYOUT.written(model.parameters["g_k"]).tolist()[:7] == [36, 2, 2, 2, 3, 3, 2]


def test_a_state_can_start_otherwise_in_one_group():
    model = MODEL.set({"v@soma": "-0.07 V"}).set({"v@right": -60})
    start = model.parameters[model.states["v"].initial.name]
    assert LAYOUT.values(start).tolist()[:7] == [-70, *[-65] * 5, -60]
    assert len(model.parameters) == len(MODEL.parameters) + 1


def test_a_state_that_starts_from_a_formula_keeps_it_elsewhere():
    model = MODEL.set({"m@soma": 0.25})
    before, after = (Evaluation(each).value("m").tolist() for each in (MODEL, model))
    assert after == [0.25, *before[1:4]] * 2 and before[0] != 0.25  # in both cells
    assert model.set({"m@soma": 0.5}).parameters.keys() == model.parameters.keys()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("g_na@left", "no compartment in"),
        ("g_k@som", "did you mean"),
        ("tau@soma", "no member"),
    ],
)
def test_a_value_that_would_reach_nothing_is_refused(name, cause):
    with pytest.raises(BridgeError, match=cause):
        MODEL.set({name: 1})
