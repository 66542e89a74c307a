"""The `over` that a person left out: the innermost set among those that an equation reads from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from nml_bridge.model.expr import ZERO, Expr, Name, Op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import CircularDefinitionError
from nml_bridge.model.sets import AXIAL, OPERATORS, Region, lineage, operand
from nml_bridge.sets.checks import additive


def with_sets_inferred(model: FlatModel, only_compartments: str | None) -> FlatModel:
    """Fill in `over` for the variables and events that lack it.

    Where no set fits, the innermost is still taken, and the checks say what it cannot read.
    """
    try:
        currents = additive(model)
    except CircularDefinitionError:
        return model
    undecided: dict[str, list[Expr]] = {
        **{n: [e] for n, e in model.definitions.items() if not model.derived[n].over},
        **{n: s.expressions() for n, s in model.states.items() if not s.over},
        **{
            n: [*e.expressions(), *(Name(s) for s, _ in e.affect)]
            for n, e in model.events.items()
            if not e.over
        },
    }
    over = {
        name: model.set_of(name) for name in (*model.parameters, *model.derived, *model.states, *model.events)
    }
    leaves = {name: list(_leaves(expressions)) for name, expressions in undecided.items()}
    for name, found in leaves.items():
        for axial in (leaf for leaf in found if isinstance(leaf, Op)):
            home = over.get(operand(axial)) or only_compartments
            for fixed in {name, operand(axial)} & undecided.keys():
                over[fixed] = home
                del undecided[fixed]

    def depth(name: str | None) -> tuple[int, int]:
        return len(lineage(model.sets, name)), -model.layout.size(name) if name else 0

    def whole(name: str | None) -> str | None:
        item = model.sets.get(name or "")
        return item.within if isinstance(item, Region) else name

    # Iterate to a fixed point. A name only ever moves inwards, so this ends.
    is_settled = False
    while not is_settled:
        is_settled = True
        for name, expressions in undecided.items():
            read = [leaf.name for leaf in leaves[name] if isinstance(leaf, Name)]
            best = max(
                (whole(over.get(n)) if n in currents else over.get(n) for n in read), key=depth, default=None
            )
            # Outside its region a current is zero, which must not swallow a term that would not be.
            if name in currents and best != whole(best) and not _has_factor(expressions[0], over, best):
                best = whole(best)
            if depth(best) > depth(over[name]):
                over[name], is_settled = best, False
    return replace(
        model,
        derived={name: replace(item, over=over[name]) for name, item in model.derived.items()},
        states={name: replace(item, over=over[name]) for name, item in model.states.items()},
        events={name: replace(item, over=over[name]) for name, item in model.events.items()},
    )


def _leaves(expressions: Iterable[Expr]) -> Iterable[Expr]:
    """The names that are read without an operator, and each `axial`."""
    pending = list(expressions)
    while pending:
        node = pending.pop()
        if isinstance(node, Name) or (isinstance(node, Op) and node.op == AXIAL):
            yield node
        elif isinstance(node, Op) and node.op not in OPERATORS:
            pending += node.args


def _has_factor(expr: Expr, over: Mapping[str, str | None], region: str | None) -> bool:
    """Whether every term is a multiple of something of the region's."""
    if not isinstance(expr, Op):
        return over.get(expr.name) == region if isinstance(expr, Name) else expr == ZERO
    found = [_has_factor(arg, over, region) for arg in expr.args]
    if expr.op in ("+", "-"):
        return all(found)
    if expr.op == "piecewise":
        return all(found[::2])
    return any(found) if expr.op == "*" else expr.op in ("/", "^", "neg") and found[0]
