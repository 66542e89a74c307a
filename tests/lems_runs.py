"""Running many small LEMS models side by side, here and in jNeuroML."""

import numpy as np
from engine_runs import run_local
from lems_generator import document

from nml_bridge.engines.jneuroml.java import jneuroml
from nml_bridge.flatten import flatten_document
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.units import NONE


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
    return [trace[name][-1] * 10.0 ** (together.dimension_of(name) or NONE).si_exponent for name in columns]


def jneuroml_ends(models, step):
    with jneuroml(["all.xml", "-nogui"], {"all.xml": document(models, step)}, 1200) as running:
        running.wait()
        return np.array(
            (running.folder / "out.dat").read_text().strip().rpartition("\n")[2].split()[1:], float
        )
