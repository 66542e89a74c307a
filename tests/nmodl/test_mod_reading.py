"""What a .mod file means. Expected values are closed forms, and NEURON's measured behaviour."""

import math
import shutil
import sys

import numpy as np
import pytest
from mod_samples import SAMPLES, channel

import nml_bridge
from nml_bridge import BridgeError
from nml_bridge.formats.nmodl import parsing
from nml_bridge.formats.nmodl.reader import read_mechanism
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.printing import to_text

pytestmark = [pytest.mark.nmodl, pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")]
STEP = "PROCEDURE step() {{ {} }}".format


def slope(model, state="m", **values):
    at = model.set(values).start_values()
    return evaluate(model.states[state].derivative, at)


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ({"derivative": "m' = 2^3^2 - 2^2 + 2*-3^2 + 1/4 + 3 (s)"}, 512 - 4 - 18 + 0.25 + 3),
        ({"derivative": "m' = log(exp(2)) + fabs(-1) + pow(2, 3) + (v < 0) + !v"}, 12),
        ({"parameters": "a = 1.23456789", "derivative": "m' = a"}, 1.23457),
        ({"parameters": "a = 100000000000", "derivative": "m' = a"}, 1e11),
        ({"more": "CONSTANT { a = 1.23456789 }", "derivative": "m' = a"}, 1.23456789),
        ({"more": "UNITS { F = (faraday) (kilocoulombs) }", "derivative": "m' = F"}, 96.48533212331),
        ({"more": "UNITS { F = (faraday) (10000 coulomb) }", "derivative": "m' = F"}, 9.648533212331),
        ({"more": "UNITS { R = (k-mole) (joule/degC) }", "derivative": "m' = R"}, 8.314462618153),
        ({"derivative": "m' = celsius + ek"}, 6.3 - 77),
        ({"parameters": "cai = 3", "derivative": "m' = cai"}, 3),
        ({"neuron": "USEION ca READ cai", "parameters": "cai = 3", "derivative": "m' = cai"}, 5e-5),
        ({"derivative": "x = 1 m' = x x = 2"}, 1),
        ({"derivative": "x = v if (x < -60) { x = -60 } m' = x"}, -60),
        ({"derivative": "f(3) m' = x + v", "more": "PROCEDURE f(v) { v = v + 1 x = v }"}, 4 - 65),
        ({"derivative": "f() m' = v", "more": "PROCEDURE f() { v = v + 10 }"}, -55),
        ({"initial": "v = 0 x = 2^celsius", "derivative": "m' = x + v"}, 2**6.3 - 65),
        ({"derivative": "x = 0 FROM i = 1 TO 3 { x = x + i/4 } m' = x"}, 1.5),
        ({"derivative": "LOCAL a[2] a[0] = 1 a[1] = 2 m' = a[0] - a[1]"}, -1),
        (
            {
                "derivative": "m' = f(3)",
                "more": "FUNCTION f(n) { if (n > 0) { f = n*f(n - 1) } else { f = 1 } }",
            },
            6,
        ),
        ({"derivative": "if (v < 0) { x = 1 } if (v >= 0) { x = 2 } m' = x"}, 1),
        ({"derivative": "x = 1\nCOMMENT\nx = 2 ENDCOMMENT\nx = 3\n ENDCOMMENT x = 4\nm' = x"}, 1),
        ({"derivative": "? VERBATIM\n: COMMENT\nm' = 1\nCOMMENT\nVERBATIM\nENDCOMMENT\n"}, 1),
        ({"derivative": "m' = exp(-20*v)/(1 + exp(-20*v))"}, 1),
    ],
)
def test_statements_mean_what_they_do_in_neuron(blocks, expected, tmp_path):
    assert slope(read_mechanism(channel(tmp_path, **blocks))) == pytest.approx(expected, rel=1e-12)


def test_a_shifted_v_does_not_reach_the_current(tmp_path):
    model = read_mechanism(channel(tmp_path, derivative="v = v + 10 m' = v"))
    assert to_text(model.derived["ik"].expression) == "gbar*m*(v - ek)"


@pytest.mark.parametrize(
    "update",
    [
        "m = m + (1 - exp(-dt*3/2))*(0.8 - m)",
        "m = 0.8 + (m - 0.8)*exp(-dt*1.5)",
        "m = (m + dt*1.2)/(1 + dt*1.5)",
        "x = 1 - exp(-dt/2) m = m + 3*x*(0.8 - m)\nVERBATIM\nreturn 0;\nENDVERBATIM\n",
        "m = m + dt*(1.2 - 1.5*m)",
    ],
)
def test_a_step_with_dt_is_its_differential_equation(update, tmp_path):
    model = read_mechanism(channel(tmp_path, solve="step", more=STEP(update)))
    assert slope(model, m=0.3) == pytest.approx(1.5 * (0.8 - 0.3))


def test_a_variable_of_the_derivative_block_is_an_instantaneous_gate(tmp_path):
    path = channel(
        tmp_path, derivative="x = v/100 m' = -m", current="ik = gbar*m*x*(v - ek)", initial="m = 1"
    )
    assert read_mechanism(path).set(v=23).start_values()["ik"] == pytest.approx(0.1 * 0.23 * 100)  # pA/um2


@pytest.mark.parametrize(
    ("initial", "occupancies"),
    [
        ("SOLVE scheme STEADYSTATE sparse", np.array([1, 2, 6]) / 9),
        ("SOLVE start", [0.5, 0.25, 0.25]),
        ("", [0, 0, 1]),
    ],
)
def test_a_kinetic_scheme_starts_where_neuron_starts_it(initial, occupancies, tmp_path):
    more = (
        "KINETIC scheme { ~ c <-> m (exp(v/30), 0.5) ~ m <-> o (3, 1) CONSERVE c + m + o = 1 }\n"
        "LINEAR start { ~ c = 2*m ~ m - o = 0 ~ c + m + o = 1 }"
    )
    path = channel(tmp_path, states="c m o", initial=initial, solve="scheme METHOD sparse", more=more)
    model = read_mechanism(path)
    start = model.set(v=0).start_values()
    assert [start[name] for name in "cmo"] == pytest.approx(occupancies)
    assert slope(model, v=0, c=0.5, m=0.4, o=0.1) == pytest.approx(0.5 - 0.2 - 1.2 + 0.1)


@pytest.mark.parametrize(
    ("blocks", "line", "words"),
    [
        ({"more": "\nVERBATIM\nexit(1);\nENDVERBATIM"}, 10, "VERBATIM holds C code"),
        ({"derivative": "\nVERBATIM\nreturn 0;\nENDVERBATIM\nm' = 1"}, 9, "VERBATIM returns other than"),
        ({"neuron": "POINTER x", "derivative": "x = 1 m' = 1"}, 8, "lies outside the mechanism"),
        ({"derivative": "m' = tau(v)", "more": "FUNCTION_TABLE tau(v)"}, 9, "FUNCTION_TABLE 'tau'"),
        ({"derivative": "\nVERBATIM\nx = _ion_ek;\nENDVERBATIM\n"}, 9, "VERBATIM holds C code"),
        ({"derivative": "\nVERBATIM\nx = _ion_x;\nENDVERBATIM\n"}, 9, "copies 'x' from an ion"),
        ({"more": "BEFORE STEP { x = 1 }"}, 9, "BEFORE is not supported"),
        ({"more": '"' + '\\"' * 200_000}, 9, "string is not closed"),
        ({"derivative": "m' = system(1)"}, 8, "'system' is no FUNCTION"),
        ({"derivative": "m' = tua"}, 8, "'tua' is not declared"),
        ({"derivative": "m' = (1 -\n* m)"}, 9, "not valid NMODL"),
        ({"derivative": "m' = 1\nm' = 2"}, 9, "second equation"),
        ({"derivative": "WHILE (x < v) { x = x + 1 } m' = x"}, 8, "WHILE"),
        ({"derivative": "LOCAL a\nif (v < 0) { a = 1 }\nm' = a"}, 9, "may not have been given a value"),
        ({"derivative": "if (v < 0) { x = v }\nm' = x"}, 8, "'x' cannot be shown"),
        ({"solve": "gating METHOD derivimplicit", "derivative": "x = x + dt m' = x"}, 8, "more than once"),
        ({"solve": "gating METHOD derivimplicit", "derivative": "v = v + 5 m' = v"}, 8, "each iteration"),
        ({"derivative": "m' = (1 - m)/dt"}, 8, "time step dt"),
        ({"derivative": "m' = t"}, 8, "the time t"),
        ({"derivative": "m' = -m\nif (m > 1) { m = 1 }"}, 9, "is assigned as well"),
        ({"derivative": "if (v > y) { x = 1 } else { x = 0 }\ny = v m' = x"}, 9, "the step before"),
        ({"derivative": "celsius = 37 m' = 1"}, 8, "the whole simulation"),
        ({"initial": "gbar = 2*gbar"}, 5, "anew each time"),
        ({"solve": "step", "more": STEP("m = m + 0.1*(1 - m)")}, 9, "a step of no length"),
        ({"solve": "step", "more": STEP("m = m + (1 - 3*exp(-dt))*(1 - m)")}, 9, "a step of no length"),
        ({"solve": "step", "more": STEP("m = m + sqrt(dt)")}, 9, "no limit"),
        ({"derivative": "", "current": "m = m + dt*(1 - m) ik = m*v"}, 7, "more than once a step"),
        (
            {
                **{"states": "c m o", "solve": "k METHOD sparse"},
                "more": "KINETIC k { ~ c <-> m (1, 2) ~ m <-> o (1, 2)\nCONSERVE c + m = 1 }",
            },
            10,
            "do not keep the sum",
        ),
        (
            {"solve": "gating METHOD euler", "derivative": "if (v < 0) { m' = 1 } else { m' = 2 }"},
            8,
            "only with cnexp",
        ),
        ({"more": "UNITS { F = (furlong) (coulomb) }"}, 9, "cannot be worked out"),
        ({"more": 'INCLUDE "sample.mod"'}, 9, "circle"),
        ({"more": 'INCLUDE "absent.inc"'}, 9, "does not exist"),
        ({"more": "COMMENT\nnever closed"}, 9, "ENDCOMMENT"),
        ({"derivative": "m' = " + "(" * 5000 + "1" + ")" * 5000}, 8, "limit"),
        ({"derivative": "m' = 1" + " + v" * 100_000}, 8, "limit"),
        ({"derivative": "m' = " + "-" * 100_000 + "v"}, 8, "limit"),
        ({"derivative": "if (v) {" * 5000 + "}" * 5000}, 8, "limit"),
        ({"derivative": "m' = f(v)", "more": "FUNCTION f(v) { f = f(v + 1) }"}, 9, "limit"),
        ({"derivative": "FROM i = 0 TO 999 { FROM j = 0 TO 999 { x = 1 } }"}, 8, "limit"),
        ({"derivative": "FROM i = 0 TO 999 { FROM j = 0 TO 999 { FROM k = 0 TO 999 { } } }"}, 8, "limit"),
        ({"derivative": "x = v FROM i = 0 TO 999 { x = 2*x + 1 } m' = x"}, 8, "limit"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_what_is_not_shown_to_be_exact_is_refused_by_line(blocks, line, words, tmp_path):
    with pytest.raises(BridgeError, match=f"sample.mod:{line}: .*{words}"):
        read_mechanism(channel(tmp_path, **blocks))


def test_a_mistake_in_an_include_has_that_files_line(tmp_path):
    (tmp_path / "rates.inc").write_text("\n\nFUNCTION f() { f = tua }")
    with pytest.raises(BridgeError, match="rates.inc:3: 'tua'"):
        read_mechanism(channel(tmp_path, derivative="m' = f()", more='INCLUDE "rates.inc"'))


@pytest.mark.parametrize(
    ("blocks", "notice"),
    [
        ({"derivative": "m' = -m*m"}, ":8: the equation of 'm' is not linear in it, and NEURON's cnexp"),
        ({"parameters": "a = 1.23456789", "derivative": "m' = a"}, ":2: NEURON rounds 'a'"),
        (
            {"neuron": "USEION ca READ cai", "parameters": "cai = 3", "derivative": "m' = cai"},
            ":2: NEURON ignores the default cai = 3",
        ),
        (
            {"derivative": "m' = f(v)", "more": "FUNCTION f(v) { TABLE FROM 0 TO 1 WITH 2 f = v*celsius }"},
            "we use its formulas. The table also goes stale, since DEPEND lacks celsius",
        ),
        ({"derivative": "if (v < 0) { x = 1 } if (v > 0) { x = 2 } m' = x"}, "exactly between its branches"),
        (
            {"neuron": "GLOBAL x", "derivative": "x = v m' = 1", "current": "ik = x*m"},
            "compartments share 'x'",
        ),
    ],
)
def test_it_says_where_the_file_and_neuron_part_ways(blocks, notice, tmp_path):
    (found,) = read_mechanism(channel(tmp_path, **blocks)).notices
    assert notice in found


def test_names_forms_units_and_comments_are_kept(fixtures):
    model = read_mechanism(fixtures / "squid_k.mod")
    assert model.notices == ()
    assert model.info["description"] == "Potassium channel of the squid giant axon"
    gbar = model.parameters["gbar"]
    assert (gbar.value, gbar.unit, gbar.info["description"]) == (0.036, "S_per_cm2", "maximal conductance")
    assert to_text(model.derived["beta"].expression) == "0.125*exp(-(v + 65)/80)"
    assert to_text(model.states["n"].derivative) == "(ninf - n)/ntau"


def test_it_runs_as_the_closed_form_says(fixtures):
    trace = nml_bridge.run(
        fixtures / "squid_k.mod", values={"v": 0, "n": 0}, temperature="16.3degC", duration=1
    )
    alpha, beta = 0.55 / (1 - math.exp(-5.5)), 0.125 * math.exp(-65 / 80)
    assert trace["n"] == pytest.approx(alpha / (alpha + beta) * -np.expm1(-3 * (alpha + beta) * trace.time))


@pytest.mark.parametrize("ending", [b"\r\n", b"\r"])
def test_files_as_they_are_found_read_as_clean_ones(ending, fixtures, tmp_path):
    text = (fixtures / "squid_k.mod").read_text().replace("Hodgkin", "Müller, Hodgkin")
    (tmp_path / "clean.mod").write_text(text, "utf-8")
    (tmp_path / "found.txt").write_bytes(text.encode("latin-1").replace(b"\n", ending) + b"\x1a")
    assert nml_bridge.to_yaml(tmp_path / "found.txt") == nml_bridge.to_yaml(tmp_path / "clean.mod")


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.mod")), ids=lambda path: path.stem)
def test_the_yaml_holds_all_of_it(path, tmp_path):
    nml_bridge.to_yaml(path, output=tmp_path / "model.yaml")
    assert nml_bridge.load(tmp_path / "model.yaml") == nml_bridge.load(path)
    if path.stem != "shells":  # a pump has no NeuroML
        assert nml_bridge.to_neuroml(tmp_path / "model.yaml") == nml_bridge.to_neuroml(path)


def test_without_the_extra_the_message_installs_it(command, fixtures, monkeypatch):
    parsing._parser.cache_clear()
    monkeypatch.delitem(sys.modules, "neuron.nmodl._nmodl", raising=False)
    monkeypatch.setitem(sys.modules, "neuron", None)
    done = command("to-yaml", fixtures / "squid_k.mod")
    assert (done.status, "pip install 'nml_bridge[neuron]'" in done.err) == (2, True)


def test_a_folder_converts_with_a_table(command, fixtures, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "mods").mkdir()
    channel(folder, "good.mod")
    channel(folder, "bad.mod", neuron="\nEXTERNAL pre")
    done = command("to-neuroml", "mods", "-o", "out")
    assert done.status == 2
    assert [line.split()[:5] for line in done.out.splitlines()[1:]] == [
        ["mods/bad.mod", "refused", "line", "2:", "EXTERNAL"],
        ["mods/good.mod", "converted", "out/good.nml"],
    ]
    shutil.copy(fixtures / "squid_k.channel.nml", folder)
    done = command("to-yaml", "mods", "-o", "out")
    assert (done.status, done.out, "left alone" in done.err) == (0, "", True)
