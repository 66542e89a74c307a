"""What is written reads back as the same model, here and under YAML 1.1, and --plain keeps the dynamics."""

import math
from dataclasses import replace

import pytest
import yaml
from expression_strategies import conditions, expressions, numbers
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from yaml_samples import SQUID, VERSION_1, edited, read, slopes

from nml_bridge.algebra.checks import value_problems
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_file
from nml_bridge.formats.yaml import write_model
from nml_bridge.model.element import Element
from nml_bridge.model.flat import Column, FlatModel, Outline, OutputFile, Settings
from nml_bridge.model.parsing import parse
from nml_bridge.model.units import parse_unit
from nml_bridge.model.variables import Derived, Event, Parameter, State

NAMES = ["n", "y", "on", "No", "null", "E", "lambda", "name", "value", "pi", "e3", "τ"]
TRAPS = [
    "on",
    "~",
    "null",
    "010",
    "1e3",
    "1_0",
    "1:30",
    "0x1F",
    "0b1",
    "1.50",
    "-0",
    ".inf",
    "2001-01-01",
    "<<",
]
TRAPS += [
    "=",
    "=g nS",
    "-65mV",
    "a: b",
    "a #b",
    "*a",
    "a\nb",
    "a\n\n b\n",
    " a",
    "a\n ",
    "\x85",
    "\xa0",
    "\u2028",
    "1.5",
]
texts = st.sampled_from(TRAPS) | st.text(st.characters(exclude_categories=["Cc", "Cs", "Cn"]), max_size=8)
unit_names = st.sampled_from([None, "mV", "nA", "per_s", "degC", "mS/cm^2", "1"])
dimensions = unit_names.map(lambda name: name and parse_unit(name).dimension)
infos = st.dictionaries(st.sampled_from(["label", "description"]), texts)
data = st.recursive(
    texts | numbers | st.booleans(),
    lambda inner: st.lists(inner | st.none(), max_size=2) | st.dictionaries(texts, inner, max_size=2),
    max_leaves=4,
)


def elements(children):
    tags = st.sampled_from(["cell", "notes", "children", "text", "on"])
    attributes = st.dictionaries(st.sampled_from(["id", "y", "no", "text"]), texts, max_size=2)
    return st.builds(
        Element, tags, attributes, st.lists(children, max_size=2).map(tuple), st.just("") | texts
    )


@st.composite
def models(draw):
    a, b, constant, derived, state, first, second = draw(st.permutations(NAMES))[:7]
    anything = expressions([a, b, constant, derived, state, "t"], 2)
    affects = st.lists(st.tuples(st.just(state), anything), max_size=2).map(tuple)
    values = numbers.filter(lambda value: abs(value) < 1e290)
    column = Column(draw(texts), derived, draw(texts))
    return FlatModel(
        draw(texts),
        {name: Parameter(draw(values), draw(unit_names), info=draw(infos)) for name in (a, b)},
        {
            derived: Derived(draw(expressions([constant, "t", a])), draw(dimensions), draw(texts)),
            constant: Derived(draw(expressions([a, b], 1)), is_parameter=True, info=draw(infos)),
        },
        {state: State(draw(anything), draw(expressions([derived], 1)), draw(dimensions), of_interest=True)},
        {
            first: Event(draw(conditions([state, a], 1)), draw(affects), info=draw(infos)),
            second: Event(None, draw(affects), (first,), draw(st.none() | anything), draw(texts)),
        },
        Settings(
            draw(st.floats(1e-9, 1e9)), 5.0, draw(st.none() | texts), draw(st.none() | st.integers(0, 2**64))
        ),
        (
            OutputFile(draw(texts), "a b/v.dat", (column,)),
            OutputFile("e", "e", (Column("0", first),), "TIME_ID"),
        ),
        Outline(draw(st.recursive(st.just(Element("leaf")), elements, max_leaves=3)), draw(texts)),
        info={"references": draw(data)},
    )


@settings(max_examples=150)
@given(models())
def test_a_model_reads_back_equal_and_writes_the_same_bytes(model):
    assume(not value_problems(model))
    text = write_model(model)
    again = read(text)
    assert again == model
    assert write_model(again) == text


@given(data, texts)
def test_a_yaml_1_1_reader_sees_the_same_values(references, label):
    model = replace(read(SQUID), info={"references": references, "label": label})
    dynamics = yaml.load(write_model(model), yaml.CSafeLoader)["dynamics"]
    assert (dynamics["references"], dynamics["label"]) == (references, label)


def test_a_script_that_loads_and_dumps_the_file_changes_nothing():
    model = read(VERSION_1)
    assert read(yaml.safe_dump(yaml.safe_load(write_model(model)))) == model


def test_the_layout():
    text = "{parameters: {on: 1e-9 S}, state_variables: {n: {equation: -n^2, initial_value: 1, label: x}}}"
    assert write_model(read(text)).splitlines() == [
        "dynamics:",
        "  name: model",
        "  parameters:",
        '    "on": {value: 1.0e-9, unit: S}',
        "  state_variables:",
        "    n:",
        '      equation: {rhs: "-n**2"}',
        "      initial_value: 1",
        "      unit: per_ms",
        "      label: x",
        "integration:",
        "  step_size: 0.01",
        "  duration: 300",
        "  time_scale: ms",
        "nml_bridge:",
        "  units: [ms, S]",
        "  format_version: 3",
    ]


def test_the_order_of_the_file_is_kept():
    model = read(write_model(read(SQUID)))
    assert (list(model.states), list(model.parameters)[:3]) == (["v", "m", "h", "n"], ["C", "g_Na", "g_K"])


PLAIN_SOURCE = edited(
    VERSION_1, "random(1)", "0.5", "latency: {value: 2", "lambda: 1\n    latency: {value: 0"
)


def test_plain_has_only_what_tvbo_reads():
    text = write_model(read(PLAIN_SOURCE), plain=True)
    document = yaml.safe_load(text)
    dynamics = document["dynamics"]
    assert set(document) == {"id", "label", "description", "dynamics", "network", "integration"}
    assert dynamics["parameters"]["C"] == {"value": 100, "unit": "pF", "description": "Capacitance"}
    assert dynamics["parameters"]["temperature"] == {"value": 299.15, "description": "[K]"}
    assert dynamics["state_variables"]["v"]["initial_value"] == -70
    assert dynamics["events"]["spike"]["affect"] == {"rhs": "u = v; v = E; s = s + 0.5"}
    for absent in ("vtrap", "q10_correction", "after:", "nominal_unit", "lambda:"):
        assert absent not in text


@pytest.mark.parametrize("v", [-65, -55, -40, -40 + 1e-9, -40 - 2e-5, 30])
def test_plain_keeps_the_derivatives_through_the_singularities(v):
    model = read(SQUID)
    assert slopes(read(write_model(model, plain=True)), v=v) == pytest.approx(slopes(model, v=v), rel=1e-9)


def test_plain_keeps_the_q10_factor_and_logarithms():
    model = read(edited(PLAIN_SOURCE, "log(-v)", "log10(-v)"))
    start = read(write_model(model, plain=True)).start_values()
    assert (start["phi"], start["level"]) == pytest.approx((3, math.log10(70)))


def test_plain_inlines_followers_depth_first():
    def adds(digit, *after):
        return Event(affect=(("x", parse(f"10*x + {digit}")),), after=after)

    root = read("{state_variables: {x: {equation: 0}}, events: {a: {condition: t > 1}}}")
    model = replace(root, events={**root.events, "b": adds(1, "a"), "c": adds(3, "a"), "d": adds(2, "b")})
    (event,) = read(write_model(model, plain=True)).events.values()
    assert [value for _, value in event.affect] == [parse(f"10*x + {digit}") for digit in (1, 2, 3)]


def test_plain_refuses_delays_and_random_numbers():
    with pytest.raises(BridgeError, match="(?s)no delayed events, such as 'arrival'.*no random.*'draw'"):
        write_model(read(VERSION_1), plain=True)


def test_the_classic_cell_takes_at_most_100_lines(jar_examples):
    text = write_model(flatten_file(jar_examples / "examples" / "NML2_SingleCompHHCell.nml"))
    assert text.splitlines().index("nml_bridge:") <= 100


def test_jneuromls_examples_read_back_equal(jar_examples):
    paths = [p for p in jar_examples.glob("LEMSexamples/LEMS_NML2_Ex*.xml") if "MultiComp" not in p.name]
    assert len(paths) >= 30
    for path in paths:
        model = flatten_file(path)
        text = write_model(model)
        again = read(text)
        assert (again, write_model(again), again.notices) == (model, text, ()), path.name
