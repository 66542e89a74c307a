"""Seeded edits to every kind of field of a cable or network, and runs that show whether they matter.

The oracle here is always a run, and never the package's own comparison.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
from alike_samples import SHARING
from engine_runs import run_local
from network_samples import network_model
from random_cables import random_cables
from random_networks import random_network
from yaml_samples import read

from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_file
from nml_bridge.formats.yaml import write_model
from nml_bridge.model.expr import COMPARISONS, ZERO, Name, Num, Op, add, mul, sub, transform, walk
from nml_bridge.model.flat import Column, OutputFile
from nml_bridge.model.sets import OPERATORS, Attached, Link, Population
from nml_bridge.model.variables import State
from nml_bridge.model.varying import Tabulated, Varying
from nml_bridge.sets.members import at_roots

DURATION = 12


def sample_text(seed):
    """Cables, and networks of point cells on both sides of the sizes at which they go on sets."""
    return random_cables(seed) if seed % 3 == 0 else random_network(seed, largest=(4, 14, 30)[seed // 3 % 3])


def sample(seed, text_of=sample_text):
    return with_potentials_recorded(network_model(text_of(seed)).with_settings(dt=0.025, duration=DURATION))


def sharing_text(seed):
    """Networks whose components, and cells whose pools, differ only in their numbers."""
    return SHARING[seed % len(SHARING)]


def with_potentials_recorded(model):
    """Record up to 12 cells of each population."""
    found = at_roots(model)
    for name in () if found else membrane_potentials(model):
        over = model.set_of(name)
        found += [f"{name}@{n}" for n in range(min(model.layout.size(over), 12))] if over else [name]
    columns = tuple(Column(f"c{number}", name) for number, name in enumerate(found))
    return replace(model, outputs=(OutputFile("potentials", "potentials.dat", columns),))


def recorded(model):
    (file,) = model.outputs
    trace = run_local(model, record=[column.name for column in file.columns])
    return {column.id: trace[column.name] for column in file.columns}


def recorded_from(lifted):
    """Run the written files, read as anybody's would be."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, lifted.file_name).write_text(lifted.neuroml)
        Path(folder, "LEMS.xml").write_text(lifted.simulation)
        return recorded(flatten_file(Path(folder, "LEMS.xml")))


def largest_gap(ours, theirs):
    """In mV. The median passes over a reset that rounding has moved by one step."""
    assert ours.keys() == theirs.keys(), "a column is lost"
    return max(np.quantile(abs(ours[name] - theirs[name]), 0.97) for name in ours)


def random_edit(model, draw: Random):
    """Return the kind of edit, a description, and the edited model as its YAML gives it back."""
    while True:
        edit = draw.choice(EDITS)
        try:
            if result := edit(model, draw):
                return edit.__name__, result[0], read(write_model(result[1]))
        except BridgeError:  # no valid model
            continue


def _with(model, section, name, **changes):
    items = getattr(model, section)
    return replace(model, **{section: {**items, name: replace(items[name], **changes)}})


def _choose(draw, items):
    return draw.choice(items) if items else None


def value(model, draw):
    name = draw.choice([n for n, p in model.parameters.items() if not isinstance(p, Varying) and p.value])
    return name, _with(model, "parameters", name, value=model.parameters[name].value * 1.1)


def one_member(model, draw):
    """A value or a start for one cell, connection or segment."""
    candidates = [
        n for n, p in model.parameters.items() if p.over and n != "area" and model.layout.size(p.over)
    ]
    candidates += [n for n in membrane_potentials(model) if model.set_of(n)]
    if name := _choose(draw, candidates):
        over, layout = model.set_of(name), model.layout
        number = draw.randrange(layout.size(over))
        member = layout.label(over, number).partition(":")[0].rpartition("/")[2]
        new = (
            -57.0
            if name in model.states
            else float(layout.written(model.parameters[name])[number]) * 1.2 + 0.01
        )
        return f"{name}@{member}", model.set({f"{name}@{member}": new})
    return None


def derivative(model, draw):
    name = draw.choice([name for name, state in model.states.items() if state.derivative != ZERO])
    return name, _with(model, "states", name, derivative=mul(Num(1.25), model.states[name].derivative))


def _at_one_node(model, draw, is_wanted, change, sections=("derived", "states", "events")):
    spots = [
        (section, name, node)
        for section in sections
        for name, item in getattr(model, section).items()
        for expr in item.expressions()
        for node in walk(expr)
        if isinstance(node, Op) and is_wanted(node)
    ]
    if spot := _choose(draw, spots):
        section, name, node = spot
        item = getattr(model, section)[name].mapped(
            lambda e: transform(e, lambda n: change(n) if n == node else n)
        )
        return name, replace(model, **{section: {**getattr(model, section), name: item}})
    return None


def factor(model, draw):
    return _at_one_node(model, draw, lambda node: node.op in ("*", "/"), lambda node: mul(Num(1.3), node))


def dropped_term(model, draw):
    return _at_one_node(
        model, draw, lambda node: node.op == "+", lambda node: draw.choice(node.args), ["derived", "states"]
    )


def changed_sum(model, draw):
    change = draw.choice(
        [lambda node: mul(Num(2.0), node), lambda node: Op("neg", (node,)), lambda node: ZERO]
    )
    return _at_one_node(model, draw, lambda node: node.op in OPERATORS and "sum" in node.op, change)


def threshold(model, draw):
    def shifted(node):
        return Op(node.op, (node.args[0], add(node.args[1], Num(0.4))))

    return _at_one_node(model, draw, lambda node: node.op in COMPARISONS - {"==", "!="}, shifted)


def effect(model, draw):
    if name := _choose(draw, [name for name, event in model.events.items() if event.affect]):
        (state, new), *others = model.events[name].affect
        return name, _with(model, "events", name, affect=((state, mul(Num(1.1), new)), *others))
    return None


def delay(model, draw):
    if name := _choose(draw, [n for n, e in model.events.items() if e.after_pre or (e.after and e.delay)]):
        return name, _with(model, "events", name, delay=add(model.events[name].delay or ZERO, Num(0.5)))
    return None


def start(model, draw):
    name = draw.choice(membrane_potentials(model))
    return name, _with(model, "states", name, initial=add(model.states[name].initial, Num(2.0)))


def _tables(model):
    heard = {item.pre.to for item in model.sets.values() if isinstance(item, Attached) and item.pre}
    return [name for name, item in model.sets.items() if isinstance(item, Attached) and name not in heard]


def _with_rows(model, over, rows):
    def taken(link):
        columns = (link.members, link.segments, link.fractions)
        return link and Link(
            link.to, *([column[row] for row in rows] if column else () for column in columns)
        )

    item = model.sets[over]
    parameters = {
        name: replace(p, column=[p.column[row] for row in rows])
        if isinstance(p, Tabulated) and p.over == over
        else p
        for name, p in model.parameters.items()
    }
    sets = {**model.sets, over: replace(item, at=taken(item.at), pre=item.pre and taken(item.pre))}
    return replace(model, parameters=parameters, sets=sets)


def added_row(model, draw):
    if over := _choose(draw, _tables(model)):
        size = model.sets[over].size
        return over, _with_rows(model, over, [*range(size), draw.randrange(size)])
    return None


def removed_row(model, draw):
    if over := _choose(draw, [name for name in _tables(model) if model.sets[name].size > 1]):
        gone = draw.randrange(model.sets[over].size)
        return over, _with_rows(model, over, [row for row in range(model.sets[over].size) if row != gone])
    return None


def moved_row(model, draw):
    if over := _choose(draw, _tables(model)):
        link, layout = model.sets[over].at, model.layout
        row, members, segments = draw.randrange(len(link.members)), list(link.members), list(link.segments)
        if segments:
            segments[row] = draw.choice([n for n in layout.morphology(link.to).by_id if n != segments[row]])
        elif layout.size(link.to) > 1:
            members[row] = draw.choice([n for n in range(layout.size(link.to)) if n != members[row]])
        else:
            return None
        return over, _with(model, "sets", over, at=Link(link.to, members, segments, link.fractions))
    return None


def added_cell(model, draw):
    if over := _choose(draw, [name for name, item in model.sets.items() if isinstance(item, Population)]):
        return over, _with(model, "sets", over, size=model.sets[over].size + 1)
    return None


def geometry(model, draw):
    for name, morphology in model.morphologies.items():
        segments = list(morphology.segments)
        number = draw.randrange(1, len(segments))
        wider = segments[number].distal._replace(diameter=segments[number].distal.diameter * 1.3)
        segments[number] = replace(segments[number], distal=wider)
        return f"segment {number}", _with(model, "morphologies", name, segments=tuple(segments))
    return None


def added_state(model, draw):
    """A slow gate, and a current through it."""
    name = draw.choice(membrane_potentials(model))
    own, v, gate = model.states[name], Name(name), Name("added")
    level = Op("/", (Num(1.0), add(Num(1.0), Op("exp", (Op("/", (sub(Num(-45.0), v), Num(8.0))),)))))
    state = State(Op("/", (sub(level, gate), Num(4.0))), level, over=own.over)
    derivative = add(own.derivative, mul(mul(Num(0.2), gate), sub(Num(-80.0), v)))
    return name, replace(
        model, states={**model.states, name: replace(own, derivative=derivative), "added": state}
    )


def no_outline(model, draw):
    """The same equations, as if they had been typed."""
    return "", replace(read(write_model(model).partition("\nnml_bridge:")[0]), outputs=model.outputs)


EDITS = (
    *(value, one_member, derivative, factor, dropped_term, changed_sum, threshold, effect, delay, start),
    *(added_row, removed_row, moved_row, added_cell, geometry, added_state, no_outline),
)
