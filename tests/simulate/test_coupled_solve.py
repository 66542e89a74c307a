"""The implicit solve against closed forms, NEURON, and the matrix exponential."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cable_models import CYLINDER, cylinders, passive
from engine_runs import plan, run_local, run_sweep
from scipy.linalg import expm
from set_models import formula
from small_models import event, flat

from nml_bridge.model.flat import FlatModel, Settings
from nml_bridge.model.sets import Attached, Link, Population
from nml_bridge.model.variables import Derived, State
from nml_bridge.model.varying import Tabulated
from nml_bridge.simulate.kernel.layout import WorkspaceLayout
from nml_bridge.simulate.kernel.matrix import Matrix
from nml_bridge.simulate.lowering.program import Program

# For a diameter of 2 um, at 100 ohm cm and 0.1 mS/cm2: the length constant in um, and the input resistance of
# an endless cable in GOhm. The membrane's time constant is 10 ms.
LAMBDA = math.sqrt(2e-4 / (4 * 100 * 1e-4)) * 1e4
RESISTANCE = 4 * 100 * LAMBDA * 1e-4 / (math.pi * 2e-4**2) / 1e9


def last(model, *names):
    trace = run_local(model, record=names, record_every=model.settings.duration)
    return np.array([column[-1] for column in trace.columns.values()])


def test_the_steady_profile_of_a_sealed_cable():
    fractions = np.array([0, *(np.arange(5, 200, 20) + 0.5) / 200, 1])
    found = last(passive(CYLINDER, duration=200), *(f"v@0:{fraction}" for fraction in fractions))
    length = 1000 / LAMBDA
    assert found == pytest.approx(
        100 * RESISTANCE * np.cosh(length * (1 - fractions)) / math.sinh(length), 2e-5
    )


def test_the_two_slowest_time_constants_of_a_sealed_cable():
    trace = run_local(passive(CYLINDER, stop=1, duration=30), record=["v@0:0", "v@0:1"], record_every=1)
    near, far = trace.columns.values()
    assert -1 / np.diff(np.log(near + far))[-1] == pytest.approx(10, rel=1e-6)
    equalising = 10 / (1 + (math.pi * LAMBDA / 1000) ** 2)
    assert -1 / np.diff(np.log((near - far)[10:12]))[0] == pytest.approx(equalising, rel=1e-4)


def test_a_tree_by_the_three_halves_rule_is_ralls_equivalent_cylinder():
    """Each of the three orders is a third as long, electrotonically, as the cylinder."""
    branches = [(None, 1000 / 3, 2, 40)]
    for parent in range(3):
        diameter = branches[parent][2] / 2 ** (2 / 3)
        branches += [(parent, 1000 / 3 * math.sqrt(diameter / 2), diameter, 40)] * 2
    tree = run_local(passive(cylinders(*branches)), record=["v@0:0", "v@2:1", "v@5:1"])
    whole = run_local(
        passive(cylinders((None, 1000, 2, 120))), record=["v@0:0", "v@0:0.6625", "v@0:0.671", "v@0:1"]
    )
    near, before, after, far = whole.columns.values()
    np.testing.assert_allclose(list(tree.columns.values()), [near, (before + after) / 2, far], atol=1e-9)
    assert far[-1] > 5


def random_tree(count):
    draw = np.random.default_rng(count)
    parents = [None, *(int(draw.integers(n)) for n in range(1, count))]
    sizes = zip(10 ** draw.uniform(-1, 2.5, count), draw.uniform(0.2, 5, count), strict=True)
    return cylinders(*((p, *size, int(draw.integers(1, 30))) for p, size in zip(parents, sizes, strict=True)))


def test_charge_is_conserved():
    model = passive(random_tree(60), stop=2, duration=5).set(g_leak=0)
    potentials, areas = last(model, "v"), model.layout.values(model.parameters["area"])
    assert 0.01 * areas @ potentials == pytest.approx(100 * 2, rel=1e-8)
    assert np.ptp(potentials) > 0.01


def test_a_current_step_into_a_tiny_compartment_does_not_ring():
    """The potential rises at every step, and by less each time, as every mode's exact share does."""
    for length in (0.01, 1, 30, 100):
        model = passive(cylinders((None, length, 0.3, 1), (0, 20, 20, 1), (1, 300, 2, 9)), at=0.5, duration=1)
        rises = np.diff(run_local(model, record=["v@0"])["v@0"])
        assert (rises > 0).all() and (np.diff(rises) < 0).all()


def network(conductances, name="v"):
    """Leaky compartments without sets, joined by a symmetric matrix. The first is driven."""
    states = {}
    for i, row in enumerate(conductances):
        joins = "".join(f" + k*{row[j]}*({name}{j} - {name}{i})" for j in np.flatnonzero(row))
        states[f"{name}{i}"] = f"({int(i == 0)} - 0.1*{name}{i}{joins})/{1 + i % 3}; 0"
    return flat({"k": 1}, states=states, step=0.025, duration=2)


def exactly(conductances):
    size = len(conductances)
    matrix = conductances - np.diag(conductances.sum(axis=1) + 0.1)
    steady = np.linalg.solve(matrix, -np.eye(size)[0])
    return steady - expm(2 * matrix / (1 + np.arange(size) % 3)[:, None]) @ steady


def joined(size, pairs):
    conductances = np.zeros((size, size))
    conductances[tuple(np.array(pairs).T)] = 10 ** np.random.default_rng(size).uniform(1, 4, len(pairs))
    return conductances + conductances.T


RING = [(n, (n + 1) % 50) for n in range(50)]
PATTERNS = {
    "pair": joined(2, [(0, 1)]),
    "ring": joined(50, RING),
    "ring with chords": joined(50, [*RING, (0, 25), (3, 5), (7, 40), (7, 9), (25, 40)]),
    "two rings through one": joined(30, [(n, n + 1) for n in range(29)] + [(0, 4), (4, 29)]),
    "grid": joined(36, [(n, n + step) for n in range(36) for step in (1, 6) if n + step < 36]),
    "all to all": joined(8, [(i, j) for i in range(8) for j in range(i)]),
}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_stiff_loops_without_sets_follow_the_matrix_exponential(pattern):
    conductances = PATTERNS[pattern]
    model = network(conductances)
    assert last(model, *model.states) == pytest.approx(exactly(conductances), abs=1e-6)
    for k, trace in zip(
        (1, 0.5, 100), run_sweep(model, {"k": [1, 0.5, 100]}, record=["v1"]).traces, strict=True
    ):
        assert trace["v1"][-1] == pytest.approx(exactly(k * conductances)[1], abs=1e-6)


def soma_and_dendrite():
    rates = {
        "m": ("0.1*vtrap(-(v + 40), 10)", "4*exp(-(v + 65)/18)"),
        "h": ("0.07*exp(-(v + 65)/20)", "1/(1 + exp(-(v + 35)/10))"),
        "n": ("0.01*vtrap(-(v + 55), 10)", "0.125*exp(-(v + 65)/80)"),
    }
    channels = "120*m**3*h*(50 - v) + 36*n**4*(-77 - v) + 0.3*(-65 - v)"
    return flat(
        {"g": 3000, "C": 4 * math.pi},
        {"i": "Piecewise((200, (t >= 5) & (t < 95)), (0, True))"},
        {
            "v": f"{channels} + (i + g*(u - v))/C; -65",
            "u": "0.3*(-65 - u) + g*(v - u)/(C/2); -65",
            **{x: f"({a})*(1 - {x}) - ({b})*{x}; ({a})/({a} + {b})" for x, (a, b) in rates.items()},
        },
        step=0.025,
        duration=100,
    )


def spikes(model):
    return run_sweep(model, {"g": [3000]}, spikes="v").spike_times[0]


def test_a_soma_joined_by_three_microsiemens_fires_as_in_neuron():
    """NEURON's times are those at a step of 0.001 ms."""
    assert spikes(soma_and_dendrite()) == pytest.approx([7.46, 23.26, 38.73, 54.18, 69.64, 85.09], abs=0.03)


def test_an_active_coupled_model_converges_at_second_order():
    model = soma_and_dendrite().with_settings(duration=9)
    (exact,) = last(model.with_settings(method="lsoda"), "v")
    coarse, fine = (abs(last(model.with_settings(dt=dt), "v")[0] - exact) for dt in (0.004, 0.002))
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("current", ["1e4/(1 + exp((b - a)/5))*(a - b)", "1e4*Max(0, a - b)"])
def test_a_rectifying_junction_is_coupled_too(current):
    junction = {"i": current}
    model = flat(derived=junction, states={"a": "1 - i; 0", "b": "i/3; 0"}, step=0.1, duration=8)
    assert last(model, "a", "b") == pytest.approx([2, 2], abs=2e-4)


def test_a_fast_buffer_is_coupled_too():
    """At equilibrium, bound = 1*free/(free + 1); and the total rises to 1.5."""
    binding = {"flux": "1e5*(free*(1 - bound) - bound)"}
    model = flat(derived=binding, states={"free": "1.5 - flux; 0 [mM]", "bound": "flux; 0 [mM]"})
    assert last(model, "free", "bound") == pytest.approx([1, 0.5], abs=1e-4)


def test_gates_and_adaptation_stay_out_of_the_solve():
    model = soma_and_dendrite()
    states = {"x": "(x**2 - w)/5; 0", "w": "(x - w)/30; 0"}
    adapting = flat(states=states, events={"spike": event("x > 30", "x = 0")})
    program = Program(replace(model, states={**model.states, **adapting.states}), plan(model))
    coupled = [unknown.state for unknown in program.stepping.system.unknowns]
    assert coupled == [program.lowering.names[name] for name in "vu"]


def test_gap_junctions_too_tangled_to_eliminate_are_iterated_to_the_same_end():
    draw = np.random.default_rng(5)
    pairs, strengths = draw.integers(300, size=(2, 1500)), 10 ** draw.uniform(-1, 2.5, 1500)
    model = FlatModel(
        "tangle",
        sets={"cells": Population(300), "gaps": Attached(*(Link("cells", ends) for ends in pairs))},
        parameters={
            "g": Tabulated(over="gaps", column=strengths),
            "C": Tabulated(over="cells", column=1 + np.arange(300) % 3),
            "drive": Tabulated(over="cells", column=np.eye(300)[0]),
        },
        derived={"i": Derived(formula("g*(pre(v) - v)"), over="gaps")},
        states={"v": State(formula("(drive - 0.1*v + sum(i) - sum_pre(i))/C"), over="cells")},
        settings=Settings(step=0.025, duration=2),
    )
    program = Program(model, plan(model))
    assert Matrix(WorkspaceLayout(program.graph), program.stepping.system, with_chains=True).has_loose
    conductances = np.zeros((300, 300))
    np.add.at(conductances, tuple(pairs), strengths * (pairs[0] != pairs[1]))
    assert last(model, "v") == pytest.approx(exactly(conductances + conductances.T), abs=1e-6)
