"""Order, numbering and grouping mean nothing to the comparison on sets, and a real change always does."""

from random import Random

import pytest
from network_samples import network_model
from random_cables import random_cables
from random_networks import random_network
from respellings import RESPELLINGS
from set_edits import largest_gap, random_edit, recorded, sample

from nml_bridge.verify.equations import check_two_models


def compared(first, second):
    return check_two_models("Equations", first, second, ("a", "b"))[0]


@pytest.mark.parametrize(("generate", "seed"), [(random_network, 1), (random_network, 4), (random_cables, 2)])
@pytest.mark.parametrize("respell", RESPELLINGS)
def test_another_spelling_agrees(generate, seed, respell):
    text = generate(seed)
    check = compared(*(network_model(each, on_sets=True) for each in (text, respell(text, Random(seed)))))
    assert check.verdict == "agree", check.summary


@pytest.mark.parametrize("seed", [3, 4])
def test_a_change_that_a_run_shows_is_a_difference(seed):
    model, draw, shown = sample(seed), Random(seed), 0
    before = recorded(model)
    for _ in range(4):
        kind, what, edited = random_edit(model, draw)
        if largest_gap(before, recorded(edited)) > 1e-3:
            shown += 1
            assert compared(model, edited).verdict == "differ", (kind, what)
    assert shown
