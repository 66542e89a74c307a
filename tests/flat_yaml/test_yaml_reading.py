"""The same model, however people and their editors write it."""

import json
import math

import pytest
import yaml
from yaml_samples import SQUID, VERSION_1, edited, read, slopes

from nml_bridge.formats.yaml import nodes
from nml_bridge.model import units
from nml_bridge.model.element import element
from nml_bridge.model.expr import Name, Num
from nml_bridge.model.flat import Column, OutputFile
from nml_bridge.model.parsing import parse, parse_condition


def test_the_typed_squid_axon_starts_where_the_textbook_says():
    model = read(SQUID)
    start = model.start_values()
    assert [start[gate] for gate in "mhn"] == pytest.approx([0.0529, 0.5961, 0.3177], abs=5e-5)
    assert slopes(model)["v"] == pytest.approx(100 / 10, abs=0.005)  # at rest, only the stimulus acts
    assert model.notices == ()


def test_format_version_1_keeps_its_meaning():
    model = read(VERSION_1)
    start = model.start_values()
    expected = {"C": 100, "g": 10, "I": 300, "tau": 10, "phi": 3, "on": 5, "c_in": 0, "pi": math.pi}
    expected |= {"v": -70, "u": -60, "drive": 0, "rate": 1, "level": math.log(70), "wave": 0}
    assert {name: start[name] for name in expected} == pytest.approx(expected)
    assert slopes(model, t=6, v=-60, s=0.5) == pytest.approx(
        {"v": 2, "s": -0.05, "u": 0, "phase": 0.1, "draw": 0}
    )
    assert [name for name, item in model.derived.items() if item.is_parameter] == ["tau", "phi"]
    assert (model.states["v"].of_interest, model.states["u"].dimension) == (True, units.VOLTAGE)

    assert list(model.events) == ["spike", "arrival", "s_floor", "s_ceiling", "phase_wrap"]
    spike, arrival = model.events["spike"], model.events["arrival"]
    assert spike.condition == parse_condition("v > threshold")
    assert spike.affect == (("u", Name("v")), ("v", Name("E")))
    assert (arrival.after, arrival.delay, arrival.affect) == (
        ("spike",),
        Name("latency"),
        (("s", parse("s + 0.5")),),
    )

    settings = model.settings
    assert (settings.step, settings.duration, settings.method, settings.seed) == (0.01, 40, "rk4", 7)
    assert (settings.info["label"], model.info["references"]) == ("Format version 1", ["Lapicque 1907"])
    assert model.outputs == (
        OutputFile(
            "traces", "results/version_one.dat", (Column("potential", "v", "cells[0]/v"), Column("s", "s"))
        ),
        OutputFile("spikes", "results/version_one.spikes", (Column("0", "spike", "cells[0]"),), "ID_TIME"),
    )
    assert (model.states["v"].origin, spike.origin, model.outline.target) == (
        "cells[0]/v",
        "cells[0]/#0",
        "net",
    )
    notes, cell, network = model.outline.document.children
    assert (notes.text, cell.get("C")) == ("A note.", "=C nF")
    assert cell.first("annotation").text.startswith("<annotation><property")
    assert network == element(
        "network", element("population", id="cells", component="cell", size="1"), id="net"
    )


@pytest.mark.parametrize(
    "text",
    [
        SQUID.encode("utf-16"),
        SQUID.replace("\n", "\r\n").encode("utf-8-sig"),
        ("# café\n" + SQUID).encode("latin-1"),
        "%YAML 1.1\n---\n" + SQUID + "...\n",
        SQUID + "---\n",
        SQUID.replace("**", "^"),
        SQUID.replace(" ", "\xa0"),
        SQUID.replace("  ", "    ").replace("\n", "  \n"),
        SQUID.replace("-(v", "−(v").replace("-77", "−77"),
        yaml.safe_dump(yaml.safe_load(SQUID)),
        json.dumps(yaml.safe_load(SQUID), indent="\t"),
        edited(SQUID, "{value: 10, unit: pF}", "10 pF", "{value: 3, unit: nS}", "{value: 3nS}"),
        edited(
            SQUID, "value: 10,", "value: 1e1,", "1200", "1_200", "value: 50", "value: 050", "360", "'360'"
        ),
        edited(SQUID, "0.01\n", "1e-2\n", "duration: 50", "duration: 0.05 s", "-65\n", "-0.065 V\n"),
        edited(SQUID, "value: 3,", "value: !!float 3,", "-65\n", "-6.5e+1\n"),
        edited(SQUID, "g_Na: {", "g_Na: &g {", "{value: 360, unit: nS}", "{<<: *g, value: 360}"),
        edited(SQUID, '{rhs: "4*exp(-(v + 65)/18)"}', ">\n        4*exp(\n        -(v + 65)/18)"),
        edited(SQUID, "  derived_variables:", "  events:\n  functions: {}\n  derived_variables:"),
    ],
    ids=range(18),
)
def test_ordinary_variation_gives_the_same_model(text):
    assert read(text) == read(SQUID)


def test_the_parser_written_in_python_reads_the_same(monkeypatch):
    expected = read(VERSION_1)
    monkeypatch.setattr(nodes, "_LOADER", yaml.SafeLoader)
    assert read(VERSION_1) == expected


@pytest.mark.parametrize(
    "name",
    [
        "n",
        "y",
        "on",
        "no",
        "off",
        "yes",
        "null",
        "E",
        "I",
        "S",
        "N",
        "H",
        "pi",
        "beta",
        "gamma",
        "lambda",
        "exp",
        "time",
        "id",
        "type",
        "e3",
        "τ",
    ],
)
def test_names_that_yaml_python_or_sympy_would_misread(name):
    text = f"parameters:\n  {name}: 3\nstate_variables:\n  x: {{equation: '2*{name} + exp(H(-1))'}}"
    assert slopes(read(text)) == {"x": 7}


def test_descriptive_values_are_not_retyped_by_yaml_1_1():
    model = read(
        edited(
            SQUID,
            "  parameters:",
            "  references: [no, on, 010, 1:30, 2001-01-01, 1e-3, '7', 7]\n  parameters:",
        )
    )
    assert model.info["references"] == ["no", "on", "010", "1:30", "2001-01-01", 0.001, "7", 7]


def test_stale_names_in_origins_and_the_outline_do_no_harm():
    model = read(edited(VERSION_1, 'v: "cells[0]/v"', 'gone: "cells[0]/v"', "=threshold", "=gone"))
    assert model.states["v"].origin == ""


def test_an_empirical_equation_can_be_renamed():
    assert "loudness" in read(edited(VERSION_1, "level:", "loudness:")).derived


BARE = """
name: bare
parameters:
  a: {value: 2}
  reset: {value: 1}
coupling_inputs: [c_glob]
functions:
  outer: {arguments: {a: {}}, equation: {rhs: "inner(a) + a"}}
  inner: {arguments: [{name: x}], equation: {rhs: "a*x"}}
state_variables:
  x:
    equation: {rhs: "outer(10) + c_glob + cos(t)"}
events:
  reset:
    condition: {rhs: x .gt. 5 .and. t .geq. 1}
    affect: {rhs: x = reset}
"""


def test_a_bare_dynamics_file_with_its_assumptions_stated():
    model = read(BARE)
    assert model.states["x"].initial == Num(0.1)
    assert model.events["reset_event"].condition == parse_condition("(x > 5) & (t >= 1)")
    for assumption in ("c_glob = 0", "x = 0.1", "'reset_event'"):
        assert any(assumption in notice for notice in model.notices)


def test_a_functions_argument_does_not_capture_a_name_in_the_function_it_calls():
    assert slopes(read(BARE)) == {"x": 2 * 10 + 10 + 1}


def test_cases_take_precedence_over_a_stale_rhs():
    model = read(edited(VERSION_1, "conditional: true", "equation: {rhs: 12345}"))
    assert model.derived["drive"] == read(VERSION_1).derived["drive"]


def test_what_is_kept_without_effect_gets_a_notice():
    model = read(SQUID + "observations: {bold: {period: 720}}\n")
    assert model.settings.info["observations"] == {"bold": {"period": 720}}
    assert "'observations'" in model.notices[0]


def test_the_example_in_the_manual_charges_as_its_equation_says(fixtures):
    page = (fixtures.parent / "docs" / "yaml.md").read_text(encoding="utf-8")
    model = read(page.partition("```yaml\n")[2].partition("```")[0])
    assert (slopes(model, v=-60), model.notices) == ({"v": (10 * -10 + 300) / 100}, ())


def test_events_that_have_the_names_of_variables_stay_apart():
    model = read(
        "dynamics:\n  name: clash\n  parameters: {a: 1, a_event: 2}\n"
        "  state_variables: {x: {equation: a + a_event, initial_value: 0}}\n"
        "  events: {a: {condition: x > 1, affect: x = 0}, a_event: {condition: x < -1, affect: x = 1}}\n"
    )
    assert len(model.events) == 2
