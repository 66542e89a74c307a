"""Units against their definitions in SI."""

from itertools import product

import pytest

from nml_bridge.errors import BridgeError
from nml_bridge.model import units
from nml_bridge.model.units import Dimension, coherent_value, parse_unit, unit_name


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("-65mV", -65, "mV"),
        ("−0.065 V", -65, "mV"),
        (".5 s", 500, "ms"),
        ("2 min", 120_000, "ms"),
        ("0.08 nA", 80, "pA"),
        ("1.2 µS", 1200, "nS"),
        ("1e-5 uF", 10, "pF"),
        ("100 MΩ", 0.1, "Gohm"),
        ("50 Hz", 0.05, "per_ms"),
        ("4 1/s", 0.004, "per_ms"),
        ("4 ms^-1", 4, "per_ms"),
        ("120 mS_per_cm2", 1.2, "nS_per_um2"),
        ("120 mS/cm²", 1.2, "nS_per_um2"),
        ("1 uF/cm**2", 0.01, "pF_per_um2"),
        ("50 nM", 5e-5, "mM"),
        ("2e-6 mol_per_cm3", 2, "mM"),
        ("3 mol_per_m3", 3, "mM"),
        ("6.3 degC", 279.45, "K"),
        ("22°C", 295.15, "K"),
        ("1 litre", 1e15, "um3"),
        ("5 percent", 0.05, "dimensionless"),
    ],
)
def test_quantities_convert_exactly(text, value, unit):
    assert coherent_value(text, parse_unit(unit).dimension, "it") == value
    number, name = units.split_quantity(text)
    assert parse_unit(name).from_coherent(value) == number


def test_every_dimension_has_a_coherent_unit_that_reads_back():
    for powers in product((-2, 0, 1), repeat=6):
        unit = parse_unit(unit_name(Dimension(*powers)))
        assert (unit.dimension, unit.to_coherent(1)) == (powers, 1)


def test_the_system_needs_no_factor_in_the_membrane_equation():
    exponents = [d.si_exponent for d in (units.VOLTAGE, units.CURRENT, units.CONDUCTANCE, units.CAPACITANCE)]
    assert exponents == [-3, -12, -9, -12]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5 mV", "decimal comma"),
        ("1 mv", "did you mean"),
        ("1 mV_per", "unknown unit"),
        ("1 ms", "needs a unit like mV"),
        ("mV", "not a number"),
        ("1e400", "too large"),
        (float("nan"), "finite"),
    ],
)
def test_mistakes_are_named(text, cause):
    with pytest.raises(BridgeError, match=cause):
        coherent_value(text, units.VOLTAGE, "it")
