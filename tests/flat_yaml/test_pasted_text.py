"""Text from a PDF, and files whose bytes are not all UTF-8."""

import pytest
from yaml_samples import SQUID, edited, line_of, problems, read, slopes

from nml_bridge.model.units import coherent_value


@pytest.mark.parametrize(
    ("plain", "pasted"),
    [
        *(("-(v + 65)/18", f"{dash}(v + 65)/18") for dash in "−–—‐‑‒"),
        *(("4*exp", f"4{times}exp") for times in ("×", " · ", "⋅", "∗")),
        *(("v + 65", f"v{space}+{space}65") for space in "\xa0\u2009\u202f\u200b"),
        ("m**3*h", "m³·h"),
        ("0.07*exp", "7×10⁻²·exp"),
        ("0.125*exp", "125e−3*exp"),
        ("(v + 55)", "(𝑣 + 55)"),
        ("value: -77", "value: –77"),
        ("value: 1200", "value: 1.2 × 10³"),
        ("initial_value: -65", "initial_value:\u2009–65\u202fmV"),
        ("    beta_m:", "\u2002\u2002\u2002\u2002beta_m:"),
    ],
)
def test_what_has_one_meaning_is_read(plain, pasted):
    model = read(edited(SQUID, plain, pasted))
    assert (slopes(model, v=-20), model.notices) == (pytest.approx(slopes(read(SQUID), v=-20)), ())


@pytest.mark.parametrize(
    ("plain", "pasted", "cause"),
    [
        ("0.125*exp", "0·125*exp", "decimal point or be a product"),
        ("0.07*exp", "7×10−2*exp", "superscript"),
        ("value: 1200", "value: 1200–1300", "range"),
        ("initial_value: -65", "initial_value: 60–65", "range"),
        ("-(v + 65)/18", "\xad(v + 65)/18", "SOFT HYPHEN"),
        ("4*exp", "4 exp", "write * between factors"),
        ("(v + 55)", "(v ± 55)", "choose one sign"),
    ],
)
def test_what_has_two_is_named_with_its_line(plain, pasted, cause):
    (problem,) = problems(edited(SQUID, plain, pasted))
    assert cause in str(problem) and problem.where.line == line_of(SQUID, plain)


@pytest.mark.parametrize(
    ("text", "value"),
    [("3 mS cm⁻²", 0.03), ("3 mS·cm−2", 0.03), ("3 mS cm^(-2)", 0.03), ("2 M\u2126", 0.002), ("20 ℃", 293.15)]
    + [("5 msec", 5), ("3 mmho/cm²", 0.03), ("10⁻³ s", 1), ("−5 × 10^-2 V", -50)],
)
def test_units_as_papers_print_them(text, value):
    assert coherent_value(text, None, "it") == value


def test_a_name_with_a_superscript_stays_a_name():
    assert slopes(read("parameters: {x²: 5}\nstate_variables: {x: {equation: x², initial_value: 3}}")) == {
        "x": 5
    }


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_stray_byte_leaves_the_rest_of_a_utf8_file_alone(mark):
    model = read(mark + edited(SQUID, "Squid axon", "Naïve rôle").encode().replace("ï".encode(), b"\xef"))
    assert model.settings.info["label"].startswith("Naïve rôle")
    (notice,) = model.notices
    assert "model.yaml:2:" in notice and "1 stray byte" in notice and "0xEF" in notice


def test_a_legacy_code_page_is_read_with_a_notice():
    model = read(edited(SQUID, "1200, unit: nS", "1.2, unit: µS", "-77", "–77").encode("cp1252"))
    assert slopes(model) == slopes(read(SQUID))
    assert f"model.yaml:{line_of(SQUID, '1200')}: the file is not UTF-8" in model.notices[0]
