"""Random LEMS models end in the same state here and in jNeuroML.

For a longer search, run `python tests/flatten/test_generated_lems.py FIRST LAST` with tests/ on PYTHONPATH.
"""

import sys

import numpy as np
from lems_generator import Model, document

from nml_bridge.engines.jneuroml.java import jneuroml
from nml_bridge.flatten import flatten_document
from nml_bridge.lems.document import Document
from nml_bridge.lems.xml import parse_xml
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.local import run_local

# Step in ms, and the largest difference. Both engines err by about a step, and a misreading does not shrink.
ROUNDS = ((0.004, 0.02), (0.0005, 0.01), (0.00005, 0.005))


def flattened(model, step):
    root = parse_xml(document([model], step), f"model{model.seed}.xml")
    return flatten_document(Document(root, [item for item in root.children if item.tag != "Include"]))


def local_ends(models, step):
    """Each is flattened alone, and then they run side by side, since compiling takes longer than running."""
    parts = []
    for model in models:
        flat = flattened(model, step)
        named = (*flat.parameters, *flat.derived, *flat.states, *flat.events)
        parts.append(flat.renamed({name: f"m{model.seed}_{name}" for name in named}))
    tables = {
        table: {name: item for part in parts for name, item in getattr(part, table).items()}
        for table in ("parameters", "derived", "states", "events")
    }
    columns = [column.name for part in parts for column in part.outputs[0].columns]
    together = FlatModel("all", **tables).with_settings(dt=step, duration=2, method="euler")
    trace = run_local(together, record=list(dict.fromkeys(columns)), record_every=2)
    return [trace[name][-1] for name in columns]


def jneuroml_ends(models, step):
    with jneuroml(["all.xml", "-nogui"], {"all.xml": document(models, step)}, 1200) as running:
        running.wait()
        return np.array(
            (running.folder / "out.dat").read_text().strip().rpartition("\n")[2].split()[1:], float
        )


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
