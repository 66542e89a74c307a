"""Models with sets are compared by their generic members, their tables and their geometry."""

from contextlib import ExitStack
from pathlib import Path

import pytest
from network_samples import NETWORK

from nml_bridge import load, verify
from nml_bridge.engines import neuron
from nml_bridge.errors import BridgeError
from nml_bridge.sets.unrolling import unroll_sets
from nml_bridge.verify.dependency_graph import DependencyGraph
from nml_bridge.verify.sides import load_side
from nml_bridge.verify.traces.checks import Runs
from nml_bridge.verify.traces.local_runs import grid_for
from nml_bridge.verify.traces.other_simulators import Oracles

CELL = Path("branched_cell.yaml")


def against_edit(old, new):
    assert old in CELL.read_text()
    Path("other.yaml").write_text(CELL.read_text().replace(old, new))
    return verify(CELL, Path("other.yaml"), equations_only=True)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("dendrites: 12}", "dendrites: 12.6}", "g_k is 12 mS/cm2 against 12.6 mS/cm2"),
        ("g_leak: 0.3 mS/cm2", "g_leak: {value: {all: 0.3, tuft: 0.31}, unit: mS/cm2}", "in compartments@6"),
        ("r_a: 150", "r_a: 157", "the cable of v differs"),
        ("1      0.5   5", "1      0.52  5", "the axial conductance beside 7"),
        ("compartments@soma", "compartments@axon", "is at another place"),
        ("v + 35", "v + 36", "dh/dt differs"),
        ("+ sum(i_stim)", "- sum(i_stim)", "dv/dt differs"),
        ("t < 45", "t < 46", "in row 0 of electrode (at compartments@0:0.5), `45` in i_stim"),
    ],
)
def test_a_change_is_found(workdir, old, new, said):
    result = against_edit(old, new)
    assert (result.verdict, said in result.summary) == ("differ", True), result.summary


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("g_k", "potassium"),
        ("i_stim", "injected"),
        ("{all: 36, dendrites: 12}, unit: mS/cm2", "{all: 360, dendrites: 120}, unit: S/m2"),
    ],
)
def test_other_names_and_units_agree(workdir, old, new):
    assert against_edit(old, new).verdict == "agree"


def test_a_small_cell_is_compared_with_its_unrolled_form(fixtures):
    model = load(fixtures / CELL)
    for other, verdict in ((model, "agree"), (model.set({"g_k@tuft": 13}), "differ")):
        assert verify(model, unroll_sets(other), equations_only=True).verdict == verdict


def test_without_neuron_the_rest_is_checked_and_the_report_says_what_to_install(fixtures, monkeypatch):
    monkeypatch.setattr(neuron, "missing_tools", lambda: BridgeError("no NEURON", hint="pip install neuron"))
    result = verify(fixtures / CELL, duration=10)
    assert [check.verdict for check in result.checks] == ["undecided", "agree"]
    assert "it did not run: no NEURON (pip install neuron)" in result.summary


@pytest.mark.neuron
def test_a_typed_cell_agrees_with_its_neuroml_in_neuron(fixtures):
    result = verify(fixtures / CELL, duration=12)
    assert result.verdict == "agree", result.summary
    assert "in NEURON" in result.checks[0].title
    assert len(result.checks[0].variables[0].spikes.candidate) == 1


def test_a_network_on_sets_agrees_with_its_source_in_jneuroml(tmp_path):
    (tmp_path / "net.nml").write_text(NETWORK)
    side = load_side(tmp_path / "net.nml", None, None, None)
    runs = Runs(
        grid_for(side.model.with_settings(duration=12).settings, True),
        Oracles(ExitStack(), None),
        lambda _: None,
    )
    [check] = runs.completed(
        [
            runs.oracles.as_source(
                side, runs.local(side.model, DependencyGraph(side.model).watched), None, None
            )
        ]
    )
    assert check.verdict == "agree", check.summary
    kinds = {type(side.model.sets[side.model.set_of(item.name)]).__name__ for item in check.variables}
    assert kinds == {"Population", "Attached"}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('weight="2" delay="2ms"', 'weight="2" delay="2.1ms"'),
        ('postCellId="../rest[1]"', 'postCellId="../rest[2]"'),
        ('gbase="3nS"', 'gbase="3.1nS"'),
    ],
)
def test_a_changed_connection_is_found(tmp_path, old, new):
    assert old in NETWORK
    (tmp_path / "a.nml").write_text(NETWORK)
    (tmp_path / "b.nml").write_text(NETWORK.replace(old, new))
    result = verify(tmp_path / "a.nml", tmp_path / "b.nml", equations_only=True)
    assert result.verdict == "differ", result.summary


@pytest.mark.parametrize(
    ("column", "value", "verdict"), [("weight", 50.002, "agree"), ("delay", 50.002, "differ")]
)
def test_each_column_has_the_tolerance_of_its_kind(column, value, verdict, fixtures):
    model = load(fixtures / "network.yaml")
    first, second = (model.set({f"{column}@5": number}) for number in (50, value))
    assert verify(first, second, equations_only=True).verdict == verdict
