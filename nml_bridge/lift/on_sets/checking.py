"""Whether the NeuroML that was written for a model with sets, read back, is that model.

The one comparison decides on a member of each kind, in any surroundings. That the values which vary are right
in every member is then a matter of numbers, and is seen by computing all derivatives at some points.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nml_bridge.equivalence.comparison import TOLERANCE, Comparison
from nml_bridge.lift.on_sets.attachments import alone
from nml_bridge.lift.on_sets.membrane import traced
from nml_bridge.lift.write.draft import COPY
from nml_bridge.model import units
from nml_bridge.model.expr import Expr, Name, substitute
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.layout import ABSENT, Indices, Values
from nml_bridge.model.sets import Attached, Compartments, Region
from nml_bridge.sets.evaluation import Evaluation
from nml_bridge.sets.likeness import places, same_geometry
from nml_bridge.sets.representative import representative

_DRAWS, _MOST_TIMES = 4, 40


def within_part(origin: str) -> str:
    """An origin from the channel or pool on, since which density or species it is reached by may change."""
    steps = origin.split("/")
    is_inside = len(steps) > 4 and steps[1].startswith(("membraneProperties", "intracellularProperties"))
    return "/".join(steps[3:]) if is_inside else origin


@dataclass
class Whereabouts:
    """Where the model's variables went, by their set (or its compartments) and their path `within_part`.

    `sets` gives, by the origin of each set that is new, the model's and the rows of it that it stands for.
    `times` are those at which an input is on.
    """

    names: dict[tuple[str, str], str] = field(default_factory=dict)
    sets: dict[str, tuple[str, list[int] | None]] = field(default_factory=dict)
    paths: dict[str, Mapping[str, str]] = field(default_factory=dict)
    times: list[float] = field(default_factory=list)


class Pairing:
    """`sets` and `names` lead from those of `returned` to the model's. Several may lead to one."""

    def __init__(self, model: FlatModel, returned: FlatModel, where: Whereabouts) -> None:
        self.model, self.returned, self.where = model, returned, where
        by_origin = {(type(item), item.origin): name for name, item in model.sets.items() if item.origin}
        self.sets: dict[str, str] = {}
        for name, item in returned.sets.items():
            is_new = item.origin in where.sets and isinstance(item, Attached | Compartments)
            twin = where.sets[item.origin][0] if is_new else by_origin.get((type(item), item.origin))
            if (
                isinstance(own := model.sets.get(name), type(item))
                and not is_new
                and own.origin == item.origin
            ):
                twin = name
            if twin and not isinstance(item, Region):
                self.sets[name] = twin
        self.names: dict[str, str] = {}
        for name, variable in traced(returned).items():
            home = self.home(variable.over)
            own_paths = where.paths.get(returned.sets[home].origin) if home else None
            found = where.names.get((self.sets.get(home, ""), within_part(variable.origin)))
            found = (
                found
                if own_paths is None
                else next((n for n, p in own_paths.items() if p == variable.origin), None)
            )
            if (
                found
                and variable.origin
                and (name in returned.states) == (found.rstrip(COPY) in model.states)
            ):
                self.names[name] = found.rstrip(COPY)

    def home(self, over: str | None) -> str:
        item = self.returned.sets.get(over or "")
        return item.within if isinstance(item, Region) else over or ""

    def rows(self, over: str) -> Indices:
        """For each member of a set of `returned`, the member of its twin in the model."""
        layout, home = self.returned.layout, self.home(over)
        rows = self.where.sets.get(self.returned.sets[home].origin, ("", None))[1]
        return layout.index(over, home) if rows is None else np.asarray(rows)

    def members(self, name: str) -> Indices:
        """For each member of a variable of `returned`, the member of the model's variable."""
        over = self.returned.set_of(name) or ""
        if not over:
            return np.zeros(1, np.int64)
        return self.model.layout.index(self.sets[self.home(over)], self.model.set_of(self.names[name]))[
            self.rows(over)
        ]


def differences(pairing: Pairing, reported: Collection[tuple[str, str]]) -> Iterator[str]:
    """`reported` are the kinds and names of those that a notice explains."""
    model, placed = pairing.model, set(pairing.names.values())
    for name in model.states:
        if name not in placed and ("missing", name) not in reported:
            yield f"NeuroML has no place for '{name}'"
    for theirs, ours in pairing.sets.items():
        yield from _of_structure(pairing, ours, theirs)
    for theirs, ours in pairing.sets.items():
        if isinstance(model.sets[ours], Compartments):
            for member in _one_of_each_kind(pairing.returned, theirs):
                pair = representative(model, ours, member), representative(pairing.returned, theirs, member)
                yield from _compared(*pair, pairing.names, reported)
        elif _has_dynamics(pairing.returned, theirs) and pairing.returned.layout.size(theirs):
            pair = alone(model, ours, int(pairing.rows(theirs)[0])), alone(pairing.returned, theirs, 0)
            yield from _compared(*pair, pairing.names, reported)
    yield from _in_numbers(pairing, reported)


def _has_dynamics(model: FlatModel, over: str) -> bool:
    return any(item.over == over for item in (*model.states.values(), *model.events.values()))


def _of_structure(pairing: Pairing, ours: str, theirs: str) -> Iterator[str]:
    model, returned = pairing.model, pairing.returned
    a, b, first, second = model.layout, returned.layout, model.sets[ours], returned.sets[theirs]
    if isinstance(first, Compartments):
        if a.cells(ours) != b.cells(theirs) or not same_geometry(a.morphology(ours), b.morphology(theirs)):
            yield f"the compartments of '{ours}' would not be the same"
        elif ours in model.cables:
            x, y = (
                m.layout.values(m.parameters[m.cables[s].resistivity])
                for m, s in ((model, ours), (returned, theirs))
            )
            if not np.allclose(x, y, rtol=TOLERANCE, atol=0):
                yield f"the resistivity of '{ours}' would not be the same"
    elif (
        isinstance(first, Attached)
        and isinstance(second, Attached)
        and second.origin not in pairing.where.sets
    ):
        is_heard = any(isinstance(s, Attached) and s.pre and s.pre.to == ours for s in model.sets.values())
        for x_link, y_link in () if is_heard else ((first.at, second.at), (first.pre, second.pre)):
            ends = [
                link and replace(places(m, link), to="") for m, link in ((model, x_link), (returned, y_link))
            ]
            if ends[0] != ends[1]:
                yield f"NeuroML cannot place the members of '{ours}' where they are"
        leaders = [
            sorted(
                m.events[leader].origin for e in m.events.values() if e.over == s for leader in e.after_pre
            )
            for m, s in ((model, ours), (returned, theirs))
        ]
        if leaders[0] != leaders[1]:
            yield f"the connections of '{ours}' would follow other events"


def _one_of_each_kind(model: FlatModel, home: str) -> list[int]:
    """Compartments of the first cell, one for each choice of regions that occurs."""
    layout, size = model.layout, model.layout.cable(home).size
    regions = [name for name, item in model.sets.items() if isinstance(item, Region) and item.within == home]
    inside = [np.zeros(size, bool), *(layout.index(home, region)[:size] != ABSENT for region in regions)]
    return [int(first) for first in np.unique(np.array(inside), axis=1, return_index=True)[1]]


def _compared(
    ours: FlatModel, theirs: FlatModel, back: Mapping[str, str], reported: Collection[tuple[str, str]]
) -> Iterator[str]:
    names: dict[str, str] = {}
    merged: dict[str, Expr] = {}
    for name in (*theirs.states, *theirs.parameters, *theirs.events):
        twin = back.get(name, "")
        if any(twin in section for section in (ours.states, ours.parameters, ours.events)):
            if names.setdefault(twin, name) != name and name in theirs.states:
                merged[name] = Name(names[twin])
        elif name in theirs.states:  # a pool that stands for a constant
            merged[name] = theirs.states[name].initial
    if ours.parameters.get(TEMPERATURE) and ours.dimension_of(TEMPERATURE) == units.TEMPERATURE:
        names |= {TEMPERATURE: TEMPERATURE} if TEMPERATURE in theirs.parameters else {}
    theirs = replace(
        theirs,
        states={name: state for name, state in theirs.states.items() if name not in merged},
        events={n: e for n, e in theirs.events.items() if merged.keys().isdisjoint(dict(e.affect))},
    ).mapped(lambda expr: substitute(expr, merged))
    for found in Comparison(ours, theirs, names, TOLERANCE).differences():
        if found.kind != "missing" and (found.kind, found.name) not in reported:
            yield found.message


def _in_numbers(pairing: Pairing, reported: Collection[tuple[str, str]]) -> Iterator[str]:
    model, returned, generator = pairing.model, pairing.returned, np.random.default_rng(0)
    states = {name: pairing.members(name) for name in pairing.names if name in returned.states}
    ours, theirs = starts = Evaluation(model), Evaluation(returned)

    def unequal(subject: str, name: str, x: Values, y: Values) -> Iterator[str]:
        x, scale = x[states[name]], np.abs(x[np.isfinite(x)]).mean() if np.isfinite(x).any() else 0.0
        wrong = ~np.isclose(x, y, rtol=10 * TOLERANCE, atol=1e-3 * TOLERANCE * scale, equal_nan=True)
        if (wrong := wrong | (states[name] == ABSENT)).any():
            first, over = int(wrong.argmax()), returned.set_of(name)
            place = f" at {returned.layout.label(over, first)}" if over else ""
            yield f"{subject} would be {y[first]:.6g} and not {x[first]:.6g}{place}"

    for name in states:
        if ("initial", own := pairing.names[name]) not in reported:
            yield from unequal(f"the initial value of '{own}'", name, ours.value(own), theirs.value(name))
    times: Sequence[float] = [
        *generator.uniform(0, model.settings.duration, _DRAWS),
        *pairing.where.times[:_MOST_TIMES],
    ]
    for time in times:
        drawn = {name: _drawn(generator, model, name, starts[0].value(name)) for name in model.states}
        copies = {name: drawn[pairing.names[name]][members] for name, members in states.items()}
        axial = {home: generator.uniform(-1, 1, model.layout.size(home)) for home in model.cables}
        ours = Evaluation(model, time, drawn, axial)
        theirs = Evaluation(
            returned, time, copies, {h: axial[pairing.sets[h]] for h in returned.cables if h in pairing.sets}
        )
        for name in states:
            own = pairing.names[name]
            yield from unequal(f"d{own}/dt", name, ours.derivative(own), theirs.derivative(name))


def _drawn(generator: np.random.Generator, model: FlatModel, name: str, start: Values) -> Values:
    shares = generator.uniform(0.1, 0.9, len(start))
    if any(name == cable.potential for cable in model.cables.values()):
        return 130 * shares - 95
    return (
        np.where(start == 0, shares, start * (0.5 + shares))
        if start.max(initial=0) < 1e-2
        else start + shares / 2
    )
