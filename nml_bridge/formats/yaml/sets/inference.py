"""The `over` that a file leaves out.

It is the innermost set among those that an equation reads from. In a converted file, what only one set's
equations use is first of all over that set, wherever that changes no value.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from nml_bridge.model.expr import ZERO, Expr, Name, Op, is_op, names, uses, walk
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.ordering import CircularDefinitionError
from nml_bridge.model.sets import AXIAL, OPERATORS, Region, lineage, operand
from nml_bridge.sets.checks import ADDITIVE_DIMENSIONS, additive


def sets_of_users(model: FlatModel, unstated: Collection[str] = ()) -> dict[str, str]:
    """Give the one set whose equations use a parameter or derived variable, if it may be left to be inferred.

    The users in `unstated` are taken to be over the set that is found for them.
    """
    over: dict[str, str | None] = {name: item.over for name, item in model.equations.items()}
    users = defaultdict[str, list[str]](list)
    for name, item in model.equations.items():
        for used in names(*item.expressions()):
            users[used].append(name)
    fixed, found = _must_state_their_sets(model), {}
    for name in (*reversed(list(model.definitions)), *model.parameters):
        own, *others = {over[user] for user in users[name]} or {None}
        # At the very end of a cable, a synapse reads another potential than its compartment's formulas do.
        is_on_cable = (
            name in model.derived and model.layout.compartments_of(own) and not model.layout.is_spatial(own)
        )
        if own and not others and name not in fixed and not is_on_cable:
            found[name] = own
            over[name] = own if name in unstated else over.get(name)
    return found


def _must_state_their_sets(model: FlatModel) -> set[str]:
    """List the names whose values depend on the set that they are over.

    A current or conductance is zero outside its region, a sum goes by its set, and each member draws its own
    random numbers. The temperature is the whole model's, whoever uses it.
    """
    operators = (node for expr in model.expressions() for node in walk(expr) if is_op(node, *OPERATORS))
    return {
        *additive(model),
        *(name for name, item in model.parameters.items() if item.dimension in ADDITIVE_DIMENSIONS),
        *names(*operators),
        *(n for n, expr in model.definitions.items() if any(uses(expr, op) for op in (*OPERATORS, "random"))),
        TEMPERATURE,
    }


def with_sets_of_users(model: FlatModel, unstated: Collection[str]) -> FlatModel:
    """Put each of the `unstated` names over the one set whose equations use it."""
    try:
        found = {name: over for name, over in sets_of_users(model, unstated).items() if name in unstated}
    except CircularDefinitionError:
        return model
    return replace(
        model,
        parameters={n: replace(x, over=found[n]) if n in found else x for n, x in model.parameters.items()},
        derived={n: replace(x, over=found[n]) if n in found else x for n, x in model.derived.items()},
    )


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
