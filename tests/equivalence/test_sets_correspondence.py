"""Order, numbering and grouping mean nothing to the comparison on sets, and a real change always does."""

import re
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from engine_runs import run_local
from network_samples import network_model
from random_networks import random_network

from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.formats.lems.xml import parse_xml, to_xml
from nml_bridge.verify.equations import check_two_models


def compared(first, second):
    models = network_model(first, on_sets=True), network_model(second, on_sets=True)
    return check_two_models("Equations", *models, ("a", "b"))[0]


def with_network(text, change):
    root = parse_xml(text, "test.nml")
    return to_xml(root.with_children(change(c) if c.tag == "network" else c for c in root.children))


def shuffled(text, seed):
    draw = Random(seed)

    def shuffle(item):
        children = [shuffle(child) for child in item.children]
        if not item.tag.startswith("population"):
            draw.shuffle(children)
        return item.with_children(sorted(children, key=lambda child: child.tag != "population"))

    return with_network(text, shuffle)


def renumbered(text):
    """Count the cells of each population from its other end."""
    sizes = {name: int(size) for name, size in re.findall(r'<population id="(\w+)" \S+ size="(\d+)"', text)}
    cell = re.compile(rf"\b({'|'.join(sizes)})([/\[])(\d+)")
    return cell.sub(lambda m: f"{m[1]}{m[2]}{sizes[m[1]] - 1 - int(m[3])}", text)


def regrouped(text):
    """Give the first row of each projection a projection of its own."""

    def split(item):
        if not item.tag.endswith("rojection") or len(item.children) < 2:
            return [item]
        alone = replace(item.with_attributes(id=f"{item.id}_first"), children=item.children[:1])
        return [alone, item.with_children(item.children[1:])]

    return with_network(text, lambda net: net.with_children(part for c in net.children for part in split(c)))


@pytest.mark.parametrize("seed", range(6))
def test_a_respelled_network_agrees(seed):
    text = random_network(seed)
    for other in (shuffled(text, seed), renumbered(text), regrouped(text)):
        check = compared(text, other)
        assert check.verdict == "agree", check.summary


def potentials_at_the_end(text):
    model = network_model(text, on_sets=True).with_settings(dt=0.05, duration=12)
    names = [
        f"{v}@{n}" for v in membrane_potentials(model) for n in range(model.layout.size(model.set_of(v)))
    ]
    trace = run_local(model, record=names)
    return np.sort([trace[name].mean() for name in names])


@pytest.mark.parametrize("seed", range(6))
def test_a_change_that_a_run_shows_is_a_difference(seed):
    """The oracle is a run of both networks."""
    text = random_network(seed)
    spots = list(re.finditer(r'(?<=weight=")[\d.]+|(?<=amplitude="0\.)\d\d', text))
    spot = Random(seed).choice(spots)
    other = f"{text[: spot.start()]}31{text[spot.end() :]}"
    assert not np.allclose(potentials_at_the_end(text), potentials_at_the_end(other), rtol=1e-9, atol=0)
    for respelled in (other, shuffled(other, seed)):
        assert compared(text, respelled).verdict == "differ"
