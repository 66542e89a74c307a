"""Random LEMS models end in the same state here and in jNeuroML.

For a longer search, run `python tests/flatten/test_generated_lems.py FIRST LAST` with tests/ on PYTHONPATH.
"""

import sys

import numpy as np
from lems_generator import Model
from lems_runs import jneuroml_ends, local_ends

# Step in ms, and the largest difference. Both engines err by about a step, and a misreading does not shrink.
ROUNDS = ((0.004, 0.02), (0.0005, 0.01), (0.00005, 0.005))


def differing(models):
    for step, allowed in ROUNDS:
        if not models:
            break
        ours = [
            end for start in range(0, len(models), 10) for end in local_ends(models[start : start + 10], step)
        ]
        differences = iter(abs(ours - jneuroml_ends(models, step)))
        models = [model for model in models if not np.max([next(differences) for _ in model.paths]) < allowed]
    return [model.seed for model in models]


def test_generated_models_end_as_in_jneuroml():
    assert differing([Model(seed) for seed in range(40)]) == []


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:])
    for start in range(first, last, 250):
        seeds = range(start, min(start + 250, last))
        print(
            f"seeds {seeds[0]} to {seeds[-1]}: these differ:",
            differing([Model(seed) for seed in seeds]),
            flush=True,
        )
