"""Mistakes are named with their line and a hint; hostile files are refused; nothing else is raised."""

import re
from random import Random

import pytest
from yaml_samples import SQUID, VERSION_1, edited, line_of, problems, read

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.formats.yaml import write_model

# What to replace, with what, the message, and a piece of the line it must point to (else the new text's).
IN_SQUID = [
    ("g_K*n", "g_k*n", "unknown name 'g_k'.*did you mean 'g_K'", None),
    ("  parameters:", "  parameter:", "unknown key 'parameter'.*did you mean 'parameters'", None),
    ("initial_value: -65", "initial: -65", "did you mean 'initial_value'", None),
    ("dynamics:", "dynamic:", "did you mean 'dynamics'", None),
    ("g_L: {", "g_K:  {", r"duplicate key 'g_K' \(first on line 8\)", None),
    ("I_ext: {", "beta_m: 1\n    I_ext: {", "duplicate name 'beta_m'", "beta_m:\n"),
    ("unit: pF", "unit: pf", "unknown unit 'pf'.*did you mean 'pF'", None),
    ("3, unit: nS", "3, unit: mV", "wrong dimension.*g_L is in mV on line 9", "(I_ext"),
    ("10, unit: pF", "10, unit: nS", "must be in mV_per_ms.*C is in nS on line 6", "(I_ext"),
    ("(I_ext", "(I_ext + E_L", "'I_ext' is in pA, but 'E_L' is in mV", None),
    ("unit: mV\n", "unit: MV\n", "unknown unit 'MV'.*did you mean 'mV'", None),
    ("# The", "```yaml\n# The", "Markdown", None),
    ("value: 50,", "value: 50 ms,", "wrong dimension: 'E_Na'", None),
    ("-65\n", "-65 ms\n", "wrong dimension: 'v'", None),
    ("-54.387", "-54,387", "decimal comma", None),
    ("{value: -54.387, unit: mV}", "-54,387 mV", "decimal comma", None),
    ("0.07*", "0,07*", "decimals with a point", None),
    ("step_size: 0.01", "step_size: 0,01", "decimal comma", None),
    ("-65\n", "-65,5\n", "decimals with a point", None),
    ("duration: 50", "duration: 1:30", "not a number", None),
    ("value: 3,", "value: 0x10,", "unknown unit", None),
    ("value: 3,", "value: .nan,", "not a number", None),
    ("value: 3,", "value: on,", "not a number", None),
    ("{value: 3, unit: nS}", "1e300 kS", "too large", None),
    ("{value: 3, unit: nS}", "1/C", "formulas go under 'derived_parameters'", None),
    ("{value: 3, unit: nS}", "{unit: nS}", "has no 'value'", None),
    ("value: 3,", "value:3,", "space after the colon", None),
    ('"4*exp', '"beta_m*4*exp', "circular definition: beta_m -> beta_m", None),
    ("-65\n", "m\n", "circular definition: alpha_m -> v -> m -> alpha_m", "0.1*vtrap"),
    ("step_size: 0.01", "step_size: 0.0", "step_size must be greater than zero", None),
    ("duration: 50", "duration: -50", "duration must be greater than zero", None),
    ("value: 10,", "value: 0,", "capacitance 'C' must be greater than zero", None),
    ("{value: 10, unit: pF}", "-10", "capacitance 'C' must be greater than zero", None),
    ("duration: 50", "time_scale: mV", "not a unit of time", None),
    ("g_L: {", "t: 1\n    g_L: {", "'t' is the time", None),
    ("g_L: {", "g-L: 1\n    g_L: {", "cannot be a name", None),
    ('"0.1*vtrap(-(v + 40), 10)"', "0.1*vtrap(-v, x)", "put quotes", None),
    ("    g_L", "\tg_L", "not tabs", None),
    ("    g_L", "   g_L ", "indentation", None),
    ("3, unit: nS}", "3, unit: nS", "close the bracket", "g_L"),
    ("Squid axon", "Squid\x07axon", "control character", None),
    ("Squid axon,", '"\\0" #', "control character", None),
    ("  duration: 50", "---\nlabel: two", "second YAML document", "label: two"),
    ("  parameters:", "  system_type: discrete\n  parameters:", "discrete-time maps are not supported", None),
    ("  parameters:", "  number_of_modes: 3\n  parameters:", "several modes", None),
    ("integration:", "network: {number_of_nodes: 2}\nintegration:", "networks", None),
    ("integration:", "stimulation: {duration: 2}\nintegration:", "stimuli", None),
    ("duration: 50", "noise: {sigma: 1}", "noise terms", None),
    ("unit: mV\n    m:", "equation_order: 2\n    m:", "higher order", None),
    ("value: 3,", "value: [3, 4],", "arrays", None),
    ('"4*exp(-(v + 65)/18)"', "x, latex: true", "LaTeX", None),
]
IN_VERSION_1 = [
    ("format_version: 1", "format_version: 4\n  novelty: 1", "version 4 is newer.*upgrade", None),
    ("name: v,", "name: V,", "unknown variable 'V'.*did you mean 'v'", None),
    ("name: spike, origin", "name: v, origin", "unknown event 'v'", None),
    ("results/version_one.dat", "../version_one.dat", "outside the output folder", None),
    ("ID_TIME", "TIMES", "TIME_ID or ID_TIME", None),
    ("[spike]", "[spikes]", "unknown event 'spikes'.*did you mean 'spike'", None),
    ("[spike]\n      delay: {rhs: latency}", "[arrival]", "set each other off", "name: arrival"),
    ("s += 0.5", "g = 0.5", "'g', which is no state variable", None),
    ("s += 0.5", "s == 0.5", "state = expression", None),
    ("v > threshold", "v - threshold", "expected a condition", None),
    ("event_type: discrete", "event_type: continuous", "not supported", None),
    ("{rhs: latency}", "{rhs: E}", "delay of 'arrival'.*must be in ms", "name: arrival"),
    (", label: empirical", "", "argument of log.*label: empirical", "log(-v)"),
    ("{rhs: C/g}", "{rhs: C/g + t}", "derived parameter 'tau' changes with 't'", None),
    ("x^2", "square(x)", "circular definition: square -> square", "{rhs: square"),
    ("square(sin", "square(1, sin", "called with 2 arguments", None),
    ("t >= on", "'True'", "must come last", None),
    ("lo: 0, hi: 1, enforce: clamp", "lo: 2, hi: 1, enforce: clamp", "lo < hi", None),
    ("- notes: A note.", "- a b: A note.", "cannot be a name in XML", None),
]


@pytest.mark.parametrize(
    ("base", "old", "new", "message", "place"),
    [
        pytest.param(base, *case, id=case[2][:30])
        for base, cases in ((SQUID, IN_SQUID), (VERSION_1, IN_VERSION_1))
        for case in cases
    ],
)
def test_a_mistake_is_named_with_its_line(base, old, new, message, place):
    text = edited(base, old, new)
    lines = [problem.where.line for problem in problems(text) if re.search(message, str(problem))]
    assert (line_of(text, place) if place else line_of(base, old)) in lines


def test_one_pass_reports_every_mistake_in_the_order_of_the_file():
    text = edited(
        SQUID, "label", "lable", "value: 10,", "value: 0,", "-77", "-77,0", "0.07*", "q*", "0.01\n", "-1\n"
    )
    text = edited(text, "3, unit: nS", "3, unit: mV")
    places = ("lable", "C:", "E_K:", "q*", "(I_ext", "step_size")
    assert [problem.where.line for problem in problems(text)] == [line_of(text, place) for place in places]


def test_the_report_is_bounded():
    found = problems("parameters:\n" + "".join(f"  p{index}: x\n" for index in range(5000)))
    assert len(found) == limits.REPORTED_PROBLEMS + 1
    assert "stopped after" in found[-1].message


@pytest.mark.parametrize(
    "text", ["# only a comment\n", "just words", "- a\n- b", "label: x", "dynamics:", "name: x"]
)
def test_a_file_without_a_model_is_refused(text):
    assert re.search("empty|not a model|has no", problems(text)[0].message)


def test_a_file_cut_off_inside_the_block_is_noticed():
    for end in range(VERSION_1.index("nml_bridge:") + 1, len(VERSION_1) - 2, 7):
        assert problems(VERSION_1[:end])


def test_the_command_exits_2_with_file_and_line(command, tmp_path):
    (tmp_path / "typo.yaml").write_text(edited(SQUID, "g_K*n", "g_k*n"))
    finished = command("to-yaml", tmp_path / "typo.yaml")
    assert (finished.status, finished.out) == (2, "")
    assert f"typo.yaml:{line_of(SQUID, '(I_ext')}: unknown name 'g_k'" in finished.err


@pytest.mark.parametrize(
    "attack",
    [
        "label: !!python/object/apply:os.mkdir ['{}']",
        "derived_variables: {{x: \"__import__('os').mkdir('{}')\"}}",
        "functions: {{f: {{source_code: \"import os; os.mkdir('{}')\"}}}}",
        "parameters: !include {}",
    ],
)
def test_no_code_runs(tmp_path, attack):
    assert problems(attack.format(tmp_path / "ran"))
    assert not (tmp_path / "ran").exists()


def chain(template, length):
    return "".join(template.format(new=index + 1, old=index) for index in range(length))


FUNCTIONS = "derived_variables: {y: f0(1)}\nfunctions:\n  f0: {arguments: [x], equation: x + x}\n"
HOSTILE = {
    "many expressions": "derived_variables:\n" + chain("  y{new}: " + "1+" * 100 + "1\n", 16_000),
    "brackets": "label: " + "[" * 200_000,
    "list items": "- " * 200_000,
    "alias bomb": "_0: &a0 [x, x]\n" + chain("_{new}: &a{new} [*a{old}, *a{old}]\n", 60),
    "merge bomb": "_0: &a0 {x: 1}\n" + chain("_{new}: &a{new} {{<<: [*a{old}, *a{old}]}}\n", 60),
    "nesting by aliases": "_0: &a0 [x]\n" + chain("_{new}: &a{new} [*a{old}]\n", 900),
    "one long alias": f"_0: &a {'x' * 100_000}\n_1: [{'*a,' * 1000}]",
    "function bomb": FUNCTIONS + chain("  f{new}: {{arguments: [x], equation: f{old}(f{old}(x))}}\n", 40),
    "function chain": FUNCTIONS + chain("  g{old}: {{arguments: [x], equation: g{new}(x)}}\n", 25),
    "nested calls": edited(FUNCTIONS, "f0(1)", "f0(" * 100 + "1" + ")" * 100),
    "deep expression": f"derived_variables: {{y: {'(' * 50_000}1{')' * 50_000}}}",
    "deep functions": "derived_variables: {y: 1}\nfunctions:\n"
    + chain("  g{old}: {{arguments: [x], equation: " + "exp(" * 140 + "g{new}(x)" + ")" * 140 + "}}\n", 15),
    "deep outline": SQUID
    + f"nml_bridge: {{format_version: 1, target: a, outline: {'{a: , children: [' * 90}{']}' * 90}}}",
}


@pytest.mark.parametrize("text", HOSTILE.values(), ids=HOSTILE)
def test_limits(text):
    assert any("limit of" in str(problem) for problem in problems(text))


def test_the_number_of_values_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "YAML_VALUES", 100)
    assert "limit of 100" in problems(SQUID)[0].message


@pytest.mark.parametrize(
    ("text", "cause"),
    [("label: &a [*a]", "its own alias"), ("derived_variables: {y: 9**9**9}", "constant power")],
)
def test_endless_values(text, cause):
    assert cause in str(problems(text)[0])


PIECES = [
    *"{}[]:,-&*!#|>'\"\n\t 0",
    "null",
    "<<",
    "1e308",
    "-1",
    "t",
    "v",
    "s",
    "degC",
    "[[]]",
    "{a: b}",
    "é",
    "",
]


def mutated(text, draw):
    tokens = re.findall(r"[\w.]+|\s+|.", text)
    for _ in range(draw.randint(1, 2)):
        words = [index for index, token in enumerate(tokens) if token[:1].isalnum()]
        tokens[draw.choice(words)] = draw.choice([draw.choice(PIECES), tokens[draw.choice(words)]])
    lines = "".join(tokens).split("\n")
    index, other = draw.randrange(len(lines)), draw.choice(lines)
    key, value = lines[index].partition(":")[0], other.partition(":")[2]
    lines[index] = draw.choice([lines[index]] * 3 + ["", other, f"{key}:{value}"])
    return "\n".join(lines)


@pytest.mark.parametrize("base", [SQUID, VERSION_1], ids=["squid", "version 1"])
def test_a_mutated_fixture_is_refused_or_survives_being_written(base):
    draw, accepted = Random(1), 0
    for _ in range(700):
        try:
            model = read(mutated(base, draw))
        except BridgeError as error:
            assert all(problem.where for problem in error.problems)
            continue
        accepted += 1
        assert read(write_model(model)) == model
    assert accepted > 20
