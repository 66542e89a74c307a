"""On random cables and networks, what is not edited returns as it was, and an edit returns or is refused.

`benchmarks/set_mutations.py` makes the long run of the same.
"""

from random import Random

import pytest
from cable_samples import changes_from
from network_samples import network_model
from set_edits import largest_gap, random_edit, recorded, recorded_from, sample, sample_text
from xml_samples import schema_errors
from yaml_samples import read

from nml_bridge.formats.yaml import write_model
from nml_bridge.lift.driver import lift


@pytest.mark.parametrize("seed", range(9))
def test_an_unedited_model_returns_as_it_was(seed):
    text = sample_text(seed)
    lifted = lift(read(write_model(network_model(text))))
    assert not changes_from(text, lifted)
    assert set(schema_errors(lifted.neuroml)) <= set(schema_errors(text))


@pytest.mark.parametrize(("seed", "number"), [(seed, number) for seed in (0, 4, 7) for number in range(2)])
def test_the_neuroml_of_an_edited_model_runs_as_it_does(seed, number):
    _, _, edited = random_edit(sample(seed), Random(f"{seed} {number}"))
    lifted = lift(edited)
    if starts := [name for kind, name in lifted.reported if kind == "initial"]:
        assert all(f"'{name}' starts at" in " ".join(lifted.notices) for name in starts)
    else:
        assert largest_gap(recorded(edited), recorded_from(lifted)) < 1e-3
