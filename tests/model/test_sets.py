import numpy as np
from set_models import formula, hh_cables

from nml_bridge.model.sets import Link, can_read, point_currents


def test_a_link_compares_by_value_however_its_columns_were_given():
    assert Link("cells", np.array([2, 0], dtype=np.int32)) == Link("cells", (2, 0)) != Link("cells", [2, 1])
    assert hh_cables() == hh_cables()


def test_an_equation_reads_upwards_and_into_regions_but_not_downwards():
    sets = hh_cables().sets
    assert [name for name in sets if can_read(sets, "somata", name)] == [
        "cells",
        "compartments",
        "hot",
        "somata",
    ]
    assert [name for name in sets if can_read(sets, "cells", name)] == ["cells"]


def test_point_currents_are_the_sums_beside_axial_with_their_sign_to_it():
    found = point_currents(formula("sum(x) - (sum(a) - axial(v, r) - sum_pre(b))/area"))
    assert found == [(-1, formula("sum(a)")), (1, formula("sum_pre(b)"))]
