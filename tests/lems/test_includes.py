"""Includes are looked for where jNeuroML looks, and a file's own types for runs are understood."""

import re

import pytest

from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_file
from nml_bridge.formats.lems.jar import core_files

CELL = '<iafTauCell id="{}" tau="{}ms" leakReversal="-70mV" thresh="0mV" reset="-70mV"/>'
RUN = '<Target component="{0}"/><Simulation id="{0}" length="{1}ms" step="0.1ms" target="c"/>'
MAIN = RUN.format("run", 1)


@pytest.fixture
def load(tmp_path):
    """Writes the files, each inside <Lems> unless it has that, and flattens the first."""

    def flattened(**texts):
        for name, text in texts.items():
            path = tmp_path / f"{name.replace('__', '/')}.xml"
            path.parent.mkdir(exist_ok=True)
            path.write_text(text if "<Lems" in text else f"<Lems>{text}</Lems>", "utf-8")
        return flatten_file(tmp_path / f"{next(iter(texts))}.xml")

    return flattened


def include(name):
    return f'<Include file="{name}.xml"/>'


def tau(model):
    return model.parameters["tau"].value


@pytest.mark.parametrize(("beside", "is_told"), [(2, True), (1, False)])
def test_the_main_folder_comes_first(load, beside, is_told):
    model = load(
        main=MAIN + include("sub/a"),
        sub__a=include("b"),
        b=CELL.format("c", 1),
        sub__b=CELL.format("c", beside),
    )
    assert tau(model) == 1
    assert [bool(re.search(r"a.xml:1: .*sub.b.xml has another", n)) for n in model.notices] == [
        True
    ] * is_told


def test_a_file_that_jneuroml_passes_over_still_gives_what_is_missing(load):
    model = load(
        main=MAIN + include("sub/a"),
        sub__a=include("b"),
        b=CELL.format("other", 1),
        sub__b=CELL.format("c", 2),
    )
    assert (tau(model), model.notices) == (2, ())


def test_a_copy_of_a_core_file_changes_nothing(load):
    main = MAIN + include("Cells") + CELL.format("c", 1)
    plain = load(main=main)
    copied = load(main=main, Cells=core_files()["Cells.xml"].replace('description="', 'description="Mine. '))
    assert (copied.states, copied.notices) == (plain.states, ())


def test_an_edited_core_file_counts_even_where_only_the_jar_includes_it(load):
    edited = core_files()["Cells.xml"].replace("(leakReversal - v) / tau", "(thresh - v) / tau")
    model = load(main=MAIN + include("NeuroML2CoreTypes") + CELL.format("c", 1), Cells=edited)
    assert "thresh" in repr(model.states["v"].derivative)
    assert ["changes iafTauCell" in notice for notice in model.notices] == [True]


def test_an_include_may_stand_inside_an_element(load):
    rate = '<StateVariable name="x" dimension="time"/><TimeDerivative variable="x" value="3"/>'
    kind = f'<ComponentType name="own"><Dynamics>{include("part")}</Dynamics></ComponentType><own id="c"/>'
    assert load(main=MAIN + kind, part=rate).states["x"].derivative.value == 3


def test_the_first_target_is_run_even_if_it_is_included(load):
    model = load(main=include("other") + MAIN + CELL.format("c", 1), other=RUN.format("first", 7))
    assert model.settings.duration == 7
    assert ["this <Target> has no effect" in notice for notice in model.notices] == [True]


def test_a_unit_may_be_repeated_in_other_words(load):
    unit = '<Unit symbol="tick" dimension="time" power="-3" {}/>'
    main = MAIN + unit.format("") + include("a") + CELL.format("c", 1).replace("1ms", "4tick")
    assert tau(load(main=main, a=unit.format('name="a tick" scale="1.0" offset="0"'))) == 4


def test_a_file_may_have_its_own_types_for_runs(load):
    model = load(
        main=CELL.format("c", 1)
        + """<Target component="go"/>
        <ComponentType name="probe"><Path name="of"/>
            <Simulation><Record quantity="of"/></Simulation></ComponentType>
        <ComponentType name="sink"><Text name="to"/><Children name="probes" type="probe"/>
            <Simulation><DataWriter path="folder" fileName="to"/></Simulation></ComponentType>
        <ComponentType name="trial"><Parameter name="dt" dimension="time"/>
            <Parameter name="until" dimension="time"/><ComponentReference name="on" type="Component"/>
            <Children name="sinks" type="sink"/>
            <Simulation><Run component="on" variable="t" increment="dt" total="until"/></Simulation>
        </ComponentType>
        <trial id="go" dt="0.2ms" until="3ms" on="c">
            <sink id="s" to="v.dat"><probe id="p" of="v/"/></sink></trial>"""
    )
    assert (model.settings.step, model.settings.duration) == (0.2, 3)
    assert (model.outputs[0].file_name, model.recorded) == ("v.dat", ["v"])


@pytest.mark.parametrize("attribute", ["url", "file", "href"])
def test_an_include_by_url_is_named_as_such(load, attribute):
    with pytest.raises(BridgeError, match="main.xml:1: .*is a URL, which is never fetched"):
        load(main=f'<Include {attribute}="https://example.invalid/a.xml"/>')


def test_insertions_that_double_and_double_are_refused(load, monkeypatch):
    monkeypatch.setattr("nml_bridge.limits.XML_ELEMENTS", 1000)
    twice = '<a id="c{0}"><Insertion component="c{1}"/><Insertion component="c{1}"/></a>'
    with pytest.raises(BridgeError, match="insertions pass the limit"):
        load(main="".join(twice.format(n, n + 1) for n in range(40)) + '<a id="c40"/>')
