"""Compiled expressions have the values of the written ones, in single runs and in SIMD lanes."""

import math
from dataclasses import replace

import llvmlite.binding as llvm
import mpmath
import numpy as np
import pytest
from engine_runs import plan, run_local, run_sweep
from small_models import flat

from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import FUNCTIONS
from nml_bridge.model.parsing import parse
from nml_bridge.model.variables import Derived
from nml_bridge.simulate.kernel.jit import Code
from nml_bridge.simulate.kernel.loops import Kernel
from nml_bridge.simulate.lowering.graph import operations
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.sweep import grid
from nml_bridge.sources import load_model

EPSILON = 2.0**-52


def compiled_values(formulas, table, parameters=()):
    """A row for each formula. Names that are not parameters are states, which only the kernel sees."""
    derived = {f"f{n}": formula for n, formula in enumerate(formulas)}
    model = flat(parameters, derived, {name: "0; 0" for name in table if name not in parameters}, step=1)
    traces = run_sweep(model, table, record=list(derived), threads=1).traces
    return np.array([[trace[name][0] for trace in traces] for name in derived])


@pytest.fixture(scope="module")
def classic(jar_examples):
    return load_model(jar_examples / "LEMSexamples/LEMS_NML2_Ex5_DetCell.xml").with_settings(method="euler")


@pytest.fixture(params=["this processor", "one without its extensions"])
def processor(request, monkeypatch):
    if request.param != "this processor":
        monkeypatch.setattr(llvm, "get_host_cpu_name", lambda: "generic")
        monkeypatch.setattr(llvm, "get_host_cpu_features", llvm.FeatureMap)
        monkeypatch.setattr("nml_bridge.simulate.kernel.loops.compile_kernel", Code)


def test_vector_exp_is_right_over_the_whole_double_range(processor):
    draw = np.random.default_rng(1)
    tiny_to_huge = 10.0 ** draw.uniform(-320, 308, 500)
    edges = [
        0,
        709.782712893384,
        709.7827128933841,
        -708.3964185322641,
        -745.1332191019411,
        -745.1332191019412,
    ]
    x = np.concatenate(
        [draw.uniform(-750, 715, 4000), draw.uniform(-1, 1, 1000), tiny_to_huge, -tiny_to_huge, edges]
    )
    (found,) = compiled_values(["exp(x)"], {"x": x})
    with np.errstate(all="ignore"):
        exact = np.array([math.exp(value) if value <= edges[1] else math.inf for value in x])
        assert np.all((found == exact) | (abs(found - exact) <= np.spacing(exact)))


def test_vector_log_and_powers_are_right_over_the_whole_double_range(processor):
    draw = np.random.default_rng(2)
    x = np.concatenate([10.0 ** draw.uniform(-323, 308, 500), draw.uniform(0, 3, 1500), [1, 1 + EPSILON]])
    y = draw.uniform(-30, 30, len(x))
    logarithms, powers = compiled_values(["log(x)", "x**y"], {"x": x, "y": y})
    np.testing.assert_allclose(logarithms, np.log(x), rtol=2 * EPSILON)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(powers, x**y, rtol=1e-14)
    (limits,) = compiled_values(["log(x/y)"], {"x": [1, -1, 0, 0, -1], "y": [0, 0, 0, 1, 1]})
    np.testing.assert_array_equal(limits, [math.inf, math.nan, math.nan, -math.inf, math.nan])


def test_exp_of_infinities_and_nan():
    found = compiled_values(["exp(x/y)"], {"x": [1, -1, 0], "y": [0, 0, 0]})
    np.testing.assert_array_equal(found[0], [math.inf, 0, math.nan])


@pytest.mark.parametrize(
    "formula",
    [
        "0.1*vtrap(-(v + 40), 10)",
        "0.1*(v + 40)/(1 - exp(-(v + 40)/10))",
        "Piecewise((1, Eq(v, -40)), (0.1*(v + 40)/(1 - exp(-(v + 40)/10)), True))",
        "Piecewise(((v - half)/k/(1 - exp(0 - (v - half)/k)), Ne((v - half)/k, 0)), (1, True))",
        "-0.1*(v - half)/(exp((half - v)/k) - 1)",
        "(0.1*v + 4)/(1 - exp(-0.1*v - 4))",
        "0.2/(2 - 2*exp(-4 - v/10))*(v + 40)",
        "(v + 40)*(k - k*exp(-(v + 40)/k))**-1",
        "1/((1 - exp(-(v + 40)/k))/((v + 40)/k))",
        "(v + 40)/(1 - exp(-(v + 40)/width))/width",
        "100*(v/1000 + 0.04)/(1 - exp(-(v/1000 + 0.04)/0.01))",
    ],
)
@pytest.mark.parametrize("clamped", [False, True])
def test_exp_linear_rates_are_accurate_through_their_singularity(formula, clamped):
    offsets = np.concatenate([10.0 ** np.arange(-14, 2.5, 0.25), np.linspace(2, 3, 21)])
    v = -40 + np.concatenate([-offsets, [0], offsets])
    with mpmath.workdps(40):
        exact = [float(u / -mpmath.expm1(-u)) if (u := (mpmath.mpf(x) + 40) / 10) else 1 for x in v]
    # The other formula's exponential is the one computed: this one's is its eighth power.
    table = {"v": v, "width": np.full(len(v), 10)}
    parameters = {"half": -40, "k": 10} | ({"v": 0} if clamped else {})
    found, _ = compiled_values([formula, "exp(-(v + 65)/80)"], table, parameters)
    np.testing.assert_allclose(found, exact, rtol=50 * EPSILON)


def test_a_single_run_can_start_on_the_singularity():
    model = flat(derived={"a": "(v + 40)/(1 - exp(-(v + 40)/10))"}, states={"v": "0; -40", "m": "a; a"})
    assert run_local(model)["m"][[0, -1]] == pytest.approx([10, 20])


def test_the_ghk_current_at_a_clamp_of_zero_is_its_limit():
    ghk = "z*z*F*F*v/(R*T)*(inside - outside*exp(-z*F*v/(R*T)))/(1 - exp(-z*F*v/(R*T)))"
    constants = {"z": 2, "F": 96.5, "R": 8.3, "T": 300, "inside": 1e-4, "outside": 2, "v": 0}
    assert run_local(flat(constants, {"i": ghk}))["i"][0] == pytest.approx(2 * 96.5 * (1e-4 - 2), rel=1e-14)


def test_a_true_pole_is_left_alone():
    (found,) = compiled_values(["(v + 41)/(1 - exp(-(v + 40)/10))"], {"v": [-40, -39.999]})
    assert found == pytest.approx([math.inf, 1.001 / -math.expm1(-0.0001)])


def test_every_function_and_operator_agrees_with_numpy(processor):
    calls = [f"{name}({', '.join('xyx'[:count])})" for name, count in FUNCTIONS.items() if name != "random"]
    operators = [f"x {symbol} y" for symbol in ("+", "-", "*", "/", "**", "<", "<=", ">", ">=", "==", "!=")]
    others = ["x**3", "x**-2", "x**0", "x**0.5", "2**x", "Piecewise((x, ~(x > 0) | (y > 1) & True))", "-x"]
    formulas = [*calls, *operators, *others, "Min(x/y, 1)", "Max(1, x/y)", "sign(x/y)", "Heaviside(x/y)"]
    table = grid(dict.fromkeys("xy", [-30, -2, -0.5, 0, 0.3, 1, 7]))
    for formula, found in zip(formulas, compiled_values(formulas, table), strict=True):
        exact = evaluate_arrays(parse(formula), table)
        np.testing.assert_allclose(found, exact, rtol=200 * EPSILON, err_msg=formula)


def test_arithmetic_that_decides_a_jump_rounds_as_written():
    """49*(1/49) is less than 1, and a fused 10*0.1 - 1 is not zero."""
    found = compiled_values(["floor(x/49)", "x/k >= 1", "sign(y*0.1 - 1)"], {"x": [49], "y": [10]}, {"k": 49})
    assert found.ravel().tolist() == [1, 1, 0]


def test_shared_exponentials_keep_their_values():
    formulas = ["exp(x/8)", "exp(x - 3)", "exp(2 - x/2)", "exp(-x/8)", "exp(x/4 - 700)", "exp(x/3)"]
    table = {"x": np.linspace(-600, 600, 41)}
    exact = [evaluate_arrays(parse(formula), table) for formula in formulas]
    np.testing.assert_allclose(compiled_values(formulas, table), exact, rtol=1e-13)


def test_exponentials_that_share_lanes_in_a_single_run_keep_their_values(processor):
    derived = {f"f{n}": f"exp(x/{n})" for n in (3, 5, 7, 9, 11, 13, 17)} | {
        "nested": "exp(f3 - f5) + exp(f7)"
    }
    model = flat(derived=derived, states={"x": "0; 2"})
    trace, exact = run_local(model, record=list(derived)), model.start_values()
    assert [trace[name][0] for name in derived] == pytest.approx([exact[name] for name in derived], rel=1e-15)


def test_the_classic_cell_needs_two_exponentials_of_its_six(classic):
    (block,) = Program(classic, plan(classic)).stepping.blocks
    assert sum(node.op == "exp" for node in operations(block.values())) == 2


def test_new_values_reuse_the_compiled_code(classic):
    edited = classic.set(g_na=0, E_k=-80, alpha_m_midpoint=-38, C=1, v=-70).with_settings(dt=0.02, duration=7)
    first, second = (Kernel(Program(model, plan(model)), 1) for model in (classic, edited))
    assert first.code is second.code


def test_a_slope_that_is_swept_is_not_taken_for_its_neighbours():
    model = flat({"a": 10, "b": 10}, {"f": "exp(x/a) + exp(x/b)"}, {"x": "0; 5"})
    traces = run_sweep(model, {"b": [10, 20, 7]}, record=["f"]).traces
    assert [trace["f"][0] for trace in traces] == pytest.approx(
        math.exp(0.5) + np.exp(5 / np.array([10, 20, 7]))
    )


@pytest.mark.parametrize("size", [200, 1000])
def test_a_system_too_long_for_one_function_is_still_updated_all_at_once(size):
    """Each state reads its neighbour's old value, so Euler's steps shift and add: binomial coefficients."""
    states = {f"x{n}": f"x{(n - 1) % size}*exp(0*x{n}); {int(n == size - 5)}" for n in range(size)}
    trace = run_local(flat(states=states, step=1, duration=10).with_settings(method="euler"))
    assert [trace[f"x{(k - 5) % size}"][-1] for k in range(12)] == [math.comb(10, k) for k in range(12)]


def test_like_parts_of_a_large_model_share_their_code_and_keep_their_own_values():
    def decays(count):
        rates = {f"k{n}": n / 100 for n in range(count)}
        return flat(rates, states={f"x{n}": f"-k{n}*speed*x{n}; 1" for n in range(count)} | {"speed": "0; 1"})

    few, many = (Kernel(Program(model, plan(model)), 1) for model in (decays(300), decays(600)))
    assert len(many.layout.templates) == len(few.layout.templates) < 5
    for speed, trace in enumerate(run_sweep(decays(300), {"speed": range(3)}, record=["x7", "x299"]).traces):
        assert [trace["x7"][-1], trace["x299"][-1]] == pytest.approx(np.exp(-speed * np.array([0.07, 2.99])))


def test_a_long_chain_of_definitions_needs_no_recursion():
    chain = {f"d{n}": Derived(parse(f"d{n - 1} + 1" if n else "-x - 1999")) for n in range(2000)}
    model = replace(flat(states={"x": "d1999; 1"}), derived=chain)
    assert run_local(model)["x"][-1] == pytest.approx(math.exp(-1))
