"""How the sums over synapses and inputs enter the equations of the set that they sit on.

Nearly always they enter linearly: dv/dt = f + c*sum(i). Each synapse then adds c*i to the derivative, and two
models can be compared synapse by synapse, however these are grouped into sets and wherever a factor stands.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple, TypeVar

from nml_bridge.algebra.linear import linear_form
from nml_bridge.equivalence.sets.correspondence import home_of
from nml_bridge.model.expr import Expr, Name, Op, transform
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import SUM, SUM_PRE, operand
from nml_bridge.model.variables import Derived, Event, State

_Item = TypeVar("_Item", Derived, State, Event)


class Sum(NamedTuple):
    """`sum(operand)` or `sum_pre(operand)`, in an equation over `host`, which is no region."""

    host: str | None
    is_pre: bool
    operand: str

    @property
    def text(self) -> str:
        return f"{SUM_PRE if self.is_pre else SUM}({self.operand})"


class Share(NamedTuple):
    """Each member adds `coefficient` times the sum's operand to the derivative or the value of `reader`."""

    total: Sum
    reader: str
    coefficient: Expr


def as_sum(model: FlatModel, node: Expr, over: str | None) -> Sum | None:
    """A sum over a region of the reader's own compartments is none: it has one term, or is zero."""
    if not isinstance(node, Op) or node.op not in (SUM, SUM_PRE):
        return None
    host = home_of(model, over)
    if home_of(model, model.set_of(operand(node))) == host:
        return None
    return Sum(host, node.op == SUM_PRE, operand(node))


class Sums:
    """All sums of a model. `results` are the derived variables whose values count besides the derivatives.

    `shares` has an entry for each host whose sums all enter linearly, and only derivatives and results.
    """

    def __init__(self, model: FlatModel, results: Collection[str]) -> None:
        self.model = model
        self._symbols: dict[str, Sum] = {}
        self._abstract = self._with_symbols()
        self.by_host: dict[str | None, list[Sum]] = defaultdict(list)
        for total in self._symbols.values():
            self.by_host[total.host].append(total)
        found = {host: self._shares(host, results) for host in self.by_host}
        self.shares = {host: shares for host, shares in found.items() if shares is not None}

    def _with_symbols(self) -> FlatModel:
        """Return the model with a state in place of each sum."""
        model = self.model

        def abstract(item: _Item) -> _Item:
            return item.mapped(lambda expr: transform(expr, lambda node: self._symbol(node, item.over)))

        derived = {name: abstract(item) for name, item in model.derived.items()}
        states = {name: abstract(item) for name, item in model.states.items()}
        events = {name: abstract(item) for name, item in model.events.items()}
        return replace(
            model, derived=derived, states=states | dict.fromkeys(self._symbols, State()), events=events
        )

    def _symbol(self, node: Expr, over: str | None) -> Expr:
        total = as_sum(self.model, node, over)
        if total is None:
            return node.args[0] if isinstance(node, Op) and node.op == SUM else node
        self._symbols[name := f"{total.text} over {total.host}"] = total
        return Name(name)

    def _shares(self, host: str | None, results: Collection[str]) -> list[Share] | None:
        model, abstract = self.model, self._abstract
        symbols = {name for name, total in self._symbols.items() if total.host == host}
        linear: dict[str, Expr] = {}
        others: list[Expr] = [Name(total.operand) for total in self._symbols.values()]
        for name, item in model.equations.items():
            own = abstract.equations[name]
            if home_of(model, item.over) != host or name in model.events:
                others += own.expressions()
            elif isinstance(own, State):
                linear[name] = own.derivative
                others.append(own.initial)
            elif name in results:
                linear[name] = Name(name)
        if any(symbols & abstract.varying_in(expr) for expr in others):
            return None
        shares = []
        for reader, expr in linear.items():
            form = linear_form(abstract, expr, symbols) if symbols & abstract.varying_in(expr) else {}
            if form is None:
                return None
            shares += [Share(self._symbols[name], reader, factor) for name, factor in form.items() if name]
        return shares
