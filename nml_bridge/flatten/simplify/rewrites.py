"""Rewrites that make a freshly flattened model readable and leave its behaviour as it is.

They are a compiler's: dead code elimination, copy propagation and inlining.

>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.printing import to_text
>>> from nml_bridge.model.variables import State
>>> model = FlatModel(
...     "decay",
...     derived={"same": Derived(Name("x")), "unused": Derived(parse("2*x"))},
...     states={"x": State(parse("-same"), Num(1.0))},
... )
>>> model = inline_aliases(prune(model, ["x"]), keep=(), wanted=lambda name, size, uses: False)
>>> list(model.derived), to_text(model.states["x"].derivative)
([], '-x')
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace

from nml_bridge.graphs import along, reachable
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.expr import ZERO, Expr, Name, Num, Op, names, substitute, uses, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived
from nml_bridge.model.varying import Varying

_LONGEST_REGROUPED = 200  # nodes of the expression tree


def prune(model: FlatModel, roots: Iterable[str]) -> FlatModel:
    """Keep only what the roots and the recordings depend on."""
    live = dependencies(model, [*roots, *model.recorded])
    return replace(
        model,
        parameters={name: item for name, item in model.parameters.items() if name in live},
        derived={name: item for name, item in model.derived.items() if name in live},
        states={name: item for name, item in model.states.items() if name in live},
        events={
            name: replace(event, affect=tuple(pair for pair in event.affect if pair[0] in live))
            for name, event in model.events.items()
            if name in live
        },
    )


def without_unreachable_events(model: FlatModel, incoming: Collection[str] = ()) -> FlatModel:
    """Drop the events that no condition or `incoming` event leads to. A recorded one stays, unfired."""
    reached = reachable(
        [*incoming, *(name for name, event in model.events.items() if event.condition)],
        along((leader, name) for name, event in model.events.items() for leader in event.after),
    )
    reached.update(model.recorded)
    events = {
        name: replace(event, after=tuple(leader for leader in event.after if leader in reached))
        for name, event in model.events.items()
        if name in reached
    }
    never = {
        name: replace(e, condition=Op("false"))
        for name, e in events.items()
        if not (e.after or e.condition or name in incoming)
    }
    return replace(model, events={**events, **never})


def bypass_forwarding_events(model: FlatModel) -> FlatModel:
    """Replace each event that only passes others on with those others."""
    recorded = set(model.recorded)
    forwarding = {
        name: event.after
        for name, event in model.events.items()
        if event.after
        and not (event.condition or event.affect or event.delay)
        and (name not in recorded or len(event.after) == 1)
    }

    def leaders(after: Iterable[str]) -> tuple[str, ...]:
        """List the events behind these, in order, and once for each way by which they arrive."""
        return tuple(
            found for name in after for found in (leaders(forwarding[name]) if name in forwarding else [name])
        )

    if any(len(set(found := leaders(event.after))) < len(found) for event in model.events.values()):
        return model  # one event arrives by two ways, and must count twice
    behind_recorded = {name: leaders([name]) for name in recorded & forwarding.keys()}
    columns = {}
    for name, behind in behind_recorded.items():
        if len(behind) == 1:
            columns[name] = behind[0]
        else:
            del forwarding[name]  # a column records only one event
    events = {
        name: replace(e, after=leaders(e.after)) for name, e in model.events.items() if name not in forwarding
    }
    return _rename_columns(replace(model, events=events), columns)


def _rename_columns(model: FlatModel, new: Mapping[str, str]) -> FlatModel:
    outputs = tuple(
        replace(file, columns=tuple(replace(c, name=new.get(c.name, c.name)) for c in file.columns))
        for file in model.outputs
    )
    return replace(model, outputs=outputs)


def without_constant_states(model: FlatModel, lasting: Collection[str]) -> FlatModel:
    """Make a derived variable of each state that nothing changes, unless it is one of the `lasting`."""
    assigned = {*model.assigned, *lasting}
    constant = {
        name: Derived(state.initial, state.dimension, state.origin, where=state.where)
        for name, state in model.states.items()
        if state.derivative == ZERO and name not in assigned
        if all(used in model.parameters for used in names(state.initial))
        and not uses(state.initial, "random")
    }
    states = {name: state for name, state in model.states.items() if name not in constant}
    return replace(model, derived={**model.derived, **constant}, states=states)


def inline_aliases(
    model: FlatModel, keep: Collection[str], wanted: Callable[[str, int, int], bool]
) -> FlatModel:
    """Inline aliases, and the definitions that are `wanted` given their name, size and number of uses.

    An event sees a derived variable as it was before the step's events, and a state as it is now,
    so a definition that an event reads stays unless no event can change it.
    """
    assigned, recorded = model.assigned, set(model.recorded)
    in_events = {name for event in model.events.values() for name in names(*event.expressions())}
    frozen = {name for name in in_events & model.derived.keys() if model.varying_in(Name(name)) & assigned}
    aliases: dict[str, Expr] = {}
    for name, expression in model.definitions.items():
        target = aliases.get(expression.name, expression) if isinstance(expression, Name) else expression
        is_named = isinstance(target, Name) and target.name != "t"
        is_alias = is_named if name in recorded else isinstance(target, Name | Num)
        if is_alias and name not in keep and (name not in frozen or _is_name_in(target, model.derived)):
            aliases[name] = target
    model = _rename_columns(
        _inline_definitions(model, aliases), {n: e.name for n, e in aliases.items() if isinstance(e, Name)}
    )

    stays = {
        *keep,
        *model.recorded,
        *frozen,
        *(n for name in frozen for n in names(aliases.get(name, ZERO))),
    }
    counts = Counter(
        node.name for expr in model.expressions() for node in walk(expr) if isinstance(node, Name)
    )
    chosen: dict[str, Expr] = {}
    for name, expression in model.definitions.items():
        size = sum(1 for _ in walk(expression))
        if name not in stays and not uses(expression, "random") and wanted(name, size, counts[name]):
            chosen[name] = _substitute_flat(expression, chosen)
    return _inline_definitions(model, chosen)


def _is_name_in(expr: Expr, known: Collection[str]) -> bool:
    return isinstance(expr, Name) and expr.name in known


def _inline_definitions(model: FlatModel, definitions: Mapping[str, Expr]) -> FlatModel:
    kept = {name: item for name, item in model.derived.items() if name not in definitions}
    return replace(model, derived=kept).mapped(lambda expr: _substitute_flat(expr, definitions))


def _substitute_flat(expr: Expr, definitions: Mapping[str, Expr]) -> Expr:
    """Substitute definitions, so that an inlined sum or product joins the one around it without brackets."""
    if not isinstance(expr, Op):
        return substitute(expr, definitions)
    args = tuple(_substitute_flat(arg, definitions) for arg in expr.args)
    if (
        expr.op in ("+", "*")
        and _is_name_in(expr.args[1], definitions)
        and sum(1 for _ in walk(args[1])) < _LONGEST_REGROUPED
    ):
        return _associate_left(expr.op, *args)
    return Op(expr.op, args)


def _associate_left(operator: str, left: Expr, right: Expr) -> Expr:
    """Build a + (b + c) as (a + b) + c, and likewise a product."""
    if isinstance(right, Op) and right.op == operator:
        return Op(operator, (_associate_left(operator, left, right.args[0]), right.args[1]))
    return Op(operator, (left, right))


def with_plain_initial_values(model: FlatModel, kept: Collection[str]) -> tuple[FlatModel, dict[str, str]]:
    """Make each parameter that does nothing but start one state into that state's initial value.

    Return the model, and the state for each such parameter. Those in `kept` stay parameters.
    """
    counts = Counter(name for expr in model.expressions() for name in names(expr))
    counts.update([*model.recorded, *kept])
    moved = {
        state.initial.name: name
        for name, state in model.states.items()
        if isinstance(state.initial, Name) and state.initial.name in model.parameters
        if counts[state.initial.name] == 1 and model.parameters[state.initial.name].unit != "degC"
        if not isinstance(model.parameters[state.initial.name], Varying)
    }
    numbers = {name: Num(model.parameters[name].coherent) for name in moved}
    parameters = {name: item for name, item in model.parameters.items() if name not in moved}
    return replace(model, parameters=parameters).mapped(lambda expr: substitute(expr, numbers)), moved
