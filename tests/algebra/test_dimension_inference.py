import pytest

from nml_bridge.algebra.dimensions import DimensionError, infer
from nml_bridge.model.parsing import parse
from nml_bridge.model.units import parse_unit

UNITS = {"v": "mV", "E": "mV", "g": "nS", "i": "pA", "tau": "ms", "m": "dimensionless", "A": "um2", "T": "K"}


def unit_of(text, **options):
    return infer(parse(text), {name: parse_unit(u).dimension for name, u in UNITS.items()}.get, **options)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("g*m**3*(v - E) + i", "pA"),
        ("-v/tau", "mV_per_ms"),
        ("sqrt(A)", "um"),
        ("A**(3/2)", "um3"),
        ("tau**-1", "per_ms"),
        ("exp(v/E)", "dimensionless"),
        ("vtrap(v, E)", "mV"),
        ("q10_correction(m, T, T)", "dimensionless"),
        ("Piecewise((i, v > 0), (0, True))", "pA"),
        ("Heaviside(v - E)*Max(i, 0)", "pA"),
    ],
)
@pytest.mark.parametrize("strict", [False, True])
def test_consistent_expressions(text, unit, strict):
    assert unit_of(text, strict=strict) == parse_unit(unit).dimension


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("v + i", "'v' is in mV, but 'i' is in pA"),
        ("g*(v - E) + E", r"'g\*\(v - E\)' is in pA, but 'E' is in mV"),
        ("exp(v/tau)", "argument of exp must be dimensionless"),
        ("m**tau", "an exponent must be dimensionless"),
        ("Piecewise((i, v > 0), (v, True))", "'i' is in pA, but 'v' is in mV"),
        ("Piecewise((i, v > tau), (0, True))", "'tau' is in ms"),
        ("q10_correction(3, v, T)", "must be in K"),
    ],
)
def test_mistakes(text, cause):
    with pytest.raises(DimensionError, match=cause):
        unit_of(text)


@pytest.mark.parametrize("text", ["0.07*exp(-(v + 65)/20)", "1/(1 + exp(-v/10))", "sqrt(tau)", "v**m"])
def test_empirical_formulas_fit_any_unit_unless_strict(text):
    assert unit_of(text) is None
    with pytest.raises(DimensionError):
        unit_of(text, strict=True)
