"""vtrap and q10_correction against closed forms and 80-digit arithmetic."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest

from nml_bridge import q10_correction, vtrap
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.parsing import parse

pytestmark = pytest.mark.filterwarnings("error")
EPSILON = 2.0**-52


def precise_vtrap(x, y):
    with localcontext(prec=80):
        return float(Decimal(x) / ((Decimal(x) / Decimal(y)).exp() - 1))


@pytest.mark.parametrize("y", [10.0, -10.0, 0.3, -7e3])
def test_vtrap_is_accurate_to_rounding_on_both_sides_of_zero(y):
    sizes = np.logspace(-25, 2.5, 150) * abs(y)
    xs = np.concatenate([sizes, -sizes])
    exact = np.array([precise_vtrap(x, y) for x in xs])
    # Rounding x/y alone moves exp(x/y) by |x/y|/2 units in the last place.
    assert np.all(abs(vtrap(xs, y) / exact - 1) <= (2 + np.maximum(xs / y, 0) / 2) * EPSILON)
    assert [vtrap(float(x), y) for x in xs] == pytest.approx(list(vtrap(xs, y)), rel=2 * EPSILON, abs=0)


@pytest.mark.parametrize("x", [0.0, -0.0, 5e-324, -5e-324, 0])
def test_vtrap_at_zero_is_its_limit(x):
    assert vtrap(x, 10) == 10
    assert type(vtrap(x, 10)) is float


def test_vtrap_far_from_zero_reaches_its_asymptotes():
    assert vtrap([1e6, -1e6], 10).tolist() == [0, 1e6]


def test_vtrap_broadcasts():
    values = vtrap(np.array([[0.0], [math.log(2)]]), [1.0, -1.0])
    assert values == pytest.approx(np.array([[1, -1], [math.log(2), -2 * math.log(2)]]), rel=1e-15)


@pytest.mark.parametrize(
    ("q10", "reference", "temperature", "factor"),
    [
        (3, 6, 16, 3),
        (3, 32, 22, 1 / 3),
        (3, 32, 12, 1 / 9),
        (4, 20, 25, 2),
        (2.3, 300, 300, 1),
        (1, 0, 37, 1),
    ],
)
def test_q10_correction(q10, reference, temperature, factor):
    assert q10_correction(q10, reference, temperature) == pytest.approx(factor, rel=1e-15)


def test_q10_correction_of_integer_arrays_below_the_reference():
    assert q10_correction(2, 20, np.array([0, 10, 40])).tolist() == [0.25, 0.5, 4]


def test_both_can_be_used_in_expressions():
    rate = parse("q10_correction(3, 6, T)*0.1*vtrap(-(v + 40), 10)")
    assert evaluate(rate, {"v": -40, "T": 26}) == pytest.approx(9, rel=1e-15)
    assert evaluate(rate, {"v": -30, "T": 6}) == pytest.approx(1 / (1 - math.exp(-1)), rel=1e-15)
