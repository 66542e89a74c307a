"""Changes of one thing in a model, and other spellings of the same model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from random import Random

import numpy as np

from nml_bridge.model import units
from nml_bridge.model.evaluate import evaluate_arrays
from nml_bridge.model.expr import (
    ONE,
    Expr,
    Name,
    Num,
    Op,
    is_condition,
    is_op,
    names,
    neg,
    op,
    transform,
    uses,
)
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.variables import Derived, Parameter
from nml_bridge.verify.dependency_graph import DependencyGraph

KINDS = ("number", "sign", "power", "comparison", "term", "event")
_TURNED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "!=", "!=": "==", "and": "or", "or": "and"}
_TURNED |= {"min": "max", "max": "min"}
_POINTS = 20_000


@dataclass(frozen=True)
class Mutation:
    kind: str
    description: str
    apply: Callable[[], FlatModel]


def mutations(model: FlatModel) -> Iterator[Mutation]:
    for name, parameter in model.parameters.items():
        for kind, factor in (("number", 1.05), ("sign", -1.0)) if parameter.value else ():
            yield Mutation(
                kind, f"{name} times {factor:g}", partial(model.set, {name: parameter.value * factor})
            )
    for place, expr, put in _places(model):
        for kind, old, new, whole in _changes(expr):
            description = f"in {place}, {to_text(old)[:60]} becomes {to_text(new)[:60]}"
            yield Mutation(kind, description, partial(put, whole))
    for name, event in model.events.items():
        rest = {n: replace(e, after=tuple(x for x in e.after if x != name)) for n, e in model.events.items()}
        # What only followed it never fires, and does not become a port.
        rest = {
            n: replace(e, condition=op("false")) if model.events[n].after and not e.after else e
            for n, e in rest.items()
        }
        if name in model.recorded:
            rest[name] = replace(event, condition=op("false"), after=(), delay=None)
        else:
            del rest[name]
        yield Mutation("event", f"without the event {name}", partial(replace, model, events=rest))
        for index, (state, _) in enumerate(event.affect):
            less = replace(event, affect=event.affect[:index] + event.affect[index + 1 :])
            changed = partial(replace, model, events={**model.events, name: less})
            yield Mutation("event", f"{name} leaves {state} alone", changed)


def _places(model: FlatModel) -> Iterator[tuple[str, Expr, Callable[[Expr], FlatModel]]]:
    def put(section: str, name: str, field: str, new: object) -> FlatModel:
        items = getattr(model, section)
        return replace(model, **{section: {**items, name: replace(items[name], **{field: new})}})

    def assign(name: str, index: int, new: Expr) -> FlatModel:
        affect = model.events[name].affect
        return put("events", name, "affect", (*affect[:index], (affect[index][0], new), *affect[index + 1 :]))

    fields = {
        "derived": ("expression",),
        "states": ("derivative", "initial"),
        "events": ("condition", "delay"),
    }
    for section, parts in fields.items():
        for name, item in getattr(model, section).items():
            for field in (field for field in parts if getattr(item, field) is not None):
                yield f"the {field} of {name}", getattr(item, field), partial(put, section, name, field)
    for name, event in model.events.items():
        for index, (state, value) in enumerate(event.affect):
            yield f"what {name} assigns to {state}", value, partial(assign, name, index)


def _changes(node: Expr) -> Iterator[tuple[str, Expr, Expr, Expr]]:
    """The kind of each change, the part before and after it, and the changed whole."""
    own: list[tuple[str, Expr]] = []
    if isinstance(node, Num) and node.value and math.isfinite(node.value):
        own = [("number", Num(node.value * 1.05)), ("sign", neg(node))]
    elif isinstance(node, Op) and node.op in ("+", "-"):
        x, y = node.args
        own = [
            ("sign", op("-" if node.op == "+" else "+", x, y)),
            ("term", x),
            ("term", y if node.op == "+" else neg(y)),
        ]
    elif isinstance(node, Op) and node.op == "neg":
        own = [("sign", node.args[0])]
    elif isinstance(node, Op) and node.op == "^":
        own = [("power", op("^", node.args[0], op("+", node.args[1], ONE)))]
    elif isinstance(node, Op) and node.op in _TURNED:
        own = [("comparison", Op(_TURNED[node.op], node.args))]
    yield from ((kind, node, new, new) for kind, new in own)
    for index, arg in enumerate(node.args if isinstance(node, Op) else ()):
        for kind, old, new, whole in _changes(arg):
            yield kind, old, new, Op(node.op, (*node.args[:index], whole, *node.args[index + 1 :]))


@np.errstate(all="ignore")
def alters(a: FlatModel, b: FlatModel) -> bool:
    """A second opinion that shares no code with `verify`: plain values at many points, with no algebra."""
    generator, start = np.random.default_rng(0), a.start_values()
    shared = {"t": generator.uniform(0, 2 * a.settings.duration, _POINTS)}
    for name, state in a.states.items():
        levels = [value for event in a.events.values() for own, value in event.affect if own == name]
        if state.derivative == Num(0.0) and levels and all(isinstance(level, Num) for level in levels):
            shared[name] = generator.choice([start[name], *(level.value for level in levels)], _POINTS)
        else:
            spread = a.settings.duration if state.dimension == units.TIME else abs(start[name]) or 1.0
            shared[name] = start[name] + spread * generator.normal(size=_POINTS)
    for name in {"v", "temperature", "caConc", "iCa", "I_ext", "v_peer"} & a.parameters.keys():
        spread = 10.0 if name == "temperature" else 0.7 * abs(start[name]) or 1.0
        shared[name] = (
            abs(spread * generator.normal(size=_POINTS))
            if name == "caConc"
            else start[name] + spread * generator.normal(size=_POINTS)
        )
    results = DependencyGraph(a).results
    x, y = (_behaviour(model, shared, results) for model in (a, b))
    return any(
        not np.allclose(x.get(key, 0), y.get(key, 0), 1e-9, 0, equal_nan=True) for key in x.keys() | y.keys()
    )


def _behaviour(model: FlatModel, points: dict[str, np.ndarray], results: list[str]) -> dict[object, object]:
    values = {**{name: item.coherent for name, item in model.parameters.items()}, **points}
    for name, expression in model.definitions.items():
        values[name] = evaluate_arrays(expression, values)
    start = model.start_values()
    found: dict[object, object] = {name: values[name] for name in results}
    found |= {("slope", name): evaluate_arrays(s.derivative, values) for name, s in model.states.items()}
    found |= {("start", name): start[name] for name in model.states}

    def fire(name: str, where: object, delay: float) -> None:
        for state, value in model.events[name].affect:
            values[state] = np.where(where, evaluate_arrays(value, values), values[state])
        if name in model.recorded:
            found["sent", name, delay] = found.get(("sent", name, delay), 0) + np.asarray(where, dtype=int)
        for follower, event in model.events.items():
            wait = float(evaluate_arrays(event.delay, start)) if event.delay else 0.0
            if name in event.after and np.any(where):
                found["waits", follower, wait] = 1
                fire(follower, where, delay + wait) if delay + wait < model.settings.duration and not (
                    delay and wait
                ) else None

    for name, event in model.events.items():
        if event.condition is not None or not event.after:
            fire(name, True if event.condition is None else evaluate_arrays(event.condition, values), 0.0)
    return found | {("after", name): values[name] for name in model.states}


def spellings(model: FlatModel, draw: Random) -> Iterator[tuple[str, FlatModel]]:
    """Each is the same model, and knows nothing of where it came from."""
    plain = replace(
        model,
        outline=None,
        states={name: replace(state, origin="") for name, state in model.states.items()},
    )
    outside = {"v", "temperature", "caConc", "caConcExt", "iCa", "I_ext", "v_peer", "weight", "surfaceArea"}
    outside |= {"initialConcentration", "initialExtConcentration", "vShift"}
    own = [
        n
        for n in (*model.parameters, *model.derived, *model.states, *model.events)
        if n not in outside or n in model.states
    ]
    renamed = plain.renamed({name: f"x{n}" for n, name in enumerate(draw.sample(own, len(own)))})
    yield "renamed", replace(renamed, states=dict(draw.sample([*renamed.states.items()], len(model.states))))
    yield "reordered", plain.mapped(lambda expr: transform(expr, _swapped))
    yield "multiplied out", plain.mapped(lambda expr: transform(expr, _distributed))
    yield (
        "in other units",
        replace(plain, parameters={n: _in_other_unit(p) for n, p in model.parameters.items()}),
    )
    helpers: dict[str, Derived] = {}

    def named(node: Expr) -> Expr:
        if not isinstance(node, Op) or is_condition(node) or not names(node) or draw.random() < 0.5:
            return node
        helpers[name := f"helper_{len(helpers)}"] = Derived(node)
        return Name(name)

    # Events see derived variables as they were before the step, so theirs stay as they are.
    states = {n: replace(s, derivative=transform(s.derivative, named)) for n, s in plain.states.items()}
    derived = {n: replace(d, expression=transform(d.expression, named)) for n, d in plain.derived.items()}
    yield "with intermediate variables", replace(plain, states=states, derived=derived | helpers)


def _swapped(node: Expr) -> Expr:
    if isinstance(node, Op) and node.op in ("+", "*", "and", "or", "min", "max"):
        return Op(node.op, node.args[::-1])
    return op("+", neg(node.args[1]), node.args[0]) if isinstance(node, Op) and node.op == "-" else node


def _distributed(node: Expr) -> Expr:
    if not (isinstance(node, Op) and node.op in ("*", "/")) or uses(node, "random"):
        return node
    x, y = node.args
    if isinstance(x, Op) and is_op(x, "+", "-"):
        return Op(x.op, tuple(_distributed(op(node.op, term, y)) for term in x.args))
    if isinstance(y, Op) and is_op(y, "+", "-") and node.op == "*":
        return Op(y.op, tuple(op("*", x, term) for term in y.args))
    return node


def _in_other_unit(parameter: Parameter) -> Parameter:
    other = {
        "mV": "V",
        "ms": "s",
        "nS": "uS",
        "pF": "nF",
        "pA": "nA",
        "degC": "K",
        "per_ms": "Hz",
        "mM": "uM",
    }
    unit = other.get(parameter.unit or "")
    return (
        replace(parameter, value=units.parse_unit(unit).from_coherent(parameter.coherent), unit=unit)
        if unit
        else parameter
    )
