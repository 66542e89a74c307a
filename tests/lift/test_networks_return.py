"""Networks on sets, back to NeuroML."""

import pytest
from cable_samples import changed, changes_from
from network_samples import NETWORK, network_model
from xml_samples import elements, number, schema_errors

from nml_bridge.formats.yaml import read_model, write_model
from nml_bridge.lift.driver import lift


@pytest.fixture(scope="module")
def written():
    return write_model(network_model())


@pytest.fixture
def edited(written, tmp_path):
    def read(*changes):
        (tmp_path / "m.yaml").write_text(changed(written, *changes))
        return read_model(tmp_path / "m.yaml")

    return read


def by_id(lifted, name):
    return next(item for item in elements(lifted.neuroml) if item.id == name)


def test_it_returns_element_for_element(edited):
    lifted = lift(edited())
    assert changes_from(NETWORK, lifted) == [] and not lifted.notices and not schema_errors(lifted.neuroml)


def test_one_member_and_one_set_can_be_set(edited):
    values = {"weight_forward@2": 9, "amplitude_pulseGenerator_inputs@3": 50, "tauDecay_fast@recurrent": 7}
    lifted = lift(edited().set(values))
    assert [row.get("weight") for row in by_id(lifted, "forward").children] == ["1", "2", "9", "4"]
    assert number(by_id(lifted, "own3"), "amplitude") == 50
    assert number(by_id(lifted, by_id(lifted, "recurrent").get("synapse")), "tauDecay") == 7
    assert sorted(changes_from(NETWORK, lifted)) == ["fast_recurrent", "net", "own3"]


def test_a_population_with_its_own_value_gets_its_own_cell(edited):
    lifted = lift(edited().set({"thresh@rest": -45}))
    assert [by_id(lifted, name).get("component") for name in ("exc", "rest")] == ["iaf", "iaf_rest"]
    assert number(by_id(lifted, "iaf_rest"), "thresh") == -45


def test_added_cells_and_rows_show(edited):
    lifted = lift(
        edited(("size: 4, origin", "size: 6, origin"), ("    7    1\n", "    7    1\n    0    5\n"))
    )
    assert by_id(lifted, "rest").get("size") == "6"
    rows = [(row.id, row.get("preCell"), row.get("postCell")) for row in by_id(lifted, "gaps").children]
    assert rows == [("0", "7", "1"), ("1", "0", "5"), ("2", "6", "2")]


@pytest.mark.parametrize(
    ("old", "new", "others"),
    [
        ("a*(b*(v_inh - vr) - u)", "a*(b*(v_inh - vr) - 2*u)", {"izh"}),
        ("v_rest = reset;", "v_rest = reset - 1;", set()),
        ("-B_slow/tauDecay_slow", "-B_slow**2/tauDecay_slow", {"slow"}),
    ],
)
def test_an_edited_equation_changes_only_its_component(edited, old, new, others):
    lifted = lift(edited((old, new)))
    known = {item.id for item in elements(NETWORK)}
    assert set(changes_from(NETWORK, lifted)) & known - {"net"} == others
    assert len(elements(lifted.neuroml, "ComponentType")) == 1
    assert len(elements(lifted.neuroml, "connectionWD")) == 23 and lifted.returned.sets


def test_cells_that_differ_in_a_value_become_components_of_their_own(edited):
    lifted = lift(edited().set({"vpeak@1": 20}))
    peaks = {cell.id: number(cell, "vpeak") for cell in elements(lifted.neuroml, "izhikevich2007Cell")}
    sizes = {item.get("component"): int(item.get("size")) for item in elements(lifted.neuroml, "population")}
    assert {peak: sizes[cell] for cell, peak in peaks.items()} == {35: 2, 20: 1}
    assert "differs between the cells of 'inh'" in lifted.notices[0]
    assert not elements(lifted.neuroml, "ComponentType") and not schema_errors(lifted.neuroml)
