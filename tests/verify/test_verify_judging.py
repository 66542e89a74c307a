"""The rule that tells step error from a wrong model."""

from dataclasses import replace
from random import Random

import pytest
from engine_runs import run_local
from small_models import event, flat

from nml_bridge.verify.traces.local_runs import LocalRuns, grid_for
from nml_bridge.verify.traces.step_refinement import EngineComparison
from nml_bridge.verify.traces.trace_comparison import TraceComparison, conclusion


def verdict(model, candidate):
    """With local Euler runs of `candidate` in jNeuroML's place."""
    grid = grid_for(model.settings, is_step_chosen=True)
    local, step = LocalRuns(model, list(model.states), grid), grid.first_step
    coarse, fine = (
        run_local(grid.apply(candidate, size, "euler"), record_every=grid.interval).columns
        for size in (step, step / 2)
    )
    reference = local.reference
    spreads = [(coarse, fine), *((run.columns, reference.columns) for run in local.runs_at_step(step / 2))]
    results = TraceComparison(
        local.graph, reference.time, reference.columns, fine, spreads, 2e-6, lag=1
    ).results()
    return conclusion(model, results, "step error")[0]


IZHIKEVICH = replace(
    flat(
        {"a": 0.02, "b": 0.2, "c": -65, "d": 8, "I": 10},
        states={"v": "0.04*v**2 + 5*v + 140 - u + I; -65", "u": "a*(b*v - u); -13"},
        step=0.02,
        duration=200,
    ),
    events={"spike": event("v > 30", "v = c; u = u + d")},
)


def test_resets_that_snap_to_the_grid_are_never_a_difference():
    draw = Random(0)
    models = [
        IZHIKEVICH.set(
            a=draw.uniform(0.02, 0.1), c=draw.uniform(-65, -50), d=draw.uniform(1, 8), I=draw.uniform(4, 20)
        )
        for _ in range(12)
    ]
    verdicts = [verdict(model, model) for model in models]
    assert "differ" not in verdicts
    assert verdicts.count("agree") >= 10


def test_a_jump_that_falls_on_a_sample_may_come_a_moment_later():
    def kicked(time):
        kick = event(f"(t >= {time}) & Eq(done, 0)", "x = x + 5; done = 1")
        return flat(states={"x": "-1; 1", "done": "0; 0"}, events={"kick": kick}, duration=10)

    assert verdict(kicked(1.99999), kicked(2.00001)) == "agree"


@pytest.mark.parametrize("change", [{"I": 10.1}, {"c": -64}, {"d": 8.1}, {"a": 0.0202}])
def test_a_change_of_about_one_percent_is(change):
    assert verdict(IZHIKEVICH, IZHIKEVICH.set(change)) == "differ"


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ([0.4, 0.2], "agree"),
        ([0.4, 0.4, 0.4], "differ"),
        ([0.2, 0.2, 0.1], "agree"),  # the first two agree by chance
        ([4.0, 3.9, 3.82, 3.75], "undecided"),  # a gross error that is still falling
        ([0.64, 0.51, 0.41, 0.33], "undecided"),  # it shrinks, but too slowly to be sure of
    ],
)
def test_an_error_counts_only_if_it_stays_as_the_step_is_halved(errors, expected):
    model = flat(states={"x": "1 - x; 0"}, duration=10)
    local = LocalRuns(model, ["x"], grid_for(model.settings, is_step_chosen=True))
    comparison, reference = (
        EngineComparison("", "", local, None, {"x": "x"}, wanted=[0.01, 0.005]),
        local.reference,
    )
    while comparison.wanted:
        for step in comparison.wanted:
            comparison.take(
                step, replace(reference, columns={"x": reference["x"] + errors[len(comparison.runs)] / 10})
            )
        comparison.advance()
    assert (comparison.check.verdict, len(comparison.runs)) == (expected, len(errors))
