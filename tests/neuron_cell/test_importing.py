"""Whole cells from NEURON. An import compares itself with NEURON; here that is also made to fail."""

import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning
from nml_bridge.api import importing
from nml_bridge.engines.neuron import toolchain
from nml_bridge.engines.neuron_cell import process
from nml_bridge.engines.neuron_cell.function_tables import find_table
from nml_bridge.formats.neuron_cell import assembly
from nml_bridge.formats.nmodl.function_tables import FunctionTable
from nml_bridge.model.varying import ByGroup, Tabulated

pytestmark = pytest.mark.neuron

# The soma is not the root, sections hang by their 1 end and from mid-way, and init() sets a parameter.
AWKWARD = """
create axon, soma, dend[3], other
access soma
axon { L = 200  nseg = 3  diam(0:1) = 1:2  insert hh }
soma { pt3dadd(0, 0, 0, 8)  pt3dadd(10, 0, 0, 22)  pt3dadd(24, 3, 0, 6)  nseg = 3  insert hh }
for i = 0, 2 dend[i] { pt3dadd(0, 0, 0, 3)  pt3dadd(50, 40*i, 0, 2)  pt3dadd(220, 0, 9, 0.7)  nseg = 5 }
connect soma(0), axon(1)
connect dend[0](1), soma(1)
connect dend[1](0), dend[0](0.3)
connect dend[2](0), soma(0.5)
forall { Ra = 150  insert pas  g_pas = 1e-4 }
objref spiny, electrode, synapse, notes
spiny = new SectionList()
dend[1] spiny.append()
dend[2] spiny.append()
forsec spiny cm = 2
electrode = new IClamp(0.5)
{ electrode.dur = 1e9  electrode.amp = 1 }
dend[0] synapse = new ExpSyn(0.1)
proc init() {
    forall for (x, 0) e_pas(x) = -70 + 8*x
    secondorder = 2
    finitialize(v_init)
    soma for (x, 0) h_hh(x) = 0.3
}
notes = new File()
{ notes.wopen("notes.txt")  notes.close() }
"""


def written(folder, text, name="cell.hoc"):
    (folder / name).write_text(text)
    return folder / name


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """The file, its model, the notices, and the cell as it was read."""
    path, read = written(tmp_path_factory.mktemp("a model"), AWKWARD), []
    build = process.build_from_files
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", BridgeWarning)
        patch.setattr(process, "build_from_files", lambda *words: read.append(build(*words)) or read[0])
        model = nml_bridge.from_neuron(
            path, hoc="gkbar_hh = 0.03 gl_hh = 0", temperature="10degC", v_init=-68
        )
    return path, model, [str(notice.message) for notice in notices], read[0]


def test_values_keep_their_names_and_their_shortest_form(awkward):
    path, model, notices, _ = awkward
    values = model.parameters
    assert "agrees with NEURON" in model.info["description"]
    assert (values["temperature"].value, values["v_init"].value, values["g_pas"].value) == (10, -68, 1e-4)
    assert isinstance(values["cm"], ByGroup) and [group for group, _ in values["cm"].groups] == [
        "all",
        "spiny",
    ]
    assert isinstance(values["e_pas"], Tabulated)
    assert (values["gkbar_hh@soma_group"].value, values["gkbar_hh@axon"].value) == (0.03, 0.036)
    assert model.layout.size("compartments") == 21
    assert {"electrodes are left out: IClamp", "synapses and junctions are left out: ExpSyn"} <= set(notices)
    assert [item.name for item in path.parent.iterdir()] == ["cell.hoc"]


@pytest.mark.parametrize(
    "edit", [{"gnabar_hh": 0.122}, {"ek": -77.2}, {"g_pas@dend_1": 1.05e-4}, {"Ra": 153}]
)
def test_a_small_error_is_reported_and_not_written(awkward, edit, monkeypatch, command, tmp_path):
    assemble = assembly.assemble_cell

    def with_error(*arguments):
        assembled = assemble(*arguments)
        return replace(assembled, model=assembled.model.set(edit))

    monkeypatch.setattr(process, "build_from_files", lambda *_: awkward[3])
    monkeypatch.setattr(assembly, "assemble_cell", with_error)
    done = command("from-neuron", awkward[0], "-o", tmp_path / "cell.yaml")
    assert done.status == 1 and "differs from NEURON" in done.err
    assert [item.name for item in tmp_path.iterdir()] == ["cell.differs.yaml"]


def test_its_neuroml_has_split_cables_and_the_same_start(awkward, tmp_path):
    with pytest.warns(BridgeWarning) as notices:
        text = nml_bridge.to_neuroml(awkward[1], output=tmp_path / "cell.nml")
        standard = nml_bridge.to_neuroml(awkward[1], standardize=True)
    assert any("split into their compartments" in str(notice.message) for notice in notices)
    assert "<OnStart" in text and "<OnStart" not in standard
    options = {"inject": "0.5nA:1ms:10ms", "record": "v@electrode", "dt": 0.005, "duration": 10}
    ours, back = (
        nml_bridge.run(m, method="exponential", **options)["v@electrode"]
        for m in (awkward[1], tmp_path / "cell.nml")
    )
    assert ours.max() > 0
    assert back == pytest.approx(ours, abs=1e-4)


def test_all_refusals_come_at_once(tmp_path):
    script = """
from neuron import h
soma, tip = h.Section(name="soma"), h.Section(name="tip")
tip.connect(soma).insert("extracellular")
h.setSpineArea(5)
for x, diameter in ((0, 2), (10, -2), (20, 2)):
    tip.pt3dadd(x, 0, 0, diameter)
matrices = h.Matrix(1, 1), h.Matrix(1, 1, 2).ident(), h.Vector(1), h.Vector(1)
linear = h.LinearMechanism(*matrices)
"""
    with pytest.raises(BridgeError, match=r"(?s)LinearMechanism.*extracellular.*shape of tip"):
        nml_bridge.from_neuron(written(tmp_path, script, "cell.py"))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("cell.hoc", "create soma\nsoma { insert nothing }\n", "cell.hoc near line 2"),
        ("cell.py", "x = 1\nx / 0\n", "cell.py:2: ZeroDivisionError"),
        ("cell.hoc", "x = 1\n", "make no section"),
        ("cell.hoc", "create soma\nquit()\n", "ended before the cell was read"),
    ],
)
def test_a_failing_script_is_named(tmp_path, name, text, cause):
    with pytest.raises(BridgeError, match=cause):
        nml_bridge.from_neuron(written(tmp_path, text, name))


def test_an_endless_script_is_stopped(tmp_path):
    with pytest.raises(BridgeError, match="time limit"):
        nml_bridge.from_neuron(written(tmp_path, "while (1) {}\n"), time_limit=0.3)


def test_a_built_section_is_read_and_left_as_it_was():
    script = """
import nml_bridge
from neuron import h
soma = h.Section(name="soma")
soma.L = soma.diam = 20
soma.insert("hh")
electrode = h.IClamp(soma(0.5))
h.dt, soma.v = 0.1, -12
model = nml_bridge.from_neuron(soma, temperature=20)
assert model.parameters["temperature"].value == 20
assert (h.dt, soma.v, h.celsius, h.usetable_hh, electrode.get_segment()) == (0.1, -12, 6.3, 1, soma(0.5))
print(model.info["description"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert "agrees with NEURON" in done.stdout, done.stderr


def test_the_user_s_compiled_mechanisms_are_not_inherited(tmp_path, monkeypatch):
    monkeypatch.setenv("NRN_NMODL_PATH", str(tmp_path))
    driver = written(
        tmp_path, "import os; open('seen', 'w').write(os.getenv('NRN_NMODL_PATH', 'no'))", "d.py"
    )
    toolchain.Toolchain(tmp_path, 20).simulate("", driver)
    assert (tmp_path / "seen").read_text() == "no"


def test_a_space_in_neuron_s_path_is_named(tmp_path, monkeypatch):
    (tmp_path / "My Project").mkdir()
    compiler = written(tmp_path / "My Project", "#!/bin/sh\nexit 2\n", "nrnivmodl")
    compiler.chmod(0o755)
    written(tmp_path, "", "leak.mod")
    monkeypatch.setattr(toolchain, "_nrnivmodl", lambda: str(compiler))
    with pytest.raises(BridgeError, match="space in its own path"):
        toolchain.Toolchain(tmp_path, 20).compile()


def test_the_docs_show_the_real_script(fixtures):
    page = (fixtures.parent / "docs" / "from-neuron.md").read_text("utf-8")
    assert (fixtures / "traced" / "cell.py").read_text() in page


@pytest.mark.parametrize("source", [3, [], "missing.hoc"])
def test_a_bad_source_is_refused(source):
    with pytest.raises(BridgeError, match=r"cannot be|no such file"):
        importing.from_neuron(source)


def test_a_function_table_is_found_among_the_vectors():
    arguments, values = [-80.0, -20.0, 0.0, 40.0], [1.0, 7.0, 2.0, 3.0]

    def function(x):
        return np.interp(x, arguments, values)

    decoys = [values, [-80.0, 0.0, 40.0], [-80.0, -20.0, 0.0]]
    assert find_table(function, [*decoys, arguments]) == FunctionTable(values, arguments)
    assert find_table(function, decoys) is None
    assert find_table(lambda _: 2.0, decoys) == FunctionTable([2.0])
