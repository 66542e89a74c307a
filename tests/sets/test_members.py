from dataclasses import replace

import pytest
from set_models import hh_cables

from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.sets import Attached, Link, Population
from nml_bridge.model.variables import State
from nml_bridge.sets.members import by_default, one_by_one

MODEL = hh_cables()


def test_a_name_stands_for_a_place_a_group_or_every_member():
    assert one_by_one(MODEL, ["v@1/trunk:1", "t", "spike"]) == ["v@1/trunk:1", "t", "spike@0", "spike@1"]
    assert one_by_one(MODEL, ["m@dendrites"]) == [
        f"m@{c}/1{at}" for c in "01" for at in (":0.167", "", ":0.833")
    ]


def test_by_default_the_roots_and_the_output_files_are_recorded():
    model = replace(MODEL, outputs=(OutputFile("o", "o.dat", (Column("a", "g_syn@1"),)),))
    assert by_default(model) == ["v@0/0", "v@1/0", "g_syn@1"]


def test_a_large_projection_is_left_out_by_default():
    def recorded(connections):
        link = Link("cells", [0] * connections)
        sets = {"cells": Population(1), "synapses": Attached(link, link)}
        return by_default(
            FlatModel("net", states={"v": State(over="cells"), "g": State(over="synapses")}, sets=sets)
        )

    assert (recorded(2), recorded(101)) == (["v@0", "g@0", "g@1"], ["v@0"])


def test_every_name_that_cannot_be_recorded_is_reported():
    with pytest.raises(BridgeError) as caught:
        one_by_one(MODEL, ["m@left", "E_k@0"])
    assert [problem.message for problem in caught.value.problems] == [
        "cannot record m@left: the region 'hot' does not reach the place left",
        "cannot record E_k@0: 'E_k' is over no set, so it has one value",
    ]
