"""SymPy expressions and the Python file, against our integrator and against closed forms."""

import ast
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy
from expression_strategies import expressions
from hypothesis import assume, given, settings
from scipy.integrate import solve_ivp

import nml_bridge
from nml_bridge import BridgeError
from nml_bridge.algebra.linear import linear_form
from nml_bridge.formats.python.printing import HELPERS, python_names, to_code
from nml_bridge.formats.python.symbolic import to_expression
from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import FUNCTIONS, Name, Num, Op, total, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.parsing import parse
from nml_bridge.model.printing import to_text
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.simulate.resting.system import RestSystem

ROOT = Path(__file__).parents[2]
PAPERS = sorted((ROOT / "tests/papers").glob("*.yaml"))
GALLERY = [ROOT / "fixtures/LEMS_squid.xml", ROOT / "fixtures/squid_typed.yaml", *PAPERS]
pytestmark = pytest.mark.filterwarnings("ignore::nml_bridge.BridgeWarning")


def as_module(source, **options):
    namespace = {"__name__": "generated"}
    exec(nml_bridge.to_python(source, **options), namespace)
    return namespace


def coherent_run(model, **options):
    """Without typed units, a trace shows densities in the coherent ones too."""
    return nml_bridge.run(replace(model, typed_units=()), method="lsoda", **options)


@pytest.mark.parametrize("path", GALLERY, ids=lambda path: path.stem)
def test_both_follow_our_integrator(path):
    model = nml_bridge.load(path, duration=8, dt=0.05)
    ours, module, system = coherent_run(model), as_module(model), nml_bridge.to_sympy(model)
    assert module["STATES"] == [state.name for state in system.states] == list(model.states)
    assert system.rhs.free_symbols <= {system.t, *system.states, *system.parameters}
    f = sympy.lambdify([system.t, system.states], list(system.rhs.xreplace(system.parameters)))
    first_event = min([8, *(t for name in model.events for t in coherent_run(model, record=name)[name])])
    times = ours.time[ours.time < first_event - 0.1]
    assert len(times) > 20
    for rhs, start in ((f, list(system.initial.values())), (module["rhs"], module["initial_state"]())):
        found = solve_ivp(rhs, (0, times[-1]), start, "LSODA", times, max_step=0.05, rtol=1e-9, atol=1e-12)
        for name, row in zip(model.states, found.y, strict=True):
            assert row == pytest.approx(ours[name][: len(times)], abs=1e-5 * abs(row).max()), name


@pytest.mark.parametrize("name", ["adex", "izhikevich"])
def test_the_file_resets_when_our_integrator_does(name):
    model = nml_bridge.load(ROOT / f"tests/papers/{name}.yaml", duration=40, dt=0.02)
    (event,) = model.events
    times, values = as_module(model)["simulate"]()
    resets = times[1:][np.diff(values[0]) < -10]
    assert len(resets) > 1
    assert resets == pytest.approx(coherent_run(model, record=event)[event], abs=0.02 * len(resets))


def test_events_keep_their_order_their_delays_and_the_earlier_derived_values():
    model = FlatModel(
        "relay",
        derived={"twice": Derived(parse("2*x"))},
        states={"x": State(Num(1.0)), "a": State(), "b": State(), "clock": State()},
        events={
            "top": Event(parse("x > 1"), (("x", parse("-10")), ("a", parse("x + twice")))),
            "echo": Event(after=("top",), affect=(("b", parse("twice")),)),
            "late": Event(after=("echo",), delay=Num(0.5), affect=(("clock", parse("t")),)),
        },
    ).with_settings(duration=2, dt=0.01)
    assert as_module(model)["simulate"]()[1][:, -1] == pytest.approx([-9, -8, 2, 1.5], abs=0.021)
    system = nml_bridge.to_sympy(model)
    assert system.events["top"].assignments == {system["x"]: -10, system["a"]: 2 * system["x"] - 10}
    assert (system.events["late"].after, system.events["late"].delay) == (("echo",), 0.5)


def test_a_cable_is_written_out(tmp_path):
    (tmp_path / "stick.yaml").write_text(STICK)
    model = nml_bridge.load(tmp_path / "stick.yaml")
    ours, module, system = (
        nml_bridge.run(model, record="v", method="lsoda"),
        as_module(model),
        nml_bridge.to_sympy(model),
    )
    end = module["simulate"]()[1][:, -1]
    assert end == pytest.approx(ours["v"][-1], abs=1e-5)
    at_end = system.rhs.xreplace(system.parameters | dict(zip(system.states, end, strict=True)))
    assert [float(slope) for slope in at_end] == pytest.approx(module["rhs"](2, end))


STICK = """
dynamics:
  sets: {electrode: {at: compartments@soma}}
  parameters: {c_m: 1 uF/cm2, r_a: 100 ohm*cm, g: 0.1 mS/cm2, I: {over: electrode, value: 0.05 nA}}
  state_variables:
    v: {equation: "(g*(-65 - v) + (axial(v, r_a) + sum(I))/area)/c_m", initial_value: -65 mV}
integration: {step_size: 0.025, duration: 2}
morphologies:
  stick:
    segments: |
      name  parent  length  diam  divisions
      soma  -       20      20    1
      dend  soma    250     2     3
"""


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("x", [0.0, 1e-12, -0.0999, 0.1001, 3.0])
def test_vtrap_and_its_derivative_are_smooth_through_zero(x):
    model = FlatModel("trap", states={"x": State(parse("vtrap(x, 10)"))})
    system, u = nml_bridge.to_sympy(model), sympy.Symbol("u")
    exact, at = u / (sympy.exp(u / 10) - 1), sympy.Rational(x) or sympy.Rational(1, 10**30)
    for order in (0, 1):
        found = sympy.lambdify(system.states, system.rhs[0].diff(system["x"], order))(x)
        assert found == pytest.approx(float(exact.diff(u, order).subs(u, at).evalf(80)), rel=1e-10)
    assert as_module(model)["rhs"](0, [x]) == pytest.approx(float(exact.subs(u, at).evalf(80)), rel=1e-14)


def test_definitions_keep_their_form_and_a_steep_exponential_does_not_overflow():
    rates = {"a": Derived(parse("0.07*exp(-(v + 65.5)/20)")), "b": Derived(parse("exp((v + 65.5)/0.05)"))}
    system = nml_bridge.to_sympy(FlatModel("m", derived=rates, states={"v": State(parse("a*b"))}))
    assert system.definitions[system["a"]].atoms(sympy.Float) == {sympy.Float(0.07), sympy.Float(65.5)}
    assert sympy.lambdify(system.states, system.rhs[0])(-65.5) == pytest.approx(0.07)


@pytest.mark.parametrize("function", sorted(FUNCTIONS.keys() - {"random"}))
@pytest.mark.parametrize("x", [-0.3, 0.0, 0.7])
def test_each_function_means_the_same_everywhere(function, x):
    expr = Op(function, (Name("x"), Num(-0.4), Num(5.0))[: FUNCTIONS[function]])
    wanted = evaluate_arrays(expr, {"x": np.float64(x)})
    assert evaluate_code(expr, x=x) == pytest.approx(wanted, nan_ok=True)
    if math.isfinite(wanted):
        symbol = sympy.Symbol("x", real=True)
        for evaluate in (True, False):
            assert float(to_expression(expr, {"x": symbol}, evaluate).subs(symbol, x)) == pytest.approx(
                wanted
            )


def evaluate_code(expr, **values):
    namespace = {"np": np, **{name: np.float64(value) for name, value in values.items()}}
    exec("\n".join(HELPERS.values()), namespace)
    with np.errstate(all="ignore"):
        return eval(to_code(expr, python_names(values)), namespace)


@settings(max_examples=60)
@given(expressions(["a", "b"]))
def test_the_code_has_the_value_of_the_expression(expr):
    assume(not uses(expr, "random"))
    wanted = evaluate_arrays(expr, {"a": np.float64(0.3), "b": np.float64(-1.7)})
    assume(math.isfinite(wanted))
    assert evaluate_code(expr, a=0.3, b=-1.7) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    "text",
    ["a - (b - c)", "a/(b/c)", "a/(b*c)", "-(a + b)*c", "(-a)**2 - a**-2", "a**b**c", "(a**b)**c", "1/(1/a)"],
)
def test_sympy_reads_our_printer_as_we_mean_it(text):
    symbols = {name: sympy.Symbol(name, positive=True) for name in "abc"}
    wanted = sympy.sympify(text, symbols)
    assert sympy.sympify(to_text(parse(text)), symbols) == wanted
    for evaluate in (True, False):
        function = sympy.lambdify(list(symbols.values()), to_expression(parse(text), symbols, evaluate))
        assert function(2.0, 3.0, 0.5) == pytest.approx(eval(text, {"a": 2.0, "b": 3.0, "c": 0.5}))


@pytest.mark.parametrize(
    "path", [GALLERY[0], ROOT / "tests/papers/traub_miles.yaml"], ids=lambda path: path.stem
)
def test_sympy_agrees_with_our_linear_forms_and_our_jacobian(path):
    model = nml_bridge.load(path).names.model
    system, start = nml_bridge.to_sympy(model), model.start_values()
    at_start = system.rhs.xreplace({**system.parameters, system.t: 0}).jacobian(system.states)
    jacobian = sympy.lambdify(system.states, at_start)(*system.initial.values())
    ours = RestSystem(model)
    assert ours.at(ours.start())[1].toarray() == pytest.approx(jacobian, rel=1e-8, abs=1e-12)
    forms = {name: linear_form(model, state.derivative, {name}) for name, state in model.states.items()}
    assert sum(map(bool, forms.values())) >= 3
    for number, (name, form) in enumerate(forms.items()):
        if form:
            assert evaluate_arrays(form[name], start) == pytest.approx(jacobian[number, number])


def test_a_models_text_never_becomes_code():
    hostile = '"""\nraise SystemExit\r\x0c\u2028raise SystemExit \\'
    awkward = ["lambda", "lambda_", "np", "p", "y", "µ", "μ", "vtrap", "x²", "dv_dt", "float", "a\nraise b"]
    model = FlatModel(
        hostile,
        {name: Parameter(2.0**n, info={"description": hostile}) for n, name in enumerate(awkward)},
        states={"v": State(Op("+", (Name("w"), parse("vtrap(0, 1)")))), "u": State(Name("dv_dt"))},
        derived={"w": Derived(total(list(map(Name, awkward))))},
    )
    module = as_module(model)
    assert (module["NAME"], list(module["PARAMETERS"])) == (hostile, awkward)
    assert module["rhs"](0, [0, 0]).tolist() == [2 ** len(awkward), 2 ** awkward.index("dv_dt")]


def test_a_branch_that_is_not_chosen_may_divide_by_zero():
    guarded = FlatModel("m", states={"x": State(parse("1/Piecewise((0, x < 0), (4, True))"))})
    system = nml_bridge.to_sympy(guarded)
    assert sympy.lambdify(system.states, system.rhs[0])(1.0) == 0.25
    decay = State(parse("Piecewise((1/tau, tau > 0), (7, True))"))
    with np.errstate(all="ignore"):
        assert as_module(FlatModel("m", {"tau": Parameter(0.0)}, states={"x": decay}))["rhs"](0, [1]) == 7


@pytest.mark.parametrize("convert", [nml_bridge.to_sympy, nml_bridge.to_python])
def test_random_draws_are_refused(convert):
    with pytest.raises(BridgeError, match="random draw.* x"):
        convert(FlatModel("noise", states={"x": State(parse("random(1)"))}))


def test_the_command_writes_a_file_that_runs_by_itself(workdir, command):
    assert command("to-python", "LEMS_squid.xml", "--duration", "0.1", "-o", "model.py").status == 0
    imports = [
        n for n in ast.parse(Path("model.py").read_text()).body if isinstance(n, ast.Import | ast.ImportFrom)
    ]
    assert list(map(ast.unparse, imports)) == ["import numpy as np"]
    printed = subprocess.run([sys.executable, "model.py"], capture_output=True, text=True, check=True).stdout
    assert printed.startswith("t (ms),v (mV),")
    assert command("to-python", "LEMS_squid.xml", "-o", "model.yaml").status == 2


def test_converting_imports_neither_sympy_nor_libneuroml(fixtures):
    check = (
        f"import sys, nml_bridge; nml_bridge.to_yaml({str(fixtures / 'LEMS_squid.xml')!r});"
        "assert not {'sympy', 'neuroml'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", check], check=True)


def test_jax_differentiates_the_file_at_a_rates_singularity(fixtures):
    jax = pytest.importorskip("jax", reason="JAX is too large for the test extra")
    module, text = {}, nml_bridge.to_python(fixtures / "LEMS_squid.xml")
    exec(text.replace("import numpy as np", "import jax.numpy as np"), module)
    y, p = module["initial_state"]().at[0].set(-40.0), module["PARAMETERS"]
    by_state, by_parameter = jax.jit(jax.grad(lambda y, p: module["rhs"](0.0, y, p).sum(), (0, 1)))(y, p)
    assert np.isfinite(by_state).all()
    assert by_parameter["g_leak"] == pytest.approx((-54.387 + 40) / 10, rel=1e-5)
