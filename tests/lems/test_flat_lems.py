"""Generated LEMS, run in jNeuroML and held to closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from engine_runs import run_flat, run_local
from lxml import etree
from small_models import event, flat

from nml_bridge.engines.jneuroml import validate
from nml_bridge.engines.jneuroml.flat import flat_job
from nml_bridge.engines.jneuroml.java import jneuroml
from nml_bridge.engines.jneuroml.jobs import run_jobs
from nml_bridge.equivalence.comparison import TOLERANCE, Comparison
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_file
from nml_bridge.formats.lems.write.component_type import Interface, emit_type
from nml_bridge.formats.lems.write.flat_lems import write_lems
from nml_bridge.formats.lems.xml import to_xml
from nml_bridge.model import units
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.element import element
from nml_bridge.model.flat import Column, OutputFile
from nml_bridge.model.variables import Symbol
from nml_bridge.sets.members import by_default
from nml_bridge.simulate.trace import Trace
from nml_bridge.sources import load_model
from nml_bridge.verify.dependency_graph import DependencyGraph

RESERVED = [
    "H",
    "id",
    "type",
    "name",
    "extends",
    "sum",
    "product",
    "NaN",
    "Infinity",
    "notes",
    "τ",
    "tau",
    "é",
    "MS",
]
STEP = 0.125  # exact in binary, so that thresholds fall where the tests say

# Independent parts in one model, since every start of Java takes a second.
PARTS = flat(
    {"tau_x": "2 ms", "lag": "0.9 ms", "k_on": "300 per_ms", "k_off": "100 per_ms"}
    | {name: f"{index + 1} ms" for index, name in enumerate(RESERVED)},
    {
        "late": "2*early",
        "early": "Piecewise((Piecewise((-x, x > 0.5), (-x/2, x > 0.25), (0, True)), x > 0), (1, True))/2",
        "reserved": " + ".join(f"{index + 1}*{name}" for index, name in enumerate(RESERVED)) + " [ms]",
        "at_zero": "vtrap(u - 3, 10)",
        "guarded": "Piecewise((7, Eq(u, 3)), (1/(u - 3), True))",
        "level": "2*saw",
        "root": "Piecewise((sqrt(saw), saw > 0), (0, True))",
        "twice_first": "Piecewise((2*first, first > 0), (0, True))",
        "twice_second": "Piecewise((2*second, second > 0), (0, True))",
    },
    {
        "x": "late/tau_x; 1",
        "u": "0; 3 [mV]",
        "third": "0; twice_second",
        "second": "0; twice_first",
        "first": "0; 1.5",
        "saw": "1; 0 [mV]",
        **dict.fromkeys(("level_seen", "root_seen", "order", "arrivals", "clipped", "inverse"), "0; 0"),
        "closed": "k_off*opened - k_on*closed; 0.6",
        "opened": "k_on*closed - k_off*opened; 0.4",
    },
    {
        "reset": event(
            "level > 1.9",
            "saw = 0; level_seen = level; root_seen = root; inverse = Piecewise((1/saw, saw > 0), (4, True))",
        ),
        "one": event(None, "order = 10*order + 1", after=["reset"]),
        "three": event(None, "order = 10*order + 3; clipped = min(clipped + 2, 5)", after=["reset"]),
        "two": event(None, "order = 10*order + 2", after=["one"]),
        "arrival": event(None, "arrivals = arrivals + 1", after=["reset"], delay="lag"),
        "never": event(),
    },
    step=STEP,
    duration=3.5,
)


@pytest.fixture(scope="module")
def trace():
    return run_flat(PARTS, record=[*PARTS.states, *PARTS.derived, *PARTS.events, "tau_x"])


def test_nested_branches_are_all_kept_and_nothing_lags(trace):
    expected = [1.0]
    for _ in trace.time[1:]:
        x = expected[-1]
        expected.append(x + STEP * (-x if x > 0.5 else -x / 2 if x > 0.25 else 0) / 2)
    assert min(expected) < 0.4
    assert trace["x"] == pytest.approx(expected, rel=1e-6)


def test_recorded_derived_values_belong_to_their_own_row(trace):
    assert trace["level"] == pytest.approx(2 * trace["saw"], rel=1e-6)


def test_guards_hold_at_their_singular_point(trace):
    assert (trace["at_zero"][-1], trace["guarded"][-1]) == (10, 7)


def test_initial_values_may_build_on_conditional_variables(trace):
    assert [trace[name][0] for name in ("first", "second", "third")] == [1.5, 3, 6]


def test_names_that_lems_reserves_or_cannot_spell_stay_distinct(trace):
    assert trace["reserved"][-1] == pytest.approx(sum(n * n for n in range(1, len(RESERVED) + 1)))


def test_values_come_back_in_coherent_units(trace):
    assert (trace["u"][0], trace["tau_x"][0]) == pytest.approx((3, 2))
    assert (trace.units["u"], trace.units["x"]) == ("mV", "")


def test_events_see_derived_values_of_the_steps_end_from_before_any_event(trace):
    assert trace["reset"].tolist() == [1, 2, 3]
    assert (trace["level_seen"][-1], trace["root_seen"][-1]) == pytest.approx((2, 1))


def test_a_guard_in_an_event_sees_the_state_that_the_event_has_just_changed(trace):
    assert trace["inverse"][-1] == 4


def test_followers_fire_depth_first(trace):
    assert trace["order"][trace.time == 1] == 123
    assert sorted(set(trace["clipped"])) == [0, 2, 4, 5]
    assert trace["never"].size == 0


def test_a_delayed_follower_fires_at_the_first_step_after_its_delay(trace):
    assert trace["arrival"].tolist() == [2, 3]
    assert trace["arrivals"][-1] == 2


def test_a_kinetic_scheme_keeps_its_start_and_is_stable_where_euler_is_not(trace):
    assert trace["opened"] == pytest.approx(0.75 - 0.35 * np.exp(-400 * trace.time), rel=1e-6)


def reflattened(model, tmp_path):
    (tmp_path / "flat.xml").write_text(write_lems(model), encoding="utf-8")
    return flatten_file(tmp_path / "flat.xml")


@pytest.mark.parametrize("name", ["Ex0_IaF", "Ex4_KS", "Ex5_DetCell", "Ex7_STP", "Ex12_Net2", "Ex18_GHK"])
def test_flattening_the_output_gives_the_same_model(name, jar_examples, tmp_path):
    model = flatten_file(jar_examples / "LEMSexamples" / f"LEMS_NML2_{name}.xml")
    back = reflattened(model, tmp_path)
    names = {state: state if state in back.states else f"occupancy_{state}" for state in model.states}
    assert Comparison(model, back, names, TOLERANCE).differences() == []
    assert [file.file_name for file in back.outputs] == [
        file.file_name for file in model.outputs
    ] or not model.outputs


def test_output_files_keep_their_names_and_columns_in_si():
    files = (
        OutputFile("a", "saw tooth.dat", (Column("0", "saw"), Column("0", "tau_x"))),
        OutputFile("a", "spikes.txt", (Column("cell7", "reset"),), "TIME_ID"),
    )
    with jneuroml(
        ["flat.xml", "-nogui"], {"flat.xml": write_lems(replace(PARTS, outputs=files))}, 120
    ) as running:
        running.wait()
        assert np.loadtxt(running.folder / "saw tooth.dat")[2] == pytest.approx([0.25e-3, 0.25e-3, 2e-3])
        assert (running.folder / "spikes.txt").read_text().splitlines()[0].split() == ["0.001", "cell7"]


def test_a_model_without_outputs_records_its_states_with_real_dimensions(fixtures):
    root = etree.fromstring(write_lems(load_model(fixtures / "squid_typed.yaml")).encode())
    assert root.xpath("//OutputColumn/@id") == ["v", "m", "h", "n"]
    assert root.xpath("//StateVariable[@name='v']/@dimension") == ["voltage"]
    assert root.xpath("//*[@C]/@C")[0].endswith("pF")
    assert root.xpath("//Include/@file") == ["Cells.xml", "Networks.xml", "Simulation.xml"]


def test_text_stays_text():
    hostile = '"/><Include file="secret.xml"/><!-- ]]> &amp;'
    model = flat(states={"x": "1; 0"}, name=hostile)
    text = write_lems(replace(model, info={"description": hostile}))
    assert etree.fromstring(text.encode()).xpath("//ComponentType/@description") == [hostile]
    assert text.count("<Include") == 3  # jLEMS finds includes by searching the text


@pytest.mark.parametrize("name", ["../out.dat", "/etc/out.dat", "C:\\out.dat", 'a"b.dat'])
def test_an_output_name_that_leaves_the_folder_or_that_jneuroml_would_change_is_refused(name):
    with pytest.raises(BridgeError, match="outside|cannot write"):
        write_lems(replace(PARTS, outputs=(OutputFile("a", name, (Column("x", "x"),)),)))


def test_every_function_that_lems_lacks_is_named():
    with pytest.raises(BridgeError) as refusal:
        write_lems(flat(derived={"a": "erf(x)", "b": "2*a"}, states={"x": "atan(x) + b; 0"}))
    assert [problem.message[:31] for problem in refusal.value.problems] == [
        "'a': LEMS has no function erf, ",
        "'x': LEMS has no function atan,",
    ]


def test_a_varying_delay_is_refused():
    events = {"a": event("x > 1", "x = 0"), "b": event(after=["a"], delay="x")}
    with pytest.raises(BridgeError, match="delay of the event 'b' is not constant"):
        write_lems(flat(states={"x": "1; 0"}, events=events))


def test_a_draw_is_made_once_however_often_its_term_is_written():
    assert write_lems(flat(derived={"y": "min(random(x), 0.5)"}, states={"x": "y; 1"})).count("random(") == 1


def test_a_part_of_a_model_is_a_valid_neuroml_type(fixtures, tmp_path):
    model = load_model(fixtures / "squid_typed.yaml")
    odd = flat({"k": "1e-30 pA_per_mV3"}).parameters
    interface = Interface(
        "opening",
        extends="baseVoltageDepRate",
        inherited={"v": Symbol("v", units.VOLTAGE)},
        exposures={"alpha_m": Symbol("r", units.PER_TIME)},
        constants=True,
    )
    emitted = emit_type(replace(submodel(model, ["alpha_m"], {"v"}), parameters=odd), interface)
    assert emitted.names["alpha_m"] == "r"
    text = to_xml(
        element("neuroml", emitted.element, id="types"), "http://www.neuroml.org/schema/neuroml2", "x.xsd"
    )
    (tmp_path / "type.nml").write_text(text)
    validate(tmp_path / "type.nml")
    assert math.isclose(float(etree.fromstring(text.encode()).xpath("//*[@name='k']/@value")[0]), 1e-30)


def test_every_example_in_the_jar_runs_as_generated_lems(jar_examples):
    paths = sorted((jar_examples / "LEMSexamples").glob("LEMS_NML2_Ex*.xml"))
    models = [flatten_file(path) for path in paths if "MultiComp" not in path.name]
    assert len(models) == 30
    models = [model.with_settings(duration=1000 * model.settings.step, method="euler") for model in models]
    for model, there in zip(
        models, run_jobs([flat_job(m, by_default(m), None) for m in models], 300), strict=True
    ):
        assert isinstance(there, Trace), (model.name, str(there))
        here, influence = run_local(model), DependencyGraph(model)
        for name in (name for name in influence.potentials if not influence.is_random(name)):
            # The median passes over the single steps by which an edge or a reset may come sooner.
            assert np.median(abs(there[name] - here[name])) < 0.1, (model.name, name)
