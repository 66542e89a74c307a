"""Networks of point cells on sets, built by hand."""

import numpy as np
from set_models import formula

from nml_bridge.model.flat import FlatModel, Settings
from nml_bridge.model.parsing import parse_condition
from nml_bridge.model.sets import Attached, Link, Population
from nml_bridge.model.variables import Derived, Event, Parameter, State
from nml_bridge.model.varying import Tabulated

# Each has its states with their rates, its current, and what a spike does.
SYNAPSES = {
    "exponential": ({"g": "-g/3"}, "g*(5 - v)", "g = g + weight"),
    "alpha": ({"g": "(h - g)/2", "h": "-h/2"}, "g*(5 - v)", "h = h + weight"),
    "blocked": ({"g": "-g/9", "h": "-h"}, "(g - h)*(5 - v)/(1 + exp(-v))", "g = g + weight; h = h + weight"),
    "depressing": ({"g": "-g/3", "u": "-u/20"}, "g*(5 - v)", "g = g + weight*(1 - u); u = u + (1 - u)/2"),
    "saturating": ({"g": "-g/3"}, "g*(5 - v)", "g = g + weight*(1 - 9*g)"),
    "resetting": ({"g": "-g/3"}, "g*(5 - v)", "g = weight"),
    "each with its own rate": ({"g": "-g/(1 + lag)"}, "g*(5 - v)", "g = g + weight"),
    "squared": ({"g": "-g/3"}, "9*g**2*(5 - v)", "g = g + weight"),
    "reading its source": ({"g": "-g/3"}, "g*(pre(drive) - v)", "g = g + weight"),
    "kicking": ({}, "0*v", "v = v + 3*weight"),
}


def assignments(text):
    return tuple((state.strip(), formula(value)) for state, value in (a.split("=") for a in text.split(";")))


def network(cells=6, connections=20, synapse="exponential", gaps=0, duration=20):
    """Integrate-and-fire cells, joined at random, often without delay; the first `gaps` also in a ring."""
    draw, (rates, current, arrival) = np.random.default_rng(cells), SYNAPSES[synapse]
    synapses = Attached(*(Link("cells", draw.integers(cells, size=connections)) for _ in range(2)))
    ring = Attached(Link("cells", range(gaps)), Link("cells", np.roll(np.arange(gaps), 1)))
    return FlatModel(
        "network",
        sets={"cells": Population(cells), "synapses": synapses, "gaps": ring},
        parameters={
            "drive": Tabulated(over="cells", column=draw.uniform(1.5, 4, cells)),
            "weight": Tabulated(over="synapses", column=draw.uniform(0, 0.05, connections)),
            "lag": Tabulated(over="synapses", column=draw.integers(-4, 9, connections).clip(0) * 0.33),
            "g_gap": Parameter(0.2, over="gaps"),
        },
        derived={
            "i": Derived(formula(current), over="synapses"),
            "i_gap": Derived(formula("g_gap*(pre(v) - v)"), over="gaps"),
        },
        states={
            "v": State(formula("(drive - v + sum(i) + sum(i_gap) - sum_pre(i_gap))/10"), over="cells"),
            "count": State(),
            **{name: State(formula(rate), formula("0.01"), over="synapses") for name, rate in rates.items()},
        },
        events={
            "spike": Event(parse_condition("v > 1"), assignments("v = 0"), over="cells"),
            "arrival": Event(
                None, assignments(arrival), delay=formula("lag"), after_pre=("spike",), over="synapses"
            ),
            "tally": Event(None, assignments("count = count + 1"), after=("spike",)),
        },
        settings=Settings(step=0.025, duration=duration),
    )
