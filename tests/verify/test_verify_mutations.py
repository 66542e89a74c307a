"""A seeded slice of the mutation check in benchmarks/."""

from pathlib import Path

import pytest

from nml_bridge.sources import load_model


@pytest.mark.parametrize(
    "name", ["Ex0_IaF", "Ex4_KS", "Ex7_STP", "Ex10_Q10", "Ex18_GHK", "Ex21_CurrentBasedSynapses"]
)
def test_no_change_is_passed_and_other_spellings_agree(name, jar_examples, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from verify_mutations import Tally

    tally = Tally()
    tally.add(name, load_model(jar_examples / "LEMSexamples" / f"LEMS_NML2_{name}.xml"), most=4)
    assert (tally.faults, tally.undecided) == ([], [])
    assert sum(count for (_, outcome), count in tally.changes.items() if outcome == "differ") >= 12
