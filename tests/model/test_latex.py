"""Expressions as LaTeX: brackets go wherever leaving them out would change the meaning."""

import pytest
from matplotlib.mathtext import MathTextParser

from nml_bridge.model.expr import FUNCTIONS, Name, Op
from nml_bridge.model.latex import equation, symbol, to_latex
from nml_bridge.model.parsing import parse


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("v", "v"),
        ("alpha_m", r"\alpha_{m}"),
        ("m_inf", r"m_{\infty}"),
        ("g_na_2", r"g_{\mathrm{na},2}"),
        ("rate", r"\mathit{rate}"),
        ("lambda_", r"\mathit{lambda\_}"),
        ("τ_Δ", r"{\tau}_{{\Delta}}"),
    ],
)
def test_symbol(name, expected):
    assert symbol(name) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - (b - c)", "a - (b - c)"),
        ("a + -b*c", r"a + (-b\,c)"),
        ("-(a + b)/c", r"\frac{-(a + b)}{c}"),
        ("a*(-2)", r"a\,(-2)"),
        ("2*3", r"2 \cdot 3"),
        ("2*(1/3)", r"2 \cdot \frac{1}{3}"),
        ("(-2)**a", "(-2)^{a}"),
        ("-a**2", "-a^{2}"),
        ("(a**b)**c", "(a^{b})^{c}"),
        ("(a/b)**c", r"(\frac{a}{b})^{c}"),
        ("1e-9**a", r"(1 \times 10^{-9})^{a}"),
        ("log(a)**2", r"(\ln(a))^{2}"),
        (
            "a*Piecewise((1, b < -1), (0, True))",
            r"a\,(\begin{cases} 1 & \text{if } b < -1 \\ 0 & \text{otherwise} \end{cases})",
        ),
        (
            "Piecewise((1, (a > 0) | (b > 0) & Ne(c, 0)))",
            r"\begin{cases} 1 & \text{if } a > 0 \text{ or } (b > 0 \text{ and } c \neq 0) \end{cases}",
        ),
    ],
)
def test_expression(text, expected):
    assert to_latex(parse(text)).replace(r"\left", "").replace(r"\right", "") == expected


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_is_well_formed(function):
    text = to_latex(Op(function, (Name("x_1"),) * FUNCTIONS[function]))
    assert MathTextParser("path").parse(f"${text}$").width > 0


def test_a_long_sum_goes_on_over_lines_and_keeps_its_terms_and_divisor():
    text = equation("y", parse("(" + " - ".join(f"g_{n}*(v - E_{n})" for n in range(12)) + ")/C"))
    assert text.startswith(r"y &= \frac{1}{C} \Big(g_{0}")
    assert text.count("\n") == 2
    assert all(f" - g_{{{n}}}" in text for n in range(1, 12))
