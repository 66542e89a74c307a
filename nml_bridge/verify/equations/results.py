"""What two models give out: recorded columns, results that nothing else reads, and events that only emit.

Each is paired with the other model's, under whatever name that has, or else it is named.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from nml_bridge.equivalence.formulas.effects import ports_of
from nml_bridge.equivalence.recorded import shared_columns
from nml_bridge.model.expr import Name, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.verify.dependency_graph import DependencyGraph
from nml_bridge.verify.equations.pairing import Pairing, same_names
from nml_bridge.verify.equations.renaming import have_one_unit

_MOST_TRIED_EVENTS = 12


@dataclass
class Results:
    """The results of two models. `values` and `events` are pairs of names.

    `unpaired` are those of each model that have no partner. Unless they are in `may_hide_difference`, they
    only read out what is compared anyway.
    """

    values: list[tuple[str, str]] = field(default_factory=list)
    events: dict[str, str] = field(default_factory=dict)
    unpaired: tuple[list[str], list[str]] = field(default_factory=lambda: ([], []))
    may_hide_difference: set[str] = field(default_factory=set)


def pair_results(pairing: Pairing, tolerance: float) -> Results:
    """Pair the results by output column, by name, and else by showing them to be equal."""
    results = Results()
    for x, y in shared_columns(pairing.a, pairing.b):
        if x in pairing.a.events and y in pairing.b.events:
            results.events.setdefault(x, y)
        elif (
            x not in pairing.a.events
            and y not in pairing.b.events
            and have_one_unit(pairing.a, x, pairing.b, y)
        ):
            results.values.append((x, y))
    _pair_values(pairing, results, tolerance)
    _pair_events(pairing, results, tolerance)
    results.values = [
        (x, y)
        for x, y in dict.fromkeys(results.values)
        if x in pairing.a.derived or pairing.names.get(x) != y
    ]
    return results


def _pair_values(pairing: Pairing, results: Results, tolerance: float) -> None:
    models, pairs = (pairing.a, pairing.b), results.values
    wanted = [[name for name in DependencyGraph(model).results if name in model.derived] for model in models]
    offered = [[*model.derived, *model.states] for model in models]

    def left(side: int) -> list[str]:
        done = {pair[side] for pair in pairs}
        return [name for name in wanted[side] if name not in done]

    pairs += [(name, pairing.names[name]) for name in left(0) if name in pairing.names]
    alike = same_names(*offered)
    alone = {*left(0)}, {*left(1)}
    pairs += [
        (x, y)
        for x, y in alike.items()
        if (x in alone[0] or y in alone[1]) and have_one_unit(models[0], x, models[1], y)
    ]
    comparison = pairing.comparison(tolerance) if left(0) or left(1) else None
    for side in (0, 1):
        for name in left(side):
            assert comparison is not None
            for other in sorted(offered[1 - side], key=lambda other: other not in wanted[1 - side]):
                x, y = (other, name) if side else (name, other)
                if comparison.may_be_equal(x, y) and comparison.outcome(Name(x), Name(y)).verdict == "equal":
                    pairs.append((x, y))
                    break
    rest = left(0), left(1)
    for side, model in enumerate(models):
        compared, is_part = {pair[side] for pair in pairs}, not DependencyGraph(model).potentials
        for name in rest[side]:
            results.unpaired[side].append(name)
            has_rival = any(have_one_unit(model, name, models[1 - side], other) for other in rest[1 - side])
            if has_rival or (is_part and _reads_states(model, name, compared)):
                results.may_hide_difference.add(name)


def _reads_states(model: FlatModel, name: str, compared: set[str]) -> bool:
    """Whether a result says something about the states that the compared results do not."""
    own = {n: expr for n, expr in model.definitions.items() if n not in compared}
    used = names(*(own[n] for n in dependency_order(own, [name])))
    return not compared.intersection(used) or any(n in model.states and n not in compared for n in used)


def _output_events(model: FlatModel) -> list[str]:
    """List the events that are recorded, or that do nothing but fire."""
    followed = {leader for event in model.events.values() for leader in event.after}
    idle = (name for name, event in model.events.items() if not event.affect and name not in followed)
    ports = ports_of(model)
    return list(dict.fromkeys(n for n in (*model.recorded, *idle) if n in model.events and n not in ports))


def _pair_events(pairing: Pairing, results: Results, tolerance: float) -> None:
    models, pairs = (pairing.a, pairing.b), results.events
    wanted, ports = (
        (_output_events(models[0]), _output_events(models[1])),
        (ports_of(models[0]), ports_of(models[1])),
    )
    if len(ports[0]) == len(ports[1]) == 1:
        pairing.names[ports[0][0]] = ports[1][0]

    def free(side: int) -> list[str]:
        done = set(pairs.values() if side else pairs)
        return [name for name in models[side].events if name not in done and name not in ports[side]]

    pairs |= {x: y for x, y in same_names(free(0), free(1)).items() if x in wanted[0] or y in wanted[1]}
    for side in (0, 1):
        for name in (name for name in wanted[side] if name in free(side)):
            for other in sorted(free(1 - side), key=lambda n: n not in wanted[1 - side])[:_MOST_TRIED_EVENTS]:
                x, y = (other, name) if side else (name, other)
                if all(
                    found.name != x for found in pairing.comparison(tolerance, {x: y}).event_differences()
                ):
                    pairs[x] = y
                    break
    rest = [[name for name in wanted[side] if name in free(side)] for side in (0, 1)]
    if len(rest[0]) == len(rest[1]) == 1:
        pairs[rest[0].pop()] = rest[1].pop()
    for side in (0, 1):
        results.unpaired[side].extend(rest[side])
        results.may_hide_difference.update(rest[side])
